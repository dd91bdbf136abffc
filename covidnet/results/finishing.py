"""From a run's scores to its metrics, audit and report. Nothing here needs torch."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from covidnet.console import say, warn
from covidnet.data.classes import UNKNOWN, Classes
from covidnet.data.corpus import FUSION
from covidnet.data.labels import find_column, parse_label
from covidnet.data.splits import seen_before
from covidnet.errors import CovidnetError, command, examples
from covidnet.runs import Run
from covidnet.runs.kinds import is_from_before_links
from covidnet.scoring.alignment import SystemScores, align
from covidnet.scoring.audit import audit
from covidnet.scoring.audit.verdict import by_class
from covidnet.scoring.class_choice import with_predicted
from covidnet.scoring.fusion import combinations
from covidnet.scoring.score_tables import with_fusion_track
from covidnet.scoring.spreads import lopsided_mean
from covidnet.scoring.track_figures import (
    PREVALENCES,
    UNSEEN,
    decided_scores,
    figures_by_track,
    predictive_values_by_class,
)
from covidnet.text import is_missing, parse_number, simplify

_STATISTICS_VERSION = 3  # a new number whenever a figure is computed another way
_NOT_CHECKED = (
    "This run is from before covidnet looked for one person under two ids, near copies and markers of a missing label. "
    "`covidnet inspect` shows whether its corpus has any."
)
_OUTDATED_COMBINATIONS = (
    "The table of combinations is from an earlier covidnet, and its intervals are too narrow. Fuse again to mend it."
)


def gather(run: Run) -> bool:
    """Finishes the run if all its folds are done, whichever jobs did them."""
    with run.lock():
        folders = run.fold_folders().values()
        if not all(folder.is_intact for folder in folders):
            return False
        scores, inner = (pd.concat(tables) for tables in zip(*(folder.scores() for folder in folders), strict=True))
        records = [folder.record() for folder in folders]
        training = {"precision": sorted({record["precision"] for record in records})}
        run.update_record(**training)
        seconds = round(sum(record["seconds"] for record in records), 1)
        each = list(map(_lopsided_tracks, Classes.in_columns(scores.columns).each_against_the_rest(scores).values()))
        warnings = each[0] if all(each) else []
        scores = with_fusion_track(scores)
        warnings = warnings if FUSION in scores["track"].to_numpy() else []
        inner = with_fusion_track(inner, always=FUSION in scores["track"].to_numpy())
        finish(run, scores, inner, {"training": training | {"seconds": seconds}}, warnings)
        return True


def _lopsided_tracks(scores: pd.DataFrame) -> list[str]:
    by_track = scores.pivot(index=["fold", "id"], columns="track", values="score").reset_index("fold")
    folds = by_track.pop("fold").reset_index(drop=True)
    return lopsided_mean(by_track.reset_index(drop=True), folds, [1.0] * by_track.shape[1], FUSION)


def finish(
    run: Run, scores: pd.DataFrame, inner: pd.DataFrame | None, more: dict[str, Any], warnings: Sequence[str]
) -> None:
    """The scores and metrics are safe on disk before the audit and the report are tried."""
    scores = with_predicted(scores, inner, run.challenge)
    run.write_scores(scores, inner)
    tracks = {} if (scores["label"] == UNKNOWN).any() else figures_of_run(run, scores, inner)
    for warning in warnings:
        warn(warning)
    notices = [*run.record()["notices"], *warnings]
    run.write_metrics({"statistics_version": _STATISTICS_VERSION, "notices": notices, "tracks": tracks} | more)
    for name, step in (("audit", audit_run), ("report", write_own_report), ("summary for TensorBoard", _summarise)):
        try:
            step(run)
        except Exception as error:
            warn(
                f"the {name} failed ({type(error).__name__}: {error}). The models and scores are safe; "
                f"`{command('covidnet', 'report', run.path)}` tries again."
            )


def figures_of_run(run: Run, scores: pd.DataFrame, inner: pd.DataFrame | None) -> dict[str, Any]:
    record, subsets = run.record(), {}
    columns, is_published = record.get("test_subsets", ()), record.get("people_on_both_sides")
    if (columns or is_published) and (samples := run.samples()) is not None:
        subsets = {name: samples.index[samples[name].map(parse_label) == 1] for name in columns if name in samples}
        if is_published:
            subsets[UNSEEN] = samples.index.difference(list(seen_before(run.folds(), samples["subject"].to_dict())))
    return figures_by_track(scores, inner, subsets, run.challenge, record.get("fold_names", ()))


def is_outdated(run: Run) -> bool:
    return run.metrics.get("statistics_version", 1) < _STATISTICS_VERSION


def bring_up_to_date(run: Run) -> None:
    """Computes an older run's figures again from its scores, auditing it on the columns that it was audited on."""
    metrics = run.metrics
    earlier = metrics.pop("audit", {})
    if metrics["tracks"]:
        metrics["tracks"] = figures_of_run(run, run.with_thresholds(run.scores), run.inner_scores)
    if "combinations" in metrics:
        members = run.members()
        if len(members) == len(run.record()["members"]) and all(member.is_finished for member in members):
            systems = [SystemScores(member.path.name, member.scores, member.inner_scores) for member in members]
            asked = [row["name"] for rows in metrics["combinations"].values() for row in rows if row["kind"] == "asked"]
            metrics["combinations"] = combinations(align(systems, True), (asked[0], run.scores) if asked else None)
        elif metrics.get("statistics_version", 1) < 2:
            metrics["notices"] = [*metrics["notices"], _OUTDATED_COMBINATIONS]
    if is_from_before_links(run.record()) and run.samples() is not None:
        metrics["notices"] = [*metrics["notices"], _NOT_CHECKED]
    metrics["audit"] = _audit_figures(run, *_columns_of(earlier), earlier.get("cuts", {}))
    try:
        run.write_metrics(metrics | {"statistics_version": _STATISTICS_VERSION})
        say(f"{run.path} is from an earlier covidnet. Its intervals and its audit were computed again from its scores.")
    except CovidnetError:
        warn(
            f"{run.path} is from an earlier covidnet, whose intervals may be too narrow. Copy it to a writable folder."
        )


