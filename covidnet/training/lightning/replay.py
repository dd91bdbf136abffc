"""Replays the folds' epochs and learning rates for a final model, which has no data to validate on."""

import statistics
from dataclasses import replace
from typing import Any

import lightning

from covidnet.config import Config
from covidnet.features.examples import FoldData
from covidnet.runs.fold import FoldRecord
from covidnet.training.lightning.trainer import callback_specs, has_plateau_rule, watches_validation


class TrainingHistory(lightning.Callback):
    """Records the learning rate with which each epoch starts, and the validation score with which it ends."""

    def __init__(self) -> None:
        self.rates: list[float] = []
        self.validation_scores: dict[str, float] = {}  # by epoch, counted from 1

    @property
    def state_key(self) -> str:
        return "Course"  # the key in stored checkpoints

    def on_train_epoch_start(self, trainer: lightning.Trainer, _: Any) -> None:
        # A checkpoint without a history leaves a gap to fill.
        missing = trainer.current_epoch + 1 - len(self.rates)
        self.rates += [float(trainer.optimizers[0].param_groups[0]["lr"])] * missing

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if module.validation_score is not None:
            self.validation_scores[str(trainer.current_epoch + 1)] = round(module.validation_score, 6)

    def state_dict(self) -> dict[str, Any]:
        return {"rates": self.rates, "aucs": self.validation_scores}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rates = state_dict["rates"]
        self.validation_scores = state_dict["aucs"]


def replay_folds(data: FoldData, records: list[FoldRecord]) -> tuple[FoldData, list[lightning.Callback]]:
    """Removes all that depends on validation, and gives a callback for the folds' median epochs and learning rates."""
    config = data.config
    histories = [record.learning_rates or _inferred_rates(config, record.best_epoch) for record in records]
    if config.training.keep == "best":
        epochs = statistics.median_high(record.best_epoch for record in records)
    else:
        epochs = statistics.median_high(len(rates) for rates in histories)
    factors = [_median_factor(histories, epoch) for epoch in range(epochs)]
    keys = {key: value for key, value in config.trainer.items() if key not in ("min_epochs", "min_steps")}
    keys["limit_val_batches"] = 0
    keys["callbacks"] = [spec for spec in callback_specs(config) if not watches_validation(spec)]
    replay = _Replay(epochs, factors if has_plateau_rule(config) else [])
    return replace(data, config=config.model_copy(update={"trainer": keys})), [replay]


def _median_factor(histories: list[list[float]], epoch: int) -> float:
    """Gives the median ratio of an epoch's learning rate to the first. A fold that stopped earlier keeps its last."""
    return statistics.median_high(rates[min(epoch, len(rates) - 1)] / rates[0] for rates in histories)


def _inferred_rates(config: Config, best_epoch: int) -> list[float]:
    """Estimates the relative learning rates of a fold whose record has none, from its settings and its best epoch."""
    training = config.training
    epochs = config.trainer["max_epochs"]
    if any(map(watches_validation, callback_specs(config))):
        epochs = best_epoch  # where it stopped is not known
    return [
        training.plateau_factor ** (max(epoch - best_epoch, 0) // training.plateau_epochs) for epoch in range(epochs)
    ]


class _Replay(lightning.Callback):
    """Sets each epoch's learning rate, and stops after `epochs`.

    A lower `max_epochs` would not do, since it would change a schedule that is laid out over all epochs.
    """

    def __init__(self, epochs: int, factors: list[float]) -> None:
        self.epochs = epochs
        self.factors = factors

    def on_train_epoch_start(self, trainer: lightning.Trainer, _: Any) -> None:
        if not self.factors:
            return
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = group.setdefault("initial_lr", group["lr"]) * self.factors[trainer.current_epoch]

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        if trainer.current_epoch + 1 >= self.epochs:
            trainer.should_stop = True
