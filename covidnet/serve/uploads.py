"""Reads a request's recordings into memory, within the limits. Nothing here touches the disk."""

import contextlib
import io
from collections.abc import AsyncGenerator, Collection
from http import HTTPStatus

import soundfile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from covidnet.audio.channels import channel_to_take
from covidnet.audio.decode import Decoded, Silent, TooLong, decode
from covidnet.collect.bodies import read_chunks
from covidnet.collect.refusal import Refusal, malformed
from covidnet.errors import UnusableAudio

MOST_MEGABYTES = 50
LOWEST_RATE, HIGHEST_RATE = 2000, 192000
MOST_CHANNELS = 8
UNNAMED = ""
"""The name of a recording that is the request's whole body."""

_MOST_PARTS = 100


async def read_upload(request: Request) -> tuple[dict[str, bytes], dict[str, str]]:
    """Gives the files and the other fields of a form, or the body as one file."""
    if int(request.headers.get("content-length", 0)) > MOST_MEGABYTES * 10**6:
        raise _too_large()
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return {UNNAMED: b"".join([chunk async for chunk in _within_the_limit(request)])}, {}
    parser = MultiPartParser(request.headers, _within_the_limit(request), max_files=_MOST_PARTS, max_fields=_MOST_PARTS)
    parser.spool_max_size = MOST_MEGABYTES * 10**6  # or it would write a large file to the disk
    try:
        parts = (await parser.parse()).multi_items()
    except (MultiPartException, ValueError) as error:
        raise malformed("The form cannot be read.", HTTPStatus.BAD_REQUEST) from error
    if len(dict(parts)) < len(parts):
        raise malformed("The form has two parts of one name.")
    files = {name: await part.read() for name, part in parts if not isinstance(part, str)}
    return files, {name: part for name, part in parts if isinstance(part, str)}


def decode_upload(content: bytes, max_seconds: float, trained_channels: Collection[int]) -> Decoded:
    """Decodes a file as `predict` would."""
    # A small FLAC file can state a rate at which it would fill the memory.
    with contextlib.suppress(soundfile.SoundFileError), soundfile.SoundFile(io.BytesIO(content)) as stated:
        _require_usual(stated.samplerate, stated.channels)
    try:
        sound = decode(io.BytesIO(content), max_seconds)
        if channel := channel_to_take(trained_channels, sound.channels):
            sound = decode(io.BytesIO(content), max_seconds, channel)
    except TooLong:
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "long_upload", max=f"{max_seconds:g}") from None
    except Silent:
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "silent_upload") from None
    except UnusableAudio as problem:
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "undecodable", detail=str(problem)) from None
    _require_usual(sound.sample_rate, sound.channels)
    return sound


async def _within_the_limit(request: Request) -> AsyncGenerator[bytes, None]:
    size = 0
    async for chunk in read_chunks(request):
        size += len(chunk)
        if size > MOST_MEGABYTES * 10**6:
            raise _too_large()
        yield chunk


def _too_large() -> Refusal:
    return Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "large_upload", max=str(MOST_MEGABYTES))


def _require_usual(rate: int, channels: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE or channels > MOST_CHANNELS:
        limits = {"channels": str(MOST_CHANNELS), "lowest": str(LOWEST_RATE), "highest": str(HIGHEST_RATE)}
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "odd_upload", **limits)
