from pathlib import Path
from typing import Any

from covidnet.analysis.found_events import lists_events, score_table_of_events
from covidnet.analysis.score_tables import (
    as_score_file,
    has_a_quantity,
    read_labels,
    read_score_files,
    with_folds,
    with_labels,
)
from covidnet.analysis.track_metrics import metrics_by_track
from covidnet.config.schema import EventsConfig
from covidnet.console import say
from covidnet.corpus.corpus import DEFAULT_MODALITY
from covidnet.corpus.fold_lists import read_fold_lists
from covidnet.corpus.frames import TableSource, as_path
from covidnet.errors import CovidnetError
from covidnet.runs import Run
from covidnet.targets import Events, target_in_columns


def score(
    scores: TableSource | Run,
    labels: TableSource | None = None,
    *,
    folds: str | Path | None = None,
    shared: bool = False,
    collar: float | None = None,
) -> dict[str, Any]:
    """Computes the metrics of a score file, ours or DiCOVA's.

    Args:
        scores: The score file or a DataFrame, a folder with one for each fold, or a run, whose thresholds are then
            used. Or a table of found events, with the columns path or id, start, end and label, and perhaps
            score.
        labels: A table or a DataFrame of ids and labels, unless the file has its own. For found events, the corpus of
            true ones.
        folds: A folder of DiCOVA fold lists, for cross-validated scores that do not name their folds.
        shared: Leave out the ids that lack a label or a fold, instead of refusing them.
        collar: For timed events, the seconds by which a start may be off; by default the run's, or 0.2.

    Returns:
        Each track's metrics under `tracks`, as in a run's metrics.json.

    Examples:
        >>> covidnet.score("network_run/scores.csv")["tracks"]["audio"]["samples"]
        31
    """
    scores = path = scores.path if isinstance(scores, Run) else as_score_file(scores, "scores")
    labels = None if labels is None else as_path(labels, "labels", stem="labels")
    run = Run(path.parent if path.name in ("scores.csv", "events.csv") else path)
    if collar is not None and not collar > 0:
        raise CovidnetError(f"--collar: expected a number of seconds above 0, found {collar:g}.")
    has_own_events = run.is_readable and isinstance(run.target, Events)
    if has_own_events and labels is None:
        rows = run.scores
        return {"tracks": metrics_by_track(rows if collar is None else rows.assign(collar=collar), None)}
    if has_own_events or lists_events(path):
        if labels is None:
            raise CovidnetError(f"{scores} lists timed events. Give the true ones with --labels CORPUS.")
        collar = collar or (run.scores["collar"].iloc[0] if has_own_events else EventsConfig().collar)
        rows = score_table_of_events(run.events_file if has_own_events else path, Path(labels), collar, shared)
        return {"tracks": metrics_by_track(rows, None)}
    if collar is not None:
        raise CovidnetError(f"--collar is for timed events, and {scores} has no columns of starts and ends.")
    rows = read_score_files(run.path / "scores.csv" if run.exists else path, has_a_quantity(labels))
    target = target_in_columns(rows.columns)
    if labels is not None:
        known = read_labels(Path(labels), target)
        rows = with_labels(rows, known, scores, shared)
        say(f"{rows['id'].nunique()} ids have both a score and a label.")
    if folds is not None:
        rows = with_folds(rows, read_fold_lists(Path(folds)), scores, shared)
    if (rows["label"] == target.unknown).any():
        raise CovidnetError(f"{scores} lacks labels. Give them with --labels FILE.")
    if rows["label"].nunique() < 2:
        raise CovidnetError(f"The samples of {scores} are all of one class, so they have no {target.headline.title}.")
    rows = rows.assign(track=rows["track"].replace("", DEFAULT_MODALITY), fold=rows["fold"].clip(lower=0))
    inner = run.inner_scores if run.path == path and run.exists and not (labels or folds) else None
    # Without its thresholds, a run would get another challenge's score than its report has.
    is_decided = inner is not None or "predicted" in rows or run.is_evaluation
    challenge = run.challenge if run.is_readable and is_decided else ""
    return {"tracks": metrics_by_track(run.with_thresholds(rows), inner, challenge=challenge)}
