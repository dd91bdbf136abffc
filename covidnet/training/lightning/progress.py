"""Shows a fold's progress: a bar in a terminal, and a plain line for each epoch in a log file."""

import contextlib
import time
from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar

from covidnet.console import is_terminal, progress, say


class FoldProgress(ProgressBar):
    def __init__(self, title: str, max_steps: float) -> None:
        super().__init__()
        self.title = title
        self.max_steps = max_steps
        self.metrics_text = ""
        self.is_enabled = True
        self.open_bar = contextlib.ExitStack()

    def enable(self) -> None:
        self.is_enabled = True

    def disable(self) -> None:
        self.is_enabled = False

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        self.steps = trainer.global_step
        if self.is_enabled:
            steps_left = max(min(trainer.estimated_stepping_batches, self.max_steps) - trainer.global_step, 1)
            self.advance = self.open_bar.enter_context(progress(self.title, steps_left, self._detail))

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.is_enabled:
            self.advance(trainer.global_step - self.steps)
            self.steps = trainer.global_step

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        logged = trainer.callback_metrics
        headline = module.target.headline
        names = {"train/loss": "loss", f"validation/{headline.key}": f"validation {headline.title}"}
        self.metrics_text = "".join(f", {name} {logged[tag]:.3f}" for tag, name in names.items() if tag in logged)
        if self.is_enabled and not is_terminal():
            say(self.title + self._detail())

    def on_train_end(self, *_: Any) -> None:
        self.open_bar.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()

    def _detail(self) -> str:
        return f", epoch {self.trainer.current_epoch + 1} of {self.trainer.max_epochs}{self.metrics_text}"


class ChunksPerSecond(lightning.Callback):
    """Logs the speed of training, which includes loading data and excludes validation."""

    def on_train_start(self, *_: Any) -> None:
        self.started = time.perf_counter()
        self.batches = 0

    def on_train_epoch_start(self, *_: Any) -> None:
        self.on_train_start()

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, outputs: Any, *_: Any) -> None:
        self.batches += 1
        if trainer.is_last_batch:
            outputs["loss"].item()  # waits for a GPU
            speed = self.batches * module.config.training.batch_size / (time.perf_counter() - self.started)
            module.log("train/chunks_per_second", speed, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
