"""The verdict, the tables and the plot of an audit of a quantity or a grade."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from covidnet.errors import examples
from covidnet.report.audits.base import SHORTCUTS_DRAWN, AuditView, differences_table
from covidnet.report.formatting import Metrics, Table, estimate, in_its_unit, sentence_case
from covidnet.targets import Metric

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NumberAuditView(AuditView):
    method = (
        "To look for shortcuts, the label was also predicted by ridge regression from the metadata, and from each "
        "recording's duration, channel and background. Whether the sound adds to them was tested by the generalised "
        "covariance measure. Subgroups' errors were compared with Bonferroni's correction."
    )

    def __init__(self, headline: Metric) -> None:
        self.headline = headline

    def verdict(self, audit: Metrics, track: str | None) -> list[str]:
        key, title, *_ = self.headline
        if not audit["shortcuts"]:
            return ["The samples do not differ in anything that the audit can see, so it has nothing to say."]
        where = f" on the {track} track" if track else ""
        constant = f"a constant gets {in_its_unit(audit['constant'])}"
        strongest_of_each_kind: dict[str, str] = {}
        for shortcut in audit["shortcuts"]:
            if shortcut["flagged"]:
                kind = shortcut["name"] if shortcut["group"] == "metadata" else shortcut["group"]
                strongest_of_each_kind.setdefault(kind, f"{shortcut['name']} ({title} {in_its_unit(shortcut[key])})")
        if strongest_of_each_kind:
            first = (
                f"Shortcut{where}: the label can be guessed from nothing but "
                f"{examples(strongest_of_each_kind.values(), 6)}, where {constant}."
            )
        else:
            best = audit["shortcuts"][0]
            first = (
                f"None of the {len(audit['shortcuts'])} shortcuts tried{where} is clearly better than a constant. The "
                f"strongest, {best['name']}, gets {title} {in_its_unit(best[key])}, and {constant}. A weak one could "
                "be missed, as could anything that was not recorded."
            )
        if not (added := audit["added_value"]):
            return [first]
        columns = f" ({examples(added['columns'], 5)})" if added["columns"] else ""
        sentences = [
            first,
            f"The figure to beat is {estimate(added, f'shortcuts_{key}')}, from the best shortcuts together{columns}. "
            f"The system gets {in_its_unit(audit[key])} alone, and {estimate(added, f'with_audio_{key}')} with them.",
        ]
        if added["partial_correlation"] is not None:
            p = "p < 0.001" if added["p"] < 0.001 else f"p = {added['p']:.2g}"
            sentences.append(
                f"The audio {'adds' if added['adds'] else 'is not shown to add'} to the shortcuts: once they are "
                f"allowed for, the score's correlation with the label is {added['partial_correlation']:.2f} ({p})."
            )
        return sentences

    def explaining_shortcut(self, track_audit: Metrics) -> str:
        added = track_audit["added_value"]
        if not added or not any(shortcut["flagged"] for shortcut in track_audit["shortcuts"]):
            return ""
        interval = added["system_against_shortcuts"]["difference_ci"]
        if not interval or min(map(self.headline.merit, interval)) > 0:
            return ""
        is_worse = max(map(self.headline.merit, interval)) < 0
        return (
            f"The system is {'worse' if is_worse else 'not shown to be better'} than shortcuts that need no listening, "
            f"whose {self.headline.title} is {estimate(added, f'shortcuts_{self.headline.key}')}."
        )

    def main_table(self, audit: Metrics) -> Table:
        key, title, *_ = self.headline
        rows = []
        if added := audit["added_value"]:
            rows = [
                ["A constant", in_its_unit(audit["constant"]), ""],
                ["The best shortcuts together", estimate(added, f"shortcuts_{key}"), ""],
                ["The system", in_its_unit(audit[key]), estimate(added["system_against_shortcuts"], "difference", "+")],
                ["Both", estimate(added, f"with_audio_{key}"), estimate(added["gain"], "difference", "+")],
            ]
        how_to_read = (
            "The shortcuts were chosen and fitted without the scored subjects. A system that merely measures them more "
            "precisely would gain too, so the verdict uses a stricter test."
        )
        header = ["Predicted by", f"{sentence_case(title)} (95%)", "Against the shortcuts"]
        return Table("What the sound adds", header, rows, 1, how_to_read)

    def shortcuts(self, audit: Metrics) -> Table:
        key, title, *_ = self.headline
        rows = [
            [
                entry["name"],
                entry["group"],
                estimate(entry, key),
                f"{entry['p']:.2g}",
                "yes" if entry["flagged"] else "",
            ]
            for entry in audit["shortcuts"]
        ]
        how_to_read = (
            "Each row is how well the label can be guessed from that fact alone. An alarm means that it goes a "
            "twentieth of the way from a constant to no error, or further, and that this is unlikely to be chance."
        )
        header = ["Shortcut", "Kind", f"{sentence_case(title)} (95%)", "Corrected p", "Alarm"]
        return Table("Every shortcut tried", header, rows, 2, how_to_read)

    def subgroups(self, groups: Iterable[Metrics]) -> Table:
        rows = [
            [
                group["column"],
                group["value"],
                str(group["samples"]),
                *("too small" if group["too_small"] else estimate(group, name) for name in ("mae", "bias")),
            ]
            for group in groups
        ]
        how_to_read = "A bias above zero means that the group is estimated too high. One needs ten subjects."
        return Table("Subgroups", ["Column", "Group", "Samples", "MAE (95%)", "Bias (95%)"], rows, 2, how_to_read)

    def gaps(self, groups: Iterable[Metrics]) -> Table:
        caution = "Larger values often have larger errors."
        return differences_table(groups, "mae", "MAE", caution)

    def plot(self, metrics: Metrics, audit: Metrics, class_name: str) -> "Figure":
        from covidnet.report import plots

        key = self.headline.key
        lines = [("the system", metrics, plots.BLUE)]
        if added := audit["added_value"]:
            for stem, name, colour in (
                ("with_audio", "the system and the shortcuts", plots.BLUE),
                ("shortcuts", "the best shortcuts together", plots.GREY),
            ):
                lines.append((name, {key: added[f"{stem}_{key}"], f"{key}_ci": added[f"{stem}_{key}_ci"]}, colour))
        for shortcut in audit["shortcuts"][:SHORTCUTS_DRAWN]:
            lines.append((f"{shortcut['name']} alone", shortcut, plots.ORANGE if shortcut["flagged"] else plots.GREY))
        return plots.intervals(
            "The system beside its shortcuts; dotted: a constant", lines, self.headline, audit["constant"]
        )

    def subgroup_gaps(self, audits: Mapping[str, Metrics]) -> Iterator[str]:
        for group in audits[""]["subgroups"]:
            low, high = group.get("mae_difference_ci", (0, 0))
            if low > 0 or high < 0:
                yield (
                    f"the MAE is {group['mae']:.3g} for {group['column']} '{group['value']}', "
                    f"against {group['mae'] - group['mae_difference']:.3g} for '{group['against']}'"
                )

    def strongest_ignored(self, ignored: Sequence[Metrics]) -> str:
        key, title, *_ = self.headline
        strongest = max(ignored, key=lambda shortcut: self.headline.merit(shortcut[key]))
        return f"Alone, {strongest['name']} gets {title} {in_its_unit(strongest[key])}."

    def in_brief(self, track_audit: Metrics) -> str:
        added = track_audit["added_value"]
        return in_its_unit(added[f"shortcuts_{self.headline.key}"]) if added else "n/a"
