from pathlib import Path
from typing import TYPE_CHECKING

from covidnet.errors import import_extra

if TYPE_CHECKING:
    from covidnet.collect.server import Server


def serve_study(
    folder: str | Path,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    certificate: str | Path | None = None,
    key: str | Path | None = None,
) -> "Server":
    """Starts serving, in the background, a page on which volunteers record themselves. Needs the `collect` extra.

    Args:
        folder: Holds the study and all that is sent, and is a corpus at all times. A new or empty one gets an example
            `study.yaml` to edit.
        host: The address to listen on. By default only this machine can reach the page.
        port: The port to listen on; 0 for any free one.
        certificate: A PEM certificate, to serve HTTPS. Browsers give the microphone only to localhost and HTTPS.
        key: The certificate's private key, if that is in a file of its own.

    Returns:
        The running server, with its `address`. `wait()` blocks until it is stopped. `stop()` stops it, and so does
        the end of a `with` block.

    Examples:
        >>> with covidnet.serve_study("my_study", port=0) as server:
        ...     server.address.startswith("http://127.0.0.1:")
        True
        >>> covidnet.inspect_corpus("my_study")["recordings"]
        0
    """
    for module in ("starlette", "uvicorn"):
        import_extra(module, "collect")
    from covidnet.collect.binding import Listener
    from covidnet.collect.opening import opened_study
    from covidnet.collect.server import Server

    return Server(Listener(host, port, certificate, key), opened_study(Path(folder).expanduser().absolute()))
