"""Computes a run's metrics again from its scores, for `covidnet report` on a run whose metrics are outdated."""

from covidnet.analysis.alignment import SystemScores, align
from covidnet.analysis.fusion import combinations
from covidnet.console import say, warn
from covidnet.errors import CovidnetError
from covidnet.notice import Notice
from covidnet.results.auditing import columns_of_audit, with_audit
from covidnet.results.finishing import STATISTICS_VERSION, metrics_of_run
from covidnet.runs import Run
from covidnet.runs.stored_notices import notice_entries, notices_in

_NOT_CHECKED = Notice(
    "unsure subjects",
    "This run is from before covidnet looked for one person under two ids, near copies and markers of a missing label. "
    "`covidnet inspect` shows whether its corpus has any.",
)
_OUTDATED_COMBINATIONS = Notice(
    "narrow intervals",
    "The table of combinations is from an earlier covidnet, and its intervals are too narrow. Fuse again to mend it.",
)


def bring_up_to_date(run: Run) -> None:
    """Replaces a run's metrics, and audits it on the columns that it was audited on."""
    metrics = run.metrics
    earlier = metrics.pop("audit", {})
    if metrics["tracks"]:
        metrics["tracks"] = metrics_of_run(run, run.with_thresholds(run.scores), run.inner_scores)
    if "combinations" in metrics:
        members = run.members()
        if len(members) == len(run.member_names) and all(member.is_finished for member in members):
            systems = [SystemScores(member.path.name, member.scores, member.inner_scores) for member in members]
            asked = [row["name"] for rows in metrics["combinations"].values() for row in rows if row["kind"] == "asked"]
            metrics["combinations"] = combinations(align(systems, True), (asked[0], run.scores) if asked else None)
        elif metrics["statistics_version"] < 2:
            metrics |= notice_entries([*notices_in(metrics), _OUTDATED_COMBINATIONS])
    if not run.record().subjects_were_linked and run.samples() is not None:
        metrics |= notice_entries([*notices_in(metrics), _NOT_CHECKED])
    metrics = with_audit(run, metrics, *columns_of_audit(earlier), earlier.get("cuts", {}))
    try:
        run.write_metrics(metrics | {"statistics_version": STATISTICS_VERSION})
        say(f"{run.path} is from an earlier covidnet. Its intervals and its audit were computed again from its scores.")
    except CovidnetError:
        warn(
            f"{run.path} is from an earlier covidnet, whose intervals may be too narrow. Copy it to a writable folder."
        )
