"""Trains a fold's network with Lightning."""

import contextlib
import copy
import itertools
import tempfile
import timeit
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities import rank_zero_only

from covidnet.config import Config
from covidnet.console import warn
from covidnet.errors import Interrupted
from covidnet.features.components import frame_dim, is_trainable
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example, FoldData, features_of, labels_of
from covidnet.hardware import CPU, Hardware, repeatable_kernels
from covidnet.models import MODELS
from covidnet.nn.callbacks import BestEpoch, EpochAveraging
from covidnet.nn.chunks import recordings_per_batch, steps_in_epoch
from covidnet.nn.data import FoldDataModule
from covidnet.nn.detector import Detector, repeat_to_length, without_downloads
from covidnet.nn.event_chunks import event_steps_in_epoch
from covidnet.nn.event_detector import EventDetector, EventScale, event_scale_of
from covidnet.nn.module import DetectorModule
from covidnet.nn.networks import build_network
from covidnet.nn.optimisation import build_loss, build_optimizer, build_scheduler
from covidnet.report import plots
from covidnet.runs import FoldFolder
from covidnet.runs.fold import FoldRecord
from covidnet.stored_models.network import save_tensors
from covidnet.targets import BINARY, Events
from covidnet.training.launch.allocation import Needs
from covidnet.training.launch.ranks import current_device, current_rank
from covidnet.training.learners.base import FoldPlan, FoldResult, Learner
from covidnet.training.learners.event_scoring import score_events
from covidnet.training.learners.transfer import (
    Seen,
    find_sources,
    start_from_sources,
    warn_of_unused_frontend,
    write_seen,
)
from covidnet.training.lightning.last_epoch import BeforeLastEpoch
from covidnet.training.lightning.loggers import closing_loggers, log_result, tensorboard_writers
from covidnet.training.lightning.replay import TrainingHistory, replay_folds
from covidnet.training.lightning.resuming import Resuming
from covidnet.training.lightning.tensorboard import log_plot, writing_events
from covidnet.training.lightning.trainer import (
    build_trainer,
    check_keys,
    check_trainer,
    is_steered_by_validation,
    quietly,
)
from covidnet.training.unused_keys import UnusedKeys
from covidnet.training.user_config import ChosenKeys

_DEFAULT_EPOCHS = 8
_FRAMES_TRIED = 320
_RECORDINGS_FOR_STRETCHING = 500
# Lightning's settings for stages and samplers that training does not use.
_UNUSED_BY_TRAINER = "use_distributed_sampler limit_test_batches limit_predict_batches inference_mode model_registry"


