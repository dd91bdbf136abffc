"""Reads a request's body a piece at a time, within limits of size and time."""

import asyncio
import time
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Self

from starlette.requests import Request

from covidnet.collect.refusal import Refusal, malformed

LONGEST_PAUSE_SECONDS = 60
LONGEST_UPLOAD_SECONDS = 1800
_OVER_A_LIMIT = (HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.REQUEST_TIMEOUT)


class Body:
    def __init__(self, request: Request, media_type: str, most_bytes: int) -> None:
        """Refuses by the headers alone. The server never hands over more than their Content-Length."""
        headers = request.headers
        # A browser lets another site's page send neither of our types without asking first, and we never agree.
        if headers.get("content-type", "").partition(";")[0].strip().lower() != media_type:
            raise malformed(f"The request's Content-Type must be {media_type}.", HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        if "transfer-encoding" in headers or not headers.get("content-length", "").isdecimal():
            raise malformed("The request must state its Content-Length.", HTTPStatus.LENGTH_REQUIRED)
        self.unread = int(headers["content-length"])
        if self.unread > most_bytes:
            message = f"The request is too large: it has {self.unread:,} bytes, and the limit is {most_bytes:,}."
            raise malformed(message, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        self._stream, self._waiting = request.stream(), b""
        self._deadline = time.monotonic() + LONGEST_UPLOAD_SECONDS

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Discards what is unread. A proxy that is answered while still sending reports an error of its own."""
        is_over_a_limit = isinstance(error, Refusal) and error.status in _OVER_A_LIMIT
        if isinstance(error, Refusal | OSError | None) and not is_over_a_limit:
            async for _ in self.pieces(self.unread):
                pass

    async def whole(self) -> bytes:
        return b"".join([piece async for piece in self.pieces(self.unread)])

    async def line(self, most_bytes: int) -> bytes:
        while (end := self._waiting.find(b"\n", 0, most_bytes)) < 0:
            if len(self._waiting) >= most_bytes:
                message = f"The answers are too large: the limit is {most_bytes:,} bytes."
                raise malformed(message, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
            await self._receive()
        return self._hand_over(end + 1)

    async def pieces(self, size: int) -> AsyncIterator[bytes]:
        """The next `size` bytes, as they arrive."""
        while size:
            if not self._waiting:
                await self._receive()
            piece = self._hand_over(size)
            size -= len(piece)
            yield piece

    def _hand_over(self, most_bytes: int) -> bytes:
        piece, self._waiting = self._waiting[:most_bytes], self._waiting[most_bytes:]
        self.unread -= len(piece)
        return piece

    async def _receive(self) -> None:
        try:
            async with asyncio.timeout(min(LONGEST_PAUSE_SECONDS, self._deadline - time.monotonic())):
                self._waiting += await anext(self._stream)
        except TimeoutError:
            raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "too_slow") from None
        except StopAsyncIteration:
            raise malformed("The request ends before its first line does.", HTTPStatus.BAD_REQUEST) from None
