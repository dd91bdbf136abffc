"""Results, as they appear on standard output."""

import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covidnet.cli.text_table import WIDTH, table_lines, wrap
from covidnet.console import say
from covidnet.errors import CovidnetError, command
from covidnet.text import in_units, printable

if TYPE_CHECKING:
    from covidnet.inference.predictions import Predictions
    from covidnet.report.explanation import Explanation
    from covidnet.report.formatting import Table
    from covidnet.report.inspection import Inspection
    from covidnet.report.ranking import Ranking
    from covidnet.runs import Run

_DISCLAIMER = "covidnet is a research tool, and its scores are not a diagnosis."
_MOST_FEATURES = 5


def show_run(run: "Run") -> None:
    from covidnet.report import external_tables, tables
    from covidnet.report.audit_verdict import NOT_AUDITED
    from covidnet.report.features import feature_table

    if not run.is_finished:
        say(f"{run.path} still waits for other folds. The job that ends last completes it.")
        return
    metrics = run.metrics
    if "combinations" in metrics:
        _table(tables.combinations(metrics["combinations"], run.target.headline))
    _results(metrics)
    for track, features in metrics.get("features", {}).items():
        _table(feature_table(track, features[:_MOST_FEATURES], run.target))
    if "external" in metrics:
        _table(external_tables.headline(metrics["external"]))
        _sentences(*metrics["external"]["verdict"])
    _sentences(*metrics["audit"]["verdict"] if "audit" in metrics else [NOT_AUDITED])
    _sentences(*metrics["notices"], *filter(None, [run.about_final()]), _DISCLAIMER)
    show_text("\nWhat to try next:")
    has_models = bool(run.systems())  # not an evaluation, nor fused score files
    for purpose, line in _next_steps(run.path, _is_of_the_demo(run), has_models):
        show_text(f"  # {purpose}\n  {line}")
    missing = f"none yet; `{command('covidnet', 'report', run.path)}` writes it"
    show_text(f"\nReport: {run.report if run.report.exists() else missing}")
    if has_models:
        show_text(f"Curves: {command('tensorboard', '--logdir', run.path)}")


def _is_of_the_demo(run: "Run") -> bool:
    return any(notice.kind == "demo corpus" for notice in run.notices)


def _next_steps(run: Path, is_demo: bool, has_models: bool) -> list[tuple[str, str]]:
    compare = "compare it with another system", command("covidnet", "report", run, "OTHER_RUN")
    if is_demo:
        return [
            ("see what covidnet makes of your own recordings", "covidnet inspect CORPUS"),
            ("see the other systems", "covidnet configs"),
        ]
    if not has_models:
        return [compare]
    return [
        compare,
        ("test it on another corpus", command("covidnet", "evaluate", run, "CORPUS", "--out", "TESTED")),
    ]


def show_configs() -> None:
    """Lists the shipped configs, each with what its opening comment says of it."""
    from covidnet.config import shipped_configs

    show_text(f"{'Config':<28}{'Extra':<12}What it is")
    for name, path in shipped_configs().items():
        text = path.read_text(encoding="utf-8")
        extra = re.search(r"Needs the `(\w+)` extra", text)
        show_text(f"{name:<28}{extra[1] if extra else '-':<12}{text.splitlines()[0].strip('# .')}")
    say('\nTo install an extra, in a clone: pip install ".[classical]"')
    say("To start from a config: covidnet configs mel_bilstm.yaml > mine.yaml")


def show_scores(metrics: dict[str, Any]) -> None:
    from covidnet.report.views import view_of

    _results(metrics)
    for table in view_of(metrics["tracks"]).score_command_tables(metrics["tracks"]):
        _table(table)


def show_report(paths: Sequence[Path], page: Path, with_subgroups: bool, with_predictive_values: bool) -> None:
    from covidnet.report import tables
    from covidnet.report.comparison import Comparison
    from covidnet.runs import Run

    runs = [Run(path) for path in paths]
    if len(runs) > 1:
        comparison = Comparison(runs)
        _table(comparison.table)
        _sentences(*comparison.notices)
    else:
        _summary(runs[0].metrics)
        _sentences(*runs[0].metrics["audit"]["verdict"])
    _sentences(*dict.fromkeys(notice for run in runs for notice in run.metrics["notices"]))
    for run in runs:  # what was asked for comes last, so that it stays on the screen
        metrics = run.metrics
        asked_for = []
        if with_predictive_values:
            asked_for.append(tables.predictive_values(metrics["tracks"]))
        if with_subgroups:
            asked_for += _subgroup_tables(metrics["tracks"], metrics["audit"])
        for table in asked_for:
            _table(replace(table, title=f"{run.name}: {table.title}") if len(runs) > 1 else table)
    show_text(f"\nReport: {page}")


def _subgroup_tables(tracks: dict[str, Any], audit: dict[str, Any]) -> Iterator["Table"]:
    from covidnet.report.views import view_of
    from covidnet.targets import by_output

    view = view_of(tracks).audit
    for output, results in by_output(audit["tracks"][audit["verdict_track"]]).items():
        groups = [group for group in results["subgroups"] if group["column"] in audit["cuts"]]
        for table in (view.subgroups(groups), view.gaps(groups)):
            yield replace(table, title=f"{table.title} of {output}") if output else table


