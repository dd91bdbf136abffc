"""Fuses aligned scores fold by fold. What is learned for a fold is learned from its inner scores."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.alignment import KEYS, Aligned, Member
from covidnet.analysis.bootstrap import Resamples, mean_defined
from covidnet.analysis.fusion_rules import (
    LEARNED,
    Rule,
    as_probabilities,
    learn,
    learn_adaptive,
    order_by_auc,
    weighted_mean,
)
from covidnet.analysis.metrics import Array
from covidnet.analysis.score_tables import columns_of
from covidnet.analysis.spreads import lopsided_mean
from covidnet.corpus.classes import UNKNOWN, Classes
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import stratified_group_split
from covidnet.errors import CovidnetError
from covidnet.notice import Notice

OPTIMISTIC_NOTICE = Notice(
    "optimistic fusion",
    "Optimistic: without inner scores, what is learned or chosen for a fold comes from the other folds' "
    "scores, whose models were trained on it.",
)
ONE_FOLD_NOTICE = Notice(
    "optimistic fusion",
    "Optimistic: with one fold and no inner scores, the fusion for each fifth of the subjects is learned from the "
    "other four, so it is fitted to the very corpus that it is tested on.",
)


@dataclass
class Fused:
    scores: pd.DataFrame
    inner: pd.DataFrame | None
    rules: dict[str, Any]  # by track: its `members`, and a rule for each of its `folds`
    warnings: list[str]


def fuse_aligned(aligned: Aligned, method: str, weights: Mapping[str, float]) -> Fused:
    if method in LEARNED and (aligned.scored["label"] == UNKNOWN).any():
        raise CovidnetError(f"--method {method} learns from labels. Give them with --labels FILE.")
    if method in (*LEARNED, "rank") and aligned.inner_splits_differ:
        raise CovidnetError(
            "The runs have different inner splits, so nothing can be learned from their inner scores. "
            "Train them with one data.split_seed, or fuse with the mean."
        )
    by_class = {name: _fuse_one(own, method, weights) for name, own in aligned.each_against_the_rest().items()}
    return _of_all_classes(by_class, aligned.classes) if aligned.classes.are_named else by_class["positive"]


def _of_all_classes(by_class: dict[str, Fused], classes: Classes) -> Fused:
    """Each class has been fused against the rest, by rules of its own."""

    def joined(tables: list[Any]) -> pd.DataFrame:
        keys = ["track", "repeat", "fold", "id", "subject"]
        labels, scores = (pd.concat([own.set_index(keys)[c] for own in tables], axis=1) for c in ("label", "score"))
        names = np.array([*classes.names, UNKNOWN], object)[np.c_[labels == 1, np.ones(len(labels))].argmax(1)]
        rows = scores.index.to_frame(index=False).assign(
            label=names, **classes.as_columns(as_probabilities(scores.to_numpy()))
        )
        return rows[columns_of(rows)]

    first, parts = next(iter(by_class.values())), by_class.values()
    rules = {}
    for track, own in first.rules.items():
        folds = {k: {name: part.rules[track]["folds"][k] for name, part in by_class.items()} for k in own["folds"]}
        rules[track] = own | {"folds": {k: {"classes": by_name} for k, by_name in folds.items()}}
    inner = None if first.inner is None else joined([part.inner for part in parts])
    warnings = first.warnings if all(part.warnings for part in parts) else []
    return Fused(joined([part.scores for part in parts]), inner, rules, warnings)


def _fuse_one(aligned: Aligned, method: str, weights: Mapping[str, float]) -> Fused:
    scores, inner, rules, warnings = [], [], dict[str, Any](), []
    for track, members in aligned.targets().items():
        columns = [member.column for member in members]
        # Each modality counts the same, however many systems it has.
        systems = Counter(member.track for member in members)
        shares = [weights.get(member.system, 1.0) / systems[member.track] for member in members]
        scored, reference = _having(aligned.scored, columns), _having(aligned.inner, columns)
        if method in ("mean", "weighted"):
            warnings += lopsided_mean(scored[columns], scored["fold"], shares, track)
        rules[track] = {"members": [list(member) for member in members], "folds": {}}
        for rows, learned_from in _with_reference(scored, reference, method in LEARNED):
            rule = _learn(method, aligned, members, shares, learned_from)
            rules[track]["folds"][str(rows["fold"].iloc[0])] = asdict(rule)
            scores.append(rows[KEYS].assign(track=track, score=rule(rows[columns].to_numpy())))
            if reference is None:
                continue
            # A later fusion or threshold must not meet inner scores that the rule was fitted to.
            for held, rest in _in_parts(learned_from) if method in LEARNED else [(learned_from, learned_from)]:
                own = _learn(method, aligned, members, shares, rest)
                inner.append(held[KEYS].assign(track=track, score=own(held[columns].to_numpy())))
    columns = columns_of(scores[0])
    return Fused(pd.concat(scores)[columns], pd.concat(inner)[columns] if inner else None, rules, warnings)


def _learn(method: str, aligned: Aligned, members: list[Member], shares: list[float], rows: pd.DataFrame) -> Rule:
    labels = rows["label"].to_numpy()
    if method != "adaptive":
        return learn(method, shares, rows[[member.column for member in members]].to_numpy(), labels)
    scores = rows[[member.column for member in aligned.members]].to_numpy()
    track = None if members == aligned.members else members[0].track
    return learn_adaptive(aligned.members, scores, labels, rows["subject"].nunique(), track)


def combinations(aligned: Aligned, asked: tuple[str, pd.DataFrame] | None = None) -> dict[str, list[dict[str, Any]]]:
    """For each track: every system, the means of the top 2, 3, ..., and the best of those means.

    `asked` adds a last row for the fusion that was asked for, from its name and its scores.
    The order of merit and the best are chosen in each fold. Differences are from the single system with the
    highest AUC here, which if anything favours that system.
    """
    table, classes = {}, aligned.classes
    fused = classes.each_against_the_rest(asked[1]) if asked else {}
    for track, members in aligned.targets().items():
        columns = [column for member in members for column in classes.columns(member.column)]
        resamples = Resamples(_having(aligned.scored, columns), classes=classes)
        by_class = [
            _aucs(own, track, members, asked and (asked[0], fused[name]))
            for name, own in aligned.each_against_the_rest().items()
        ]
        rows = []
        for alike in zip(*by_class, strict=True):
            names, kinds, draws = zip(*alike, strict=True)
            name = names[0] if len(set(names)) == 1 else f"{names[0].partition(' (')[0]} for each class"
            rows.append((name, kinds[0], mean_defined(list(draws))))
        best_single = max((draws for _, kind, draws in rows if kind == "single"), key=lambda own: np.nan_to_num(own[0]))
        table[track] = [
            {"name": name, "kind": kind}
            | resamples.estimate("auc", draws)
            | resamples.paired_difference(draws, best_single)
            for name, kind, draws in rows
        ]
    return table


def _aucs(
    aligned: Aligned, track: str, members: list[Member], asked: tuple[str, pd.DataFrame] | None
) -> list[tuple[str, str, Array]]:
    """For one class against the rest: each row's name, its kind, and the draws of its AUC."""
    names = list(dict.fromkeys(member.system for member in members))
    scored, reference = _by_system(aligned.scored, members), _by_system(aligned.inner, members)
    assert scored is not None
    resamples = Resamples(scored)
    rows = [(name, "single", resamples.auc(scored.dropna(subset=f"{name}/"), f"{name}/")) for name in names]
    if len(names) > 1:
        rows += [(*row[:2], resamples.auc(scored.assign(score=row[2]))) for row in _combined(scored, reference, names)]
        if asked:
            own = scored[KEYS].merge(asked[1][asked[1]["track"] == track], "left", KEYS)["score"].to_numpy()
            rows.append((asked[0], "asked", resamples.auc(scored.assign(score=own))))
    return rows


