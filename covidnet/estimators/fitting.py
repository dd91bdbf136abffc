"""Fits scaling, PCA, resampling and an estimator to training rows, and searches for their settings."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.decomposition import PCA
from sklearn.ensemble import AdaBoostClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from covidnet.config import Config
from covidnet.corpus.splits import stratified_group_split
from covidnet.errors import CovidnetError, import_extra
from covidnet.estimators.imbalance import NEEDS_IMBLEARN, balanced, resample, without_uninformative_negatives
from covidnet.estimators.observations import Observations
from covidnet.features.balancing import Balance
from covidnet.features.examples import labels_of
from covidnet.models import MODELS
from covidnet.models.estimators import Family, Foreign
from covidnet.resources import in_threads
from covidnet.stats.fusion_rules import as_probabilities, expit
from covidnet.stats.metrics import weighted_auc
from covidnet.targets import BINARY, Target

Choice = dict[str, Any]
"""`pca`, and the estimator's `settings`."""

_ROWS_FOR_RESCALING = 500
_MIN_SCORE = 1e-30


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
    for settings in family.candidates():
        try:
            family.build(settings, *rows.shape).fit(rows, np.arange(len(rows)) % 2)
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


def search(config: Config, observations: Observations, target: Target = BINARY) -> Choice:
    """Finds the choice with the best mean headline metric, by cross-validation over these examples' subjects."""
    options = choices(config)
    if len(options) == 1:
        return options[0]
    examples = observations.examples
    subjects = [example.sample.subject for example in examples]
    labels = labels_of(examples)
    seed = [config.data.split_seed, "search"]
    folds = np.array(stratified_group_split(subjects, labels.tolist(), config.fitting.search_folds, seed))
    usable_folds = [fold for fold in set(folds) if len(set(labels[folds == fold]) & set(labels[folds != fold])) > 1]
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
    pipeline: Pipeline
    target: Target
    learned: list[int]  # the labels that it was fitted on. Any other class scores 0

    @_explaining_estimator_errors()
    def scores(self, rows: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(rows), len(self.target.names)))
        probabilities[:, self.learned] = _probabilities(self.pipeline, rows, len(self.learned))
        return self.target.from_estimator(probabilities)

    @property
    def gives_probabilities(self) -> bool:
        """Whether its scores mean the same from one fit to the next. An SVM's margins shift and stretch."""
        return hasattr(self.pipeline, "predict_proba")

    def rescaling_to(self, other: "Fitted", rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Makes a function that puts this model's scores on the other's scale.

        It matches the mean and the spread of their log-odds on `rows`, which both models were fitted on.
        """

        def log_odds(scores: np.ndarray) -> np.ndarray:
            logs = np.log(self.target.to_estimator(scores)[:, self.learned].clip(min=_MIN_SCORE))
            return logs - logs.mean(1, keepdims=True)

        rows = rows[:: 1 + len(rows) // _ROWS_FOR_RESCALING]
        source = log_odds(self.scores(rows))
        reference = log_odds(other.scores(rows))
        slope = np.sqrt(reference.var(0).sum() / (source.var(0).sum() or 1))

        def rescale(scores: np.ndarray) -> np.ndarray:
            probabilities = self.target.to_estimator(scores).copy()
            rescaled = slope * (log_odds(scores) - source.mean(0)) + reference.mean(0)
            probabilities[:, self.learned] = softmax(rescaled, 1)
            return self.target.from_estimator(probabilities)

        return rescale

    def score_recordings(self, recordings: Sequence[np.ndarray]) -> np.ndarray:
        """Gives the mean score of each recording's rows."""
        if not recordings:
            return np.zeros((0, *self.target.output_shape), np.float32)
        owners = np.repeat(range(len(recordings)), [len(rows) for rows in recordings])
        return _mean_by_owner(owners, self.scores(np.vstack(recordings))).astype(np.float32)


@_explaining_estimator_errors()
def fit(
    config: Config,
    choice: Choice,
    rows: np.ndarray,
    labels: np.ndarray,
    threads: int = 1,
    target: Target = BINARY,
) -> Fitted:
    weights = target.sample_weights(labels)
    learned, labels = np.unique(labels, return_inverse=True)  # XGBoost takes no gap among them
    steps: list[Any] = [StandardScaler()] if config.is_scaled_by_training else []
    if components := choice["pca"]:
        steps.append(PCA(min(components, *rows.shape), svd_solver="full"))
    columns = rows.shape[1]
    for step in steps:
        rows = step.fit_transform(rows)
    rows, labels = resample(config.fitting.imbalance, rows, labels, config.seed)
    # Sized by the columns before PCA, whose total variance it keeps.
    estimator = family_of(config).build(choice["settings"], len(rows), columns)
    _complete_parameters(estimator, config.seed, threads, len(learned))
    if config.fitting.imbalance == "weights" and has_fit_parameter(estimator, "sample_weight"):
        estimator.fit(rows, labels, sample_weight=weights)
    else:
        estimator.fit(rows, labels)
    return Fitted(make_pipeline(*steps, estimator), target, learned.tolist())


def _complete_parameters(estimator: Any, seed: int, threads: int, class_count: int) -> None:
    """Sets the seed and the threads where they are unset, and replaces settings that suit only two classes."""
    parameters = estimator.get_params(deep=False)
    unset = {name for name, value in parameters.items() if value is None}
    if "random_state" in unset:
        estimator.set_params(random_state=seed)
    if "n_jobs" in unset and "n_estimators" in parameters:
        estimator.set_params(n_jobs=threads)
    if class_count > 2:
        if parameters.get("solver") == "liblinear":  # which refuses more than two classes
            estimator.set_params(solver="saga")
        if parameters.get("decision_function_shape") == "ovr":  # whose margins are little more than counts of votes
            estimator.set_params(decision_function_shape="ovo")


def _probabilities(model: Pipeline, rows: np.ndarray, class_count: int) -> np.ndarray:
    """Gives each class's probability.

    An SVM's margin goes through a plain sigmoid, since one that is fitted to a few samples can even reverse the order.
    """
    estimator = model[-1]
    if isinstance(estimator, AdaBoostClassifier):
        # Its own probabilities come from hard votes, so after a round without errors there would be only two scores.
        inputs = model[:-1].transform(rows) if len(model) > 1 else rows
        votes = [member.predict_proba(inputs) for member in estimator.estimators_]
        return np.average(votes, 0, estimator.estimator_weights_[: len(votes)])
    if hasattr(model, "predict_proba"):
        return model.predict_proba(rows)
    logits = 2 * model.decision_function(rows)
    if logits.ndim == 1:
        return BINARY.to_estimator(expit(logits))
    if getattr(estimator, "decision_function_shape", None) != "ovo":
        return as_probabilities(expit(logits))
    # Combines each pair's odds, as Price et al. (1995) do. For two classes, that is the sigmoid.
    against = np.zeros((len(rows), class_count, class_count))
    first, second = np.triu_indices(class_count, 1)
    against[:, first, second] = -logits
    against[:, second, first] = logits
    return softmax(-logsumexp(against, 2), 1)


def _mean_by_owner(owners: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda column: np.bincount(owners, column) / np.bincount(owners), 0, scores)
