"""A fold's progress: a bar in a terminal, and a plain line for each epoch in a log file."""

import contextlib
import time
from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar

from covidnet.console import is_terminal, progress, say


class FoldProgress(ProgressBar):
    def __init__(self, title: str, most_steps: float) -> None:
        super().__init__()
        self.title, self.figures, self.is_enabled = title, "", True
        self.most_steps, self.shown = most_steps, contextlib.ExitStack()

    def enable(self) -> None:
        self.is_enabled = True

    def disable(self) -> None:
        self.is_enabled = False

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        self.steps = trainer.global_step
        if self.is_enabled:
            left = max(min(trainer.estimated_stepping_batches, self.most_steps) - trainer.global_step, 1)
            self.advance = self.shown.enter_context(progress(self.title, left, self._detail))

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.is_enabled:
            self.advance(trainer.global_step - self.steps)
            self.steps = trainer.global_step

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        logged, headline = trainer.callback_metrics, module.target.headline
        names = {"train/loss": "loss", f"validation/{headline.key}": f"validation {headline.title}"}
        self.figures = "".join(f", {name} {logged[tag]:.3f}" for tag, name in names.items() if tag in logged)
        if self.is_enabled and not is_terminal():
            say(self.title + self._detail())

    def on_train_end(self, *_: Any) -> None:
        self.shown.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()

    def _detail(self) -> str:
        return f", epoch {self.trainer.current_epoch + 1} of {self.trainer.max_epochs}{self.figures}"


class ChunksPerSecond(lightning.Callback):
    """Of training alone, with its data loading."""

    def on_train_start(self, *_: Any) -> None:
        self.started, self.batches = time.perf_counter(), 0

    def on_train_epoch_start(self, *_: Any) -> None:
        self.on_train_start()

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, outputs: Any, *_: Any) -> None:
        self.batches += 1
        if trainer.is_last_batch:
            outputs["loss"].item()  # waits for a GPU
            speed = self.batches * module.config.training.batch_size / (time.perf_counter() - self.started)
            module.log("train/chunks_per_second", speed, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
