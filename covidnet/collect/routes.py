"""Defines the server's routes. None reads a stored answer or recording, and none looks at who is asking."""

import contextlib
import errno
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from covidnet.collect import codes
from covidnet.collect.answers import MOST_CHARACTERS
from covidnet.collect.bodies import read_chunks, require_media_type
from covidnet.collect.receiving import receive, settle
from covidnet.collect.refusal import Refusal
from covidnet.collect.responses import PAGE, app_of, json_response, refuse
from covidnet.collect.store import Store
from covidnet.collect.study import Study
from covidnet.collect.submission import HIGHEST_RATE, LOWEST_RATE, CodeMessage, Message, Sender, most_bytes, parse
from covidnet.collect.takes import CLIPPING_LEVEL
from covidnet.collect.throttle import Throttle
from covidnet.console import warn
from covidnet.corpus.withdrawals import forget_withdrawn
from covidnet.errors import CovidnetError
from covidnet.resources import cache_folder

_MOST_CODE_BYTES = 1024


def make_app(store: Store) -> Starlette:
    study = store.study
    submissions = Throttle("submissions", study.limits.submissions_per_minute)
    code_tries = Throttle("codes", study.limits.codes_per_minute)

    async def describe(request: Request) -> Response:
        return json_response(_study_for_page(study))

    async def submit(request: Request) -> Response:
        require_media_type(request, "application/octet-stream")
        chunks = read_chunks(request)
        try:
            with submissions.admit(), store.upload_file() as body:
                async for chunk in chunks:
                    await run_in_threadpool(body.write, chunk)
                receipt = await run_in_threadpool(receive, body, store, request.headers.get("user-agent", ""))
        except (Refusal, OSError):
            async for _ in chunks:  # a proxy that is answered while still sending would report an error of its own
                pass
            raise
        return json_response(asdict(receipt))

    async def read_message(request: Request, schema: type[Message]) -> Message:
        require_media_type(request, "application/json")
        with code_tries.admit():
            return parse(schema, b"".join([chunk async for chunk in read_chunks(request)]))

    async def read_subject_id(request: Request) -> str:
        return codes.subject_id(codes.parse_code((await read_message(request, CodeMessage)).code))

    async def settle_sitting(request: Request) -> Response:
        return json_response({"code": await run_in_threadpool(settle, await read_message(request, Sender), store)})

    async def check_code(request: Request) -> Response:
        store.require_subject(await read_subject_id(request))
        return json_response({"known": True})

    async def delete(request: Request) -> Response:
        await run_in_threadpool(store.delete, await read_subject_id(request))
        await run_in_threadpool(_remove_withdrawn_from_cache)
        return json_response({"deleted": True})

    routes = [
        Route("/api/study", describe),
        Route("/api/submit", submit, methods=["POST"], max_body_size=most_bytes(study)),
        Route("/api/settle", settle_sitting, methods=["POST"], max_body_size=_MOST_CODE_BYTES),
        Route("/api/code", check_code, methods=["POST"], max_body_size=_MOST_CODE_BYTES),
        Route("/api/delete", delete, methods=["POST"], max_body_size=_MOST_CODE_BYTES),
    ]
    app = app_of(PAGE.iterdir(), _study_for_page(study), routes)
    app.add_exception_handler(OSError, _report_disk_error)
    return app


def _study_for_page(study: Study) -> dict[str, Any]:
    shown = study.model_dump(exclude={"label", "texts"})
    for question in shown["questions"]:  # as pairs, since JavaScript would sort keys that look like numbers
        question["choices"] = list(question["choices"].items())
    shown["limits"] |= {
        "clipping_level": CLIPPING_LEVEL,
        "lowest_rate": LOWEST_RATE,
        "highest_rate": HIGHEST_RATE,
        "most_characters": MOST_CHARACTERS,
    }
    for shown_sound, sound in zip(shown["sounds"], study.sounds, strict=True):
        shown_sound["title"] = sound.heading
    return shown | {name: getattr(study, name) for name in ("version", "language", "direction", "phrases")}


async def _report_disk_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, OSError)
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    problem = "disk is full" if is_full else "disk cannot be written to"
    with contextlib.suppress(OSError):  # the log may lie on that same disk
        warn(f"a request was refused, since the {problem} ({error.strerror or error}). What was stored is safe.")
    return await refuse(request, Refusal(HTTPStatus.INSUFFICIENT_STORAGE, "cannot_store", detail=problem))


def _remove_withdrawn_from_cache() -> None:
    """Only warns if it fails: the volunteer's deletion is done, and must be answered as done."""
    try:
        forget_withdrawn(cache_folder())
    except (CovidnetError, OSError) as error:
        warn(f"a volunteer has deleted their recordings, and the cache may still hold features of them. {error}")
