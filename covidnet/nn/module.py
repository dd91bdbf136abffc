"""Trains, validates and tests a detector in Lightning."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import lightning
import numpy as np
import torch
from torch import Tensor, distributed, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from covidnet.config import Config, ConfigSource
from covidnet.config.schema import TrainingConfig
from covidnet.errors import CovidnetError
from covidnet.features.components import build_frontend, with_defaults
from covidnet.features.examples import labels_of
from covidnet.features.extraction import frames_of
from covidnet.files import digest
from covidnet.hardware import full_precision
from covidnet.nn import custom_network
from covidnet.nn.chunks import batch_of, chunk_starts
from covidnet.nn.data import FoldDataModule, network_config
from covidnet.nn.detector import Detector, without_downloads
from covidnet.nn.event_detector import EventDetector, EventScale, event_scale_of
from covidnet.nn.optimisation import STEPPED_BY_BATCH, build_loss, build_optimizer, build_scheduler
from covidnet.targets import Events, Target, for_whole_samples, target_of_classes
from covidnet.targets.named_classes import ALL_CLASSES


class DetectorModule(lightning.LightningModule):
    """Trains a network in any Trainer, on a `FoldDataModule` or on a DataLoader of your own.

    For a `FoldDataModule`, make it with `from_data`. A batch of your own is `(chunks, labels)`, or
    `(chunks, labels, lengths)` if it is padded, or a dict of those. Each of its chunks is validated and tested as a
    recording of its own.

    It logs `train/loss` and `train/learning_rate`, and over whole recordings `validation/loss`, `validation/auc`,
    `test/loss` and `test/auc`. Called on features [batch, frames, input_dim], it gives [batch] logits;
    padded features need their `lengths` too. With several classes it gives [batch, classes] logits, a label is its
    class's number, and the AUC is the mean over the classes, each against the rest. Under another
    `data.target`, its own headline metric takes the AUC's place.

    Args:
        config: A config file, the name of a shipped one, or a config as `load_config` gives it or as plain data.
        input_dim: The number of values in a frame.
        model: A network to use instead of the config's.
        classes: The names of several classes; by default those that the config lists under `data.classes`.
        event_scale: For timed events, which `from_data` measures: the seconds of a `frame`, and each label's `medians`.

    Examples:
        >>> data = covidnet.FoldDataModule("mel_bilstm", "corpus", overrides=["model.units=4"])
        >>> module = covidnet.DetectorModule.from_data(data)
        >>> trainer = lightning.Trainer(max_epochs=1, enable_progress_bar=False, enable_model_summary=False)
        >>> trainer.fit(module, datamodule=data)
        >>> sorted(trainer.test(module, datamodule=data, verbose=False)[0])
        ['test/auc', 'test/loss']
    """

    def __init__(
        self,
        config: ConfigSource | dict[str, Any],
        input_dim: int,
        model: nn.Module | None = None,
        *,
        classes: Sequence[str] | None = None,
        event_scale: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.is_for_custom_batches = not isinstance(config, Mapping)
        if isinstance(config, Mapping):
            self.config = Config.model_validate(config)
        else:
            self.config = with_defaults(network_config(config))
            self.config.training.features = "cached"  # a user's batches hold features already
            if self.config.training.chunk_frames == "auto":  # and are cut already
                self.config.training.chunk_frames = TrainingConfig().chunk_frames
        stored = without_downloads(self.config).model_dump(mode="json")
        self.target = target_of_classes(classes or self.config.data.classes, self.config.data.target)
        if self.target.class_names in (ALL_CLASSES, []):
            raise CovidnetError(
                "The classes can only be found in a corpus. Use DetectorModule.from_data, or give `classes`."
            )
        arguments = {"config": stored, "input_dim": input_dim, "classes": self.target.class_names}
        self.detector: Detector | EventDetector
        if not isinstance(self.target, Events):
            frontend = build_frontend(self.config) if self.config.training.features == "live" else None
            self.detector = Detector(self.config, input_dim, frontend, model, self.target)
        elif event_scale:
            self.detector = EventDetector(self.config, input_dim, self.target, EventScale(**event_scale), model)
            arguments["event_scale"] = dict(event_scale)
        else:
            raise CovidnetError("For timed events, use DetectorModule.from_data with a FoldDataModule.")
        self.save_hyperparameters(arguments)
        self.has_custom_network = model is not None
        self.loss: nn.Module | None = None  # built only for training, since its class may not be importable
        self.graphed_detector: Callable[[Tensor], Tensor] | None = None  # set by the callback `CudaGraph`
        self.validation_score: float | None = None  # of this epoch
        self.labels_and_scores: list[tuple[Any, np.ndarray]] = []

    @classmethod
    def from_data(cls, data: FoldDataModule, model: nn.Module | None = None) -> Self:
        """Makes an untrained module that fits the data's features, scaled as its config says.

        Args:
            data: The fold to train on.
            model: A network that maps [batch, frames, data.input_dim] to [batch] logits, or with several classes to
                [batch, len(data.classes)]; by default the config's.

        Returns:
            The module.
        """
        config = data.config
        input_dim = data.input_dim  # which may make the features, and must not draw from the seed below
        scale = asdict(event_scale_of(data.fold_data)) if config.has_events else None
        with torch.random.fork_rng([]):
            # The same start on every track, so that the tracks' trained weights can be averaged.
            torch.default_generator.manual_seed(int(digest(config.seed, data.fold_data.fold)[:15], 16))
            module = cls(config.model_dump(mode="json"), input_dim, model, classes=data.classes, event_scale=scale)
            module.setup("fit")
        if isinstance(module.detector, Detector):
            module.detector.fit_label_scaling(labels_of(data.fold_data.fit))
        if config.is_scaled_by_training:
            module.detector.fit_scaling(data.fitted_features(), data.device)
        return module

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.loss is None:
            self.loss = build_loss(self.config.training, self.target)

    def forward(self, chunks: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
        return self.detector(self.detector.standardise(chunks), lengths)

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        assert self.loss is not None
        batch = _as_dict(batch, self.target)
        if "seed" in batch and self.is_for_custom_batches:
            raise CovidnetError("For a FoldDataModule, use DetectorModule.from_data, which fits the features' scaling.")
        if "seed" in batch:  # so that dropout and masks are the same after a restart
            torch.default_generator.manual_seed(batch["seed"])
            if self.device.type != "cpu":
                torch.get_device_module(self.device.type).manual_seed(batch["seed"])
        if "waveforms" in batch:
            batch |= self._live_chunks(batch)
        chunks = self.detector.standardise(at_random_levels(batch["chunks"], self.config))
        augment = self.config.augment
        views = chunks.unflatten(2, (2 if self.config.normalise == "both" else 1, -1))
        views = mask(mask(shift_bands(views, augment.frequency_shift), 1, augment.time_mask), 3, augment.frequency_mask)
        chunks = views.flatten(2)
        logits = self.graphed_detector(chunks) if self.graphed_detector else self.detector(chunks, batch.get("lengths"))
        loss = self.detector.loss_of(self.loss, logits, batch["labels"])
        by_epoch: dict[str, Any] = {"on_step": False, "on_epoch": True, "batch_size": len(chunks), "sync_dist": True}
        self.log("train/loss", loss, prog_bar=True, **by_epoch)
        if batch_idx == 0:
            self.log("train/learning_rate", self.trainer.optimizers[0].param_groups[0]["lr"], **by_epoch)
        return loss

    def validation_step(self, batch: Any, batch_idx: int = 0) -> None:
        """Scores chunks that do not overlap, which cover the recording in a fifth of the time."""
        training = self.config.training
        stride = None if self.config.has_events else max(training.chunk_length, training.chunk_stride)
        self._collect_scores(_as_dict(batch, self.target), stride)

    def test_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._collect_scores(_as_dict(batch, self.target))

    def predict_step(self, batch: Any, batch_idx: int = 0) -> dict[str, Any] | Tensor:
        """Gives scores or events by sample id, or scores for each chunk of your own batch, which needs no labels."""
        batch = _as_dict(batch, self.target, needs_labels=False)
        scores = self._scores(batch)
        if isinstance(self.detector, EventDetector):
            return {id: self.detector.events(frames)[0].events for id, frames in zip(batch["ids"], scores, strict=True)}
        return dict(zip(batch["ids"], scores.tolist(), strict=True)) if "ids" in batch else torch.from_numpy(scores)

    def on_validation_epoch_end(self) -> None:
        headline, loss = self._log_recordings("validation")
        score = validation_score(self.target.headline.merit(headline), loss)
        self.validation_score = None if self.trainer.sanity_checking else score

    def on_test_epoch_end(self) -> None:
        self._log_recordings("test")

    def on_train_epoch_start(self) -> None:
        self.validation_score = None

    def configure_optimizers(self) -> Any:
        assert self.loss is not None
        training = self.config.training
        groups: list[dict[str, Any]] = [{"params": [*self.detector.classifier.parameters(), *self.loss.parameters()]}]
        frontend_weights = self.detector.frontend.parameters() if self.detector.frontend else ()
        trainable = [weight for weight in frontend_weights if weight.requires_grad]
        if trainable:
            groups.append({"params": trainable, "lr": training.frontend_learning_rate, "weight_decay": 0})
        # Lightning cannot clip the gradients of a fused optimiser.
        may_fuse = not self.trainer.gradient_clip_val and self.device.type in ("cpu", "cuda")
        optimizer = build_optimizer(training, groups, may_fuse)
        scheduler = build_scheduler(training, optimizer, lambda: self.trainer.estimated_stepping_batches)
        interval = "step" if isinstance(scheduler, STEPPED_BY_BATCH) else "epoch"
        # Lightning wants a monitor for a plateau scheduler, though on_train_epoch_end is what steps it.
        monitor = f"validation/{self.target.headline.key}"
        schedule = {"scheduler": scheduler, "interval": interval, "monitor": monitor, "strict": False}
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_epoch_end(self) -> None:
        """Steps a plateau scheduler. Lightning does so after the checkpoint, so a resumed run would lose a step."""
        scheduler = self.lr_schedulers()
        if isinstance(scheduler, ReduceLROnPlateau) and self.validation_score is not None:
            monitor = getattr(scheduler, "monitor", "validation/loss" if scheduler.mode == "min" else None)
            scheduler.step(self.trainer.callback_metrics[monitor] if monitor else self.validation_score)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self.has_custom_network:
            checkpoint["own_network"] = custom_network.pack(self.detector.classifier)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "own_network" in checkpoint and not self.has_custom_network:
            self.detector.classifier = custom_network.unpack(checkpoint["own_network"])
            self.has_custom_network = True
        if self.loss is None:
            weights = checkpoint["state_dict"]
            checkpoint["state_dict"] = {name: weights[name] for name in weights if not name.startswith("loss.")}

    def _scores(self, batch: dict[str, Any], stride: int | None = None) -> Any:
        if "recordings" in batch:
            return self.detector.score(batch["recordings"], stride)
        assert isinstance(self.detector, Detector)
        with torch.autocast(self.device.type, enabled=False), full_precision():
            return self.detector.link(self(batch["chunks"], batch.get("lengths"))).cpu().numpy()

    def _collect_scores(self, batch: dict[str, Any], stride: int | None = None) -> None:
        labels = batch["labels"] if self.config.has_events else torch.as_tensor(batch["labels"]).cpu().numpy()
        self.labels_and_scores += zip(labels, self._scores(batch, stride), strict=True)

    def _log_recordings(self, stage: str) -> tuple[float, float]:
        """Logs and returns the headline metric and the loss over all ranks' recordings."""
        by_rank = [self.labels_and_scores] * self.trainer.world_size
        if len(by_rank) > 1:
            distributed.all_gather_object(by_rank, self.labels_and_scores)
        rows = list(itertools.chain(*by_rank))
        self.labels_and_scores = []
        labels, scores = [label for label, _ in rows], [score for _, score in rows]
        headline, loss = self.detector.judge(labels, scores, may_learn=stage == "validation")
        self.log(f"{stage}/{self.target.headline.key}", headline, prog_bar=True, sync_dist=True)
        self.log(f"{stage}/loss", loss, sync_dist=True)
        return headline, loss

    def _live_chunks(self, batch: dict[str, Any]) -> dict[str, Any]:
        assert self.detector.frontend is not None
        length = self.config.training.chunk_length
        chunks = []
        recordings = frames_of(self.detector.frontend, batch["waveforms"], self.config)
        for frames, positions in zip(recordings, batch["positions"], strict=True):
            for start in chunk_starts(len(frames), positions, self.config.training):
                chunks.append(frames[start : start + length])
        return batch_of(chunks, batch["positions"], self.config.training)


