"""Limits requests per minute and at once. All visitors count together, since the server does not tell them apart."""

import contextlib
from collections.abc import Iterator
from http import HTTPStatus

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from covidnet.collect.refusal import Refusal

MOST_AT_ONCE = 100


class Throttle:
    """Admits or refuses one kind of request. Only the event loop uses it, so it needs no lock."""

    def __init__(self, noun: str, per_minute: int) -> None:
        self.noun = noun
        self.per_minute = per_minute
        self._limiter = MovingWindowRateLimiter(MemoryStorage())
        self._in_progress = 0

    @contextlib.contextmanager
    def admit(self) -> Iterator[None]:
        if self._in_progress >= MOST_AT_ONCE:
            raise self._busy(f"{MOST_AT_ONCE} {self.noun} at once")
        if not self._limiter.hit(RateLimitItemPerMinute(self.per_minute)):
            raise self._busy(f"{self.per_minute} {self.noun} a minute")
        self._in_progress += 1
        try:
            yield
        finally:
            self._in_progress -= 1

    def _busy(self, limit: str) -> Refusal:
        return Refusal(HTTPStatus.TOO_MANY_REQUESTS, "busy", detail=limit)
