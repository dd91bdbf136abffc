"""Defines the server's routes. None reads a stored answer or recording, and none looks at who is asking."""

import contextlib
import errno
from dataclasses import asdict
from http import HTTPStatus
from pathlib import Path
from typing import Any

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from covidnet.collect import codes
from covidnet.collect.answers import MOST_CHARACTERS
from covidnet.collect.bodies import read_chunks, require_media_type
from covidnet.collect.phrases import fill_placeholders
from covidnet.collect.receiving import receive
from covidnet.collect.refusal import Refusal
from covidnet.collect.store import Store
from covidnet.collect.study import Study
from covidnet.collect.submission import HIGHEST_RATE, LOWEST_RATE, CodeMessage, most_bytes, parse
from covidnet.collect.takes import CLIPPING_LEVEL
from covidnet.collect.throttle import Throttle
from covidnet.console import warn
from covidnet.corpus.withdrawals import forget_withdrawn
from covidnet.errors import CovidnetError
from covidnet.resources import cache_folder

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MOST_CODE_BYTES = 1024
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; media-src blob:; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(store: Store) -> Starlette:
    study = store.study
    submissions = Throttle("submissions", study.limits.submissions_per_minute)
    code_tries = Throttle("codes", study.limits.codes_per_minute)

    async def describe(request: Request) -> Response:
        return _json_response(_study_for_page(study))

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
        return _json_response(asdict(receipt))

    async def read_subject_id(request: Request) -> str:
        require_media_type(request, "application/json")
        with code_tries.admit():
            body = b"".join([chunk async for chunk in read_chunks(request)])
            return codes.subject_id(codes.parse_code(parse(CodeMessage, body).code))

    async def check_code(request: Request) -> Response:
        store.require_subject(await read_subject_id(request))
        return _json_response({"known": True})

    async def delete(request: Request) -> Response:
        await run_in_threadpool(store.delete, await read_subject_id(request))
        await run_in_threadpool(_remove_withdrawn_from_cache)
        return _json_response({"deleted": True})

    app = Starlette(
        routes=[
            *(_file_route(path, study) for path in _PAGE.iterdir() if path.suffix in _MEDIA_TYPES),
            Route("/api/study", describe),
            Route("/api/submit", submit, methods=["POST"], max_body_size=most_bytes(study)),
            Route("/api/code", check_code, methods=["POST"], max_body_size=_MOST_CODE_BYTES),
            Route("/api/delete", delete, methods=["POST"], max_body_size=_MOST_CODE_BYTES),
        ],
        exception_handlers={Refusal: _refuse, OSError: _report_disk_error, ClientDisconnect: _ignore_disconnect},
    )
    app.state.phrases = study.phrases
    app.router.redirect_slashes = False  # a redirect would be built from the client's Host header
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


def _file_route(path: Path, study: Study) -> Route:
    """Returns a fixed route for one of the page's files, so that no address is ever looked up on the disk."""
    content = path.read_text(encoding="utf-8")
    if path.suffix == ".html":
        content = jinja2.Template(content, autoescape=True).render(study=_study_for_page(study))

    async def send(request: Request) -> Response:
        return Response(content, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])

    return Route("/" if path.name == "index.html" else f"/{path.name}", send)


def _json_response(content: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> Response:
    return JSONResponse(content, status, _HEADERS)


async def _refuse(request: Request, refusal: Exception) -> Response:
    assert isinstance(refusal, Refusal)
    message = fill_placeholders(request.app.state.phrases[refusal.cause], refusal.values)
    response = _json_response({"error": message, "cause": refusal.cause} | refusal.values, refusal.status)
    if refusal.status == HTTPStatus.TOO_MANY_REQUESTS:
        response.headers["Retry-After"] = "60"
    return response


async def _report_disk_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, OSError)
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    problem = "disk is full" if is_full else "disk cannot be written to"
    with contextlib.suppress(OSError):  # the log may lie on that same disk
        warn(f"a request was refused, since the {problem} ({error.strerror or error}). What was stored is safe.")
    return await _refuse(request, Refusal(HTTPStatus.INSUFFICIENT_STORAGE, "cannot_store", detail=problem))


async def _ignore_disconnect(request: Request, error: Exception) -> Response:
    """Ends the request quietly. A lost connection is no fault of the server's, and nobody is left to answer."""
    return Response(status_code=HTTPStatus.BAD_REQUEST)


def _remove_withdrawn_from_cache() -> None:
    """Only warns if it fails: the volunteer's deletion is done, and must be answered as done."""
    try:
        forget_withdrawn(cache_folder())
    except (CovidnetError, OSError) as error:
        warn(f"a volunteer has deleted their recordings, and the cache may still hold features of them. {error}")
