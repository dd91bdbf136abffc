"""The tables and the plot of an audit of positives and negatives. Its verdict is in audit_verdict.py."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from covidnet.report.audit_verdict import about_an_explaining_shortcut, main_match, subgroup_gaps
from covidnet.report.audits.base import SHORTCUTS_DRAWN, AuditView
from covidnet.report.formatting import Metrics, Table, estimate, point, with_interval
from covidnet.targets import by_output
from covidnet.targets.classification import AUC

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClassAuditView(AuditView):
    method = (
        "Subgroups' sensitivities and specificities were compared by Newcombe's intervals, with Bonferroni's "
        "correction. To look for shortcuts, the label was also predicted from the metadata, and from each recording's "
        "duration, channel and background, and the AUC was computed again among samples that were alike in them."
    )

    def plot(self, metrics: Metrics, audit: Metrics, class_name: str) -> "Figure":
        from covidnet.report import plots

        lines = [("the system", metrics, plots.BLUE)]
        lines += [(f"matched on {match['on']}", match, plots.BLUE) for match in audit["matched"]]
        for shortcut in audit["shortcuts"][:SHORTCUTS_DRAWN]:
            lines.append((f"{shortcut['name']} alone", shortcut, plots.ORANGE if shortcut["flagged"] else plots.GREY))
        title = "The system beside its shortcuts"
        return plots.intervals(f"{title}: {class_name}" if class_name else title, lines, AUC)

    def about_added_value(self, audit: Metrics) -> str:
        if not (added := audit["added_value"]):
            return ""
        return (
            f"The best shortcuts together get {estimate(added, 'shortcuts_auc')}. With the system's score added they "
            f"get {estimate(added, 'with_audio_auc')}. A system that merely measures those shortcuts more precisely "
            "would gain too, so the verdict uses a stricter test."
        )

    def explaining_shortcut(self, track_audit: Metrics) -> str:
        return about_an_explaining_shortcut(track_audit)

    def subgroup_gaps(self, audits: Mapping[str, Metrics]) -> Iterable[str]:
        return subgroup_gaps(audits)

    def strongest_ignored(self, ignored: Sequence[Metrics]) -> str:
        strongest = max(ignored, key=lambda shortcut: shortcut["auc"])
        return f"Alone, {strongest['name']} gets an AUC of {strongest['auc']:.2f}."

    def in_brief(self, track_audit: Metrics) -> str:
        """Describes the matched AUC. Of several classes, it takes the one with the lowest."""
        matches = {name: match for name, audit in by_output(track_audit).items() if (match := main_match(audit))}
        if not matches:
            return "n/a"
        name = min(matches, key=lambda name: matches[name]["auc"])
        text = f"{point(matches[name]['auc'])} on {matches[name]['on']}"
        return f"{text}, for {name}" if name else text

    def shortcuts(self, audit: Metrics) -> Table:
        rows = []
        for shortcut in audit["shortcuts"]:
            alarm = "yes" if shortcut["flagged"] else ""
            if shortcut["near_perfect"]:
                alarm = "near perfect"
            rows.append([shortcut["name"], shortcut["group"], estimate(shortcut, "auc"), f"{shortcut['p']:.2g}", alarm])
        header = ["Shortcut", "Kind", "AUC (95%)", "Corrected p", "Alarm"]
        how_to_read = (
            "Each row is how well the label can be guessed from that fact alone. An alarm means an AUC of 0.55 or more "
            "that is unlikely to be chance, allowing for the number of facts tried."
        )
        return Table("Every shortcut tried", header, rows, 2, how_to_read)

    def main_table(self, audit: Metrics) -> Table:
        rows = [
            [
                match["on"],
                "cannot be matched" if match["auc"] is None else estimate(match, "auc"),
                f"{match['samples']} of {match['of']}",
                point(match["confounder_auc"]),
            ]
            for match in audit["matched"]
        ]
        header = ["Alike in", "System's AUC (95%)", "Samples, in effect", "Shortcut's AUC"]
        how_to_read = (
            "Here a shortcut cannot help, so an AUC far below the headline means that the system leaned on it. The "
            "last column is the shortcut's own AUC among these samples, and is near 0.5 if the matching worked."
        )
        return Table("Comparing only positives and negatives that are alike", header, rows, 1, how_to_read)

    def subgroups(self, groups: Iterable[Metrics]) -> Table:
        rows = [
            [
                group["column"],
                group["value"],
                f"{group['samples']} ({group['positive']})",
                "too small" if group["too_small"] else estimate(group, "auc"),
                *(with_interval(group, rate) for rate in ("sensitivity", "specificity")),
            ]
            for group in groups
        ]
        how_to_read = "All groups are decided by the same rule. One with under ten subjects of a class gets no AUC."
        header = ["Column", "Group", "Samples (positive)", "AUC (95%)", "Sensitivity (95%)", "Specificity (95%)"]
        return Table("Subgroups", header, rows, 2, how_to_read)

    def gaps(self, groups: Iterable[Metrics]) -> Table:
        rows = [
            [
                group["column"],
                group["value"],
                group["against"],
                *(with_interval(group, f"{rate}_difference", "+") for rate in ("sensitivity", "specificity")),
            ]
            for group in groups
            if "against" in group
        ]
        how_to_read = (
            "Each group less the largest known one of its column. The intervals allow for the number of comparisons, "
            "so one that does not hold zero is unlikely to be chance. One that does is no proof of equal service."
        )
        return Table(
            "Differences between subgroups",
            ["Column", "Group", "Against", "Sensitivity", "Specificity"],
            rows,
            3,
            how_to_read,
        )
