"""The commands that serve a page until they are stopped."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import covidnet
from covidnet.cli.options import Device, Final, OneFold, Prevalence, TrainedRun, Trust, parse_prevalence
from covidnet.console import say

if TYPE_CHECKING:
    from covidnet.collect.server import Server

Host = Annotated[str, Option(help="The address to listen on; 0.0.0.0 for all.")]
Port = Annotated[int, Option(help="The port to listen on; 0 for any free one.")]
Certificate = Annotated[Path | None, Option(help="A PEM certificate, to serve HTTPS.")]
Key = Annotated[Path | None, Option(help="Its private key, if that is in a file of its own.")]


def collect(
    folder: Annotated[Path, Argument(help="The folder for the study file and the recordings; made if it is new.")],
    host: Host = "127.0.0.1",
    port: Port = 8000,
    certificate: Certificate = None,
    key: Key = None,
) -> None:
    """Serve a page on which volunteers record a corpus, until Ctrl-C."""
    _serve_until_stopped(covidnet.serve_study(folder, host=host, port=port, certificate=certificate, key=key))
    say("Stopped. All that was stored is kept.")


def serve(
    run: TrainedRun,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    certificate: Certificate = None,
    key: Key = None,
    track: Annotated[str | None, Option(help="Score only this track.")] = None,
    fold: OneFold = None,
    final: Final = False,
    trust: Trust = False,
    max_seconds: Annotated[float | None, Option(help="The longest recording to accept; by default 120.")] = None,
    device: Device = "auto",
    specificity: Annotated[float | None, Option(help="Decide yes or no at this specificity; by default 0.9.")] = None,
    sensitivity: Annotated[float | None, Option(help="Or at this sensitivity.")] = None,
    prevalence: Prevalence = None,
) -> None:
    """Serve a page that scores a recording with a run, until Ctrl-C."""
    server = covidnet.serve_run(
        run,
        host=host,
        port=port,
        certificate=certificate,
        key=key,
        track=track,
        fold=fold,
        final=final,
        trust=trust,
        max_seconds=max_seconds,
        device=device,
        specificity=specificity,
        sensitivity=sensitivity,
        prevalence=parse_prevalence(prevalence),
    )
    _serve_until_stopped(server)
    say("Stopped.")


def _serve_until_stopped(server: "Server") -> None:
    with server:
        print(server.address, flush=True)
        with contextlib.suppress(KeyboardInterrupt):  # the usual way to end it
            server.wait()
