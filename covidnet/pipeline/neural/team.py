"""The processes that train one fold together.

The leader, rank 0, reads the corpus, fills the cache and writes the run. The others only take its jobs.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np
import torch
from torch import distributed

from covidnet.errors import CovidnetError, Interrupted
from covidnet.pipeline.cache import Store
from covidnet.pipeline.hardware import Hardware, share_cores
from covidnet.pipeline.jobs import Job
from covidnet.pipeline.neural.detector import Detector
from covidnet.pipeline.neural.launch import Seat, given_seat
from covidnet.pipeline.signals import signals_routed

Value = TypeVar("Value")

_TO_MEET = timedelta(minutes=5)
_FOR_NEXT_JOB = timedelta(days=7)  # the leader may be extracting a large corpus


class Team:
    def __init__(self, hardware: Hardware, rank: int = 0) -> None:
        self.hardware, self.rank = hardware, rank
        self.size, self.local_rank = len(hardware.devices) * hardware.nodes, rank % len(hardware.devices)
        self.device = hardware.device(self.local_rank)
        self.group: Any = None

    @classmethod
    def alone(cls) -> "Team":
        return cls(Hardware("cpu", [0], 1))

    @classmethod
    @contextlib.contextmanager
    def gathered(cls, hardware: Hardware, seat: Seat | None = None) -> Iterator["Team"]:
        is_given = seat is None and (seat := given_seat(hardware)) is not None
        team, threads = cls(hardware, seat.rank if seat else 0), torch.get_num_threads()
        share_cores(1 if is_given and "SLURM_CPUS_PER_TASK" in os.environ else len(hardware.devices))
        followers: list[subprocess.Popen[bytes]] = []
        try:
            if team.size > 1:
                team._meet(seat, followers)
            yield team
            if not team.rank:
                team.share(None)
                for follower in followers:
                    follower.wait()
        finally:
            for follower in followers:
                follower.kill()
                follower.wait()
            if team.group:
                distributed.destroy_process_group()
            torch.set_num_threads(threads)

    def share(self, job: Job | None) -> None:
        self.from_leader(lambda: job)

    def follow(self) -> None:
        """Trains the leader's jobs until it has no more. The leader reports whatever goes wrong for all."""
        from covidnet.pipeline.neural.learner import train_network

        with signals_routed(lambda _: None), contextlib.suppress(Interrupted, CovidnetError):
            while job := self._next_job():
                train_network(job, self, None, lambda _: None)

    def from_leader(self, make: Callable[[], Value]) -> Value:
        box = [None if self.rank else make()]
        if self.group:
            distributed.broadcast_object_list(box, group=self.group)
        return box[0]  # type: ignore[return-value]

    def from_all(self, own: Value) -> list[Value]:
        values = [own] * self.size
        if self.group:
            distributed.all_gather_object(values, own, self.group)
        return values

    def highest(self, own: int) -> int:
        if not self.group:
            return own
        value = torch.tensor(own)
        distributed.all_reduce(value, distributed.ReduceOp.MAX, self.group)
        return int(value)

    def score(self, detector: Detector, store: Store, stride: int | None = None) -> np.ndarray:
        """Each recording is scored by exactly one rank: nothing is padded, so nothing is counted twice."""
        for buffer in detector.classifier.buffers() if self.group else ():  # batch norm's differ by rank
            distributed.broadcast(buffer, 0)
        own = detector.score((store[index] for index in range(self.rank, len(store), self.size)), stride)
        scores = np.empty(len(store), np.float32)
        for rank, part in enumerate(self.from_all(own)):
            scores[rank :: self.size] = part
        return scores

    def _next_job(self) -> Job | None:
        with contextlib.suppress(RuntimeError):  # the leader has ended, and has said why
            return self.from_leader(lambda: None)
        return None

    def _meet(self, seat: Seat | None, followers: list[subprocess.Popen[bytes]]) -> None:
        hosts = not self.rank and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        address, port = (seat.address, seat.port) if seat else ("127.0.0.1", 0)
        if self.device.type == "cuda":
            torch.cuda.set_device(self.device)
        try:
            store = distributed.TCPStore(address, port, self.size, hosts, _TO_MEET, wait_for_workers=False)
            for rank in range(1, 0 if seat else self.size):
                place = json.dumps([asdict(self.hardware), asdict(Seat(rank, address, store.port)), sys.path])
                command = [sys.executable, "-m", "covidnet.pipeline.neural.follower", place]
                # Out of reach of Ctrl-C, which the leader passes on when all can save.
                followers.append(subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True))
            backend = "nccl" if self.device.type == "cuda" else "gloo"
            distributed.init_process_group(backend, store=store, rank=self.rank, world_size=self.size)
            self.group = distributed.new_group(backend="gloo", timeout=_FOR_NEXT_JOB)
        except RuntimeError as error:
            raise CovidnetError(
                f"The {self.size} training processes could not meet at {address}:{port}: {error}"
            ) from error
