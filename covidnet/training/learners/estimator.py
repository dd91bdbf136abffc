"""Fits a fold's scikit-learn model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sklearn

from covidnet.analysis.feature_effects import SwappedScores
from covidnet.estimators.fitting import (
    Choice,
    Fitted,
    check_estimator,
    choices,
    fit,
    for_fitting,
    search,
    takes_weights,
)
from covidnet.estimators.observations import Encoding, learn_encoding, observe, with_metadata
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example, features_of
from covidnet.files import whole_file
from covidnet.hardware import CPU, Hardware
from covidnet.resources import allowed_cores
from covidnet.runs.fold import FoldRecord
from covidnet.stored_models.estimator import save_estimator
from covidnet.targets import for_whole_samples
from covidnet.training.launch.allocation import Needs
from covidnet.training.learners.base import FoldPlan, FoldResult, Learner
from covidnet.training.lightning.tensorboard import log_summary, opened_writer
from covidnet.training.unused_keys import UnusedKeys
from covidnet.training.user_config import ChosenKeys

_RECORDINGS_AT_A_TIME = 256
_SWAPPED_SAMPLES, _MOST_SWAPS = 1000, 5


class EstimatorLearner(Learner):
    uses_devices = False

    def fit_and_score(self, fold: FoldPlan, hardware: Hardware) -> FoldResult:
        data = fold.data
        target = for_whole_samples(data.target)
        config = self.config
        encoding = learn_encoding(data.fit, config.inputs.metadata)
        observations = observe(data.fit, encoding, config.fitting.max_frames)
        choice = _commonest_choice(fold) if fold.is_final else search(config, observations, target)
        training = for_fitting(config, observations)
        model = fit(config, choice, training.rows, training.labels, allowed_cores(), target)
        inner_scores = _score(model, data.inner, encoding)
        if config.fitting.refit and data.inner:
            first_model = model
            first_rows = training.rows
            training = for_fitting(config, observe(data.fit + data.inner, encoding, config.fitting.max_frames))
            model = fit(config, choice, training.rows, training.labels, allowed_cores(), target)
            if not model.head.has_steady_scale:  # what is learned from the inner scores will be used on this model's
                inner_scores = first_model.rescaling_to(model, first_rows)(inner_scores)
        inner = fold.score_table(data.inner, inner_scores)
        scored = fold.score_table(data.scored, _score(model, data.scored, encoding))
        save_estimator(model, fold.folder)
        with whole_file(fold.folder.training_vectors) as file:
            np.savez(file, rows=training.rows, labels=training.labels)
        if not fold.is_final:
            if fold.feature_names and data.scored:
                _swapped_scores(model, fold, encoding, training.rows).save(fold.folder.swapped_scores)
            with opened_writer(fold.folder) as writer:
                log_summary(writer, data, scored, inner)
        record = FoldRecord(
            precision="32-true",
            choice=choice,
            encoding=encoding,
            sklearn_version=sklearn.__version__,
            learned=model.head.learned,
            stretch=model.head.stretch,
        )
        return FoldResult(scored, inner, record)

    def needs(self, hardware: Hardware, feature_bytes: int) -> Needs:
        # Scaling and fitting make copies of the features, some in float64.
        return Needs(CPU, 4 * feature_bytes, self.config, is_brief=True)

    def check_settings(self, frontend: Any, hardware: Hardware | None) -> None:
        check_estimator(self.config)

    def unused_key_rules(self, dataset: Dataset, chosen: ChosenKeys) -> Iterator[UnusedKeys]:
        config = self.config
        network_keys = {key for key in chosen if key.startswith(("trainer.", "training."))}
        network_keys -= {"trainer.accelerator", "training.features"}  # these have their effect on the features
        network_keys -= {"training.balance_on"}
        network_keys |= {"init.*", "augment.probability", "augment.level", "resources.resident_features_mb"}
        yield UnusedKeys(" ".join(network_keys), "the model is a scikit-learn one, not a network")
        if len(choices(config)) == 1:
            yield UnusedKeys("fitting.search_folds", "no setting is a list to search")
        if dataset.gives_vector:
            yield UnusedKeys("fitting.max_frames", "each recording is one vector")
        if config.fitting.imbalance == "weights" and not takes_weights(config):
            yield UnusedKeys("fitting.imbalance", f"{config.model.name} takes no weights")
        if config.model.name == "svm" and config.model.model_dump()["kernel"] in ("linear", ["linear"]):
            yield UnusedKeys("model.gamma", "the kernel is linear")


def _commonest_choice(fold: FoldPlan) -> Choice:
    """Gives the choice that most folds made. A tie goes to the one that the config lists first."""
    chosen = [record.choice for record in fold.records_of_folds()]
    return max([*choices(fold.data.config), *chosen], key=chosen.count)


def _swapped_scores(model: Fitted, fold: FoldPlan, encoding: Encoding, training_rows: np.ndarray) -> SwappedScores:
    """The new values come from the training side, since a fold may score too few samples to shuffle them."""
    data = fold.data
    count = len(fold.feature_names)
    observations = observe(data.scored, encoding, 2**62)
    rows = observations.rows[~observations.is_copy]
    swaps = min(max(_SWAPPED_SAMPLES // len(data.fit + data.inner + data.scored), 1), _MOST_SWAPS)
    donors = np.random.default_rng([data.config.seed, data.fold]).choice(training_rows, (len(rows), 1, swaps))
    is_swapped = np.eye(count, rows.shape[1], dtype=bool)[:, None]
    scores = [
        model.scores(np.where(is_swapped, donor, row).reshape(count * swaps, -1))
        for row, donor in zip(rows, donors, strict=True)
    ]
    shape = (len(rows), count, swaps, *data.target.output_shape)
    ids = np.array([example.sample.id for example in data.scored])
    return SwappedScores(
        np.array(fold.feature_names), ids, rows[:, :count], np.array(scores, np.float32).reshape(shape)
    )


def _score(model: Fitted, examples: list[Example], encoding: Encoding) -> np.ndarray:
    scores = [model.score_recordings([])]
    for start in range(0, len(examples), _RECORDINGS_AT_A_TIME):
        batch = examples[start : start + _RECORDINGS_AT_A_TIME]
        recordings = [
            with_metadata(frames, example.sample, encoding)
            for example, frames in zip(batch, features_of(batch), strict=True)
        ]
        scores.append(model.score_recordings(recordings))
    return np.concatenate(scores)