class NetworkLearner(Learner):
    uses_devices = True

    def __init__(self, config: Config) -> None:
        epochs = config.trainer.get("max_epochs", _DEFAULT_EPOCHS)
        super().__init__(config.model_copy(update={"trainer": config.trainer | {"max_epochs": epochs}}))

    def fit_and_score(self, fold: FoldPlan, hardware: Hardware) -> FoldResult | None:
        if hardware.has_ranks:  # Lightning looks it up on import, and a forked rank has its parent's
            rank_zero_only.rank = current_rank(hardware)  # type: ignore[attr-defined]
        refit = self._refit if fold.data.inner else False
        # A second network comes first, so that the fold's own loggers are open when its scores are known.
        refitted = None
        if refit is True:
            data, module, _ = _prepare(fold, fold.data.for_refit(), hardware)
            if signal := _train(data, module, fold.folder.refit, hardware, []):
                raise Interrupted(signal)
            refitted = module.detector
            del data  # and its features in memory
        fold_data = replace(fold.data, inner_joins_last_epoch=refit == "last_epoch")
        callbacks: list[lightning.Callback] = []
        if fold.is_final:
            fold_data, callbacks = replay_folds(fold.data, fold.records_of_folds())
        data, module, inherited = _prepare(fold, fold_data, hardware)
        scoring = _ScoreFold(fold, hardware, inherited, refitted)
        if fold_data.inner_joins_last_epoch:
            callbacks.append(scoring.before_last_epoch)
        signal = _train(data, module, fold.folder, hardware, [*callbacks, scoring.best, scoring.history, scoring])
        if scoring.result:
            scoring.result.late_signal = signal
        elif signal:
            raise Interrupted(signal)
        return scoring.result

    @property
    def _refit(self) -> bool | str:
        """The value of `training.refit`, or False where it cannot take effect."""
        refit = self.config.training.refit
        has_no_earlier_epoch = refit == "last_epoch" and self.config.trainer["max_epochs"] == 1
        return False if has_no_earlier_epoch or is_steered_by_validation(self.config) else refit

    def seconds_to_fit(self, data: FoldData, frames: Callable[[Example], int], features: np.ndarray) -> float:
        """Times a few steps on copies of one recording's features, and the scoring of that recording."""
        config = data.config
        training = config.training
        epochs = config.trainer["max_epochs"]
        if config.has_events:
            steps = event_steps_in_epoch(data)
        else:
            steps = steps_in_epoch(np.array([frames(example) for example in data.fit]), training)
        limit = config.trainer.get("limit_train_batches")
        steps = epochs * (min(steps, limit) if isinstance(limit, int) else steps)
        steps = min(steps, config.trainer.get("max_steps", steps)) * (2 if self._refit is True else 1)
        scored_frames = sum(map(frames, data.scored)) + sum(map(frames, data.inner))
        validated_frames = epochs * sum(map(frames, data.validation))
        if not training.whole_recordings and not config.has_events:  # validation takes chunks that do not overlap
            validated_frames *= min(training.chunk_stride / training.chunk_length, 1)
        chunk = repeat_to_length(torch.from_numpy(features), training.chunk_length)[: training.chunk_length]
        batch = chunk.expand(training.batch_size, -1, -1).contiguous()
        with torch.random.fork_rng([]):
            detector = _untrained(data, batch.shape[2])
            recording: Any = [features] if config.has_events else features
            optimizer = build_optimizer(training, [{"params": list(detector.parameters())}], may_fuse=False)

            def step() -> None:
                with torch.autocast("cpu", enabled="16" in str(CPU.precision(config.trainer))):
                    logits = detector(batch)
                logits.mean().backward()
                optimizer.step()

            step_seconds = min(timeit.repeat(step, number=1, repeat=3))
            scoring_seconds = min(timeit.repeat(lambda: detector.score([recording]), number=1, repeat=2))
        return steps * step_seconds + (scored_frames + validated_frames) / len(features) * scoring_seconds

    def needs(self, hardware: Hardware, feature_bytes: int) -> Needs:
        resident = min(feature_bytes, self.config.resources.resident_features_mb * 2**20)
        hardware = replace(hardware, strategy=self.config.trainer.get("strategy", "auto"))
        return Needs(hardware, resident, self.config, str(hardware.precision(self.config.trainer)))

    def check_settings(self, frontend: Any, hardware: Hardware | None) -> None:
        """Builds the network, the optimiser and the Trainer once, to see that they can be built."""
        config = self.config
        training = config.training
        check_keys(config.trainer)
        recordings_per_batch(training, hardware.ranks if hardware else 1)
        precision = (hardware or CPU).precision(config.trainer)
        if hardware and precision == "bf16-mixed" and str(config.trainer.get("precision")).startswith("16"):
            warn("trainer.precision: float16 needs a GPU, so bf16-mixed is used instead.")
        with quietly(), torch.random.fork_rng([]), tempfile.TemporaryDirectory() as scratch:
            dim = frame_dim(config, frontend)
            network = _checked_for_events(config, dim) if config.has_events else build_network(config, dim, BINARY)
            optimizer = build_optimizer(training, [{"params": list(network.parameters())}], may_fuse=False)
            check_trainer(config, Path(scratch), build_scheduler(training, optimizer, lambda: 10_000))

    def check_folds(self, folds: Iterable[FoldPlan]) -> None:
        folds = iter(folds)
        first = next(folds)
        with torch.random.fork_rng([]):
            build_loss(self.config.training, first.data.target)
        if self.config.init.run:
            for fold in itertools.chain([first], folds):
                find_sources(fold)
            warn_of_unused_frontend(self.config)

    def unused_key_rules(self, dataset: Dataset, chosen: ChosenKeys) -> Iterator[UnusedKeys]:
        config = self.config
        yield UnusedKeys("fitting.* augment.copies", "the model is a network, not a scikit-learn one")
        if config.init.run is None:
            yield UnusedKeys("init.*", "init.run is not set")
        if not config.augment.probability:
            yield UnusedKeys("augment.speed augment.noise_snr_db augment.gain", "augment.probability is 0")
        if config.normalise == "file" and config.augment.level > 0:
            yield UnusedKeys("augment.level", "normalise is `file`")
        if config.normalise == "file" and config.audio.keep_level:
            yield UnusedKeys("audio.keep_level", "normalise is `file`, which takes the level away again")
        yield from _unused_training_keys(config, dataset, chosen)
        yield from _unused_trainer_keys(config.trainer)


