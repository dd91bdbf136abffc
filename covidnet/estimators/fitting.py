"""Fits scaling, PCA, resampling and an estimator to training rows, and searches for their settings."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from covidnet.config import Config
from covidnet.corpus.splits import stratified_group_split
from covidnet.errors import CovidnetError, import_extra
from covidnet.estimators.heads import HEADS, Builder, Head
from covidnet.estimators.imbalance import NEEDS_IMBLEARN, balanced, without_uninformative_negatives
from covidnet.estimators.observations import Observations
from covidnet.features.balancing import Balance
from covidnet.features.components import may_be_missing
from covidnet.features.examples import labels_of
from covidnet.models import MODELS
from covidnet.models.estimators import Family, Foreign
from covidnet.resources import in_threads
from covidnet.stats.metrics import weighted_auc
from covidnet.targets import BINARY, KINDS, SampleTarget

Choice = dict[str, Any]
"""`pca`, and the estimator's `settings`."""

_ROWS_FOR_RESCALING = 500


def family_of(config: Config) -> Family:
    built = MODELS.build(config.model.model_dump())
    if not isinstance(built, Family) and not hasattr(built, "fit"):
        raise CovidnetError(f"model.name: {config.model.name} is neither a torch module nor a scikit-learn estimator.")
    return built if isinstance(built, Family) else Foreign(built)


def check_estimator(config: Config) -> None:
    """Fits a few made-up rows, so that a bad setting is refused before the features are made."""
    if config.fitting.imbalance in NEEDS_IMBLEARN:
        import_extra("imblearn", "classical")
    family = family_of(config)
    rows = np.random.default_rng(0).normal(size=(40, 4))
    labels = np.arange(len(rows)) % 2
    for settings in family.candidates():
        builder = Builder(config, family, settings, rows.shape[1], threads=1)
        try:
            if KINDS[config.data.target or BINARY.kind].estimator_task == "number":
                builder.regressor(rows, labels + 1.0, np.ones(len(rows)))
            else:
                builder.classifier(rows, labels, np.ones(len(rows)))
        except CovidnetError:
            raise
        except ValueError as error:
            raise CovidnetError(f"model ({config.model.name}): {error}") from error


def choices(config: Config) -> list[Choice]:
    """Lists the settings to search, with the default first."""
    pca = config.fitting.pca
    sizes: Sequence[float | None] = pca if isinstance(pca, list) else [pca]
    pairs = itertools.product(sizes or [None], family_of(config).candidates())
    return [{"pca": components, "settings": settings} for components, settings in pairs]


def takes_weights(config: Config) -> bool:
    family = family_of(config)
    return has_fit_parameter(family.build(family.candidates()[0], 100, 1), "sample_weight")


def search(config: Config, observations: Observations, target: SampleTarget = BINARY) -> Choice:
    """Finds the choice with the best mean headline metric, by cross-validation over these examples' subjects."""
    options = choices(config)
    if len(options) == 1:
        return options[0]
    examples = observations.examples
    subjects = [example.sample.subject for example in examples]
    labels = labels_of(examples)
    seed = [config.data.split_seed, "search"]
    groups = target.groups(labels)
    folds = np.array(stratified_group_split(subjects, groups.tolist(), config.fitting.search_folds, seed))
    needed = 2 if target.estimator_task != "number" else 1  # groups that are on both sides
    usable_folds = [
        fold for fold in set(folds) if len(set(groups[folds == fold]) & set(groups[folds != fold])) >= needed
    ]
    if not usable_folds:
        return options[0]

    def held_out_metric(trial: tuple[Choice, int]) -> float:
        choice, fold = trial
        is_held_out = folds[observations.owners] == fold
        training = for_fitting(config, observations.where(~is_held_out))
        held_out = observations.where(is_held_out & ~observations.is_copy)
        model = fit(config, choice, training.rows, training.labels, target=target)
        owners, owner_of_row = np.unique(held_out.owners, return_inverse=True)
        scores = _mean_by_owner(owner_of_row, model.scores(held_out.rows))
        if config.training.balance_on:
            # Without the weights, the search would choose the settings that are best at the shortcut.
            balance = Balance([examples[owner] for owner in owners])
            if balance.is_possible:
                return float(weighted_auc(labels[owners], scores, balance.weights[:, None])[0])
        return target.headline_value(labels[owners], scores)

    with threadpool_limits(1):
        values = np.array(list(in_threads(held_out_metric, itertools.product(options, usable_folds))))
    means = values.reshape(len(options), -1).mean(1)
    return options[int(np.argmax([target.headline.merit(mean) for mean in means]))]


def for_fitting(config: Config, observations: Observations) -> Observations:
    """Leaves out the rows that `fitting.imbalance` and `training.balance_on` exclude from training."""
    if config.fitting.imbalance == "information_rate":
        observations = without_uninformative_negatives(observations)
    return balanced(observations) if config.training.balance_on else observations


@contextlib.contextmanager
def _explaining_estimator_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, np.linalg.LinAlgError) as error:
        if isinstance(error, CovidnetError):
            raise
        raise CovidnetError(f"model: its settings do not suit this fold's data. {error}") from error


@dataclass(frozen=True)
class Fitted:
    steps: Sequence[Any]  # the filling of blanks, the scaling and the PCA, where there are such
    head: Head

    def transformed(self, rows: np.ndarray) -> np.ndarray:
        for step in self.steps:
            rows = step.transform(rows)
        return rows

    @_explaining_estimator_errors()
    def scores(self, rows: np.ndarray) -> np.ndarray:
        return self.head.scores(self.transformed(rows))

    def rescaling_to(self, other: "Fitted", rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Makes a function that puts this model's scores on the other's scale. Both were fitted on `rows`."""
        rows = rows[:: 1 + len(rows) // _ROWS_FOR_RESCALING]
        return partial(self.head.rescaled, source=self.scores(rows), reference=other.scores(rows))

    def score_recordings(self, recordings: Sequence[np.ndarray]) -> np.ndarray:
        """Gives the mean score of each recording's rows."""
        if not recordings:
            return np.zeros((0, *self.head.target.output_shape), np.float32)
        owners = np.repeat(range(len(recordings)), [len(rows) for rows in recordings])
        return _mean_by_owner(owners, self.scores(np.vstack(recordings))).astype(np.float32)


@_explaining_estimator_errors()
def fit(
    config: Config,
    choice: Choice,
    rows: np.ndarray,
    labels: np.ndarray,
    threads: int = 1,
    target: SampleTarget = BINARY,
) -> Fitted:
    builder = Builder(config, family_of(config), choice["settings"], rows.shape[1], threads)
    steps: list[Any] = []
    if may_be_missing(config.frontend.model_dump()):
        steps.append(SimpleImputer(strategy="median", keep_empty_features=True))
    if config.is_scaled_by_training:
        steps.append(StandardScaler())
    if components := choice["pca"]:
        steps.append(PCA(min(components, *rows.shape), svd_solver="full"))
    for step in steps:
        rows = step.fit_transform(rows)
    return Fitted(steps, HEADS[target.estimator_task].fit(builder, target, rows, labels))


def _mean_by_owner(owners: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda column: np.bincount(owners, column) / np.bincount(owners), 0, scores)
