"""Limits on how often and how many. They count all visitors together, since none is told from another."""

import contextlib
from collections.abc import Iterator
from http import HTTPStatus

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from covidnet.collect.refusal import Refusal

MOST_AT_ONCE = 100


class Throttle:
    """Used from the event loop alone, so it needs no lock."""

    def __init__(self, what: str, per_minute: int) -> None:
        self.what, self.per_minute = what, per_minute
        self._limiter = MovingWindowRateLimiter(MemoryStorage())
        self._under_way = 0

    @contextlib.contextmanager
    def admit(self) -> Iterator[None]:
        if self._under_way >= MOST_AT_ONCE:
            raise self._busy(f"{MOST_AT_ONCE} {self.what} at once")
        if not self._limiter.hit(RateLimitItemPerMinute(self.per_minute)):
            raise self._busy(f"{self.per_minute} {self.what} a minute")
        self._under_way += 1
        try:
            yield
        finally:
            self._under_way -= 1

    def _busy(self, limit: str) -> Refusal:
        return Refusal(HTTPStatus.TOO_MANY_REQUESTS, "busy", detail=limit)