def audit_run(
    run: Run, match: Sequence[str] = (), ignore: Sequence[str] = (), cuts: Mapping[str, Sequence[float]] | None = None
) -> None:
    """What is not named anew stays as in the last audit: the cuts, or the columns to match on and to ignore."""
    earlier, asked, cuts = run.metrics.get("audit", {}), (*match, *ignore, *(cuts or ())), dict(cuts or {})
    if (samples := run.samples()) is not None:
        if not set(map(simplify, asked)) <= set(map(simplify, _column_names(samples))):
            from covidnet.results.stored_corpus import with_todays_metadata  # it loads every corpus reader

            samples = with_todays_metadata(run, samples)
        for name in (*match, *ignore):
            find_column(_column_names(samples), name, "audit")
        cuts = {_column_of_numbers(samples, name): sorted(set(edges)) for name, edges in cuts.items()}
        cuts = cuts or {name: edges for name, edges in earlier.get("cuts", {}).items() if name in samples}
    columns = (match, ignore) if match or ignore else _columns_of(earlier)
    run.write_metrics(run.metrics | {"audit": _audit_figures(run, *columns, cuts)})


def _columns_of(earlier: dict[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
    """Those that an audit was told to match on, and those that it set apart."""
    audits = [own for track in earlier.get("tracks", {}).values() for own in by_class(track).values()]
    named = [match["on"] for own in audits for match in own["matched"] if match["why"] == "named"]
    return list(dict.fromkeys(name for on in named for name in on.split(" + "))), earlier.get("set_apart", ())


def _column_of_numbers(samples: pd.DataFrame, name: str) -> str:
    column = find_column(list(samples.columns), name, "--cut")
    cells = samples[column][~samples[column].map(is_missing)]
    if others := sorted(set(cells[cells.map(parse_number).isna()])):
        if len(others) == cells.nunique():
            raise CovidnetError(f"--cut: '{column}' holds no numbers, but {examples(others)}.")
        warn(f"--cut: values of '{column}' that are no numbers count as empty ({examples(others)}).")
    return column


def set_prevalences(run: Run, prevalences: Sequence[float]) -> None:
    """Adds the predictive values at these to the run's figures."""
    metrics, scores = run.metrics, run.with_thresholds(run.scores)
    for track, own in metrics["tracks"].items():
        rows = decided_scores(scores, run.inner_scores, track, run.challenge)
        wanted = sorted({*prevalences, *PREVALENCES * (not run.classes.are_named)})
        for name, values in predictive_values_by_class(rows, wanted).items():
            (own["classes"][name] if run.classes.are_named else own["at_threshold"])["predictive_values"] = values
    run.write_metrics(metrics)


def _column_names(samples: pd.DataFrame) -> list[str]:
    return [*samples.columns, *(name.rpartition(":")[2] for name in samples.columns)]


def _audit_figures(
    run: Run, match: Sequence[str], ignore: Sequence[str], cuts: Mapping[str, Sequence[float]]
) -> dict[str, Any]:
    samples = run.samples()
    if samples is None or not run.metrics["tracks"]:
        if match or ignore or cuts:
            raise CovidnetError(f"{run.path} was made from bare score files, so it has no columns to audit.")
        return {"verdict": ["Not audited: bare score files say nothing of the recordings or the people."]}
    settings = run.record()["audit"]
    match, set_apart = match or settings["match"], [*settings["set_apart"], *ignore]
    columns = {"match": match, "set_apart": set_apart, "balanced_on": settings.get("balanced_on", ())}
    return audit(run.with_thresholds(run.scores), run.inner_scores, samples, run.folds(), cuts=cuts, **columns)


def write_own_report(run: Run) -> None:
    from covidnet.report.page import write_run_page

    with run.outputs.writing(run.report):
        write_run_page(run, run.report)


def _summarise(run: Run) -> None:
    from covidnet.results.tensorboard_summary import write_tensorboard_summary

    write_tensorboard_summary(run)
