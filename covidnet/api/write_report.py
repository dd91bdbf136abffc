from collections.abc import Sequence
from pathlib import Path

from covidnet.report.comparison import Comparison
from covidnet.report.page import require_room_for_page, write_comparison_page, write_run_page
from covidnet.results.familiar import add_familiar
from covidnet.results.finishing import audit_run, bring_up_to_date, is_outdated, write_own_report
from covidnet.runs import Run


def write_report(
    runs: Sequence[str | Path | Run] | str | Path | Run,
    out: str | Path | None = None,
    *,
    match: Sequence[str] = (),
    ignore: Sequence[str] = (),
    data: str | Path | None = None,
) -> Path:
    """Makes one run's report again, or a page that compares several.

    Args:
        runs: One run, or several, or their folders.
        out: The page; by default the run's own report.html, or comparison.html for several.
        match: Audit the runs again, matching cases and controls on these columns.
        ignore: Audit the runs again, without these columns.
        data: The run's corpus, if it has moved. An older run gets from it the summary that `predict` checks against.

    Returns:
        The path of the page.

    Examples:
        >>> covidnet.write_report(["network_run", "svm_run"]).name
        'comparison.html'
    """

    opened = [Run.of(run) for run in ([runs] if isinstance(runs, str | Path | Run) else runs)]
    page = Path(out or "comparison.html").expanduser()
    page = page if page.suffix.lower() in (".html", ".htm") else page / "comparison.html"
    is_own_report = len(opened) == 1 and (out is None or page.resolve() == opened[0].report.resolve())
    if not is_own_report:
        require_room_for_page(page)
    for run in opened:
        if is_outdated(run):
            bring_up_to_date(run)
        if match or ignore or "audit" not in run.metrics:
            audit_run(run, match, ignore)
    if is_own_report or data:
        for run in opened:
            add_familiar(run, data)
    if is_own_report:
        write_own_report(opened[0])
        return opened[0].report
    if len(opened) == 1:
        write_run_page(opened[0], page)
    else:
        write_comparison_page(Comparison(opened), page)
    return page
