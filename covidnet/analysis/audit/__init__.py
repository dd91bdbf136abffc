"""Whether an AUC means anything: what shortcuts reach alone, and what is left once they are matched."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.track_audit import TrackAudit
from covidnet.analysis.track_metrics import in_track_order, leading_track, rows_with_decisions
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import Fold, stratified_group_split
from covidnet.stats.bootstrap import number
from covidnet.stats.class_bootstrap import count_subjects
from covidnet.targets import Target, target_in_columns

FEWEST_AUDITED = 5  # subjects of one of several classes

_PARTS = 5
_LEAST_GAP_IN_MISSING_SHARE = 0.2  # which is an AUC of 0.6


def audit(
    scores: pd.DataFrame,
    inner: pd.DataFrame | None,
    samples: pd.DataFrame,
    folds: Sequence[Fold],
    *,
    match: Sequence[str] = (),
    set_apart: Collection[str] = (),
    ignored: Sequence[str] = (),
    cuts: Mapping[str, Sequence[float]] | None = None,
) -> dict[str, Any]:
    """Audits each output on each track. `samples` has text cells, and is indexed by id.

    The columns that are `set_apart` restate the label, and those that are `ignored` are the user's choice.
    """
    target = target_in_columns(scores.columns)
    tracks = in_track_order(scores["track"])
    modalities = [name.removesuffix(":sound") for name in samples.columns if name.endswith(":sound")]
    inner = scores[:0] if inner is None else inner
    is_external = not any(fold.fit for fold in folds)
    if is_external:
        folds = _folds_for_shortcuts(scores)

    audits: dict[str, Any] = {}
    for track in tracks:
        sources = tracks if track == FUSION else [track]
        source_modalities = {modality for source in sources for modality in source.split("+")}
        track_modalities = [modality for modality in modalities if modality in source_modalities]
        rows = rows_with_decisions(scores, inner, track).reset_index(drop=True)
        tables = target.split_by_output(rows)
        inner_tables = target.split_by_output(inner[inner["track"] == track].reset_index(drop=True))
        if len(tables) > 1:
            tables = {name: table for name, table in tables.items() if count_subjects(table, 1) >= FEWEST_AUDITED}
        outputs = {}
        for name, table in tables.items():
            cell = target.cells[target.outputs[name]]
            table = table.assign(decision=table["predicted"] == cell)
            if is_external:
                in_folds, inner_rows = _as_if_cross_validated(table, folds)
            else:
                in_folds, inner_rows = table, inner_tables[name]
            labelled = samples.assign(label=samples["label"] == str(cell))
            track_audit = TrackAudit(table, in_folds, inner_rows, labelled, folds, track_modalities, set_apart, ignored)
            outputs[name] = track_audit.results(match, cuts or {}, len(tables))
        headline = number(target.headline_draws(target.resamples(rows, draws=0), rows)[0])
        audits[track] = {"target": target.kind, target.headline.key: headline} | target.join_results(outputs)

    verdict_track = leading_track(audits)
    scored_samples = samples.loc[scores["id"].unique()]
    return {
        "ignored": list(ignored),
        "verdict_track": verdict_track,
        "missing_sound": _most_predictive_missing_sound(scored_samples, modalities, target)
        if FUSION in tracks
        else None,
        "cuts": {name: list(edges) for name, edges in (cuts or {}).items()},
        "set_apart": [name for name in samples.columns if name.casefold() in map(str.casefold, (*set_apart, *ignored))],
        "tracks": audits,
    }


def _most_predictive_missing_sound(
    samples: pd.DataFrame, modalities: Sequence[str], target: Target
) -> dict[str, Any] | None:
    """Finds the modality whose absence says most about the label, if that is more than chance."""
    from scipy.stats import fisher_exact  # half a second to import

    tests = len(modalities) * len(target.outputs)
    findings = []
    for label in target.outputs.values():
        is_of_class = samples["label"] == str(target.cells[label])
        for modality in modalities:
            lacks = samples[f"{modality}:sound"] == ""
            share = lacks[is_of_class].mean()
            of_others = lacks[~is_of_class].mean()
            is_large = abs(share - of_others) >= _LEAST_GAP_IN_MISSING_SHARE
            if is_large and fisher_exact(pd.crosstab(is_of_class, lacks))[1] < 0.05 / tests:
                findings.append(
                    {"class": target.names[label], "modality": modality, "share": share, "share_of_others": of_others}
                )
    return max(findings, key=lambda finding: abs(finding["share"] - finding["share_of_others"]), default=None)


def _folds_for_shortcuts(scores: pd.DataFrame) -> list[Fold]:
    """Makes folds for an external test. It has none, but the models that guess labels from shortcuts need some."""
    samples = scores.drop_duplicates("id")
    parts = _parts(samples, "external")
    folds = []
    for part in range(_PARTS):
        training = samples[parts != part]
        is_inner = _parts(training, part) == _PARTS - 1  # the last part is filled last
        sides = (training[~is_inner], training[is_inner], samples[parts == part])
        folds.append(Fold(part, 0, *(side["id"].tolist() for side in sides)))
    return folds


def _as_if_cross_validated(rows: pd.DataFrame, folds: Sequence[Fold]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the scores in those folds, and inner scores. The system saw none of the samples, so any may be inner."""
    fold_of = {id: fold.number for fold in folds for id in fold.scored}
    inner = pd.concat(rows[rows["id"].isin(fold.inner)].assign(fold=fold.number) for fold in folds)
    return rows.assign(fold=rows["id"].map(fold_of)), inner


def _parts(samples: pd.DataFrame, key: object) -> np.ndarray:
    labels = target_in_columns(samples.columns).labels_in(samples).tolist()
    return np.array(stratified_group_split(samples["subject"].tolist(), labels, _PARTS, key))
