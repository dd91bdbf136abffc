"""Whether a result means anything: what shortcuts reach alone, and what the sound adds to them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from covidnet.analysis.audit.event_audit import audit_events
from covidnet.analysis.audit.number_audit import NumberAudit
from covidnet.analysis.audit.track_audit import TrackAudit
from covidnet.analysis.track_metrics import in_track_order, leading_track, rows_with_decisions
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import Fold, stratified_group_split
from covidnet.stats.bootstrap import leaves_one_out, number, with_folds_pooled
from covidnet.stats.class_bootstrap import count_subjects
from covidnet.targets import Events, Target, target_in_columns
from covidnet.targets.classification import Classification
from covidnet.targets.numeric import Numeric

FEWEST_AUDITED = 5  # subjects of one of several classes

_PARTS = 5
_LEAST_GAP_IN_MISSING_SHARE = 0.2  # which is an AUC of 0.6


class _Inputs(NamedTuple):
    """What the audit of one track works on."""

    rows: pd.DataFrame
    inner: pd.DataFrame
    folds: Sequence[Fold]
    is_external: bool
    has_own_folds: bool
    modalities: Sequence[str]
    set_apart: Collection[str]
    ignored: Sequence[str]
    match: Sequence[str]
    cuts: Mapping[str, Sequence[float]]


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
    # Left out one by one, a person gets a guess that leans against their own label, which would hide a shortcut.
    has_own_folds = not is_external and not leaves_one_out(scores)
    if not has_own_folds and not isinstance(target, Events):
        folds = _folds_for_shortcuts(scores)

    by_class = _labelled_by_class(samples, target)
    audits: dict[str, Any] = {}
    for track in tracks:
        sources = tracks if track == FUSION else [track]
        source_modalities = {modality for source in sources for modality in source.split("+")}
        track_modalities = [modality for modality in modalities if modality in source_modalities]
        rows = rows_with_decisions(scores, inner, track).reset_index(drop=True)
        inner_rows = inner[inner["track"] == track].reset_index(drop=True)
        rows = with_folds_pooled(rows)
        inputs = _Inputs(
            rows, inner_rows, folds, is_external, has_own_folds, track_modalities, set_apart, ignored, match, cuts or {}
        )
        if isinstance(target, Classification):
            outputs = _audit_classes(target, inputs, by_class)
        elif isinstance(target, Events):
            outputs = {
                "": audit_events(target, rows, samples, track_modalities, [*set_apart, *ignored], match, inputs.cuts)
            }
        else:
            assert isinstance(target, Numeric)
            outputs = {"": _audit_number(target, inputs, samples)}
        headline = number(target.headline_draws(target.resamples(rows, draws=0), rows)[0])
        audits[track] = {"target": target.kind, target.headline.key: headline} | target.join_results(outputs)

    verdict_track = leading_track(audits)
    scored = {name: table[table.index.isin(scores["id"])] for name, table in by_class.items()}
    return {
        "ignored": list(ignored),
        "verdict_track": verdict_track,
        "missing_sound": _most_predictive_missing_sound(scored, modalities) if FUSION in tracks else None,
        "cuts": {name: list(edges) for name, edges in (cuts or {}).items()},
        "set_apart": [name for name in samples.columns if name.casefold() in map(str.casefold, (*set_apart, *ignored))],
        "tracks": audits,
    }


def _audit_classes(target: Classification, inputs: _Inputs, by_class: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    decisions = target.decisions(inputs.rows)
    tables = {
        name: table.assign(decision=decisions[name]).reset_index(drop=True)
        for name, table in target.class_tables(inputs.rows).items()
    }
    if len(tables) > 1:
        tables = {name: table for name, table in tables.items() if _can_be_audited(table)}
    inner_tables = target.class_tables(inputs.inner)
    outputs = {}
    for name, table in tables.items():
        rows, inner = (table, inner_tables[name]) if inputs.has_own_folds else _as_if_cross_validated(table, inputs)
        track_audit = TrackAudit(
            table, rows, inner, by_class[name], inputs.folds, inputs.modalities, inputs.set_apart, inputs.ignored
        )
        outputs[name] = track_audit.results(inputs.match, inputs.cuts, len(tables))
    return outputs


def _audit_number(target: Numeric, inputs: _Inputs, samples: pd.DataFrame) -> dict[str, Any]:
    rows, inner = inputs.rows, inputs.inner
    if not inputs.has_own_folds:
        rows, inner = _as_if_cross_validated(rows, inputs)
    number_audit = NumberAudit(
        target, rows, inner, samples, inputs.folds, inputs.modalities, inputs.set_apart, inputs.ignored
    )
    return number_audit.results(inputs.match, inputs.cuts)


def _labelled_by_class(samples: pd.DataFrame, target: Target) -> dict[str, pd.DataFrame]:
    """Gives for each class the samples whose label is known, with 1 under `label` if they are of it, and else 0."""
    labels = pd.DataFrame({"label": target.cells_of(map(target.parse_cell, samples["label"]))}, samples.index)
    return {
        name: samples.loc[table.index].assign(label=table["label"])
        for name, table in target.class_tables(labels, ()).items()
    }


def _can_be_audited(table: pd.DataFrame) -> bool:
    return count_subjects(table, 1) >= FEWEST_AUDITED and count_subjects(table, 0) > 0


def _most_predictive_missing_sound(
    by_class: Mapping[str, pd.DataFrame], modalities: Sequence[str]
) -> dict[str, Any] | None:
    """Finds the modality whose absence says most about a class, if that is more than chance."""
    from scipy.stats import fisher_exact  # half a second to import

    tests = len(modalities) * len(by_class)
    findings = []
    for name, samples in by_class.items():
        is_of_class = samples["label"] == 1
        for modality in modalities:
            lacks = samples[f"{modality}:sound"] == ""
            share = lacks[is_of_class].mean()
            of_others = lacks[~is_of_class].mean()
            is_large = abs(share - of_others) >= _LEAST_GAP_IN_MISSING_SHARE
            if is_large and fisher_exact(pd.crosstab(is_of_class, lacks))[1] < 0.05 / tests:
                findings.append(
                    {"class": name or "positive", "modality": modality, "share": share, "share_of_others": of_others}
                )
    return max(findings, key=lambda finding: abs(finding["share"] - finding["share_of_others"]), default=None)


def _folds_for_shortcuts(scores: pd.DataFrame) -> list[Fold]:
    """Makes folds for the models that guess labels from shortcuts, where the run's own will not do."""
    samples = scores.drop_duplicates("id")
    parts = _parts(samples, "external")
    folds = []
    for part in range(_PARTS):
        training = samples[parts != part]
        is_inner = _parts(training, part) == _PARTS - 1  # the last part is filled last
        sides = (training[~is_inner], training[is_inner], samples[parts == part])
        folds.append(Fold(part, 0, *(side["id"].tolist() for side in sides)))
    return folds


def _as_if_cross_validated(rows: pd.DataFrame, inputs: _Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the scores in the shortcuts' folds, and inner scores. Any may be inner if the system saw none of them."""
    fold_of = {id: fold.number for fold in inputs.folds for id in fold.scored}
    inner = pd.concat(rows[rows["id"].isin(fold.inner)].assign(fold=fold.number) for fold in inputs.folds)
    return rows.assign(fold=rows["id"].map(fold_of)), inner if inputs.is_external else inner[:0]


def _parts(samples: pd.DataFrame, key: object) -> np.ndarray:
    target = target_in_columns(samples.columns)
    groups = target.groups(target.labels_in(samples)).tolist()
    return np.array(stratified_group_split(samples["subject"].tolist(), groups, _PARTS, key))
