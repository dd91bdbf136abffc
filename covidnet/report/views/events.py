"""How the results of a run that finds timed events are shown."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.report.audits.events import EventAuditView, false_alarms
from covidnet.report.formatting import Metrics, Table, estimate, point, with_interval
from covidnet.report.views.base import Columns, View
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Events, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EventsView(View):
    target = Events
    audit: ClassVar[EventAuditView] = EventAuditView()
    paper_columns: ClassVar[Columns] = {
        "False alarms an hour": false_alarms,
        "Average precision": lambda metrics: estimate(metrics, "average_precision"),
    }
    headline_columns: ClassVar[Columns] = {f"{title} (95%)": cell for title, cell in paper_columns.items()}
    fits_a_terminal = False
    comparison_columns = ("F1 at random times", "Average precision")
    details_title = "The events"
    decision_rule = "Each label's threshold, with its smoothing and its shortest event,"
    how_it_is_averaged = (
        "A found event counted if it matched a true one of its label, one to one, within the collar (Mesaros et al. "
        "2016). Time that nobody had labelled was left out. The F1 is over all labels' and all folds' events together."
    )
    worst_misses = "those with the most misses and false alarms"

    def comparison_cell(self, metrics: Metrics) -> str:
        return point(metrics["average_precision"])

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            f"{self.paper_caption(tracks)} The F1 is 1 if every event is found and no other. The average precision "
            "needs no threshold, and is the mean over the labels."
        )

    def paper_caption(self, tracks: Metrics) -> str:
        collar = next(iter(tracks.values()))["collar"]
        return (
            f"An event is found if its start is right to within {collar:g} s, and its end to within that or a fifth of "
            "its length. The folds' events are pooled."
        )

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        return {"events": _label_table(tracks, with_all_columns=True), "counts": _count_table(tracks)}

    def paper_tables(self, tracks: Metrics) -> list[Table]:
        return [_label_table(tracks, with_all_columns=False), _count_table(tracks)]

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        return [_label_table({track: metrics}, with_all_columns=False)]

    def score_command_tables(self, tracks: Metrics) -> list[Table]:
        return [_count_table(tracks)]

    def about_details(self, has_challenge: bool) -> str:
        return (
            "Each recording was searched by a network that was not trained on its subject, with thresholds that were "
            "chosen without the scored recordings. Time that nobody labelled is left out."
        )

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import event_plots

        return {
            f"{track} precision and recall": event_plots.precision_recall({"": rows}),
            f"{track} counts": event_plots.count_agreement(rows),
            f"{track} timing": event_plots.timing_errors(rows),
        }

    def comparison_plots(self, title: str, systems: Mapping[str, pd.DataFrame]) -> dict[str, "Figure"]:
        from covidnet.report import event_plots

        return {f"{title} precision and recall": event_plots.precision_recall(systems)}

    def describe_scores(self, target: Target) -> str:
        return f"For each frame, the probability that it lies in an event, with a column for each of {target}"

    def end_of_lead(self, metrics: Metrics) -> str:
        if not metrics["events"]:
            return f". They have no true event, and {metrics['found']} false alarms."
        found = f", within {metrics['collar']:g} s. Of {metrics['events']} events, {metrics['recall']:.0%} are found"
        if metrics["false_alarms_per_hour"] is None:
            return f"{found}."
        return f"{found}, with {metrics['false_alarms_per_hour']:.3g} false alarms an hour."

    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        few = [name for name, of in metrics["labels"].items() if of["subjects_with_events"] < FEWEST_SUBJECTS]
        return [f"With under {FEWEST_SUBJECTS} subjects, the figures for {', '.join(few)} say little."] if few else []

    def audit_verdict(
        self, target: Target, audit: Metrics, track: str | None, balanced_on: Collection[str], with_remedy: bool
    ) -> list[str]:
        return self.audit.verdict(audit, track)

    def external_remark(self, carried_over: Metrics) -> str:
        if not (alarms := carried_over["false_alarms_per_hour"]):
            return ""
        return f"There are {alarms['found']:.3g} false alarms an hour here, against {alarms['expected']:.3g}."


def _by_label(tracks: Metrics) -> Iterator[tuple[str, Metrics]]:
    for track, metrics in tracks.items():
        for name, of_label in metrics["labels"].items():
            yield f"{track}, {name}" if len(tracks) > 1 else name, of_label


def _label_table(tracks: Metrics, with_all_columns: bool) -> Table:
    header = ["Label", "Events", "F1 (95%)", "Precision (95%)", "Recall (95%)"]
    rows = []
    for name, metrics in _by_label(tracks):
        rows.append([name, str(metrics["events"]), *(estimate(metrics, key) for key in ("f1", "precision", "recall"))])
        if with_all_columns:
            rows[-1] += [false_alarms(metrics), estimate(metrics, "average_precision")]
    if with_all_columns:
        header += ["False alarms an hour (95%)", "Average precision (95%)"]
    how_to_read = "The precision is the share of found events that are true, and the recall that of true ones found."
    return Table("Each label", header, rows, 1, how_to_read)


def _count_table(tracks: Metrics) -> Table:
    rows = [
        [
            name,
            f"{metrics['found']} for {metrics['events']}",
            with_interval(metrics, "count_mae"),
            with_interval(metrics, "count_bias", "+"),
            estimate(metrics, "count_concordance"),
        ]
        for name, metrics in _by_label(tracks)
    ]
    how_to_read = (
        "Each recording's number of found events beside its true number, whatever their times. The bias is the mean of "
        "found less true. The concordance is Lin's: 1 if the counts are equal, and 0 if they are unrelated."
    )
    header = ["Label", "Found", "Mean error (95%)", "Bias (95%)", "Concordance (95%)"]
    return Table("How well the counts agree", header, rows, 1, how_to_read)
