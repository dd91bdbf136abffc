"""Whether an AUC means anything: what shortcuts reach alone, and what is left once they are matched."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from covidnet.data.corpus import FUSION
from covidnet.data.splits import Fold
from covidnet.scoring.audit.external_folds import as_if_cross_validated, folds_for_shortcuts
from covidnet.scoring.audit.track_audit import TrackAudit
from covidnet.scoring.audit.verdict import verdict
from covidnet.scoring.evaluation import in_track_order, leading_track


def audit(
    scores: pd.DataFrame,
    inner: pd.DataFrame | None,
    samples: pd.DataFrame,
    folds: Sequence[Fold],
    *,
    match: Sequence[str] = (),
    set_apart: Collection[str] = (),
    balanced_on: Collection[str] = (),
) -> dict[str, Any]:
    """`samples` has text cells and is indexed by id. The verdict is on the fusion track, where there is one."""
    tracks = in_track_order(scores["track"])
    modalities = [name.removesuffix(":sound") for name in samples.columns if name.endswith(":sound")]
    inner = scores[:0] if inner is None else inner
    is_external = not any(fold.fit for fold in folds)
    folds = folds_for_shortcuts(scores) if is_external else folds
    audits = {}
    for track in tracks:
        heard = [m for m in modalities if any(m in t.split("+") for t in (tracks if track == FUSION else [track]))]
        own, own_inner = (table[table["track"] == track].reset_index(drop=True) for table in (scores, inner))
        split, own_inner = as_if_cross_validated(own, folds) if is_external else (own, own_inner)
        audits[track] = TrackAudit(own, split, own_inner, samples, folds, heard, set_apart).figures(match)
    on = leading_track(audits)
    return {
        "verdict": verdict(audits[on], on if len(tracks) > 1 else None, balanced_on, with_remedy=not is_external),
        "verdict_track": on,
        "set_apart": [name for name in samples.columns if name.casefold() in map(str.casefold, set_apart)],
        "tracks": audits,
    }
