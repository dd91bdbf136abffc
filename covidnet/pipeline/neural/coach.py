"""What happens between training steps: validation, the learning rate, the best weights, checkpoints, logs."""

import math
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import lightning
import numpy as np
import torch

from covidnet.console import say, warn
from covidnet.errors import CovidnetError
from covidnet.pipeline.board import Board
from covidnet.pipeline.cache import Store
from covidnet.pipeline.jobs import Job, labels_of
from covidnet.pipeline.neural.chunks import Batches
from covidnet.pipeline.neural.detector import Detector, load_tensors, save_tensors
from covidnet.pipeline.neural.team import Team
from covidnet.pipeline.signals import route_signals
from covidnet.scoring.metrics import auc


class Stopped(Exception):
    """Not a KeyboardInterrupt, which Lightning would answer by ending the process."""


@dataclass
class Place:
    """How far training has come. It is kept here and not by Lightning, so that checkpoints outlast its versions."""

    epoch: int = 0
    step: int = 0  # within the epoch
    steps: int = 0  # in all
    loss_sum: float = 0.0
    best_epoch: int = 0
    best_merit: list[float] = field(default_factory=lambda: [-math.inf])
    stale_epochs: int = 0


class Coach(lightning.Callback):
    """Also what the Trainer iterates over, since it knows where an epoch must begin."""

    def __init__(
        self,
        job: Job,
        detector: Detector,
        batches: Batches,
        team: Team,
        board: Board | None,
        advance: Callable[[float], None],
    ) -> None:
        self.job, self.detector, self.batches, self.team, self.board, self.advance = (
            job,
            detector,
            batches,
            team,
            board,
            advance,
        )
        self.training = job.config.training
        self.examples = job.scored if self.training.select_on == "scored_fold" else job.inner
        self.validation = Store([e.entries for e in self.examples], job.config.resources.resident_features_mb // 4)
        self.place, self.kept, self.signal = Place(), dict[str, torch.Tensor](), 0
        self.stored = team.from_leader(self._read_checkpoint)
        if self.stored:
            self.place, self.kept = Place(**self.stored["place"]), self.stored["kept"]
            detector.load_state_dict(self.stored["weights"])
        if board:
            board.restart_at(self.place.steps + bool(self.stored))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        yield from self.batches.epoch(self.place.epoch, self.place.step, self.team.device.type == "cuda")

    def note_signal(self, number: int) -> None:
        self.signal = number

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        route_signals(self.note_signal)  # Lightning has just put in its own handlers
        if self.stored:
            trainer.optimizers[0].load_state_dict(self.stored["optimizer"])
            trainer.precision_plugin.load_state_dict(self.stored["scaler"])
        self.stored = None

    def on_train_epoch_start(self, trainer: lightning.Trainer, _: Any) -> None:
        self.started, self.first_step = time.perf_counter(), self.place.step
        self.loss_sum = torch.zeros((), device=self.team.device)  # read once an epoch, so a GPU never waits

    def on_train_batch_end(self, trainer: lightning.Trainer, _: Any, outputs: Any, *__: Any) -> None:
        self.loss_sum += outputs["loss"].detach() * trainer.accumulate_grad_batches
        self.place.step += 1
        self.place.steps += 1
        self.advance(1)
        # At an epoch's last step, its validation comes first.
        if self.place.step < self.batches.steps and self.place.step % trainer.accumulate_grad_batches == 0:
            self.signal = self.team.highest(self.signal)
            if self.signal:
                self._take_losses()
                self._save(trainer)
                raise Stopped

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        self._take_losses()
        place, groups = self.place, trainer.optimizers[0].param_groups
        speed = (place.step - self.first_step) * self.training.batch_size / (time.perf_counter() - self.started)
        logged = {
            "train/loss": place.loss_sum / place.step,
            "train/learning_rate": groups[0]["lr"],
            "train/chunks_per_second": speed,
        }
        loss, area = self._validate()
        if self.board:
            self.board.scalars(logged | {"validation/loss": loss, "validation/auc": area}, place.steps)
        # With one class or none to validate on, the loss decides, and failing that the latest epoch.
        merit = [*np.nan_to_num([area, -loss]).tolist(), float(place.epoch)]
        improved = merit > place.best_merit
        place.stale_epochs = 0 if improved else place.stale_epochs + 1
        if improved:
            place.best_merit, place.best_epoch = merit, place.epoch
        weights = {name: value.detach().cpu().clone() for name, value in self.detector.state_dict().items()}
        if self.training.keep == "average" and self.kept:
            self.kept = {
                n: self.kept[n].lerp(w, 2 / (place.epoch + 2)) if w.is_floating_point() else w
                for n, w in weights.items()
            }
        elif improved or self.training.keep != "best":
            self.kept = weights
        if place.stale_epochs == self.training.plateau_epochs:
            place.stale_epochs = 0
            for group in groups:
                group["lr"] *= self.training.plateau_factor
        place.epoch, place.step, place.loss_sum = place.epoch + 1, 0, 0.0
        self._save(trainer)
        self.signal = self.team.highest(self.signal)
        if self.signal:
            raise Stopped

    def _take_losses(self) -> None:
        self.place.loss_sum += float(np.mean(self.team.from_all(self.loss_sum.item())))
        self.loss_sum.zero_()
        if not math.isfinite(self.place.loss_sum):
            raise CovidnetError(
                f"The loss of {self.job.track}, fold {self.job.fold}, is not finite in epoch {self.place.epoch + 1}. "
                "Finished folds are kept. Try a lower training.learning_rate, or trainer.precision=32."
            )

    def _validate(self) -> tuple[float, float]:
        """On chunks that do not overlap, which hear as much in a fifth of the time. Each class is half the loss."""
        stride = max(self.training.chunk_frames, self.training.chunk_stride)
        labels, scores = labels_of(self.examples), self.team.score(self.detector, self.validation, stride)
        if not len(labels):
            return math.nan, math.nan
        losses = -np.log(np.where(labels, scores, 1 - scores).clip(1e-7))
        return float(np.mean([losses[labels == label].mean() for label in set(labels)])), auc(labels, scores)

    def _save(self, trainer: lightning.Trainer) -> None:
        if not self.team.rank:
            state = {
                "owner": self.job.identity,
                "place": asdict(self.place),
                "weights": self.detector.state_dict(),
            }
            state |= {
                "optimizer": trainer.optimizers[0].state_dict(),
                "scaler": trainer.precision_plugin.state_dict(),
            }
            save_tensors(self.job.folder.checkpoint, state | {"kept": self.kept})

    def _read_checkpoint(self) -> dict[str, Any] | None:
        path = self.job.folder.checkpoint
        if not path.exists():
            return None
        try:
            with zipfile.ZipFile(path) as archive:  # torch itself does not look at the checksums
                stored = None if archive.testzip() else load_tensors(path)
        except Exception:
            stored = None
        if stored is None or stored.get("owner") != self.job.identity:
            problem = "is damaged" if stored is None else "belongs to another fold or run"
            warn(f"{path} {problem}, so this fold starts again.")
            return None
        place = Place(**stored["place"])
        say(f"  {self.job.track}, fold {self.job.fold}: resuming at epoch {place.epoch + 1}, step {place.step}")
        return stored