def show_predictions(
    predictions: "Predictions", out: Path | None, as_dicova: bool, run: "Run", inputs: Sequence[str]
) -> None:
    from covidnet.cli.prediction_files import draw_counts, file_of_track, is_folder, paths_in, write_predictions
    from covidnet.corpus.demo import DEMO_NOTICE
    from covidnet.report.formatting import with_interval

    texts = predictions.as_dicova() if as_dicova else {"": predictions.as_csv()}
    if as_dicova and (len(texts) > 1 or (out and is_folder(out))):
        paths = {file_of_track(out or Path(), track): text for track, text in texts.items()}
        write_predictions(paths, run.path, inputs)
        show_text("\n".join(map(str, paths)))
    elif out:
        write_predictions({out: "".join(texts.values())}, run.path, inputs)
    else:
        show_text("".join(texts.values()), end="")
    if predictions.counts is not None:
        draw_counts(predictions.counts, out, [run.path, *paths_in(inputs)])
    for name, point in predictions.thresholds.items():
        rates = (f"{rate} of {with_interval(asdict(point), rate)}" for rate in ("specificity", "sensitivity"))
        say(f"{name}: a score of {point.value:.9g} or more gets a 1. Expect a {' and a '.join(rates)}.")
    if predictions.thresholds:
        say("Those rates are for people and devices like the run's own. `covidnet evaluate` tests them on others.")
    say(DEMO_NOTICE if _is_of_the_demo(run) else _DISCLAIMER)
    if count := len(predictions.failed):
        lines = "".join(f"\n  {path}: {reason}" for path, reason in sorted(predictions.failed))
        raise CovidnetError(f"{count} {'file' if count == 1 else 'files'} got no score:{lines}")


def show_explanation(explanation: "Explanation", page: Path) -> None:
    from covidnet.report.explanation import NOTICE

    for modality, (name, _) in explanation.sounds.items():
        if (table := explanation.summary(modality)).rows:
            _table(table)
        else:
            _sentences(f"No removal from {name} moves the score of {explanation.score:.3f}.")
    _sentences(*filter(None, [explanation.warning]), NOTICE, _DISCLAIMER)
    show_text(f"\nPage: {page}")


def show_corpus(inspection: "Inspection") -> None:
    for part in inspection.parts():
        if isinstance(part, list):
            _sentences(*part)
        elif isinstance(part, str):
            show_text(part)
        else:
            _table(part)


def show_ranking(ranking: "Ranking") -> None:
    for table in ranking.summaries():
        _table(table)
    _sentences(*ranking.notices)
    show_text(f"\nEvery metric with its interval, and the plots: {ranking.folder}")


def show_status(states: list[dict[str, Any]]) -> None:
    for run in dict.fromkeys(state["run"] for state in states):
        counts = Counter(state["state"] for state in states if state["run"] == run)
        show_text(f"{run}: {', '.join(f'{count} {name}' for name, count in counts.items())}")
    for state in states:
        if state["state"] in ("running", "failed"):
            show_text(f"\n{state['state']}: {state['task']}" + (f"\n  log: {state['log']}" if state["log"] else ""))
            show_text("".join(f"  | {line}\n" for line in state["last_lines"]), end="")
    if any(state["state"] in ("failed", "missing") for state in states):
        show_text("\nGive the same command again to send only what is not done.")


def show_sweeps(folder: Path, only: Path | None = None) -> None:
    from covidnet.cluster.status import finished_sweeps
    from covidnet.report.sweep import differences_table, sweep_remarks, sweep_table

    for sweep in finished_sweeps(folder):
        if only in (None, sweep.path):
            record = sweep.record()
            _table(sweep_table(record["tracks"]))
            _table(differences_table(record["tracks"]))
            _sentences(*sweep_remarks(record["tracks"]), *record["notices"], _DISCLAIMER)
            show_text(f"\nReport: {sweep.page}")


def show_cache(summary: dict[str, Any], was_cleared: bool) -> None:
    show_text(f"Cache: {summary['folder']}")
    if was_cleared:
        show_text(f"Removed: {in_units(summary['removed'])}")
    show_text(f"Size: {in_units(summary['bytes'])}, with a limit of {in_units(summary['limit'])}")
    for kind, size in summary["kinds"].items():
        show_text(f"  {kind}: {in_units(size)}")
    if summary["in_use"]:
        show_text(f"Running jobs use {in_units(summary['in_use'])} of it, which is never removed.")


def _results(metrics: dict[str, Any]) -> None:
    from covidnet.analysis.track_metrics import leading_track
    from covidnet.report import tables
    from covidnet.report.views import view_of

    tracks = metrics["tracks"]
    if not tracks:
        return
    main = leading_track(tracks)
    details = view_of(tracks).terminal_tables(main, tracks[main])
    headline = tables.shown_headline(tracks, is_narrow=True)
    for table in (headline, tables.named_folds(tracks), tables.challenge(tracks), *details):
        _table(table)
    _summary(metrics)


def _summary(metrics: dict[str, Any]) -> None:
    from covidnet.report.summary import summary

    if headline := summary(metrics):
        _sentences(headline.lead, *headline.cautions)


def _table(table: "Table") -> None:
    if table.rows:
        show_text("\n" + "\n".join([*(wrap(table.title, WIDTH) if table.title else ()), *table_lines(table)]))


def _sentences(*sentences: str) -> None:
    """Prints sentences. On a terminal they are wrapped; in a file each keeps one line, to be searched for."""
    if sentences and sys.stdout.isatty():
        show_text("".join("\n" + "\n".join(wrap(sentence, WIDTH)) + "\n" for sentence in sentences), end="")
    elif sentences:
        show_text("\n" + "\n".join(sentences))


def show_text(text: str, end: str = "\n") -> None:
    print(printable(text, sys.stdout.encoding or "utf-8"), end=end)