def worse_than_a_member(table: dict[str, list[dict[str, Any]]], method: str) -> list[str]:
    """A warning for the fusion track, or else for each track, on which fusing clearly did harm."""
    warnings = []
    for track in [FUSION] if FUSION in table else table:
        fusions = [row for row in table[track] if row["kind"] in ("combination", "asked")]
        if fusions and fusions[-1]["difference_ci"] and fusions[-1]["difference_ci"][1] < 0:
            best = max((row for row in table[track] if row["kind"] == "single"), key=lambda row: row["auc"] or 0)
            advice = "" if method == "adaptive" else " The method `adaptive` gives weak systems less weight."
            warnings.append(
                f"On the {track} track, the systems together do worse than {best['name']} alone "
                f"(AUC {fusions[-1]['auc']:.3f} against {best['auc']:.3f}).{advice}"
            )
    return warnings


def _combined(
    scored: pd.DataFrame, reference: pd.DataFrame | None, names: list[str]
) -> Iterator[tuple[str, str, Array]]:
    columns, count = [f"{name}/" for name in names], len(names)
    means = pd.DataFrame(np.nan, scored.index, [*range(2, count + 1), "best"])
    orders = []
    for rows, learned_from in _with_reference(scored, reference, True):
        known, labels, new = (
            learned_from[columns].to_numpy(),
            learned_from["label"].to_numpy(),
            rows[columns].to_numpy(),
        )
        orders.append(order_by_auc(known, labels))
        for size in range(2, count + 1):
            means.loc[rows.index, size] = weighted_mean(new, np.isin(range(count), orders[-1][:size]).tolist())
        means.loc[rows.index, "best"] = learn("best", [1.0] * count, known, labels)(new)
    for size in range(2, count):
        commonest = Counter(tuple(sorted(order[:size])) for order in orders).most_common(1)[0]
        usual = " + ".join(names[index] for index in commonest[0])
        yield (
            f"top {size} ({usual}, in {commonest[1]} of {len(orders)} folds)",
            "combination",
            means[size].to_numpy(),
        )
    yield f"all {count}", "combination", means[count].to_numpy()
    yield "best combination, chosen in each fold", "chosen", means["best"].to_numpy()


def _having(rows: pd.DataFrame | None, columns: list[str]) -> Any:
    return None if rows is None else rows.dropna(subset=columns, how="all")


def _by_system(rows: pd.DataFrame | None, members: list[Member]) -> pd.DataFrame | None:
    """A column `<system>/` with each system's mean over its members."""
    rows = _having(rows, [member.column for member in members])
    if rows is None:
        return None
    own = {m.system: [other.column for other in members if other.system == m.system] for m in members}
    return rows[KEYS].assign(**{f"{system}/": rows[columns].mean(axis=1) for system, columns in own.items()})


def _with_reference(
    scored: pd.DataFrame, inner: pd.DataFrame | None, uses_labels: bool
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Rows to score, each with the rows that their rule may be learned from."""
    for (repeat, fold), rows in scored.groupby(["repeat", "fold"]):
        others = scored[(scored["repeat"] == repeat) & (scored["fold"] != fold)]
        if inner is not None:
            yield rows, inner[inner["fold"] == fold]
        elif not uses_labels:
            yield rows, rows
        elif len(others):
            yield rows, others
        else:
            yield from _in_parts(rows)


def _in_parts(rows: pd.DataFrame) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    parts = np.array(stratified_group_split(rows["subject"].tolist(), rows["label"].tolist(), 5, "fusion"))
    return [(rows[parts == part], rows[parts != part]) for part in np.unique(parts)]
