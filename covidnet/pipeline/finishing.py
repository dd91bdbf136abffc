"""From a run's scores to its metrics, audit and report. Nothing here needs torch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from covidnet.console import warn
from covidnet.data.corpus import FUSION
from covidnet.data.labels import find_column
from covidnet.errors import CovidnetError, command
from covidnet.runs import Run
from covidnet.scoring.audit import audit
from covidnet.scoring.evaluation import evaluate
from covidnet.scoring.score_tables import UNKNOWN, with_fusion_track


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
        scores = with_fusion_track(scores)
        inner = with_fusion_track(inner, always=FUSION in scores["track"].to_numpy())
        finish(run, scores, inner, {"training": training | {"seconds": seconds}})
        return True


def finish(run: Run, scores: pd.DataFrame, inner: pd.DataFrame | None, more: dict[str, Any]) -> None:
    """The scores and metrics are safe on disk before the audit and the report are tried."""
    run.write_scores(scores, inner)
    tracks = {} if (scores["label"] == UNKNOWN).any() else evaluate(scores, inner)
    run.write_metrics({"notices": run.record()["notices"], "tracks": tracks} | more)
    for name, step in (("audit", _audit), ("report", _page)):
        try:
            step(run)
        except Exception as error:
            warn(
                f"the {name} failed ({type(error).__name__}: {error}). The models and scores are safe; "
                f"`{command('covidnet', 'report', run.path)}` tries again."
            )


def write_report(
    runs: Sequence[str | Path | Run] | str | Path | Run,
    out: str | Path | None = None,
    *,
    match: Sequence[str] = (),
    ignore: Sequence[str] = (),
) -> Path:
    """Makes one run's report again, or a page that compares several (by default comparison.html).

    `match` and `ignore` audit the runs again, as `audit.match` and `audit.ignore` in a config would.
    """
    from covidnet.report.comparison import Comparison
    from covidnet.report.page import require_room_for_page, write_comparison_page, write_run_page

    opened = [Run.of(run) for run in ([runs] if isinstance(runs, str | Path | Run) else runs)]
    page = Path(out or "comparison.html").expanduser()
    page = page if page.suffix.lower() in (".html", ".htm") else page / "comparison.html"
    is_own_report = len(opened) == 1 and (out is None or page.resolve() == opened[0].report.resolve())
    if not is_own_report:
        require_room_for_page(page)
    for run in opened:
        if match or ignore or "audit" not in run.metrics:
            _audit(run, match, ignore)
    if is_own_report:
        _page(opened[0])
        return opened[0].report
    if len(opened) == 1:
        write_run_page(opened[0], page)
    else:
        write_comparison_page(Comparison(opened), page)
    return page


def _audit(run: Run, match: Sequence[str] = (), ignore: Sequence[str] = ()) -> None:
    metrics, samples = run.metrics, run.samples()
    if samples is None or not metrics["tracks"]:
        if match or ignore:
            raise CovidnetError(f"{run.path} was made from bare score files, so it has no columns to audit.")
        figures = {"verdict": ["Not audited: bare score files say nothing of the recordings or the people."]}
    else:
        for name in (*match, *ignore):
            find_column([*samples.columns, *(c.rpartition(":")[2] for c in samples.columns)], name, "audit")
        settings = run.record()["audit"]
        set_apart = [*settings["set_apart"], *ignore]
        figures = audit(
            run.scores,
            run.inner_scores,
            samples,
            run.folds(),
            match=match or settings["match"],
            set_apart=set_apart,
        )
    run.write_metrics(metrics | {"audit": figures})


def _page(run: Run) -> None:
    from covidnet.report.page import write_run_page

    with run.outputs.writing(run.report):
        write_run_page(run, run.report)
