"""Reads a request's body. Starlette limits its size, but not its time: stalled uploads would hold every place."""

import asyncio
import time
from collections.abc import AsyncIterator
from http import HTTPStatus

from starlette.requests import Request

from covidnet.collect.refusal import Refusal, malformed

LONGEST_PAUSE_SECONDS = 60
LONGEST_UPLOAD_SECONDS = 1800


def require_media_type(request: Request, media_type: str) -> None:
    """Keeps other sites' pages out: a browser asks before it sends either of our types for them, and we never agree."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != media_type:
        raise malformed(f"The request's Content-Type must be {media_type}.", HTTPStatus.UNSUPPORTED_MEDIA_TYPE)


async def read_chunks(request: Request) -> AsyncIterator[bytes]:
    stream = request.stream()
    deadline = time.monotonic() + LONGEST_UPLOAD_SECONDS
    try:
        while chunk := await asyncio.wait_for(anext(stream), min(LONGEST_PAUSE_SECONDS, deadline - time.monotonic())):
            yield chunk
    except TimeoutError:
        raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "too_slow") from None
