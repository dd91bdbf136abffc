"""Runs the routes on uvicorn, in a thread of their own."""

import contextlib
import signal
import threading
import time
from pathlib import Path
from typing import Self

import uvicorn

from covidnet.collect import phrases
from covidnet.collect.binding import Listener
from covidnet.collect.routes import make_app
from covidnet.collect.store import open_store
from covidnet.collect.study import EXAMPLE_MARK, Study
from covidnet.console import say, warn
from covidnet.corpus.readers.collected_format import STUDY_FILE
from covidnet.errors import CovidnetError

_GRACE_SECONDS = 10  # for the uploads that are under way when it is stopped


class StudyServer:
    """A server that is running at `address`."""

    def __init__(self, folder: Path, listener: Listener) -> None:
        self.address = listener.address
        with contextlib.ExitStack() as resources:
            resources.enter_context(listener.socket)
            store = resources.enter_context(open_store(folder))
            config = uvicorn.Config(
                make_app(store),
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
            _announce(folder, store.study, listener)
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
        """Runs uvicorn. Being a method, it keeps this object and its folder open even if the caller drops them."""
        self._server.run([listener.socket])

    def _ask_to_exit(self) -> None:
        self._server.should_exit = True

    def _shut_down(self) -> None:
        self._ask_to_exit()
        self._thread.join()

    def _require_alive(self) -> None:
        if not self._thread.is_alive() and not self._server.should_exit:
            raise CovidnetError("The server has stopped on the error above. What was stored is safe.")


def _announce(folder: Path, study: Study, listener: Listener) -> None:
    say(f"Collecting into {folder}. After editing {STUDY_FILE}, stop this and start it again.")
    if EXAMPLE_MARK in study.consent:
        warn("the consent text is still the example. Replace it with an approved one before you invite anyone.")
    if missing := study.missing_phrases:
        warn(
            f"{len(missing)} phrases are missing for the language {study.language}, and are shown in English. Give "
            f"them under `texts`; {phrases.FOLDER / 'en.yaml'} has the English. They are: {', '.join(missing)}."
        )
    if not study.language.startswith(phrases.ENGLISH):
        if set(phrases.shipped(study.language)) - set(study.texts):
            warn(f"the phrases in {study.language} were translated by a language model. Have a speaker check them.")
        if untitled := [sound.name for sound in study.sounds if not sound.title]:
            warn(f"these sounds have no `title`, so their names head their screens: {', '.join(untitled)}.")
    if not listener.is_loopback and not listener.certificate:
        warn(
            "browsers on other machines give the microphone only to HTTPS. "
            "Give --certificate, or put an HTTPS proxy in front."
        )
