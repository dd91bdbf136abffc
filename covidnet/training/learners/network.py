"""Trains a fold's network with Lightning."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator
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
from covidnet.features.examples import FoldData, features_of, labels_of
from covidnet.hardware import CPU, Hardware
from covidnet.nn.callbacks import BestEpoch, EpochAveraging
from covidnet.nn.chunks import recordings_per_batch
from covidnet.nn.data import FoldDataModule
from covidnet.nn.detector import Detector
from covidnet.nn.module import DetectorModule
from covidnet.nn.optimisation import build_loss, build_optimizer, build_scheduler
from covidnet.report import plots
from covidnet.runs import FoldFolder
from covidnet.runs.fold import FoldRecord
from covidnet.stored_models.network import save_tensors
from covidnet.training.launch.allocation import Needs
from covidnet.training.launch.ranks import own_device, own_rank
from covidnet.training.learners.base import FoldPlan, FoldResult, Learner
from covidnet.training.learners.transfer import (
    Seen,
    find_sources,
    start_from_sources,
    warn_of_unused_frontend,
    write_seen,
)
from covidnet.training.lightning.loggers import closing_loggers, log_result, tensorboard_writers
from covidnet.training.lightning.replay import TrainingHistory, like_the_folds
from covidnet.training.lightning.resuming import Resuming
from covidnet.training.lightning.tensorboard import log_picture, writing_events
from covidnet.training.lightning.trainer import (
    build_trainer,
    check_keys,
    check_trainer,
    is_steered_by_validation,
    quietly,
)
from covidnet.training.unused_keys import Rule
from covidnet.training.user_config import Chosen

_DEFAULT_EPOCHS = 8
# Lightning's settings for stages and samplers that training does not use.
_UNUSED_BY_TRAINER = "use_distributed_sampler limit_test_batches limit_predict_batches inference_mode model_registry"


class NetworkLearner(Learner):
    uses_devices = True

    def __init__(self, config: Config) -> None:
        epochs = config.trainer.get("max_epochs", _DEFAULT_EPOCHS)
        super().__init__(config.model_copy(update={"trainer": config.trainer | {"max_epochs": epochs}}))

    def fit_and_score(self, fold: FoldPlan, hardware: Hardware) -> FoldResult | None:
        if hardware.has_ranks:  # Lightning looks it up on import, and a forked rank has its parent's
            rank_zero_only.rank = own_rank(hardware)  # type: ignore[attr-defined]
        # The refit comes first, so that the fold's own loggers are open when its scores are known.
        refitted = None
        if self.config.training.refit and fold.data.inner and not is_steered_by_validation(self.config):
            data, module, _ = _untrained(fold, fold.data.for_refit(), hardware)
            if signal := _train(data, module, fold.folder.refit, hardware, []):
                raise Interrupted(signal)
            refitted = module.detector
            del data  # and its features in memory
        own, replay = like_the_folds(fold.data, fold.records_of_folds()) if fold.is_final else (fold.data, [])
        data, module, inherited = _untrained(fold, own, hardware)
        scoring = _ScoreFold(fold, hardware, inherited, refitted)
        signal = _train(data, module, fold.folder, hardware, [*replay, scoring.best, scoring.history, scoring])
        if scoring.result:
            scoring.result.late_signal = signal
        elif signal:
            raise Interrupted(signal)
        return scoring.result

    def needs(self, hardware: Hardware, feature_bytes: int) -> Needs:
        resident = min(feature_bytes, self.config.resources.resident_features_mb * 2**20)
        own = replace(hardware, strategy=self.config.trainer.get("strategy", "auto"))
        return Needs(own, resident, self.config, str(hardware.precision(self.config.trainer)))

    def check_settings(self, frontend: Any, hardware: Hardware | None) -> None:
        """Builds everything once."""
        config, training = self.config, self.config.training
        check_keys(config.trainer)
        recordings_per_batch(training, hardware.ranks if hardware else 1)
        precision = (hardware or CPU).precision(config.trainer)
        if hardware and precision == "bf16-mixed" and str(config.trainer.get("precision")).startswith("16"):
            warn("trainer.precision: float16 needs a GPU, so bf16-mixed is used instead.")
        with quietly(), torch.random.fork_rng([]), tempfile.TemporaryDirectory() as scratch:
            detector = Detector(config, frame_dim(config, frontend), None)
            optimizer = build_optimizer(training, [{"params": list(detector.parameters())}], may_fuse=False)
            check_trainer(config, Path(scratch), build_scheduler(training, optimizer, lambda: 10))

    def check_folds(self, folds: Iterable[FoldPlan]) -> None:
        first = next(folds := iter(folds))
        with torch.random.fork_rng([]):
            build_loss(self.config.training, first.data.target)
        if self.config.init.run:
            for fold in itertools.chain([first], folds):
                find_sources(fold)
            warn_of_unused_frontend(self.config)

    def unused_key_rules(self, dataset: Dataset, chosen: Chosen) -> Iterator[Rule]:
        config = self.config
        trainer, training = config.trainer, config.training
        yield True, "fitting.* augment.copies", "the model is a network, not a scikit-learn one"
        yield (
            training.refit and is_steered_by_validation(config),
            "training.refit",
            "validation steers this training, by training.keep=best, a plateau rule or a callback",
        )
        yield config.init.run is None, "init.*", "init.run is not set"
        yield (
            not config.augment.probability,
            "augment.speed augment.noise_snr_db augment.gain",
            "augment.probability is 0",
        )
        yield config.normalise == "file" and config.augment.level > 0, "augment.level", "normalise is `file`"
        yield not is_trainable(dataset.frontend), "training.frontend_learning_rate", "the front-end is not trainable"
        yield (
            trainer.get("max_epochs", math.inf) <= training.plateau_epochs + 1,
            "training.plateau_*",
            "training ends before the learning rate could be lowered",
        )
        one_vector = "each recording is one vector, and so one chunk"
        yield dataset.gives_vector, "training.chunk_stride training.chunks_per_* training.whole_*", one_vector
        yield dataset.gives_vector and chosen.get("training.chunk_frames") != 1, "training.chunk_frames", one_vector
        for key in _UNUSED_BY_TRAINER.split():
            yield trainer.get(key) is not False, f"trainer.{key}", "covidnet samples and scores by itself"
        yield training.scheduler is not None, "training.plateau_*", "training.scheduler takes the plateau rule's place"
        for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
            is_overruled = training.optimizer is not None and argument in training.optimizer.arguments
            yield is_overruled, f"training.{key}", f"training.optimizer has its own {argument}"
        yield (
            bool(trainer.get("limit_val_batches")),
            "trainer.limit_val_batches",
            "only 0 is taken: an AUC needs them all",
        )
        is_single = trainer.get("devices", 1) == 1 and trainer.get("num_nodes", 1) == 1
        yield is_single and bool(trainer.get("sync_batchnorm")), "trainer.sync_batchnorm", "there is one device"
        yield not is_single, "resources.threads_per_fold", "the ranks of a fold share all cores"
        yield (
            "gradient_clip_val" not in trainer,
            "trainer.gradient_clip_algorithm",
            "trainer.gradient_clip_val is not set",
        )
        yield (
            not {"max_time", "callbacks"} & set(trainer),
            "trainer.min_epochs trainer.min_steps",
            "nothing stops training early",
        )


def _untrained(fold: FoldPlan, own: FoldData, hardware: Hardware) -> tuple[FoldDataModule, DetectorModule, Seen]:
    """Also what the networks that it starts from have seen."""
    data = FoldDataModule(own)
    data.device = own_device(hardware)
    module = DetectorModule.from_data(data)
    return data, module, start_from_sources(fold, module.detector, data)


def _train(
    data: FoldDataModule, module: DetectorModule, folder: FoldFolder, hardware: Hardware, last: list[Any]
) -> int:
    """Gives the signal that came meanwhile, or 0. The `last` callbacks follow the averaging of weights."""
    resuming = Resuming(data.fold_data, folder.checkpoint)
    averaging = [EpochAveraging()] if data.config.training.keep == "average" else []
    with quietly(), writing_events(folder), _own_random_numbers(hardware), resuming.stoppable():
        trainer = build_trainer(data, folder, hardware, [*averaging, *last], resuming)
        with closing_loggers(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=resuming.start)
    return resuming.stop.number


def _own_random_numbers(hardware: Hardware) -> contextlib.AbstractContextManager[Any]:
    """Each step seeds the device's generator, which in a single process is also the caller's."""
    if hardware.accelerator == "cpu" or hardware.ranks > 1:
        return contextlib.nullcontext()
    return torch.random.fork_rng(hardware.devices, device_type=hardware.accelerator)


class _ScoreFold(lightning.Callback):
    """Saves the network and scores with it. As a callback, it finds the loggers still open."""

    def __init__(self, fold: FoldPlan, hardware: Hardware, inherited: Seen, refitted: Detector | None) -> None:
        self.fold, self.hardware, self.inherited, self.refitted = fold, hardware, inherited, refitted
        self.best = BestEpoch(restore=fold.data.config.training.keep == "best" and not fold.is_final)
        self.history = TrainingHistory()
        self.result: FoldResult | None = None

    def on_train_start(self, trainer: Any, module: Any) -> None:
        data, detector, pictures = self.fold.data, module.detector, {}
        for writer in tensorboard_writers(trainer):
            for label, index in zip(*np.unique(labels_of(data.fit), return_index=True), strict=True):
                with torch.no_grad():
                    frames = detector.standardise(detector.frames(trainer.datamodule.store[index]))
                pictures[f"A {data.target.names[label]} {data.fit[index].track}"] = frames.cpu().numpy()
            log_picture(writer, "features", plots.features(pictures), trainer.global_step)

    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        fold, data, kept = self.fold, self.fold.data, self.refitted or module.detector
        for folder in fold.folders.values():
            save_tensors(folder.weights, dict(kept.state_dict()))
            write_seen(data, self.inherited, folder, is_refitted=self.refitted is not None)
        device = trainer.strategy.root_device  # Lightning has moved the networks to the CPU
        inner, scored = (
            fold.score_table(side, detector.to(device).score(features_of(side)))
            for side, detector in ((data.inner, module.detector), (data.scored, kept))
        )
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
        self.result = FoldResult(scored, inner, record)
