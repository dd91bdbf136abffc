"""Scaling, PCA, resampling and an estimator, fitted on training rows; and the search for their settings."""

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
from covidnet.estimators.imbalance import NEEDS_IMBLEARN, balanced, informative, resample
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

# With more than two classes, liblinear refuses, and an SVC's margins against the rest are little but counts of votes.
_FOR_SEVERAL_CLASSES = (("solver", "liblinear", "saga"), ("decision_function_shape", "ovr", "ovo"))
_ROWS_FOR_A_SCALE = 500
_LEAST_SCORE = 1e-30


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


def search(config: Config, observations: Observations, target: Target = BINARY) -> Choice:
    """The choice with the best mean AUC in a split of these examples by subject."""
    options, examples = choices(config), observations.examples
    if len(options) == 1:
        return options[0]
    subjects, labels = [e.sample.subject for e in examples], labels_of(examples)
    parts = np.array(
        stratified_group_split(
            subjects, labels.tolist(), config.fitting.search_folds, [config.data.split_seed, "search"]
        )
    )
    usable = [part for part in set(parts) if len(set(labels[parts == part]) & set(labels[parts != part])) > 1]

    def held_out_auc(trial: tuple[Choice, int]) -> float:
        held = parts[observations.owners] == trial[1]
        training, scored = (
            for_fitting(config, observations.where(~held)),
            observations.where(held & ~observations.is_copy),
        )
        model = fit(config, trial[0], training.rows, training.labels, target=target)
        owners, places = np.unique(scored.owners, return_inverse=True)
        scores = _means(places, model.scores(scored.rows))
        # Else the search would choose the settings that are best at the shortcut.
        if config.training.balance_on and (balance := Balance([examples[owner] for owner in owners])).is_possible:
            return float(weighted_auc(labels[owners], scores, balance.weights[:, None])[0])
        return target.headline_value(labels[owners], scores)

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


@dataclass(frozen=True)
class Fitted:
    pipeline: Pipeline
    target: Target
    learned: list[int]  # the labels that it was fitted on. Any other class scores 0

    @_blaming_the_settings()
    def scores(self, rows: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(rows), len(self.target.names)))
        probabilities[:, self.learned] = _probabilities(self.pipeline, rows, len(self.learned))
        return self.target.from_estimator(probabilities)

    @property
    def gives_probabilities(self) -> bool:
        """Probabilities mean the same from one fit to the next. An SVM's margins shift and stretch."""
        return hasattr(self.pipeline, "predict_proba")

    def rescaling_to(self, other: "Fitted", rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Makes a function that puts this model's scores on the other's scale.

        It matches the mean and the spread of their log-odds on `rows`, which both models were fitted on.
        """

        def log_odds(scores: np.ndarray) -> np.ndarray:
            logs = np.log(self.target.to_estimator(scores)[:, self.learned].clip(min=_LEAST_SCORE))
            return logs - logs.mean(1, keepdims=True)

        rows = rows[:: 1 + len(rows) // _ROWS_FOR_A_SCALE]
        ours, theirs = (log_odds(model.scores(rows)) for model in (self, other))
        slope = np.sqrt(theirs.var(0).sum() / (ours.var(0).sum() or 1))

        def rescale(scores: np.ndarray) -> np.ndarray:
            probabilities = self.target.to_estimator(scores).copy()
            probabilities[:, self.learned] = softmax(slope * (log_odds(scores) - ours.mean(0)) + theirs.mean(0), 1)
            return self.target.from_estimator(probabilities)

        return rescale

    def score_recordings(self, recordings: Sequence[np.ndarray]) -> np.ndarray:
        """The mean score of each one's rows."""
        if not recordings:
            return np.zeros((0, *self.target.output_shape), np.float32)
        owners = np.repeat(range(len(recordings)), [len(rows) for rows in recordings])
        return _means(owners, self.scores(np.vstack(recordings))).astype(np.float32)


@_blaming_the_settings()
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
    known = estimator.get_params(deep=False)
    ours = {"random_state": config.seed} | ({"n_jobs": threads} if "n_estimators" in known else {})
    estimator.set_params(**{name: value for name, value in ours.items() if known.get(name, 0) is None})
    for name, usual, better in _FOR_SEVERAL_CLASSES if len(learned) > 2 else ():
        estimator.set_params(**{name: better} if known.get(name) == usual else {})
    weighted = config.fitting.imbalance == "weights" and has_fit_parameter(estimator, "sample_weight")
    estimator.fit(rows, labels, **{"sample_weight": weights} if weighted else {})
    return Fitted(make_pipeline(*steps, estimator), target, learned.tolist())


def _probabilities(model: Pipeline, rows: np.ndarray, count: int) -> np.ndarray:
    """An SVM's margin goes through a plain sigmoid: one fitted to a few samples can even turn the order round."""
    if isinstance(boosted := model[-1], AdaBoostClassifier):
        # Its own are from hard votes, so after a round without errors there would be only two scores.
        inputs = model[:-1].transform(rows) if len(model) > 1 else rows
        votes = [member.predict_proba(inputs) for member in boosted.estimators_]
        return np.average(votes, 0, boosted.estimator_weights_[: len(votes)])
    if hasattr(model, "predict_proba"):
        return model.predict_proba(rows)
    logits = 2 * model.decision_function(rows)
    if logits.ndim == 1:
        return BINARY.to_estimator(expit(logits))
    if getattr(model[-1], "decision_function_shape", None) != "ovo":
        return as_probabilities(expit(logits))
    # From each pair's odds, as Price et al. (1995) do. For two classes, that is the sigmoid.
    against = np.zeros((len(rows), count, count))
    first, second = np.triu_indices(count, 1)
    against[:, first, second], against[:, second, first] = -logits, logits
    return softmax(-logsumexp(against, 2), 1)


def _means(owners: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda own: np.bincount(owners, own) / np.bincount(owners), 0, scores)
