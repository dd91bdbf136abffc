"""Fuses aligned scores fold by fold. What is learned for a fold is learned from its inner scores."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.alignment import KEYS, Aligned, Member
from covidnet.analysis.score_tables import columns_of
from covidnet.analysis.spreads import UnevenSpread, uneven_spreads
from covidnet.corpus.splits import stratified_group_split
from covidnet.errors import CovidnetError
from covidnet.stats.bootstrap import Resamples, mean_defined, with_folds_pooled
from covidnet.stats.fusion_rules import (
    LEARNED,
    Rule,
    learn,
    order_of_merit,
    weighted_mean,
)
from covidnet.stats.metrics import Array
from covidnet.targets import SampleTarget


@dataclass
class Fused:
    scores: pd.DataFrame
    inner: pd.DataFrame | None
    rules: dict[str, Any]  # by track: its `members`, and a rule for each of its `folds`
    uneven_spreads: list[UnevenSpread]


def fuse_aligned(aligned: Aligned, method: str, weights: Mapping[str, float]) -> Fused:
    aligned.target.require_fusion_method(method)
    if method in LEARNED and (aligned.scored["label"] == aligned.target.unknown).any():
        raise CovidnetError(f"--method {method} learns from labels. Give them with --labels FILE.")
    if method in (*LEARNED, "rank") and aligned.inner_splits_differ:
        raise CovidnetError(
            "The runs have different inner splits, so nothing can be learned from their inner scores. "
            "Train them with one data.split_seed, or fuse with the mean."
        )
    outputs = {name: _fuse_output(part, method, weights) for name, part in aligned.split_by_output().items()}
    return _join_outputs(outputs, aligned.target)


def _join_outputs(outputs: dict[str, Fused], target: SampleTarget) -> Fused:
    """Puts together the outputs, each of which has been fused by rules of its own."""

    def joined(tables: dict[str, Any]) -> pd.DataFrame:
        rows = target.join_score_tables(tables)
        return rows[columns_of(rows)]

    first = next(iter(outputs.values()))
    rules = {}
    for track, stored in first.rules.items():
        folds = {
            fold: target.join_results({name: fused.rules[track]["folds"][fold] for name, fused in outputs.items()})
            for fold in stored["folds"]
        }
        rules[track] = stored | {"folds": folds}
    scores = joined({name: fused.scores for name, fused in outputs.items()})
    inner = None if first.inner is None else joined({name: fused.inner for name, fused in outputs.items()})
    is_uneven = all(fused.uneven_spreads for fused in outputs.values())
    return Fused(scores, inner, rules, first.uneven_spreads if is_uneven else [])


def _fuse_output(aligned: Aligned, method: str, weights: Mapping[str, float]) -> Fused:
    scores, inner, spreads = [], [], []
    rules: dict[str, Any] = {}
    for track, members in aligned.members_by_track().items():
        columns = [member.column for member in members]
        # Each modality counts the same, however many systems it has.
        systems = Counter(member.track for member in members)
        shares = [weights.get(member.system, 1.0) / systems[member.track] for member in members]
        scored = _with_any_score(aligned.scored, columns)
        reference = _with_any_score(aligned.inner, columns)
        if method in ("mean", "weighted") and "rank" not in aligned.target.unfit_fusions:  # which is the remedy
            spreads += uneven_spreads(scored[columns], with_folds_pooled(scored)["fold"], shares, track)
        rules[track] = {"members": [list(member) for member in members], "folds": {}}
        for rows, learned_from in _with_reference(aligned.target, scored, reference, method in LEARNED):
            rule = _learn(method, aligned, members, shares, learned_from)
            rules[track]["folds"][str(rows["fold"].iloc[0])] = asdict(rule)
            scores.append(rows[KEYS].assign(track=track, score=rule(rows[columns].to_numpy())))
            if reference is None:
                continue
            # A later fusion or threshold must not meet inner scores that the rule was fitted to.
            parts = _in_parts(aligned.target, learned_from) if method in LEARNED else [(learned_from, learned_from)]
            for held_out, rest in parts:
                inner_rule = _learn(method, aligned, members, shares, rest)
                inner.append(held_out[KEYS].assign(track=track, score=inner_rule(held_out[columns].to_numpy())))
    return Fused(pd.concat(scores), pd.concat(inner) if inner else None, rules, spreads)


def _learn(method: str, aligned: Aligned, members: list[Member], shares: list[float], rows: pd.DataFrame) -> Rule:
    target = aligned.target
    if method in LEARNED:
        rows = rows[rows["label"] != target.unknown]
    labels, subjects = target.labels_in(rows), rows["subject"].nunique()
    if method != "adaptive":
        return target.learn_fusion(
            method, shares, rows[[member.column for member in members]].to_numpy(), labels, subjects
        )
    scores = rows[[member.column for member in aligned.members]].to_numpy()
    track = None if members == aligned.members else members[0].track
    return target.learn_adaptive_fusion(aligned.members, scores, labels, subjects, track)


def combinations(aligned: Aligned, asked: tuple[str, pd.DataFrame] | None = None) -> dict[str, list[dict[str, Any]]]:
    """Scores, for each track, every system, the means of the top 2, 3, ..., and the best of those means.

    `asked` adds a last row for the fusion that was asked for, from its name and its scores.
    The order of merit and the best are chosen in each fold. Differences are from the single system with the
    best headline metric here, which if anything favours that system.
    """
    target, headline = aligned.target, aligned.target.headline
    asked_by_output = target.split_by_output(asked[1]) if asked else {}
    table = {}
    for track, members in aligned.members_by_track().items():
        columns = [column for member in members for column in target.score_columns(member.column)]
        resamples = target.resamples(_with_any_score(aligned.scored, columns))
        rows_by_output = [
            _combination_draws(part, track, members, resamples, asked and (asked[0], asked_by_output[name]))
            for name, part in aligned.split_by_output().items()
        ]
        rows = []
        for same_row in zip(*rows_by_output, strict=True):
            names, kinds, draws = zip(*same_row, strict=True)
            name = names[0] if len(set(names)) == 1 else f"{names[0].partition(' (')[0]} for each class"
            rows.append((name, kinds[0], mean_defined(list(draws))))
        singles = [draws for _, kind, draws in rows if kind == "single"]
        best_single = max(singles, key=lambda draws: headline.merit(draws[0]))
        table[track] = [
            {"name": name, "kind": kind}
            | resamples.estimate(headline.key, draws)
            | resamples.paired_difference(draws, best_single)
            for name, kind, draws in rows
        ]
    return table


def _combination_draws(
    aligned: Aligned, track: str, members: list[Member], resamples: Resamples, asked: tuple[str, pd.DataFrame] | None
) -> list[tuple[str, str, Array]]:
    """Gives, for one output, each row's name, its kind, and the draws of its headline metric."""
    names = list(dict.fromkeys(member.system for member in members))
    scored = _by_system(aligned.scored, members)
    reference = _by_system(aligned.inner, members)
    assert scored is not None
    target = aligned.target
    scored = scored[scored["label"] != target.unknown]
    if reference is not None:
        reference = reference[reference["label"] != target.unknown]
    draws_of = partial(target.headline_draws, resamples)
    rows = [(name, "single", draws_of(scored.dropna(subset=f"{name}/"), f"{name}/")) for name in names]
    if len(names) > 1:
        for name, kind, scores in _combined(target, scored, reference, names):
            rows.append((name, kind, draws_of(scored.assign(score=scores))))
        if asked:
            name, fused = asked
            scores = scored[KEYS].merge(fused[fused["track"] == track], "left", KEYS)["score"].to_numpy()
            rows.append((name, "asked", draws_of(scored.assign(score=scores))))
    return rows


