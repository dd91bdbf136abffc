"""The figures of one track, where there are several classes. Each class is judged against the rest."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis import metrics
from covidnet.analysis.bootstrap import Resamples, mean_defined, number, spanning
from covidnet.analysis.challenges import CHALLENGES
from covidnet.analysis.metrics import Array
from covidnet.analysis.operating_points import rate_draws
from covidnet.corpus.classes import Classes


def class_figures(rows: pd.DataFrame) -> dict[str, Any]:
    """`rows` have `predicted`. A mean is over the classes that have scored samples."""
    classes, resamples = Classes.in_columns(rows.columns), Resamples(rows)
    judged = {name: _against_the_rest(name, own) for name, own in classes.each_against_the_rest(rows).items()}
    means = {name: mean_defined([draws[name] for _, draws in judged.values()]) for name in judged[classes.names[0]][1]}
    people, typical = resamples.counts_by_class
    accuracy = resamples.mean_over(
        "repeat", _share_right, rows.assign(label=rows["label"] == rows["predicted"]), "label"
    )
    balanced = resamples.estimate("balanced_accuracy", means["recall"], subjects=typical)
    if resamples.has_small_class:  # whose recall hardly varies when its few people are drawn again
        reach = np.quantile(rate_draws(means["recall"][0], typical, np.random.default_rng(0)), [0.025, 0.975])
        balanced["balanced_accuracy_ci"] = spanning(balanced["balanced_accuracy_ci"], reach)
    confusion = pd.crosstab(rows["label"].to_numpy(), rows["predicted"].to_numpy())
    return {
        **resamples.estimate("auc", means["auc"]),
        **resamples.estimate("auc_pooled", means["auc_pooled"]),
        **resamples.estimate("sensitivity_at_95_specificity", means["sensitivity"], subjects=typical),
        **resamples.estimate("accuracy", accuracy, subjects=people),
        **balanced,
        "samples": rows["id"].nunique(),
        "subjects": people,
        "confusion": confusion.reindex(classes.names, columns=classes.names, fill_value=0).to_numpy().tolist(),
        "classes": {name: figures for name, (figures, _) in judged.items()},
        "folds": [
            {"fold": int(fold), "repeat": int(part["repeat"].iloc[0]), "samples": len(part)}
            | {"auc": number(auc_of_fold(part))}
            for fold, part in rows.groupby("fold")
        ],
    }


def auc_of_fold(rows: pd.DataFrame) -> float:
    """For several classes, the mean over them."""
    classes = Classes.in_columns(rows.columns)
    labels, scores = pd.Index(classes.cells).get_indexer(rows["label"]), classes.scores_in(rows)
    return metrics.mean_auc(labels, classes.probabilities(scores), classes.scored.values())


def challenge_figures(rows: pd.DataFrame, challenge: str) -> dict[str, Any]:
    """`rows` have `predicted`, for yes and no too."""
    classes, resamples, repeats = Classes.in_columns(rows.columns), Resamples(rows), []
    for _, part in rows.groupby("repeat"):
        members = np.array([part["label"] == cell for cell in classes.cells])
        is_right, weights = (part["label"] == part["predicted"]).to_numpy(), resamples.weights(part)
        right, totals = (metrics.weighted_sums(own, weights) for own in (members & is_right, members))
        repeats.append(CHALLENGES[challenge].figures(classes.names, right, totals))
    draws = {name: mean_defined([repeat[name] for repeat in repeats]) for name in repeats[0]}
    parts, counts = dict[str, Any](name=challenge), []
    for name, side in CHALLENGES[challenge].sides(classes.names).items():
        counts.append(rows["subject"][rows["label"].isin(list(itertools.compress(classes.cells, side)))].nunique())
        parts |= resamples.estimate(name, draws[name], subjects=counts[-1])
    figures = resamples.estimate("challenge_score", draws["score"], subjects=min(counts or resamples.counts_by_class))
    return figures | {"challenge": parts}


def _against_the_rest(name: str, rows: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Array]]:
    """A class's figures, and the draws that go into the means. Every class has the same draws of subjects."""
    resamples, rows = Resamples(rows), rows.assign(decision=rows["predicted"] == name)
    others, subjects = resamples.counts_by_class
    decided = resamples.of_decisions(rows, rows["decision"])
    draws = {
        "auc": resamples.auc(rows),
        "auc_pooled": resamples.mean_over("repeat", metrics.weighted_auc, rows),
        "sensitivity": resamples.mean_over("repeat", metrics.sensitivity_at, rows),
        "recall": decided["recall"],
    }
    figures = {"samples": rows["id"][rows["label"] == 1].nunique(), "subjects": subjects}
    figures |= resamples.estimate("auc", draws["auc"])
    flagged = rows["subject"][rows["decision"]].nunique()
    for metric, count in (("recall", subjects), ("specificity", others), ("precision", flagged), ("f1", subjects)):
        figures |= resamples.estimate(metric, decided[metric], subjects=count)
    return figures, draws


def _share_right(is_right: Array, _: Array, weights: Array) -> Array:
    return metrics.ratio(*metrics.weighted_sums(np.array([is_right, np.ones(len(is_right))]), weights))
