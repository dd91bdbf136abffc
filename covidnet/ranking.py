"""Ranks named features by what each can do alone, after Meister et al."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from covidnet.analysis.feature_effects import MOST_FEATURES
from covidnet.config import Config, load_config
from covidnet.config.contradictions import contradictions
from covidnet.console import progress, warn
from covidnet.descriptors.meister import CATEGORIES
from covidnet.errors import CovidnetError, command
from covidnet.estimators.fitting import choices, fit, for_fitting
from covidnet.estimators.fitting import search as search_grid
from covidnet.estimators.observations import Observations, observe
from covidnet.features.components import with_defaults
from covidnet.features.examples import FoldData, labels_of
from covidnet.features.extraction import Extractor
from covidnet.features.model_kinds import ESTIMATOR, model_kind
from covidnet.models import MODELS
from covidnet.report.ranking import Ranking, require_room_for_ranking
from covidnet.resources import in_threads
from covidnet.runs import Run
from covidnet.stats.class_bootstrap import ClassResamples
from covidnet.stats.metrics import decision_metrics
from covidnet.targets import require_binary
from covidnet.training.system_plan import SystemPlan
from covidnet.training.unused_keys import warn_of_unused_keys
from covidnet.training.user_config import UserConfig

_CLASSIFIERS = ("svm", "lr", "knn", "rf", "adaboost")


def rank_features(
    corpora: dict[str, UserConfig], folder: Path, kinds: Sequence[str], coefficients: bool, search: bool
) -> Ranking:
    kinds = kinds or _CLASSIFIERS
    planned = []
    for name, user_config in corpora.items():
        chosen = user_config.chosen[0]
        models = {kind: _with_model(user_config.config, kind) for kind in kinds}
        _warn_of_unused(chosen, kinds, search)
        planned += [(name, system, models) for system in _systems(models[kinds[0]], Run(folder), chosen)]
    require_room_for_ranking(folder, [(name, track) for name, system, _ in planned for track in system.tracks])
    rows, notices = [], []
    for name, system, models in planned:
        notices += system.record.notices
        subsets = _subsets(system, coefficients)
        for track in system.tracks:
            examples = system.examples([track], torch.device("cpu"))
            folds = [system.fold_data([track], fold, examples) for fold in system.folds]
            rows += [{"corpus": name, "modality": track} | row for row in _rank_track(folds, models, subsets, search)]
    return Ranking(pd.DataFrame(rows), folder, list(dict.fromkeys(notices)))


def _warn_of_unused(chosen: dict[str, Any], kinds: Sequence[str], search: bool) -> None:
    prefixes = ["audit.", "inputs.metadata", "fitting.refit"]
    if not search:
        prefixes.append("fitting.search_folds")
    if chosen["model.name"] not in kinds:
        prefixes.append("model.")
    unused = [key for key in chosen if key.startswith(tuple(prefixes)) and key != "model.name"]
    if unused:
        warn(f"in this ranking, these have no effect: {', '.join(unused)}.")


def _with_model(base: Any, kind: str) -> Config:
    config = with_defaults(load_config(base, {"model.name": kind}).systems[0])
    if model_kind(config) is not ESTIMATOR:
        raise CovidnetError(f"rank compares features under: {', '.join(_CLASSIFIERS)}.")
    if config.normalise == "auto":
        config.normalise = getattr(MODELS.find(kind), "normalise", "training")
    return config


def _systems(base: Any, run: Run, chosen: dict[str, Any]) -> Iterator[SystemPlan]:
    """Plans each modality alone, and, where samples have them all, their vectors joined."""
    alone = SystemPlan(base, run, chosen)
    if not alone.gives_vector:
        raise CovidnetError("rank needs one vector for each recording. Use a descriptor, or add pool=mean,std.")
    for contradiction in contradictions(alone.config):
        raise CovidnetError(contradiction)
    target = alone.corpus.target
    remedy = "Give it a column of yes and no."
    if target.has_classes:
        remedy = f"Rank for one at a time, as with {command(f'data.positive={target.names[0]}')}."
    require_binary(target, "rank", remedy)
    alone.check()
    alone.announce()
    warn_of_unused_keys([(chosen, alone.unused_key_rules())])
    yield alone
    joined = SystemPlan(load_config(base, {"inputs.join_modalities": True}).systems[0], run)
    joined.corpus = alone.corpus
    if len(alone.tracks) > 1 and all(joined.tracks.values()):
        joined.check()
        yield joined


def _subsets(system: SystemPlan, coefficients: bool) -> dict[tuple[str, str], np.ndarray]:
    """Gives, for each level and name, a mask of the values that belong to it.

    Among many values, those whose names differ only in their last part, such as a statistic, are one feature.
    """
    names = Extractor(system.config, system.frontend, torch.device("cpu")).names
    stems = [name.rsplit("_", 1)[0] for name in names]
    subsets = {}
    if system.config.frontend.name == "descriptors":
        features, parts = [stem.rsplit("_", 1)[0] for stem in stems], stems
        subsets = {("category", name): np.isin(features, list(members)) for name, members in CATEGORIES.items()}
    elif system.config.pool or (len(names) > MOST_FEATURES and len(set(stems)) > 1):
        features, parts = stems, names
    else:
        features, parts = names, []
    for level, of_values in (("feature", features), ("coefficient", parts if coefficients else [])):
        subsets |= {(level, name): np.array(of_values) == name for name in dict.fromkeys(of_values)}
    return {key: columns for key, columns in subsets.items() if columns.any()}


def _rank_track(
    folds: list[FoldData],
    models: dict[str, Config],
    subsets: dict[tuple[str, str], np.ndarray],
    search: bool,
) -> Iterator[dict[str, Any]]:
    # Nothing is chosen on the inner split here, so it is trained on as well.
    sides, tables = [], []
    for data in folds:
        sides.append((observe(data.fit + data.inner, {}, 2**62), observe(data.scored, {}, 2**62)))
        scored = {"subject": [example.sample.subject for example in data.scored], "label": labels_of(data.scored)}
        tables.append(pd.DataFrame(scored | {"fold": data.fold, "repeat": data.repeat}))
    rows = pd.concat(tables)
    resamples = ClassResamples(rows)

    def cross_validate(trial: tuple[tuple[str, str], str]) -> np.ndarray:
        subset, kind = trial
        config = models[kind]
        scores = []
        for training, scored in sides:
            columns = np.resize(subsets[subset], training.rows.shape[1])  # once for each joined modality
            selected = Observations(training.rows[:, columns], training.owners, training.is_copy, training.examples)
            choice = search_grid(config, selected) if search else choices(config)[0]
            fitted = for_fitting(config, selected)
            model = fit(config, choice, fitted.rows, fitted.labels)
            scores.append(model.scores(scored.rows[~scored.is_copy][:, columns]))
        return np.concatenate(scores)

    trials = list(itertools.product(subsets, models))
    with progress(f"Ranking on {folds[0].track}", len(trials)) as advance, threadpool_limits(1):
        # A search has threads of its own.
        results = map(cross_validate, trials) if search else in_threads(cross_validate, trials)
        for ((level, name), kind), scores in zip(trials, results, strict=True):
            estimate = resamples.estimate("auc", resamples.auc(rows.assign(score=scores)))
            decided = decision_metrics(rows["label"].to_numpy(), scores >= 0.5, np.ones((len(rows), 1)))
            row = {"level": level, "name": name, "classifier": kind, "auc": estimate["auc"]}
            row["auc_low"], row["auc_high"] = estimate["auc_ci"]
            yield row | {metric: float(decided[metric][0]) for metric in ("precision", "recall")}
            advance(1)