def _as_dict(batch: Any, target: Target, needs_labels: bool = True) -> dict[str, Any]:
    """Checks a user's batch, and gives it the form of a `FoldDataModule`'s batch."""
    if not isinstance(batch, Mapping):
        parts = batch if isinstance(batch, list | tuple) else [batch]
        batch = dict(zip(("chunks", "labels", "lengths"), parts, strict=False)) if len(parts) <= 3 else {}
    if "seed" in batch or "recordings" in batch:
        return dict(batch)
    target = for_whole_samples(target, "A batch of your own")
    chunks, labels, lengths = (batch.get(name) for name in ("chunks", "labels", "lengths"))
    if not isinstance(chunks, Tensor) or chunks.ndim != 3 or (needs_labels and labels is None):
        raise CovidnetError(
            "Expected a batch of (chunks, labels) or (chunks, labels, lengths), or a dict of those, with chunks as a "
            "tensor [batch, frames, values]."
        )
    checked = {"chunks": chunks.float(), "lengths": None if lengths is None else torch.as_tensor(lengths).tolist()}
    if needs_labels:
        labels = torch.as_tensor(labels, device=chunks.device).float()
        shape = [len(chunks), *(target.output_shape if target.estimator_task == "labels" else ())]
        if labels.numel() != math.prod(shape) or not target.are_valid_labels(labels).all():
            raise CovidnetError(
                f"Expected {target.describe_valid_labels()} for each of {len(chunks)} chunks, found "
                f"{labels.flatten().tolist()}."
            )
        checked["labels"] = labels.reshape(shape).to(getattr(torch, target.label_dtype))
    return checked


