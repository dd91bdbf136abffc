"""The `covidnet` command: it parses, calls and prints."""

import os
import sys
from collections.abc import Sequence

from covidnet.console import exit_on_error
from covidnet.resources import tune_process


def main(arguments: Sequence[str] | None = None) -> None:
    tune_process()
    with exit_on_error():
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))


def _dispatch(arguments: list[str]) -> None:
    from typer.main import get_command

    from covidnet.cli.commands import app

    command = get_command(app)
    try:
        # Not through typer's `main`, which would turn Ctrl-C into a silent exit.
        with command.make_context("covidnet", arguments) as context:
            command.invoke(context)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not hasattr(error, "exit_code"):  # typer's exceptions have one: a usage error, or the end of --help
            raise
        if hasattr(error, "show"):
            error.show()
        sys.exit(error.exit_code)
