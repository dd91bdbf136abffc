"""From a run's scores to its metrics, audit and report. Nothing here needs torch."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from covidnet.analysis.alignment import SystemScores, align
from covidnet.analysis.audit import audit
from covidnet.analysis.audit.verdict import about_an_explaining_shortcut, by_class
from covidnet.analysis.class_choice import with_predicted
from covidnet.analysis.external_verdict import external_verdict
from covidnet.analysis.fusion import combinations
from covidnet.analysis.score_tables import with_fusion_track
from covidnet.analysis.spreads import lopsided_mean
from covidnet.analysis.track_metrics import (
    PREVALENCES,
    UNSEEN,
    decided_scores,
    figures_by_track,
    predictive_values_by_class,
)
from covidnet.console import say, warn
from covidnet.corpus.classes import UNKNOWN, Classes
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.labels import find_column, parse_label
from covidnet.corpus.splits import seen_before
from covidnet.errors import CovidnetError, command, examples
from covidnet.notice import Notice
from covidnet.runs import Run
from covidnet.runs.kinds import is_from_before_links
from covidnet.runs.stored_notices import notice_entries, notices_in
from covidnet.text import is_missing, parse_number, simplify

_STATISTICS_VERSION = 3  # a new number whenever a figure is computed another way
_NOT_CHECKED = Notice(
    "unsure subjects",
    "This run is from before covidnet looked for one person under two ids, near copies and markers of a missing label. "
    "`covidnet inspect` shows whether its corpus has any.",
)
_OUTDATED_COMBINATIONS = Notice(
    "narrow intervals",
    "The table of combinations is from an earlier covidnet, and its intervals are too narrow. Fuse again to mend it.",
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
    run.remove_pages()
    scores = with_predicted(scores, inner, run.challenge)
    run.write_scores(scores, inner)
    tracks = {} if (scores["label"] == UNKNOWN).any() else figures_of_run(run, scores, inner)
    for warning in warnings:
        warn(warning)
    notices = notice_entries([*notices_in(run.record()), *(Notice("remark", warning) for warning in warnings)])
    run.write_metrics({"statistics_version": _STATISTICS_VERSION, **notices, "tracks": tracks} | more)
    complete(run)


def is_complete(run: Run) -> bool:
    """Tells whether a run has its audit and its report too. An outdated one gets its report with its new figures."""
    return run.is_finished and "audit" in run.metrics and (run.report.exists() or is_outdated(run))


def complete(run: Run) -> None:
    """Adds to a run's metrics what a kill or a failure has left out: the audit, and then the pages."""
    steps = [] if "audit" in run.metrics else [("audit", audit_run)]
    for name, step in (*steps, ("summary for TensorBoard", write_summary), ("report", write_own_report)):
        try:
            step(run)
        except Exception as error:
            warn(
                f"the {name} failed ({type(error).__name__}: {error}). The models and scores are safe; "
                f"`{command('covidnet', 'report', run.path)}` tries again."
            )


def complete_with_members(run: Run) -> None:
    """For a run that `train` made, each of whose members has a report too."""
    for part in reversed(run.with_members()):
        if part.is_finished and not is_complete(part):
            with part.lock():
                complete(part)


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
            metrics |= notice_entries([*notices_in(metrics), _OUTDATED_COMBINATIONS])
    if is_from_before_links(run.record()) and run.samples() is not None:
        metrics |= notice_entries([*notices_in(metrics), _NOT_CHECKED])
    metrics = _with_audit(metrics, _audit_figures(run, *_columns_of(earlier), earlier.get("cuts", {})))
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

            samples = with_todays_metadata(run, samples, asked)
        for name in (*match, *ignore):
            find_column(_column_names(samples), name, "audit")
        cuts = {_column_of_numbers(samples, name): sorted(set(edges)) for name, edges in cuts.items()}
        cuts = cuts or {name: edges for name, edges in earlier.get("cuts", {}).items() if name in samples}
    columns = (match, ignore) if match or ignore else _columns_of(earlier)
    run.write_metrics(_with_audit(run.metrics, _audit_figures(run, *columns, cuts)))


def _with_audit(metrics: dict[str, Any], figures: dict[str, Any]) -> dict[str, Any]:
    """An external test's verdict depends on the audit, where a shortcut explains its AUC or used to."""
    audits = figures.get("tracks", {})
    either = (*audits.values(), *metrics.get("audit", {}).get("tracks", {}).values())
    if "external" in metrics and any(map(about_an_explaining_shortcut, either)):
        metrics["external"]["verdict"] = external_verdict(metrics["external"], audits)
    return metrics | {"audit": figures}


def _columns_of(earlier: dict[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
    """Gives the columns that an audit was told to match on, and those that it was told to ignore."""
    audits = [own for track in earlier.get("tracks", {}).values() for own in by_class(track).values()]
    named = [match["on"] for own in audits for match in own["matched"] if match["why"] == "named"]
    matched_on = list(dict.fromkeys(name for on in named for name in on.split(" + ")))
    return matched_on, earlier.get("ignored", earlier.get("set_apart", ()))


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
    in_config = _ignored_in_config(run)
    restating = [name for name in settings["set_apart"] if name not in in_config]
    columns = {
        "match": match or settings["match"],
        "set_apart": restating,
        "ignored": [name for name in dict.fromkeys([*in_config, *ignore]) if name not in (*restating, "label")],
        "balanced_on": settings.get("balanced_on", ()),
    }
    return audit(run.with_thresholds(run.scores), run.inner_scores, samples, run.folds(), cuts=cuts, **columns)


def _ignored_in_config(run: Run) -> list[str]:
    """The record lists these together with the columns that restate the label."""
    return [name for part in run.corpus_readers() for name in part.config_keys().get("audit", {}).get("ignore", ())]


def write_own_report(run: Run) -> None:
    from covidnet.report.page import run_page

    run.outputs.require_room([run.report])
    run.write(run.report, run_page(run))


def write_summary(run: Run) -> None:
    from covidnet.results.tensorboard_summary import write_tensorboard_summary

    write_tensorboard_summary(run)
