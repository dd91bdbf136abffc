"""Limits on how often and how many. They count all visitors together, since none is told from another."""

import contextlib
import time
from collections import deque
from collections.abc import Iterator
from http import HTTPStatus

from covidnet.collect.refusal import Refusal

MOST_AT_ONCE = 100


class Throttle:
    """Used from the event loop alone, so it needs no lock."""

    def __init__(self, what: str, per_minute: int) -> None:
        self.what, self.per_minute = what, per_minute
        self._admitted: deque[float] = deque()
        self._under_way = 0

    @contextlib.contextmanager
    def admit(self) -> Iterator[None]:
        now = time.monotonic()
        while self._admitted and now - self._admitted[0] >= 60:
            self._admitted.popleft()
        if len(self._admitted) >= self.per_minute:
            raise self._busy(f"{self.per_minute} {self.what} a minute")
        if self._under_way >= MOST_AT_ONCE:
            raise self._busy(f"{MOST_AT_ONCE} {self.what} at once")
        self._admitted.append(now)
        self._under_way += 1
        try:
            yield
        finally:
            self._under_way -= 1

    def _busy(self, limit: str) -> Refusal:
        return Refusal(HTTPStatus.TOO_MANY_REQUESTS, "busy", detail=limit)
