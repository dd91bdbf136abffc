"""Starts a process for each rank of one fold. Lightning would do so by running the user's script again."""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from covidnet import saved_work
from covidnet.errors import CovidnetError, Interrupted
from covidnet.files import write_whole
from covidnet.hardware import Hardware, explaining_gpu_errors
from covidnet.resources import tune_process
from covidnet.training.launch.signals import route_signals, signal_this_process, signals_routed

_POLL_SECONDS = 0.1
_CALL, _ERROR, _SAVED = "call", "error", "saved"  # files in the scratch folder


def call_in_new_ranks(function: Callable[[Any, Hardware], None], item: object, hardware: Hardware) -> None:
    received: list[int] = []
    torch.cuda.empty_cache()
    with tempfile.TemporaryDirectory() as place, signals_routed(received.append):
        scratch = Path(place)
        (scratch / _CALL).write_bytes(pickle.dumps((function, item, hardware)))
        with contextlib.ExitStack() as stack:
            ranks = [stack.enter_context(_start(scratch, own)) for own in _environments(hardware.ranks)]
            for rank in ranks:
                stack.callback(rank.kill)  # after a failure, the others would wait for it
            status = _wait_for(ranks, received)
        if (scratch / _SAVED).exists():
            saved_work.note()
        if received:
            raise Interrupted(received[0])
        if (scratch / _ERROR).exists():
            raise pickle.loads((scratch / _ERROR).read_bytes())
    if status:
        raise CovidnetError(f"A process that trained {item} ended with status {status}; see its output above.")


def _environments(count: int) -> list[dict[str, str]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    shared = {name: value for name, value in os.environ.items() if not name.startswith("TORCHELASTIC_")}
    shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": str(count), "GROUP_RANK": "0"}
    shared["OMP_NUM_THREADS"] = str(max(1, torch.get_num_threads() // count))
    shared["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    return [shared | {"RANK": str(rank), "LOCAL_RANK": str(rank)} for rank in range(count)]


def _start(scratch: Path, environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    """In a session of its own, where Ctrl-C cannot end it in the middle of its imports."""
    command = [sys.executable, "-m", __name__, str(scratch)]
    return subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, env=environment, start_new_session=True)


def _wait_for(ranks: "list[subprocess.Popen[bytes]]", received: list[int]) -> int:
    """Until all have ended, or one has failed; gives its status. Signals go down a pipe, which Windows can do too."""
    while True:
        statuses = [rank.poll() for rank in ranks]
        if any(statuses) or None not in statuses:
            return next(filter(None, statuses), 0)
        for rank in ranks if received else ():  # again and again, since the ranks listen only while they train
            with contextlib.suppress(OSError):
                rank.stdin.write(bytes(received[:1]))  # type: ignore[union-attr]
        time.sleep(_POLL_SECONDS)


def _follow_the_parent() -> None:
    while number := os.read(0, 1):
        signal_this_process(number[0])
    os._exit(1)  # its end of the pipe has closed, so it has died


def _be_a_rank(scratch: Path) -> None:
    route_signals(lambda _: None)
    threading.Thread(target=_follow_the_parent, daemon=True).start()
    tune_process()
    saved_work.relay_to((scratch / _SAVED).touch)
    function, item, hardware = pickle.loads((scratch / _CALL).read_bytes())
    try:
        with explaining_gpu_errors():
            function(item, hardware)
    except (CovidnetError, Interrupted) as error:
        write_whole(scratch / _ERROR, pickle.dumps(error), durable=False)
        if isinstance(error, CovidnetError):
            os._exit(2)  # at once, since tidying up could wait for the other ranks


if __name__ == "__main__":
    _be_a_rank(Path(sys.argv[1]))
