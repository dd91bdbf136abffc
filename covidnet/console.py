"""Shows messages and progress, all on standard error so that standard output holds only results."""

import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import IO, Any, NamedTuple

from rich import progress as bars
from rich.console import Console

from covidnet.errors import CovidnetError, Interrupted
from covidnet.text import printable

_LOG_EVERY_SECONDS = 20
_REFRESHES_A_SECOND = 4
_PLAIN: dict[str, Any] = {"highlight": False, "markup": False, "emoji": False}
_console = Console(stderr=True, **_PLAIN)
_relay: "Callable[[Line | Bar], object] | None" = None


class Line(NamedTuple):
    text: str
    style: str | None


class Bar(NamedTuple):
    title: str
    detail: str
    share: float | None  # None once it has ended


def say(message: str, style: str | None = None) -> None:
    if _relay:
        _relay(Line(message, style))
    else:
        _console.print(printable(message), style=style, soft_wrap=True)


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
    """Yields a function that advances a progress bar. In a log file, it writes a line now and then instead.

    `detail` returns text to show after the title, and is called at each advance.
    """
    title = printable(title)
    if not _console.is_terminal:
        yield _logged_progress(title, total, detail)
    elif _relay:
        try:
            yield _relayed_progress(_relay, title, total, detail)
        finally:
            _relay(Bar(title, "", None))
    else:
        with _make_bars() as bar:
            task = bar.add_task(title, total=total)
            yield lambda amount: bar.update(task, advance=amount, description=title + detail())


def relay_to(relay: Callable[[Line | Bar], object]) -> None:
    """Sends this worker process's messages and progress bars to its parent's `RelayedOutput`."""
    global _console, _relay
    # A new console, since a fork's copy may have been locked by a thread that it does not have.
    _console = Console(stderr=True, force_terminal=_console.is_terminal)
    _relay = relay


@contextlib.contextmanager
def logging_to(file: IO[str]) -> Iterator[None]:
    """Writes this worker process's messages and progress into a file instead."""
    global _console, _relay
    before = _console, _relay
    _console = Console(file=file, force_terminal=False, force_jupyter=False, **_PLAIN)
    _relay = None
    try:
        yield
    finally:
        _console, _relay = before


class RelayedOutput(contextlib.ExitStack):
    """Shows the workers' messages, and below them a progress bar for each worker."""

    def __init__(self) -> None:
        super().__init__()
        self.bars: bars.Progress | None = None
        self.tasks: dict[str, bars.TaskID] = {}

    def show(self, message: Line | Bar) -> None:
        if isinstance(message, Line):
            say(*message)
            return
        self.bars = self.bars or self.enter_context(_make_bars())
        if message.title not in self.tasks:
            self.tasks[message.title] = self.bars.add_task(message.title, total=1)
        if message.share is None:
            self.bars.remove_task(self.tasks.pop(message.title))
        else:
            task = self.tasks[message.title]
            self.bars.update(task, completed=message.share, description=message.title + message.detail)


def _make_bars() -> bars.Progress:
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )
    return bars.Progress(*columns, console=_console, transient=True, refresh_per_second=_REFRESHES_A_SECOND)


def _relayed_progress(
    relay: Callable[[Bar], object], title: str, total: float, detail: Callable[[], str]
) -> Callable[[float], None]:
    done = sent = 0.0

    def advance(amount: float) -> None:
        nonlocal done, sent
        done += amount
        if time.monotonic() - sent >= 1 / _REFRESHES_A_SECOND:
            sent = time.monotonic()
            relay(Bar(title, detail(), done / total))

    return advance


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