def _unused_training_keys(config: Config, dataset: Dataset, chosen: ChosenKeys) -> Iterator[UnusedKeys]:
    training = config.training
    if training.refit and is_steered_by_validation(config):
        reason = "validation steers this training, by training.keep=best, a plateau rule or a callback"
        yield UnusedKeys("training.refit", reason)
    if training.refit == "last_epoch" and config.trainer["max_epochs"] == 1:
        yield UnusedKeys("training.refit", "there is only one epoch")
    if not is_trainable(dataset.frontend):
        yield UnusedKeys("training.frontend_learning_rate", "the front-end is not trainable")
    if config.trainer["max_epochs"] <= training.plateau_epochs + 1:
        yield UnusedKeys("training.plateau_*", "training ends before the learning rate could be lowered")
    if training.scheduler is not None:
        yield UnusedKeys("training.plateau_*", "training.scheduler takes the plateau rule's place")
    if dataset.gives_vector:
        reason = "each recording is one vector, and so one chunk"
        yield UnusedKeys("training.chunk_stride training.chunks_per_* training.whole_*", reason)
        if chosen.get("training.chunk_frames") != 1:
            yield UnusedKeys("training.chunk_frames", reason)
    for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
        if training.optimizer is not None and argument in training.optimizer.arguments:
            yield UnusedKeys(f"training.{key}", f"training.optimizer has its own {argument}")


def _unused_trainer_keys(trainer: dict[str, Any]) -> Iterator[UnusedKeys]:
    for key in _UNUSED_BY_TRAINER.split():
        if trainer.get(key) is not False:
            yield UnusedKeys(f"trainer.{key}", "covidnet samples and scores by itself")
    if trainer.get("limit_val_batches"):
        yield UnusedKeys("trainer.limit_val_batches", "only 0 is taken: a metric needs them all")
    if trainer.get("devices", 1) != 1 or trainer.get("num_nodes", 1) != 1:
        yield UnusedKeys("resources.threads_per_fold", "the ranks of a fold share all cores")
    elif trainer.get("sync_batchnorm"):
        yield UnusedKeys("trainer.sync_batchnorm", "there is one device")
    if "gradient_clip_val" not in trainer:
        yield UnusedKeys("trainer.gradient_clip_algorithm", "trainer.gradient_clip_val is not set")
    if "max_time" not in trainer and "callbacks" not in trainer:
        yield UnusedKeys("trainer.min_epochs trainer.min_steps", "nothing stops training early")


def _checked_for_events(config: Config, dim: int) -> EventDetector:
    """Refuses a network that gives one logit for a whole chunk. One with a fixed number of labels is tried later."""
    detector = EventDetector(config, dim, Events(("first", "second")), EventScale(0.01, [0.1, 0.1]))
    if MODELS.takes(config.model.name, "output_dim"):
        detector.score_window(np.zeros((_FRAMES_TRIED, dim), np.float32))
    return detector


def _untrained(data: FoldData, dim: int) -> Detector | EventDetector:
    config = without_downloads(data.config)
    if isinstance(data.target, Events):
        return EventDetector(config, dim, data.target, event_scale_of(data))
    return Detector(config, dim, None, target=data.target)


def _prepare(fold: FoldPlan, fold_data: FoldData, hardware: Hardware) -> tuple[FoldDataModule, DetectorModule, Seen]:
    """Makes the DataModule and the module to train, and tells what the networks that it starts from have seen."""
    data = FoldDataModule(fold_data)
    data.device = current_device(hardware)
    module = DetectorModule.from_data(data)
    return data, module, start_from_sources(fold, module.detector, data)


