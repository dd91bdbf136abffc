"""Keeps a network as it was before the inner split joined its training, for `training.refit=last_epoch`."""

from typing import Any

import lightning
from torch import Tensor


class BeforeLastEpoch(lightning.Callback):
    """Copies the detector's weights when one epoch is left, and stops validating, since that epoch trains on the data.

    The copy goes into each checkpoint. It stays empty if training ends before that.
    """

    def __init__(self) -> None:
        self.weights: dict[str, Tensor] = {}

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.current_epoch + 2 == trainer.max_epochs:
            self.weights = {name: value.cpu().clone() for name, value in module.detector.state_dict().items()}

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.weights and trainer.limit_val_batches:
            trainer.limit_val_batches = 0
            for name in [name for name in trainer.callback_metrics if name.startswith("validation/")]:
                del trainer.callback_metrics[name]

    def state_dict(self) -> dict[str, Any]:
        return {"weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.weights = state_dict["weights"]
