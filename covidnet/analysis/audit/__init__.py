"""Whether an AUC means anything: what shortcuts reach alone, and what is left once they are matched."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis import bootstrap
from covidnet.analysis.audit.gaps import gaps_in
from covidnet.analysis.audit.track_audit import TrackAudit
from covidnet.analysis.audit.verdict import (
    FEWEST_AUDITED,
    about_ignored,
    about_missing_sounds,
    by_class,
    verdict,
    verdict_on_classes,
)
from covidnet.analysis.track_metrics import decided_scores, in_track_order, leading_track
from covidnet.corpus.classes import Classes
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import Fold, stratified_group_split

_PARTS = 5


def audit(
    scores: pd.DataFrame,
    inner: pd.DataFrame | None,
    samples: pd.DataFrame,
    folds: Sequence[Fold],
    *,
    match: Sequence[str] = (),
    set_apart: Collection[str] = (),
    ignored: Sequence[str] = (),
    balanced_on: Collection[str] = (),
    cuts: Mapping[str, Sequence[float]] | None = None,
) -> dict[str, Any]:
    """`samples` has text cells and is indexed by id. The verdict is on the fusion track, where there is one.

    The columns that are `set_apart` restate the label. Those that the user wants `ignored` are named in the verdict.
    """
    tracks = in_track_order(scores["track"])
    modalities = [name.removesuffix(":sound") for name in samples.columns if name.endswith(":sound")]
    inner = scores[:0] if inner is None else inner
    is_external = not any(fold.fit for fold in folds)
    folds = _folds_for_shortcuts(scores) if is_external else folds
    audits, classes = dict[str, Any](), Classes.in_columns(scores.columns)

    def of_class(name: str, rows: pd.DataFrame, inner_rows: pd.DataFrame, heard: list[str]) -> TrackAudit:
        labelled = samples.assign(label=samples["label"] == str(classes.cells[classes.scored[name]]))
        rows = rows.assign(decision=rows["predicted"] == classes.cells[classes.scored[name]])
        split, inner_rows = _as_if_cross_validated(rows, folds) if is_external else (rows, inner_rows)
        return TrackAudit(rows, split, inner_rows, labelled, folds, heard, set_apart, ignored)

    for track in tracks:
        heard = [m for m in modalities if any(m in t.split("+") for t in (tracks if track == FUSION else [track]))]
        own, own_inner = (table[table["track"] == track].reset_index(drop=True) for table in (scores, inner))
        own = decided_scores(own, own_inner, track)
        if classes.are_named:
            rows, inner_rows = map(classes.each_against_the_rest, (own, own_inner))
            names = [name for name in rows if bootstrap.count_subjects(rows[name], 1) >= FEWEST_AUDITED]
            found = {
                n: of_class(n, rows[n], inner_rows[n], heard).figures(match, cuts or {}, len(names)) for n in names
            }
            audits[track] = {"auc": bootstrap.number(bootstrap.Resamples(own).auc(own)[0]), "classes": found}
        else:
            audits[track] = of_class("positive", own, own_inner, heard).figures(match, cuts or {})
    on = leading_track(audits)
    where = on if len(tracks) > 1 else None
    if classes.are_named:
        sentences = verdict_on_classes(audits[on]["classes"], classes.names, where)
    else:
        sentences = verdict(audits[on], where, balanced_on, with_remedy=not is_external)
    if ignored:
        sentences[0] = f"{about_ignored(ignored, by_class(audits[on]))} {sentences[0]}"
    if on == FUSION:
        sentences += about_missing_sounds(samples.loc[scores["id"].unique()], modalities, classes)
    return {
        "verdict": sentences,
        "ignored": list(ignored),
        "verdict_track": on,
        "gaps": [
            f"for {name}, " * bool(name) + gap
            for name, own in by_class(audits[on]).items()
            for gap in gaps_in(own["subgroups"])
        ],
        "cuts": {name: list(edges) for name, edges in (cuts or {}).items()},
        "set_apart": [name for name in samples.columns if name.casefold() in map(str.casefold, (*set_apart, *ignored))],
        "tracks": audits,
    }


def _folds_for_shortcuts(scores: pd.DataFrame) -> list[Fold]:
    """An external test has no folds, but the models that guess its labels from shortcuts need some."""
    samples, folds = scores.drop_duplicates("id"), []
    parts = _parts(samples, "external")
    for number in range(_PARTS):
        training = samples[parts != number]
        is_inner = _parts(training, number) == _PARTS - 1  # the last part is filled last
        sides = (training[~is_inner], training[is_inner], samples[parts == number])
        folds.append(Fold(number, 0, *(side["id"].tolist() for side in sides)))
    return folds


def _as_if_cross_validated(rows: pd.DataFrame, folds: Sequence[Fold]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores in those folds, and inner scores. The system met none of the samples, so any may be inner."""
    fold_of = {id: fold.number for fold in folds for id in fold.scored}
    inner = pd.concat(rows[rows["id"].isin(fold.inner)].assign(fold=fold.number) for fold in folds)
    return rows.assign(fold=rows["id"].map(fold_of)), inner


def _parts(samples: pd.DataFrame, key: object) -> np.ndarray:
    labels = list(map(Classes.in_columns(samples.columns).cells.index, samples["label"]))
    return np.array(stratified_group_split(samples["subject"].tolist(), labels, _PARTS, key))
