"""Callbacks that choose the weights which a `DetectorModule` has when training ends."""

import math
from typing import Any

import lightning
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor

__all__ = ["BestEpoch", "EpochAveraging"]


class EpochAveraging(WeightAveraging):
    """Ends training with the mean of the epochs' weights, each weighted by its number: `training.keep=average`.

    Validation sees each epoch's own weights, so that it can steer the learning rate. A checkpoint holds the average.

    Examples:
        >>> from covidnet.nn.callbacks import EpochAveraging
        >>> trainer = lightning.Trainer(callbacks=[EpochAveraging()])
    """

    def __init__(self) -> None:
        super().__init__(avg_fn=_average_weighted_by_epoch)

    def should_update(self, step_idx: int | None = None, epoch_idx: int | None = None) -> bool:
        return epoch_idx is not None

    def on_validation_epoch_start(self, *_: Any) -> None:
        """Does nothing, where Lightning's class would swap the average in."""

    def on_validation_epoch_end(self, *_: Any) -> None:
        """Does nothing, where Lightning's class would swap the average out again."""

    def on_fit_end(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        self.on_train_end(trainer, module)  # which is skipped if a resumed run has no epoch left


def _average_weighted_by_epoch(average: Tensor, current: Tensor, epochs_averaged: Tensor) -> Tensor:
    return average.lerp(current, 2 / (int(epochs_averaged) + 2)) if current.is_floating_point() else current


class BestEpoch(lightning.Callback):
    """Finds the epoch with the highest validation AUC, and of equal ones the lowest loss: `training.keep=best`.

    Its weights go into each checkpoint, so that a resumed run still has them.

    Args:
        restore: End training with that epoch's weights.

    Attributes:
        epoch: The best epoch so far, counted from 0.

    Examples:
        >>> from covidnet.nn.callbacks import BestEpoch
        >>> trainer = lightning.Trainer(callbacks=[BestEpoch()])
    """

    def __init__(self, restore: bool = True) -> None:
        self.restore = restore
        self.epoch = 0
        self.score = -math.inf
        self.weights: dict[str, Tensor] = {}

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        score = -math.inf if module.validation_score is None else module.validation_score
        if score >= self.score:
            self.epoch = trainer.current_epoch
            self.score = score
            if self.restore:
                self.weights = {name: value.cpu().clone() for name, value in module.state_dict().items()}

    def on_fit_end(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        if self.weights:
            module.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "score": self.score, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch = state_dict["epoch"]
        self.score = state_dict["score"]
        self.weights = state_dict["weights"]
