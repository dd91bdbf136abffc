"""Makes Ctrl-C, SLURM's warning and SIGTERM stop a run so that it can be resumed."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator

from covidnet import saved_work
from covidnet.console import say, warn
from covidnet.errors import CovidnetError, Interrupted
from covidnet.resources import is_first_rank

_SLURM_WARNINGS = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
_SIGNALS = [signal.SIGINT, signal.SIGTERM, *_SLURM_WARNINGS]
_LEAST_ATTEMPTS = 3  # the first ones may have met a slow node, or been preempted early


def route_signals(handler: Callable[[int], object]) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            signal.signal(number, lambda received, _: handler(received))


def signal_main_thread(number: int) -> None:
    """Sends a signal to this process's main thread, from any thread. On Windows, `os.kill` would end the process."""
    if hasattr(signal, "pthread_kill"):  # this also wakes the main thread from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


def block_signals(is_blocked: bool) -> None:
    """Blocks or unblocks the signals in this thread, and in the processes that it starts."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if is_blocked else signal.SIG_UNBLOCK, _SIGNALS)


@contextlib.contextmanager
def signals_routed(handler: Callable[[int], object]) -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    route_signals(handler)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, earlier_handler in before.items():
                signal.signal(number, earlier_handler or signal.SIG_DFL)


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    """Turns a signal into `Interrupted`. After SLURM's warning the job is requeued, unless it makes no progress."""

    def stop(number: int) -> None:
        raise Interrupted(number)

    saved = saved_work.count()
    try:
        with signals_routed(stop):
            yield
    except Interrupted as stopped:
        if stopped.signal_number in _SLURM_WARNINGS and is_in_job() and is_first_rank():
            attempt = _restart_count() + 1
            if saved_work.count() == saved and attempt >= _LEAST_ATTEMPTS:
                raise CovidnetError(
                    f"Not requeued: on attempt {attempt}, this job made no progress within its time limit. "
                    "Submit it again with a longer --time, or with more cores."
                ) from None
            _requeue()
        raise


def is_in_job() -> bool:
    return "SLURM_JOB_ID" in os.environ


def is_requeued() -> bool:
    return _restart_count() > 0


def _restart_count() -> int:
    return int(os.environ.get("SLURM_RESTART_COUNT") or 0)


def _requeue() -> None:
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # the bare number of an array's last task means the whole array
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    say(f"Saved on SLURM's warning; requeueing job {job}.")
    try:
        subprocess.run(["scontrol", "requeue", job], check=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        warn(f"the job could not be requeued ({error}). Submit it again.")