def _train(
    data: FoldDataModule, module: DetectorModule, folder: FoldFolder, hardware: Hardware, callbacks: list[Any]
) -> int:
    """Trains the module, and gives the signal that came meanwhile, or 0. `callbacks` run after weights are averaged."""
    resuming = Resuming(data.fold_data, folder.checkpoint)
    averaging = [EpochAveraging()] if data.config.training.keep == "average" else []
    is_repeatable = hardware.accelerator == "cuda" and "deterministic" not in data.config.trainer
    kernels = repeatable_kernels() if is_repeatable else contextlib.nullcontext()
    with quietly(), writing_events(folder), _forked_device_rng(hardware), kernels, resuming.stoppable():
        trainer = build_trainer(data, folder, hardware, [*averaging, *callbacks], resuming)
        with closing_loggers(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=resuming.start)
    return resuming.stop.signal


def _forked_device_rng(hardware: Hardware) -> contextlib.AbstractContextManager[Any]:
    """Restores the device's random generator afterwards. Each step seeds it, and the caller may share it."""
    if hardware.accelerator == "cpu" or hardware.ranks > 1:
        return contextlib.nullcontext()
    return torch.random.fork_rng(hardware.devices, device_type=hardware.accelerator)


class _ScoreFold(lightning.Callback):
    """Saves the network and scores with it. As a callback, it finds the loggers still open."""

    def __init__(
        self, fold: FoldPlan, hardware: Hardware, inherited: Seen, refitted: Detector | EventDetector | None
    ) -> None:
        self.fold = fold
        self.hardware = hardware
        self.inherited = inherited
        self.refitted = refitted
        self.best = BestEpoch(restore=fold.data.config.training.keep == "best" and not fold.is_final)
        self.history = TrainingHistory()
        self.before_last_epoch = BeforeLastEpoch()
        self.result: FoldResult | None = None

    def on_train_start(self, trainer: Any, module: Any) -> None:
        """Logs a plot of the features of one recording from each class, or from each end of a quantity."""
        data = self.fold.data
        detector = module.detector
        frames_by_title = {}
        for writer in tensorboard_writers(trainer):
            indices = np.unique(data.target.groups(labels_of(data.fit)), return_index=True)[1]
            for index in indices if data.target.names else indices[[0, -1]]:
                store, example = trainer.datamodule.store, data.fit[index]
                if isinstance(detector, EventDetector):
                    inputs, name = store.rows(index, 0, detector.grid.length), data.target.group_name(example.label)
                else:
                    inputs, name = store[index], data.target.name_of(example.label)
                with torch.no_grad():
                    frames = detector.standardise(detector.frames(inputs))
                frames_by_title[f"{example.track}: {name}"] = frames.cpu().numpy()
            log_plot(writer, "features", plots.features(frames_by_title), trainer.global_step)

    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        fold = self.fold
        data = fold.data
        kept: Any = self.refitted or module.detector
        without_inner = module.detector
        if self.before_last_epoch.weights:
            without_inner = copy.deepcopy(kept)
            without_inner.load_state_dict(self.before_last_epoch.weights)
        device = trainer.strategy.root_device  # Lightning has moved the networks to the CPU
        if data.target.stretches_scores:
            examples = data.fit[:: 1 + len(data.fit) // _RECORDINGS_FOR_STRETCHING]
            for detector in {kept, without_inner}:
                detector.to(device).stretch_scores(features_of(examples), labels_of(examples))
                detector.cpu()
        for folder in fold.folders.values():
            save_tensors(folder.weights, dict(kept.state_dict()))
            write_seen(data, self.inherited, folder, is_refitted=kept is not without_inner)
        of_events = {}
        if isinstance(kept, EventDetector):
            scored, inner, of_events["events"] = score_events(fold, kept.to(device), without_inner.to(device))
        else:
            inner = fold.score_table(data.inner, without_inner.to(device).score(features_of(data.inner)))
            scored = fold.score_table(data.scored, kept.to(device).score(features_of(data.scored)))
        if not fold.is_final:
            log_result(trainer, data, fold.folders, scored, inner)
        record = FoldRecord(
            precision=str(self.hardware.precision(data.config.trainer)),
            hardware=str(self.hardware),
            steps=trainer.fit_loop.total_batch_idx + 1,
            best_epoch=self.best.epoch + 1,
            learning_rates=self.history.rates,
            validation_scores=self.history.validation_scores,
            is_shared=len(fold.tracks) > 1,
        )
        self.result = FoldResult(scored, inner, record.model_copy(update=of_events))
