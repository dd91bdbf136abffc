"""A final model has nobody to validate on, so it goes through the course that validation gave the folds."""

import statistics
from dataclasses import replace
from typing import Any

import lightning

from covidnet.config import Config
from covidnet.features.examples import FoldData
from covidnet.runs.fold import FoldRecord
from covidnet.training.lightning.trainer import callback_specs, has_plateau_rule, watches_validation


class TrainingHistory(lightning.Callback):
    """Notes the learning rate with which each epoch starts, and the validation score with which it ends."""

    def __init__(self) -> None:
        self.rates: list[float] = []
        self.validation_scores: dict[str, float] = {}  # by epoch, counted from 1

    @property
    def state_key(self) -> str:
        return "Course"  # as stored checkpoints have it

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
        self.rates, self.validation_scores = state_dict["rates"], state_dict["aucs"]


def like_the_folds(data: FoldData, records: list[FoldRecord]) -> tuple[FoldData, list[lightning.Callback]]:
    """Without all that looks at validation, and with a callback for the folds' median epochs and learning rates."""
    config, specs = data.config, callback_specs(data.config)
    courses = [record.learning_rates or _inferred_rates(config, record.best_epoch) for record in records]
    is_best = config.training.keep == "best"
    epochs = statistics.median_high([record.best_epoch for record in records] if is_best else map(len, courses))
    factors = [statistics.median_high(own[: epoch + 1][-1] / own[0] for own in courses) for epoch in range(epochs)]
    keys = {key: value for key, value in config.trainer.items() if key not in ("min_epochs", "min_steps")}
    keys |= {"limit_val_batches": 0, "callbacks": [own for own in specs if not watches_validation(own)]}
    replay = _Replay(epochs, factors if has_plateau_rule(config) else [])
    return replace(data, config=config.model_copy(update={"trainer": keys})), [replay]


def _inferred_rates(config: Config, best_epoch: int) -> list[float]:
    """Estimates the relative learning rates of a fold whose record has none, from its settings and its best epoch."""
    training, epochs = config.training, config.trainer["max_epochs"]
    if any(map(watches_validation, callback_specs(config))):
        epochs = best_epoch  # where it stopped is not known
    return [
        training.plateau_factor ** (max(epoch - best_epoch, 0) // training.plateau_epochs) for epoch in range(epochs)
    ]


class _Replay(lightning.Callback):
    """It stops the training itself, since fewer `max_epochs` would change a schedule that is laid out over them."""

    def __init__(self, epochs: int, factors: list[float]) -> None:
        self.epochs, self.factors = epochs, factors

    def on_train_epoch_start(self, trainer: lightning.Trainer, _: Any) -> None:
        for group in trainer.optimizers[0].param_groups if self.factors else ():
            group["lr"] = group.setdefault("initial_lr", group["lr"]) * self.factors[trainer.current_epoch]

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        trainer.should_stop |= trainer.current_epoch + 1 >= self.epochs
