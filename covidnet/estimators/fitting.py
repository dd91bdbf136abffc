"""Scaling, PCA, resampling and an estimator, fitted on training rows; and the search for their settings."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.ensemble import AdaBoostClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from covidnet.config import Config
from covidnet.data.splits import stratified_group_split
from covidnet.errors import CovidnetError, import_extra
from covidnet.estimators.imbalance import NEEDS_IMBLEARN, balanced, informative, resample
from covidnet.estimators.observations import Observations
from covidnet.features.balancing import Balance
from covidnet.models import MODELS
from covidnet.models.estimators import Family, Foreign
from covidnet.resources import in_threads
from covidnet.scoring.fusion_rules import expit
from covidnet.scoring.metrics import auc, weighted_auc

Choice = dict[str, Any]
"""`pca`, and the estimator's `settings`."""


def family_of(config: Config) -> Family:
    built = MODELS.build(config.model.model_dump())
    if not isinstance(built, Family) and not hasattr(built, "fit"):
        raise CovidnetError(f"model.name: {config.model.name} is neither a torch module nor a scikit-learn estimator.")
    return built if isinstance(built, Family) else Foreign(built)


def check_estimator(config: Config) -> None:
    """Fits a few made-up rows, so that a bad setting is refused before the features are made."""
    if config.fitting.imbalance in NEEDS_IMBLEARN:
        import_extra("imblearn", "classical")
    family, rows = family_of(config), np.random.default_rng(0).normal(size=(40, 4))
    for settings in family.candidates():
        try:
            family.build(settings, *rows.shape).fit(rows, np.arange(len(rows)) % 2)
        except ValueError as error:
            raise CovidnetError(f"model ({config.model.name}): {error}") from error


def choices(config: Config) -> list[Choice]:
    """The usual one first."""
    pca = config.fitting.pca
    sizes: Sequence[float | None] = pca if isinstance(pca, list) else [pca]
    pairs = itertools.product(sizes or [None], family_of(config).candidates())
    return [{"pca": components, "settings": settings} for components, settings in pairs]


def takes_weights(config: Config) -> bool:
    family = family_of(config)
    return has_fit_parameter(family.build(family.candidates()[0], 100, 1), "sample_weight")


def search(config: Config, observations: Observations) -> Choice:
    """The choice with the best mean AUC in a split of these examples by subject."""
    options, examples = choices(config), observations.examples
    if len(options) == 1:
        return options[0]
    subjects, labels = [e.sample.subject for e in examples], np.array([e.label for e in examples])
    parts = np.array(
        stratified_group_split(
            subjects, labels.tolist(), config.fitting.search_folds, [config.data.split_seed, "search"]
        )
    )
    usable = [part for part in set(parts) if len(set(labels[parts == part])) == len(set(labels[parts != part])) == 2]

    def held_out_auc(trial: tuple[Choice, int]) -> float:
        held = parts[observations.owners] == trial[1]
        training, scored = (
            for_fitting(config, observations.where(~held)),
            observations.where(held & ~observations.is_copy),
        )
        model = fit(config, trial[0], training.rows, training.labels)
        owners, places = np.unique(scored.owners, return_inverse=True)
        scores = np.bincount(places, probabilities(model, scored.rows)) / np.bincount(places)
        # Else the search would choose the settings that are best at the shortcut.
        if config.training.balance_on and (balance := Balance([examples[owner] for owner in owners])).is_possible:
            return float(weighted_auc(labels[owners], scores, balance.weights[:, None])[0])
        return auc(labels[owners], scores)

    with threadpool_limits(1):
        aucs = np.array(list(in_threads(held_out_auc, itertools.product(options, usable))))
    return options[int(aucs.reshape(len(options), -1).mean(1).argmax()) if usable else 0]


def for_fitting(config: Config, observations: Observations) -> Observations:
    if config.fitting.imbalance == "information_rate":
        observations = informative(observations)
    return balanced(observations) if config.training.balance_on else observations


@contextlib.contextmanager
def _blaming_the_settings() -> Iterator[None]:
    try:
        yield
    except (ValueError, np.linalg.LinAlgError) as error:
        if isinstance(error, CovidnetError):
            raise
        raise CovidnetError(f"model: its settings do not suit this fold's data. {error}") from error


@_blaming_the_settings()
def fit(config: Config, choice: Choice, rows: np.ndarray, labels: np.ndarray, threads: int = 1) -> Pipeline:
    steps: list[Any] = [StandardScaler()] if config.normalise == "training" else []
    if components := choice["pca"]:
        steps.append(PCA(min(components, *rows.shape), svd_solver="full"))
    columns = rows.shape[1]
    for step in steps:
        rows = step.fit_transform(rows)
    rows, labels = resample(config.fitting.imbalance, rows, labels, config.seed)
    # Sized by the columns before PCA, whose total variance it keeps.
    estimator = family_of(config).build(choice["settings"], len(rows), columns)
    known = estimator.get_params(deep=False)
    ours = {"random_state": config.seed} | ({"n_jobs": threads} if "n_estimators" in known else {})
    estimator.set_params(**{name: value for name, value in ours.items() if known.get(name, 0) is None})
    weighted = config.fitting.imbalance == "weights" and has_fit_parameter(estimator, "sample_weight")
    weights = {"sample_weight": np.where(labels, (labels == 0).sum() / labels.sum(), 1.0)} if weighted else {}
    return make_pipeline(*steps, estimator.fit(rows, labels, **weights))


@_blaming_the_settings()
def probabilities(model: Pipeline, rows: np.ndarray) -> np.ndarray:
    """An SVM's margin goes through a plain sigmoid: one fitted to a few samples can even turn the order round."""
    if isinstance(boosted := model[-1], AdaBoostClassifier):
        # Its own are from hard votes, so after a round without errors there would be only two scores.
        inputs = model[:-1].transform(rows) if len(model) > 1 else rows
        votes = [member.predict_proba(inputs)[:, 1] for member in boosted.estimators_]
        return np.average(votes, 0, boosted.estimator_weights_[: len(votes)])
    if hasattr(model, "predict_proba"):
        return model.predict_proba(rows)[:, 1]
    return expit(2 * model.decision_function(rows))


def score_recordings(model: Pipeline, recordings: Sequence[np.ndarray]) -> np.ndarray:
    """The mean probability of each one's rows."""
    if not recordings:
        return np.zeros(0, np.float32)
    owners = np.repeat(range(len(recordings)), [len(rows) for rows in recordings])
    return (np.bincount(owners, probabilities(model, np.vstack(recordings))) / np.bincount(owners)).astype(np.float32)
