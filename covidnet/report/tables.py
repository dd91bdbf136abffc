"""The tables of a run, as the terminal, the page and the CSV files all show them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from covidnet.scoring.audit.verdict import with_interval

Figures = dict[str, Any]

_MOST_FOLDS_LISTED = 10


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the leading ones; the rest hold figures


def figure(figures: Figures, name: str, sign: str = "") -> str:
    return with_interval(figures, name, sign, digits=3)


def point(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def headline(tracks: Figures) -> Table:
    def folds(own: Figures) -> str:
        aucs = [fold["auc"] for fold in own["folds"] if fold["auc"] is not None]
        if len(aucs) > _MOST_FOLDS_LISTED:
            return f"{min(aucs):.2f} to {max(aucs):.2f} ({len(aucs)} folds)"
        return " ".join("n/a" if fold["auc"] is None else f"{fold['auc']:.2f}" for fold in own["folds"])

    return Table(
        "AUC by track",
        ["Track", "Mean AUC (95%)", "Each fold", "Pooled AUC", "Sens. at 95% spec."],
        [
            [
                track,
                figure(own, "auc"),
                folds(own),
                point(own["auc_pooled"]),
                point(own["sensitivity_at_95_specificity"]),
            ]
            for track, own in _with_other_views(tracks)
        ],
    )


def _with_other_views(tracks: Figures) -> Iterator[tuple[str, Figures]]:
    for track, own in tracks.items():
        yield track, own
        if "by_subject" in own:
            yield f"{track}, by subject", own["by_subject"]
        for name, subset in own.get("subsets", {}).items():
            yield f"{track}, {name} ({subset['samples']})", subset


def other_metrics(tracks: Figures) -> Table:
    rows = [["Samples (positive)", *(f"{own['samples']} ({own['positive']})" for own in tracks.values())]]
    for name, title in {
        "average_precision": "Average precision",
        "sensitivity_at_95_specificity": "Sensitivity at 95% specificity",
        "brier": "Brier score",
    }.items():
        rows.append([title, *(figure(own, name) for own in tracks.values())])
    decided = [own["at_threshold"] for own in tracks.values()]
    rows.append(["Threshold chosen on", *(own["chosen_on"] for own in decided)])
    for name in ("recall", "specificity", "precision", "f1", "geometric_mean", "kappa", "accuracy"):
        rows.append([name.replace("_", " ").capitalize(), *(figure(own, name) for own in decided)])
    for at_prevalence in zip(*(own["predictive_values"] for own in decided), strict=True):
        for name in ("ppv", "npv"):
            title = f"{name.upper()} at {at_prevalence[0]['prevalence']:.0%} prevalence"
            rows.append([title, *(figure(own, name) for own in at_prevalence)])
    return Table("Further metrics, with 95% intervals", ["Metric", *tracks], rows)


def combinations(by_track: Figures) -> Table:
    def against_best(row: Figures) -> tuple[str, str]:
        return ("", "") if row["difference_ci"] == [0, 0] else (figure(row, "difference", "+"), f"{row['p']:.2f}")

    rows = [
        [track, row["name"], figure(row, "auc"), *against_best(row)] for track, own in by_track.items() for row in own
    ]
    header = ["Track", "System or mean of systems", "Mean AUC (95%)", "Against the best single", "p"]
    return Table("Systems and their combinations", header, rows, 2)


def shortcuts(found: Iterable[Figures]) -> Table:
    rows = [
        [
            s["name"],
            s["group"],
            figure(s, "auc"),
            f"{s['p']:.2g}",
            "near perfect" if s["near_perfect"] else "yes" if s["flagged"] else "",
        ]
        for s in found
    ]
    return Table("Every shortcut tried", ["Shortcut", "Kind", "AUC (95%)", "Corrected p", "Alarm"], rows, 2)


def matched(matches: Iterable[Figures]) -> Table:
    rows = [
        [
            match["on"],
            "cannot be matched" if match["auc"] is None else figure(match, "auc"),
            f"{match['samples']} of {match['of']}",
            point(match["confounder_auc"]),
        ]
        for match in matches
    ]
    header = ["Alike in", "System's AUC (95%)", "Samples, in effect", "Confounder's AUC"]
    return Table("Comparing only cases and controls that are alike", header, rows)


def subgroups(groups: Iterable[Figures]) -> Table:
    rows = [
        [
            g["column"],
            g["value"],
            f"{g['samples']} ({g['positive']})",
            "too small" if g["too_small"] else figure(g, "auc"),
        ]
        for g in groups
    ]
    return Table("AUC by subgroup", ["Column", "Group", "Samples (positive)", "AUC (95%)"], rows, 2)
