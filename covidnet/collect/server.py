"""Runs a page's routes on uvicorn, in a thread of their own."""

import contextlib
import signal
import threading
import time
from contextlib import AbstractContextManager
from typing import Self

import uvicorn
from starlette.applications import Starlette

from covidnet.collect.binding import Listener
from covidnet.console import warn
from covidnet.errors import CovidnetError

_GRACE_SECONDS = 10  # for the uploads that are under way when it is stopped


class Server:
    """A server that is running at `address`."""

    def __init__(self, listener: Listener, opened_app: AbstractContextManager[Starlette]) -> None:
        """`opened_app` is entered now, and left once the server has stopped."""
        self.address = listener.address
        with contextlib.ExitStack() as resources:
            resources.enter_context(listener.socket)
            config = uvicorn.Config(
                resources.enter_context(opened_app),
                ssl_certfile=listener.certificate,
                ssl_keyfile=listener.key,
                access_log=False,  # its lines hold IP addresses
                proxy_headers=False,
                server_header=False,
                log_config=None,
                log_level="error",
                http="h11",
                ws="none",
                lifespan="off",
                timeout_graceful_shutdown=_GRACE_SECONDS,
            )
            self._server = uvicorn.Server(config)
            self._thread = threading.Thread(target=self._run, args=(listener,), daemon=True)
            self._thread.start()
            resources.callback(self._shut_down)
            while not self._server.started:
                self._require_alive()
                time.sleep(0.005)
            if not listener.is_loopback and not listener.certificate:
                warn(
                    "browsers on other machines give the microphone only to HTTPS. "
                    "Give --certificate, or put an HTTPS proxy in front."
                )
            self._resources = resources.pop_all()

    def wait(self) -> None:
        """Blocks until `stop`, Ctrl-C or SIGTERM."""
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                earlier = signal.signal(signal.SIGTERM, lambda *_: self._ask_to_exit())
                stack.callback(signal.signal, signal.SIGTERM, earlier)
            while not self._server.should_exit:
                self._require_alive()
                time.sleep(0.1)

    def stop(self) -> None:
        """Lets the uploads that are under way finish, for a few seconds."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run(self, listener: Listener) -> None:
        """Runs uvicorn. Being a method, it keeps this object and its app open even if the caller drops them."""
        self._server.run([listener.socket])

    def _ask_to_exit(self) -> None:
        self._server.should_exit = True

    def _shut_down(self) -> None:
        self._ask_to_exit()
        self._thread.join()

    def _require_alive(self) -> None:
        if not self._thread.is_alive() and not self._server.should_exit:
            raise CovidnetError("The server has stopped on the error above.")
