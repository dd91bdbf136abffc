"""Notes and progress, all on standard error so that standard output holds results alone."""

import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

from covidnet.errors import CovidnetError, Interrupted

_LOG_EVERY_SECONDS = 20
_console = Console(stderr=True, highlight=False, markup=False, emoji=False)


def say(message: str, style: str | None = None) -> None:
    _console.print(message.encode(errors="backslashreplace").decode(), style=style, soft_wrap=True)


def is_terminal() -> bool:
    return _console.is_terminal


def warn(message: str) -> None:
    say(f"Warning: {message}", style="yellow")


@contextlib.contextmanager
def exit_on_error() -> Iterator[None]:
    """Ends the process in a few plain lines after a user's mistake (status 2) or a signal (128 + its number)."""
    try:
        yield
    except (CovidnetError, OSError) as error:
        say(f"Error: {error}", style="red")
        sys.exit(2)
    except KeyboardInterrupt as stop:
        say("Stopped. Finished work is kept: give the same command again to resume.")
        sys.exit(128 + (stop.signal_number if isinstance(stop, Interrupted) else signal.SIGINT))


@contextlib.contextmanager
def progress(title: str, total: float, detail: Callable[[], str] = str) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances a bar with the time left; in a log file, a line now and then.

    `detail` gives words to show after the title, and is asked at each advance.
    """
    if not _console.is_terminal:
        yield _logged_progress(title, total, detail)
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )
    with bars.Progress(*columns, console=_console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        yield lambda amount: bar.update(task, advance=amount, description=title + detail())


def _logged_progress(title: str, total: float, detail: Callable[[], str]) -> Callable[[float], None]:
    started = logged = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        now = time.monotonic()
        if now - logged >= _LOG_EVERY_SECONDS and 0 < done < total:
            logged = now
            left = timedelta(seconds=round((now - started) * (total - done) / done))
            say(f"{title}{detail()}: {done / total:.0%}, {left} left")

    return advance
