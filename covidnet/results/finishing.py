"""From a run's scores to its metrics. Nothing here needs torch."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from covidnet.analysis.feature_effects import SwappedScores, feature_effects
from covidnet.analysis.score_tables import with_fusion_track
from covidnet.analysis.spreads import UnevenSpread, uneven_spreads
from covidnet.analysis.track_metrics import UNSEEN, metrics_by_track, rows_with_decisions, with_predictions
from covidnet.console import warn
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.splits import seen_before
from covidnet.label_text import parse_label
from covidnet.notice import Notice
from covidnet.report.fusion_remarks import describe_uneven_spread
from covidnet.runs import Run
from covidnet.runs.stored_notices import notice_entries
from covidnet.stats.bootstrap import with_folds_pooled
from covidnet.targets import for_whole_samples

STATISTICS_VERSION = 3  # a new number whenever a metric is computed another way


def gather(run: Run) -> bool:
    """Finishes the run if all its folds are done, whichever jobs did them."""
    with run.lock():
        folders = run.fold_folders().values()
        if not all(folder.is_intact for folder in folders):
            return False
        scores, inner = (pd.concat(tables) for tables in zip(*(folder.scores() for folder in folders), strict=True))
        records = [folder.record() for folder in folders]
        precision = sorted({record.precision for record in records})
        run.update_record(precision=precision)
        training = {"precision": precision, "seconds": round(sum(record.seconds for record in records), 1)}
        spreads = [_uneven_tracks(table) for table in run.target.class_tables(scores).values()]
        scores = with_fusion_track(scores)
        has_fusion = FUSION in scores["track"].to_numpy()
        warnings = (
            [describe_uneven_spread(spread) for spread in spreads[0]] if has_fusion and spreads and all(spreads) else []
        )
        finish(
            run, scores, with_fusion_track(inner, always=has_fusion), {"training": training} | _features(run), warnings
        )
        return True


def _features(run: Run) -> dict[str, Any]:
    """Gives the entry `features` of the metrics, for a run on named features."""
    by_track = {}
    for track in run.tracks:
        folders = [run.fold(track, number) for number in range(run.record().folds)]
        if folders := [folder for folder in folders if folder.swapped_scores.exists()]:
            by_track[track] = feature_effects(
                for_whole_samples(run.target),
                [folder.scores()[0] for folder in folders],
                [SwappedScores.load(folder.swapped_scores) for folder in folders],
            )
    return {"features": by_track} if by_track else {}


def _uneven_tracks(scores: pd.DataFrame) -> list[UnevenSpread]:
    by_track = (
        with_folds_pooled(scores).pivot(index=["fold", "id"], columns="track", values="score").reset_index("fold")
    )
    folds = by_track.pop("fold").reset_index(drop=True)
    return uneven_spreads(by_track.reset_index(drop=True), folds, [1.0] * by_track.shape[1], FUSION)


def finish(
    run: Run, scores: pd.DataFrame, inner: pd.DataFrame | None, more: dict[str, Any], warnings: Sequence[str]
) -> None:
    """Writes a run's scores and metrics. `more` has further entries for metrics.json."""
    run.remove_pages()
    scores = with_predictions(scores, inner, run.challenge)
    run.write_scores(scores, inner)
    tracks = {} if (scores["label"] == run.target.unknown).any() else metrics_of_run(run, scores, inner)
    for warning in warnings:
        warn(warning)
    notices = notice_entries([*run.record().notices, *(Notice("remark", warning) for warning in warnings)])
    run.write_metrics({"statistics_version": STATISTICS_VERSION, **notices, "tracks": tracks} | more)


def metrics_of_run(run: Run, scores: pd.DataFrame, inner: pd.DataFrame | None) -> dict[str, Any]:
    record = run.record()
    subsets = {}
    if (record.test_subsets or record.people_on_both_sides) and (samples := run.samples()) is not None:
        for name in record.test_subsets:
            if name in samples:
                subsets[name] = samples.index[samples[name].map(parse_label) == 1]
        if record.people_on_both_sides:
            subsets[UNSEEN] = samples.index.difference(list(seen_before(run.folds(), samples["subject"].to_dict())))
    return metrics_by_track(scores, inner, subsets, record.challenge, record.fold_names)


def is_outdated(run: Run) -> bool:
    """Tells whether some of a run's metrics are computed another way today."""
    return run.metrics["statistics_version"] < STATISTICS_VERSION


def set_prevalences(run: Run, prevalences: Sequence[float]) -> None:
    """Adds the predictive values at these prevalences to the run's metrics."""
    metrics, scores = run.metrics, run.with_thresholds(run.scores)
    for track, track_metrics in metrics["tracks"].items():
        rows = rows_with_decisions(scores, run.inner_scores, track, run.challenge)
        run.target.add_predictive_values(track_metrics, rows, prevalences)
    run.write_metrics(metrics)
