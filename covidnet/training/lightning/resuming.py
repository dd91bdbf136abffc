"""Writes a fold's last.ckpt after each epoch and on a signal. Only the fold that wrote it can resume from it."""

import contextlib
import io
import pickle
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.utilities import rank_zero_only

from covidnet import saved_work
from covidnet.console import say, warn
from covidnet.errors import Diverged
from covidnet.features.examples import FoldData
from covidnet.files import digest
from covidnet.runs.migrations.config import without_added_keys
from covidnet.stored_models.network import save_tensors
from covidnet.training.launch.signals import route_signals, signals_routed
from covidnet.training.lightning.format_1_checkpoint import upgrade_checkpoint


class Resuming:
    """Holds all that a Trainer needs in order to stop at any step, and to go on from there as if it had not."""

    def __init__(self, data: FoldData, path: Path) -> None:
        owner = _owner(data)
        stored = _read_checkpoint(path, data, owner)
        last = LastCheckpoint(path, data, owner)
        self.start = path if stored else None
        self.first_step = stored["global_step"] if stored else 0
        self.plugin = LastCheckpointIO(path, stored)
        self.stop = StopOnSignal(last)
        self.callbacks = [self.stop, HideMaxStepsWhileLoading(), last]

    @contextlib.contextmanager
    def stoppable(self) -> Iterator[None]:
        with signals_routed(self.stop.record_signal), contextlib.suppress(Stopped):
            yield


class Stopped(Exception):
    """Ends training after a signal. Lightning would answer a KeyboardInterrupt by ending the process."""


class LastCheckpoint(Checkpoint):
    """Saves after each epoch, but never a model whose loss has stopped being finite."""

    def __init__(self, path: Path, data: FoldData, owner: str) -> None:
        self.path = path
        self.data = data
        self.owner = owner
        self.loss_sum = torch.zeros(())

    def on_train_batch_end(self, trainer: lightning.Trainer, _: Any, outputs: Any, *__: Any) -> None:
        self.loss_sum = self.loss_sum + outputs["loss"].detach()  # read only on saving, so a GPU never waits
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # so that an epoch that is cut short is validated too

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        self.save(trainer)

    def save(self, trainer: lightning.Trainer) -> None:
        if trainer.strategy.reduce_boolean_decision(not self.loss_sum.isfinite().item(), all=False):
            raise Diverged(
                f"The loss of {self.data}, is not finite in epoch {trainer.current_epoch + 1}. "
                "Try a lower training.learning_rate, or trainer.precision=32."
            )
        if self.data.config.trainer.get("enable_checkpointing", True):
            trainer.save_checkpoint(self.path, weights_only=False)
            saved_work.note()

    def on_save_checkpoint(self, trainer: lightning.Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["covidnet"] = {"owner": self.owner, "stopped_early": trainer.should_stop}

    def on_load_checkpoint(self, trainer: lightning.Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        trainer.should_stop = checkpoint["covidnet"]["stopped_early"]


class HideMaxStepsWhileLoading(lightning.Callback):
    """Hides `max_steps` from Lightning while it loads a checkpoint.

    Under `max_steps`, Lightning takes a finished epoch's checkpoint for a cut-off one, and ends that epoch again. It
    has no public way round that. This is the only write to its loops, and why pyproject.toml bounds its version.
    """

    max_steps: int | None = None

    def on_load_checkpoint(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.max_steps = trainer.max_steps
        trainer.fit_loop.epoch_loop.max_steps = -1

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        if self.max_steps is not None:
            trainer.fit_loop.epoch_loop.max_steps = self.max_steps


class StopOnSignal(lightning.Callback):
    """Saves and stops after the current step, on all ranks, whichever of them got the signal."""

    def __init__(self, last: LastCheckpoint) -> None:
        self.last = last
        self.signal = 0  # the number of the signal that came, or 0

    def record_signal(self, number: int) -> None:
        self.signal = number

    def on_train_start(self, *_: Any) -> None:
        route_signals(self.record_signal)  # Lightning has just put in its own handlers

    def on_sanity_check_start(self, *_: Any) -> None:
        self.on_train_start()

    def on_train_epoch_start(self, trainer: lightning.Trainer, _: Any) -> None:
        if self._is_signalled(trainer):
            raise Stopped

    def on_train_end(self, trainer: lightning.Trainer, _: Any) -> None:
        self._is_signalled(trainer)  # so that rank 0 learns of another rank's signal

    def on_train_batch_end(self, trainer: lightning.Trainer, _: Any, __: Any, ___: Any, batch_idx: int) -> None:
        # After an epoch's last step comes its validation, and then a checkpoint anyway.
        is_last = trainer.is_last_batch or trainer.should_stop or trainer.global_step == trainer.max_steps
        if not is_last and (batch_idx + 1) % trainer.accumulate_grad_batches == 0 and self._is_signalled(trainer):
            self.last.save(trainer)
            raise Stopped

    def _is_signalled(self, trainer: lightning.Trainer) -> bool:
        if trainer.world_size > 1:
            local = torch.tensor(self.signal, device=trainer.strategy.root_device)
            highest = int(trainer.strategy.reduce(local, reduce_op="max"))
            if highest:
                self.signal = highest
            return bool(highest)
        return bool(self.signal)


class LastCheckpointIO(TorchCheckpointIO):
    """Writes last.ckpt whole, and hands Lightning the one that `_read_checkpoint` has checked."""

    def __init__(self, path: Path, stored: dict[str, Any] | None) -> None:
        self.path = path
        self.stored = stored

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if Path(path) == self.path:
            save_tensors(self.path, checkpoint)
        else:
            super().save_checkpoint(checkpoint, path, storage_options)

    def load_checkpoint(self, path: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        if Path(path) == self.path and self.stored:
            return self.stored
        return super().load_checkpoint(path, *arguments, **options)


def _owner(data: FoldData) -> str:
    """Gives the digest that marks a checkpoint, so that no other fold or run ever resumes from it."""
    settings = data.config.model_dump(mode="json", include={"seed", "frontend", "model", "training"})
    return digest(data.track, data.fold, without_added_keys(settings), [example.sound_digests for example in data.fit])


def _read_checkpoint(path: Path, data: FoldData, owner: str) -> dict[str, Any] | None:
    if not path.exists():
        return None
    stored, problem = _load_checked(path)
    if "place" in stored and stored["owner"] == owner:
        stored = upgrade_checkpoint(stored, data.config)
    if stored.get("covidnet", {}).get("owner") != owner:
        rank_zero_only(warn)(f"{path} {problem or 'belongs to another fold or run'}, so this fold starts again.")
        return None
    epochs = stored["loops"]["fit_loop"]["epoch_progress"]["total"]["processed"]
    rank_zero_only(say)(f"  {data}: resuming at epoch {epochs + 1}, after {stored['global_step']} steps")
    return stored


def _load_checked(path: Path) -> tuple[dict[str, Any], str]:
    """Gives the checkpoint, or else what is wrong with it. A file that cannot be read at all is an error."""
    content = path.read_bytes()
    try:
        if zipfile.ZipFile(io.BytesIO(content)).testzip():  # torch itself does not look at the checksums
            return {}, "is damaged"
        return dict(torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)), ""
    except pickle.UnpicklingError:
        return {}, "holds a callback's objects, which cannot be loaded without running code"
    except Exception:
        return {}, "is damaged"
