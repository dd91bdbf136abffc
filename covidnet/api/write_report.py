from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from covidnet.corpus.frames import TableSource, as_list, as_path
from covidnet.errors import CovidnetError
from covidnet.inference.out_of_distribution.learning import add_distributions
from covidnet.report.comparison import Comparison
from covidnet.report.page import require_room_for_page, run_page, write_comparison_page
from covidnet.report.paper import write_paper
from covidnet.results.auditing import audit_run
from covidnet.results.finishing import is_outdated, set_prevalences
from covidnet.results.mistakes import write_mistakes
from covidnet.results.recomputing import bring_up_to_date
from covidnet.results.reporting import complete, write_run_report, write_summary
from covidnet.results.withdrawn import purge_withdrawn
from covidnet.runs import Run
from covidnet.runs.lone_files import write_lone_file


def write_report(
    runs: Sequence[str | Path | Run] | str | Path | Run,
    out: str | Path | None = None,
    *,
    match: Sequence[str] = (),
    ignore: Sequence[str] = (),
    cut: Mapping[str, float | Sequence[float]] | None = None,
    prevalence: Sequence[float] = (),
    errors: int = 0,
    paper: str | Path | None = None,
    data: TableSource | None = None,
) -> Path:
    """Makes one run's report again, or a page that compares several.

    Args:
        runs: One run, or several, or their folders.
        out: The page; by default the run's own report.html, or comparison.html for several.
        match: Audit the runs again, matching cases and controls on these columns.
        ignore: Audit the runs again, without these columns.
        cut: Where to cut columns of numbers into subgroups, as in `{"age": [18, 65]}`.
        prevalence: Also give the predictive values at these shares of positives, such as 0.02.
        errors: Write errors.html into each run, with this many worst misses of each class. It holds their recordings.
        paper: A folder for the tables in LaTeX and Markdown, the plots as PDF, and a methods section.
        data: The run's corpus, if it has moved. An older run gets from it the summary that `predict` checks against.

    Returns:
        The path of the page.

    Examples:
        >>> covidnet.write_report(["network_run", "svm_run"]).name
        'comparison.html'
    """

    data = None if data is None else as_path(data, "data")
    opened = [Run.of(run) for run in as_list(runs)]
    page = Path(out or "comparison.html").expanduser()
    if page.suffix.lower() not in (".html", ".htm"):
        page /= "comparison.html"
    is_report_in_run = len(opened) == 1 and (out is None or page.resolve() == opened[0].report.resolve())
    if not is_report_in_run:
        require_room_for_page(page)
    cuts = {name: np.atleast_1d(edges).astype(float).tolist() for name, edges in (cut or {}).items()}
    if wrong := [name for name, edges in cuts.items() if not edges or not np.isfinite(edges).all()]:
        raise CovidnetError(f"--cut {wrong[0]}: expected a column and numbers, as in age=18,65.")
    if not all(0 < share < 1 for share in prevalence):
        raise CovidnetError("--prevalence: expected a share between 0 and 1, such as 0.02 or 2%.")
    if errors < 0:
        raise CovidnetError(f"--errors: expected a number of samples for each class, found {errors}.")
    for run in opened:
        before = run.metrics
        purge_withdrawn(run)
        if is_outdated(run):
            bring_up_to_date(run)
        audit = run.metrics.get("audit")
        needs_audit = audit is None or (audit.get("is_outdated") and (is_report_in_run or paper))
        if match or ignore or cuts or needs_audit:
            audit_run(run, match, ignore, cuts)
        if prevalence:
            set_prevalences(run, prevalence)
        if not is_report_in_run and run.metrics != before:  # else its own pages would keep the old verdict
            complete(run)
        if is_report_in_run or data:
            add_distributions(run, data)
        if errors:
            write_mistakes(run, errors, data)
    if paper:
        write_paper(opened, Path(paper).expanduser())
    if is_report_in_run:
        write_summary(opened[0])
        write_run_report(opened[0])
        return opened[0].report
    if len(opened) == 1:
        write_lone_file(page, run_page(opened[0]), as_private_as=[opened[0].path])
    else:
        write_comparison_page(Comparison(opened), page, as_private_as=[run.path for run in opened])
    return page
