"""Runs calls in worker processes, which report to this one, stop with it, and never outlive it.

This is the standard ProcessPoolExecutor, with what joblib's pool would cost a user. That kills its workers on Ctrl-C or
SLURM's warning, so no fold would save its place. It gives all workers one environment, so they could not each have
their GPU. It starts Python anew for each worker, which then takes seconds to import torch. And it does not pass their
progress bars on.
"""

import contextlib
import gc
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import types
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from covidnet import console, saved_work
from covidnet.errors import CovidnetError, Interrupted
from covidnet.resources import tune_process
from covidnet.training.launch.signals import block_signals, route_signals, signal_main_thread, signals_routed

_POLL_SECONDS = 0.1
_SECONDS_TO_STOP = 15  # for a fold's other ranks, once one has stopped on a signal


class WorkerLost(CovidnetError):
    def __init__(self, status: int, is_rank: bool) -> None:
        advice = "" if is_rank else " To train one fold at a time, give resources.parallel_folds=1."
        super().__init__(
            f"A worker process ended with status {status}; see its output above. Finished work is kept.{advice}"
        )
        self.was_killed = status == -9  # as the system does when memory runs out


@dataclass(frozen=True)
class Workers:
    environments: Sequence[Mapping[str, str]]  # one for each worker: its threads and its GPUs
    at_a_time: int  # any further workers take only the last calls, so that no core is idle at the end
    forked: bool  # otherwise each starts Python anew
    are_ranks: bool = False  # they share one fold, so if one fails the others would wait for it

    def __len__(self) -> int:
        return len(self.environments)


class Pool:
    """Runs calls on a set of worker processes. Open it with `started`."""

    def __init__(self, workers: Workers) -> None:
        context: Any = multiprocessing.get_context("fork" if workers.forked else "spawn")
        self.workers = workers
        self.messages = context.SimpleQueue()
        self.signals: list[int] = []
        self.processes: set[Any] = set()
        self.must_stop = context.RawValue("b", False)  # Windows cannot signal another process, only end it
        arguments = (list(workers.environments), context.Value("i", 0), self.messages, self.must_stop)
        self.executor = ProcessPoolExecutor(len(workers), context, _init_worker, arguments)

    def do(
        self,
        function: Callable[..., object],
        arguments: Mapping[int, tuple[Any, ...]],
        on_result: Callable[[int, Any], object] = lambda *_: None,
    ) -> None:
        """Calls `function` with each tuple of arguments, and passes the call's key and result to `on_result`.

        After an error or a signal, the other calls save their work and stop.
        """
        waiting = deque(arguments)
        running: dict[Future[Any], int] = {}
        errors: list[BaseException] = []
        give_up_at = math.inf
        with console.RelayedOutput() as output:
            while (running or waiting) and time.monotonic() < give_up_at:
                if (errors or self.signals) and not (waiting and self.workers.are_ranks):  # ranks start together
                    self.must_stop.value = True
                    waiting.clear()
                elif waiting and len(running) < self._max_running(len(waiting) + len(running)):
                    key = waiting.popleft()
                    running[self._submit(function, arguments[key])] = key
                    continue
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    key = running.pop(future)
                    error = future.exception()
                    if error is None:
                        on_result(key, future.result())
                        continue
                    if isinstance(error, BrokenProcessPool):
                        raise self._lost_worker_error()
                    errors.append(error)
                    if self.workers.are_ranks:
                        grace = _SECONDS_TO_STOP if isinstance(error, Interrupted) else 0
                        give_up_at = min(give_up_at, time.monotonic() + grace)
                while not self.messages.empty():
                    message = self.messages.get()
                    if message is None:
                        saved_work.note()
                    else:
                        output.show(message)
        if self.signals:
            raise Interrupted(self.signals[0])
        if errors:
            raise errors[0]

    def _max_running(self, unfinished: int) -> int:
        return len(self.workers) if unfinished <= len(self.workers) else self.workers.at_a_time

    def _submit(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> Future[Any]:
        """Submits a call, and records any process that the executor starts for it."""
        before = set(multiprocessing.active_children())
        try:
            with (
                _allow_starting_workers(self.workers.forked),
                warnings.catch_warnings(),
                ThreadPoolExecutor(1) as thread,
            ):
                warnings.filterwarnings("ignore", ".*fork.* may lead to deadlocks")
                # From a new thread: a copy of one that has used OpenMP would wait for threads that it does not have.
                thread.submit(block_signals, True)  # a worker inherits that, until it is ready for them
                return thread.submit(self.executor.submit, _call_interruptibly, function, arguments).result()
        except BrokenProcessPool:
            raise self._lost_worker_error() from None
        finally:
            self.processes |= set(multiprocessing.active_children()) - before

    def _lost_worker_error(self) -> WorkerLost:
        time.sleep(_POLL_SECONDS)  # its pipes close a moment before it has a status
        return WorkerLost(
            first_failure_status([process.exitcode for process in self.processes]), self.workers.are_ranks
        )

    def _kill(self) -> None:
        for process in self.processes:
            process.kill()


def first_failure_status(statuses: Sequence[int | None]) -> int:
    """Returns the exit status of the worker that broke the pool.

    A broken pool ends its other workers too: by SIGTERM, or with status 1 as their queues close.
    """
    ended = [status for status in statuses if status]
    causes = [status for status in ended if status not in (1, -signal.SIGTERM)]
    if causes:
        return causes[0]
    return 1 if 1 in ended else -signal.SIGTERM


@contextlib.contextmanager
def started(workers: Workers) -> Iterator[Pool]:
    pool = Pool(workers)
    with signals_routed(pool.signals.append):
        try:
            yield pool
        except BaseException:
            pool._kill()  # they are idle, or else wait for a lock that a lost worker holds
            raise
        finally:
            pool.executor.shutdown(cancel_futures=True)
            pool.messages.close()
    if pool.signals:
        raise Interrupted(pool.signals[0])


@contextlib.contextmanager
def _allow_starting_workers(forked: bool) -> Iterator[None]:
    main = sys.modules["__main__"]
    process = multiprocessing.current_process()
    is_daemon = process.daemon
    process.daemon = False  # a daemon may have no children, since they could outlive it; our workers cannot
    if not forked:  # a new Python would import the user's script, and so run it again unless it has a main guard
        sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        process.daemon = is_daemon


def _init_worker(environments: list[Mapping[str, str]], started_count: Any, messages: Any, must_stop: Any) -> None:
    route_signals(lambda _: None)
    block_signals(False)
    with started_count.get_lock():
        os.environ.update(environments[started_count.value])
        started_count.value += 1
    threading.Thread(target=_watch_parent, args=(must_stop,), daemon=True).start()
    tune_process()
    gc.freeze()  # otherwise a fork would copy its parent's objects, only to sweep them
    console.relay_to(messages.put)
    saved_work.relay_to(lambda: messages.put(None))


def _watch_parent(must_stop: Any) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    while parent.is_alive() and os.getppid() == parent.pid:  # a forked sibling may keep the parent's pipe open
        if must_stop.value:  # again and again, since a worker listens only once its call has begun
            signal_main_thread(signal.SIGINT)
        parent.join(_POLL_SECONDS)
    os._exit(1)


def _call_interruptibly(function: Callable[..., object], arguments: tuple[Any, ...]) -> object:
    def stop(number: int) -> None:
        route_signals(lambda _: None)  # a second signal must not cut short the tidying up
        raise Interrupted(number)

    try:
        with signals_routed(stop):
            return function(*arguments)
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # it would break the pool on its way to the parent
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise
