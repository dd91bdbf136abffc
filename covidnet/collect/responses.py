"""What the servers of `collect` and `serve` share: a page's fixed files, JSON replies, and refusals in plain words."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from pathlib import Path
from typing import Any

import jinja2
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from covidnet.collect.phrases import fill_placeholders
from covidnet.collect.refusal import Refusal

PAGE = Path(__file__).with_name("page")

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; media-src blob:; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def app_of(files: Iterable[Path], settings: Mapping[str, Any], routes: Sequence[Route]) -> Starlette:
    """Serves a page beside these routes. Its HTML is filled from `settings`, whose `phrases` also word each refusal."""
    app = Starlette(
        routes=[*(_file_route(path, settings) for path in files if path.suffix in _MEDIA_TYPES), *routes],
        exception_handlers={Refusal: refuse, ClientDisconnect: _ignore_disconnect},
    )
    app.state.phrases = settings["phrases"]
    app.router.redirect_slashes = False  # a redirect would be built from the client's Host header
    return app


def json_response(content: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> Response:
    return JSONResponse(content, status, _HEADERS)


async def refuse(request: Request, refusal: Exception) -> Response:
    assert isinstance(refusal, Refusal)
    message = fill_placeholders(request.app.state.phrases[refusal.cause], refusal.values)
    response = json_response({"error": message, "cause": refusal.cause} | refusal.values, refusal.status)
    if refusal.status == HTTPStatus.TOO_MANY_REQUESTS:
        response.headers["Retry-After"] = "60"
    return response


async def _ignore_disconnect(request: Request, error: Exception) -> Response:
    """Ends the request quietly. A lost connection is no fault of the server's, and nobody is left to answer."""
    return Response(status_code=HTTPStatus.BAD_REQUEST)


def _file_route(path: Path, settings: Mapping[str, Any]) -> Route:
    """Returns a fixed route for one of the page's files, so that no address is ever looked up on the disk."""
    content = path.read_text(encoding="utf-8")
    if path.suffix == ".html":
        content = jinja2.Template(content, autoescape=True).render(settings=settings)

    async def send(request: Request) -> Response:
        return Response(content, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])

    return Route("/" if path.name == "index.html" else f"/{path.name}", send)
