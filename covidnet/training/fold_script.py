"""A script that trains one fold, which Lightning can run again for each rank. The user's own is never run twice."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import torch

from covidnet import saved_work
from covidnet.errors import CovidnetError, Diverged, Interrupted
from covidnet.files import write_whole
from covidnet.hardware import Hardware, explaining_gpu_errors
from covidnet.resources import tune_process
from covidnet.training.fold_job import FoldJob
from covidnet.training.signals import route_signals, signals_routed


def run_fold_script(job: FoldJob, hardware: Hardware) -> None:
    threads = max(1, torch.get_num_threads() // len(hardware.devices))
    # A rank that is left in the environment would tell Lightning that the processes are started already.
    environment = {
        name: value for name, value in os.environ.items() if name not in ("RANK", "LOCAL_RANK", "MASTER_PORT")
    }
    environment |= {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    received: list[int] = []
    saved_at = _checkpoint_time(job)
    torch.cuda.empty_cache()
    with tempfile.TemporaryDirectory() as scratch, signals_routed(received.append):
        Path(scratch, "job").write_bytes(pickle.dumps((job, hardware)))
        command = [sys.executable, "-m", __name__, scratch]
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True) as script:
            while script.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired, ProcessLookupError):
                    if received:  # again and again, since the ranks listen only while they train
                        os.killpg(script.pid, received[0])
                    script.wait(0.5)
        if _checkpoint_time(job) != saved_at:
            saved_work.note()
        if received:
            raise Interrupted(received[0])
        for kind in (CovidnetError, Diverged):
            if (error := Path(scratch, kind.__name__)).exists():
                raise kind(error.read_text(encoding="utf-8"))
    if not job.folder.is_marked_done:
        raise CovidnetError(
            f"A process that trained {job} ended with status {script.returncode}; see its output above."
        )


def _checkpoint_time(job: FoldJob) -> int:
    return job.folder.checkpoint.stat().st_mtime_ns if job.folder.checkpoint.exists() else 0


def _end_with_the_parent() -> None:
    os.read(0, 1)  # the parent never writes, and its end of the pipe closes when it is done or dies
    os.killpg(0, signal.SIGKILL)


def _fail(scratch: Path, kind: str, message: str) -> None:
    write_whole(scratch / ("Diverged" if kind.endswith("Diverged") else "CovidnetError"), message, durable=False)
    os._exit(2)  # at once, and not with 0, so that Lightning ends the ranks that wait for this one


def main(scratch: Path) -> None:
    route_signals(lambda _: None)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    tune_process()
    from covidnet.training.network_fold import train_network

    try:
        with explaining_gpu_errors(), contextlib.suppress(Interrupted):
            train_network(*pickle.loads((scratch / "job").read_bytes()))
    except CovidnetError as error:
        _fail(scratch, type(error).__name__, str(error))
    except torch.multiprocessing.ProcessRaisedException as error:  # a spawned rank's comes as the text of its traceback
        kind, _, message = str(error).strip().splitlines()[-1].partition(": ")
        if kind.endswith(("CovidnetError", "Diverged")):
            _fail(scratch, kind, message)
        elif not kind.endswith("Stopped"):
            raise


if __name__ == "__main__":
    main(Path(sys.argv[1]))
