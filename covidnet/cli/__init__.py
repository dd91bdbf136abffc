"""The `covidnet` command: it parses, calls and prints."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence

from covidnet.console import say
from covidnet.errors import CovidnetError, Interrupted


def main(arguments: Sequence[str] | None = None) -> None:
    # Torch and Lightning make millions of objects on import; sweeping them again and again takes seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

    from typer.main import get_command

    from covidnet.cli.commands import app

    try:
        command = get_command(app)
        # Not through `main`, which would turn Ctrl-C into a silent exit.
        with command.make_context(
            "covidnet", list(sys.argv[1:] if arguments is None else arguments)
        ) as context:
            command.invoke(context)
    except CovidnetError as error:
        _leave(f"Error: {error}", 2)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _leave(f"Error: {error}", 2)
    except KeyboardInterrupt as stop:
        number = stop.signal_number if isinstance(stop, Interrupted) else signal.SIGINT
        _leave("Stopped. Finished work is kept: give the same command again to resume.", 128 + number)
    except Exception as error:
        if not hasattr(error, "exit_code"):  # typer's own: a usage error, or the end of --help
            raise
        getattr(error, "show", lambda: None)()
        sys.exit(error.exit_code)


def _leave(message: str, status: int) -> None:
    say(message, style="red" if status == 2 else None)
    sys.exit(status)