def validation_score(merit: float, loss: float) -> float:
    """Gives what the plateau rule and the best epoch go by: the headline metric, with the loss only breaking ties."""
    return (merit if math.isfinite(merit) else 0.0) - 1e-8 * loss


def at_random_levels(chunks: Tensor, config: Config) -> Tensor:
    """Shifts each chunk's level at random, before standardising."""
    if not config.varies_the_level:
        return chunks
    count = chunks.shape[2] // 2 if config.normalise == "both" else chunks.shape[2]
    has_level = torch.arange(chunks.shape[2], device=chunks.device) < count
    return chunks + config.augment.level * torch.randn(len(chunks), 1, 1, device=chunks.device) * has_level


def mask(chunks: Tensor, axis: int, widest: int) -> Tensor:
    """Zeroes one random stretch of up to `widest` along the axis in each chunk."""
    if not widest:
        return chunks
    size = chunks.shape[axis]
    device = chunks.device
    widths = torch.randint(min(widest, size) + 1, (len(chunks), 1), device=device)
    starts = (torch.rand(len(chunks), 1, device=device) * (size - widths + 1)).long()
    steps = torch.arange(size, device=device)
    shape = [len(chunks), *(size if other == axis else 1 for other in range(1, chunks.ndim))]
    return chunks.masked_fill(((steps >= starts) & (steps < starts + widths)).reshape(shape), 0)


def shift_bands(views: Tensor, most: int) -> Tensor:
    """Moves each chunk of [batch, frames, views, bands] up or down. The band at the edge fills the gap."""
    if not most:
        return views
    shifts = torch.randint(-most, most + 1, (len(views), 1, 1, 1), device=views.device)
    bands = (torch.arange(views.shape[3], device=views.device) + shifts).clamp(0, views.shape[3] - 1)
    return views.gather(3, bands.expand(views.shape))
