"""Audits a finished run, on the columns that its config and the user name."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from covidnet.analysis.audit import audit
from covidnet.console import warn
from covidnet.corpus.labels import find_column
from covidnet.errors import CovidnetError, examples
from covidnet.report.external_verdict import external_verdict
from covidnet.report.summary import with_verdict
from covidnet.report.views import VIEWS
from covidnet.runs import Run
from covidnet.targets import by_output
from covidnet.text import is_missing, parse_number, simplify


def audit_run(
    run: Run, match: Sequence[str] = (), ignore: Sequence[str] = (), cuts: Mapping[str, Sequence[float]] | None = None
) -> None:
    """Audits a run. What is not named anew stays as in the last audit: the cuts, or the columns to match and ignore."""
    last_audit = run.metrics.get("audit", {})
    cuts = dict(cuts or {})
    if (samples := run.samples()) is not None:
        asked = (*match, *ignore, *cuts)
        if not set(map(simplify, asked)) <= set(map(simplify, _column_names(samples))):
            from covidnet.results.stored_corpus import with_todays_metadata  # it loads every corpus reader

            samples = with_todays_metadata(run, samples, asked)
        for name in (*match, *ignore):
            find_column(_column_names(samples), name, "audit")
        cuts = {_column_of_numbers(samples, name): sorted(set(edges)) for name, edges in cuts.items()}
        cuts = cuts or {name: edges for name, edges in last_audit.get("cuts", {}).items() if name in samples}
    if not match and not ignore:
        match, ignore = columns_of_audit(last_audit)
    run.write_metrics(with_audit(run, run.metrics, match, ignore, cuts))


def with_audit(
    run: Run, metrics: dict[str, Any], match: Sequence[str], ignore: Sequence[str], cuts: Mapping[str, Sequence[float]]
) -> dict[str, Any]:
    """Gives a run's metrics with a new audit."""
    new_audit = _audit(run, match, ignore, cuts)
    audits = new_audit.get("tracks", {})
    # An external test's verdict depends on the audit, where a shortcut explains its AUC or did so in the last one.
    old_and_new = (*audits.values(), *metrics.get("audit", {}).get("tracks", {}).values())
    if "external" in metrics and any(map(VIEWS[run.target.kind].audit.explaining_shortcut, old_and_new)):
        metrics["external"]["verdict"] = external_verdict(metrics["external"], audits)
    return metrics | {"audit": new_audit}


def columns_of_audit(stored: dict[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
    """Gives the columns that an audit was told to match on, and those that it was told to ignore."""
    audits = [output for track in stored.get("tracks", {}).values() for output in by_output(track).values()]
    named = [match["on"] for output in audits for match in output["matched"] if match["why"] == "named"]
    return list(dict.fromkeys(name for joined in named for name in joined.split(" + "))), stored.get("ignored", ())


def _audit(
    run: Run, match: Sequence[str], ignore: Sequence[str], cuts: Mapping[str, Sequence[float]]
) -> dict[str, Any]:
    samples = run.samples()
    if samples is None or not run.metrics["tracks"]:
        if match or ignore or cuts:
            raise CovidnetError(f"{run.path} was made from bare score files, so it has no columns to audit.")
        return {"verdict": ["Not audited: bare score files say nothing of the recordings or the people."]}
    columns = run.record().audit
    folds = run.folds()
    # The record lists the config's ignored columns together with those that restate the label.
    in_config = []
    for reader in run.corpus_readers():
        in_config += reader.config_keys().get("audit", {}).get("ignore", ())
    restating = [name for name in columns.set_apart if name not in in_config]
    results = audit(
        run.with_thresholds(run.scores),
        run.inner_scores,
        samples,
        folds,
        match=match or columns.match,
        set_apart=restating,
        ignored=[name for name in dict.fromkeys([*in_config, *ignore]) if name not in (*restating, "label")],
        cuts=cuts,
    )
    return with_verdict(results, run.target, columns.balanced_on, is_external=not any(fold.fit for fold in folds))


def _column_of_numbers(samples: pd.DataFrame, name: str) -> str:
    column = find_column(list(samples.columns), name, "--cut")
    cells = samples[column][~samples[column].map(is_missing)]
    if others := sorted(set(cells[cells.map(parse_number).isna()])):
        if len(others) == cells.nunique():
            raise CovidnetError(f"--cut: '{column}' holds no numbers, but {examples(others)}.")
        warn(f"--cut: values of '{column}' that are no numbers count as empty ({examples(others)}).")
    return column


def _column_names(samples: pd.DataFrame) -> list[str]:
    return [*samples.columns, *(name.rpartition(":")[2] for name in samples.columns)]
