"""The small trainings that are checked, and how to run, cut off and compare them."""

import contextlib
import itertools
import signal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from torch.optim.optimizer import register_optimizer_step_post_hook

import covidnet
from covidnet.errors import Interrupted
from covidnet.runs.lifecycle import ALL_FOLDS
from covidnet.targets import Events
from covidnet.training.cross_validate import cross_validate
from covidnet.training.user_config import read_user_config
from gpu_checks.corpora import GRADES
from gpu_checks.table import Bench

STEPS_IN_EPOCH = 12
_SHORT = {
    "data.folds": 2,
    "trainer.max_epochs": 3,
    "training.min_batches": STEPS_IN_EPOCH,
    "trainer.limit_train_batches": STEPS_IN_EPOCH,
    "resources.parallel_folds": 1,
    "resources.threads_per_fold": 1,
}
_SMALL_LSTM = {"model.units": 8, "model.layers": 1, "training.batch_size": 16, "training.learning_rate": 0.02}
_SMALL_CNN = {"model.channels": 4, "model.width": 16, "training.batch_size": 16, "training.learning_rate": 0.02}
_ON_A_CPU: dict[str, Mapping[str, object]] = {
    "fbcqt_bilstm": _SMALL_LSTM | {"audio.sample_rate": 16000},
    "trainable_cqt_bilstm": _SMALL_LSTM | {"audio.sample_rate": 16000, "frontend.bins_per_octave": 6},
    "quick": _SMALL_CNN | {"training.refit": "last_epoch"},
    "events": _SMALL_CNN | {"model.dilated_blocks": 2, "training.chunk_frames": 64, "training.refit": False},
}


@dataclass(frozen=True)
class Job:
    config: str
    target: str
    precision: str = "auto"
    keys: Mapping[str, object] = field(default_factory=dict)
    final: bool = False

    def __str__(self) -> str:
        return f"{self.config}, {self.target}, {self.precision}"

    def folder(self, bench: Bench, name: str) -> Path:
        return bench.folder / f"{self.config}-{self.target}-{self.precision}-{name}"

    def train(self, bench: Bench, name: str) -> covidnet.Run:
        """Trains or resumes a run as `covidnet train` does, but for the audit and the report, which use no GPU."""
        keys: dict[str, object] = {"data.target": self.target, "trainer.precision": self.precision}
        if self.target in ("multiclass", "ordinal"):
            keys["data.classes"] = GRADES
        keys = {
            **keys,
            **_SHORT,
            **({} if bench.is_gpu else _ON_A_CPU.get(self.config, {})),
            **bench.overrides,
            **self.keys,
        }
        config = read_user_config(self.config, small_corpus(bench) / f"{self.target}.csv", keys)
        return cross_validate(config, self.folder(bench, name), ALL_FOLDS, final=self.final)

    def cut_off(self, bench: Bench, name: str) -> None:
        """Begins a run, and presses Ctrl-C in the middle of its second epoch."""
        with contextlib.suppress(Interrupted), _interrupting_at(STEPS_IN_EPOCH + 5):
            self.train(bench, name)
        if not any(self.folder(bench, name).rglob("last.ckpt")):
            raise RuntimeError("Ctrl-C left no checkpoint to resume from.")


def small_corpus(bench: Bench) -> Path:
    return bench.folder / "small"


def stored_scores(run: covidnet.Run) -> pd.DataFrame:
    """Gives the first fold's held-out scores or events, in the form that `predicted_scores` has."""
    if not isinstance(run.target, Events):
        return _numbers(run.scores[run.scores["fold"] == 0])
    events = pd.read_csv(run.path / "events.csv").query("fold == 0")
    return _numbers(events.assign(id=events["path"].str.removesuffix(".wav")))


def predicted_scores(run: covidnet.Run, bench: Bench, device: str) -> pd.DataFrame:
    """Has the first fold's model score the files that it was scored on."""
    files = [small_corpus(bench) / f"{id}.wav" for id in run.scores.query("fold == 0")["id"]]
    return _numbers(covidnet.predict(run, files, fold=0, device=device, check=False).scores)


def difference(found: pd.DataFrame, expected: pd.DataFrame) -> float:
    """Gives the largest difference. It is relative to the largest value where that is above 1, as a quantity's is."""
    if found.empty or not found.index.equals(expected.index):
        return np.inf
    return float(np.max((found - expected).abs().to_numpy() / np.maximum(expected.abs().to_numpy().max(0), 1)))


def _numbers(scores: pd.DataFrame) -> pd.DataFrame:
    numbers = scores.set_index(scores["id"].astype(str)).filter(regex="^(score|start|end)")
    return numbers.sort_values(["id", numbers.columns[0]])


@contextlib.contextmanager
def _interrupting_at(step: int) -> Iterator[None]:
    steps = itertools.count(1)

    def count_step(*_: object) -> None:
        if next(steps) == step:
            signal.raise_signal(signal.SIGINT)

    with register_optimizer_step_post_hook(count_step):
        yield
