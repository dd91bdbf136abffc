"""The verdict, the tables and the plot of an audit of timed events."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from covidnet.report.audits.base import AuditView, differences_table
from covidnet.report.formatting import Metrics, Table, estimate, point, with_interval
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Events

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EventAuditView(AuditView):
    method = (
        "As a control, each recording's found events were also scored after being moved by a random time. Subgroups' "
        "F1 values were compared with Bonferroni's correction."
    )
    introduction = (
        "Where events are dense or the collar is wide, some are matched by luck. So each recording's found events were "
        "also moved by a random time: that keeps all that a system could know from the person or the device alone."
    )

    def verdict(self, audit: Metrics, track: str | None) -> list[str]:
        where = f" on the {track} track" if track else ""
        return [f"Moved to random times in their own recordings, the found events{where} get F1 {_chance(audit)}."]

    def explaining_shortcut(self, track_audit: Metrics) -> str:
        low, _ = track_audit["against_chance"]["difference_ci"] or (1, 1)
        return "" if low > 0 else "The found events are not shown to be better than events at random times."

    def main_table(self, audit: Metrics) -> Table:
        rows = [
            ["At random times", _chance(audit), ""],
            ["As they were found", point(audit["f1"]), estimate(audit["against_chance"], "difference", "+")],
        ]
        how_to_read = "Only the difference is due to hearing when an event happens."
        return Table("What the timing adds", ["The events", "F1 (95%)", "Against random times"], rows, 1, how_to_read)

    def shortcuts(self, audit: Metrics) -> Table:
        return Table("", ["Shortcut"], [])

    def subgroups(self, groups: Iterable[Metrics]) -> Table:
        rows = []
        for group in groups:
            cells = [estimate(group, "f1"), estimate(group, "recall"), false_alarms(group)]
            rows.append(
                [
                    group["column"],
                    group["value"],
                    str(group["samples"]),
                    *(["too small"] * 3 if group["too_small"] else cells),
                ]
            )
        header = ["Column", "Group", "Recordings", "F1 (95%)", "Recall (95%)", "False alarms an hour (95%)"]
        return Table("Subgroups", header, rows, 2, f"A group needs {FEWEST_SUBJECTS} subjects who have events.")

    def gaps(self, groups: Iterable[Metrics]) -> Table:
        caution = "The F1 is lower where events are rarer, even for a system that does as well."
        return differences_table(groups, "f1", "F1", caution)

    def plot(self, metrics: Metrics, audit: Metrics, class_name: str) -> "Figure":
        from covidnet.report import plots

        lines = [("all events", metrics, plots.BLUE)]
        if len(metrics["labels"]) > 1:
            lines += [(name, of_label, plots.BLUE) for name, of_label in metrics["labels"].items()]
        lines.append(("all, at random times", {"f1": audit["chance_f1"], "f1_ci": audit["chance_f1_ci"]}, plots.GREY))
        return plots.intervals("The system beside chance", lines, Events.headline)

    def subgroup_gaps(self, audits: Mapping[str, Metrics]) -> Iterator[str]:
        for group in audits[""]["subgroups"]:
            low, high = group.get("f1_difference_ci", (0, 0))
            if low > 0 or high < 0:
                yield (
                    f"the F1 is {group['f1']:.2f} for {group['column']} '{group['value']}', "
                    f"against {group['f1'] - group['f1_difference']:.2f} for '{group['against']}'"
                )

    def strongest_ignored(self, ignored: Sequence[Metrics]) -> str:
        return ""

    def in_brief(self, track_audit: Metrics) -> str:
        return point(track_audit["chance_f1"])


def false_alarms(metrics: Metrics) -> str:
    return with_interval(metrics, "false_alarms_per_hour", digits=1)


def _chance(audit: Metrics) -> str:
    return estimate(audit, "chance_f1")