def _combined(
    target: SampleTarget, scored: pd.DataFrame, reference: pd.DataFrame | None, names: list[str]
) -> Iterator[tuple[str, str, Array]]:
    columns = [f"{name}/" for name in names]
    count = len(names)
    means = pd.DataFrame(np.nan, scored.index, [*range(2, count + 1), "best"])
    orders = []
    for rows, learned_from in _with_reference(target, scored, reference, uses_labels=True):
        reference_scores = learned_from[columns].to_numpy()
        labels = target.labels_in(learned_from)
        scores = rows[columns].to_numpy()
        order = order_of_merit(reference_scores, labels, target.merit)
        orders.append(order)
        for size in range(2, count + 1):
            means.loc[rows.index, size] = weighted_mean(scores, np.isin(range(count), order[:size]).tolist())
        means.loc[rows.index, "best"] = learn("best", [1.0] * count, reference_scores, labels, target.merit)(scores)
    for size in range(2, count):
        commonest, folds = Counter(tuple(sorted(order[:size])) for order in orders).most_common(1)[0]
        systems = " + ".join(names[index] for index in commonest)
        yield f"top {size} ({systems}, in {folds} of {len(orders)} folds)", "combination", means[size].to_numpy()
    yield f"all {count}", "combination", means[count].to_numpy()
    yield "best combination, chosen in each fold", "chosen", means["best"].to_numpy()


def _with_any_score(rows: pd.DataFrame | None, columns: list[str]) -> Any:
    return None if rows is None else rows.dropna(subset=columns, how="all")


def _by_system(rows: pd.DataFrame | None, members: list[Member]) -> pd.DataFrame | None:
    """Gives a column `<system>/` for each system, with the mean over its members."""
    rows = _with_any_score(rows, [member.column for member in members])
    if rows is None:
        return None
    means = {}
    for system in dict.fromkeys(member.system for member in members):
        columns = [member.column for member in members if member.system == system]
        means[f"{system}/"] = rows[columns].mean(axis=1)
    return rows[KEYS].assign(**means)


def _with_reference(
    target: SampleTarget, scored: pd.DataFrame, inner: pd.DataFrame | None, uses_labels: bool
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yields the rows to score, each with the rows that their rule may be learned from."""
    for (repeat, fold), rows in scored.groupby(["repeat", "fold"]):
        others = scored[(scored["repeat"] == repeat) & (scored["fold"] != fold)]
        if inner is not None:
            yield rows, inner[inner["fold"] == fold]
        elif not uses_labels:
            yield rows, rows
        elif len(others):
            yield rows, others
        else:
            yield from _in_parts(target, rows)


def _in_parts(target: SampleTarget, rows: pd.DataFrame) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    groups = target.groups(target.labels_in(rows)).tolist() if len(rows) else []
    parts = np.array(stratified_group_split(rows["subject"].tolist(), groups, 5, "fusion"))
    return [(rows[parts == part], rows[parts != part]) for part in np.unique(parts)]
