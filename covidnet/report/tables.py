"""The tables of a run, as the terminal, the page and the CSV files all show them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from covidnet.analysis.audit.verdict import with_interval
from covidnet.analysis.challenges import CHALLENGES

Figures = dict[str, Any]

_MOST_FOLDS_LISTED = 10


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the leading ones; the rest hold figures
    how_to_read: str = ""


def figure(figures: Figures, name: str, sign: str = "") -> str:
    return with_interval(figures, name, sign, digits=3)


def point(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def p_value(p: float) -> str:
    return f"{max(p, 0.001):.{2 if p >= 0.01 else 3}f}"  # rounded up, so that none reads as zero


def headline(tracks: Figures) -> Table:
    def folds(own: Figures) -> str:
        aucs = [fold["auc"] for fold in own["folds"] if fold["auc"] is not None]
        if len(aucs) > _MOST_FOLDS_LISTED:
            return f"{min(aucs):.2f} to {max(aucs):.2f} ({len(aucs)} folds)"
        return " ".join("n/a" if fold["auc"] is None else f"{fold['auc']:.2f}" for fold in own["folds"])

    header, views = ["Track", "Mean AUC (95%)", "Each fold"], list(_with_other_views(tracks))
    rows = [[track, figure(own, "auc"), folds(own)] for track, own in views]
    if any("classes" in own for own in tracks.values()):
        header += ["Balanced accuracy (95%)", "Accuracy (95%)"]
        more = [[figure(own, "balanced_accuracy"), figure(own, "accuracy")] for _, own in views]
        how_to_read = (
            "A class's AUC is the chance that one of its samples scores higher for it than any other sample does: 0.5 "
            "is guessing, and 1 is perfect. These are means over the classes. Balanced accuracy is the mean share of "
            "a class that is predicted rightly; plain accuracy mostly follows the largest class. "
            + about_the_mean_of_classes(tracks)
        ).strip()
    else:
        header += ["Pooled AUC", "Sens. at 95% spec."]
        more = [[point(own["auc_pooled"]), point(own["sensitivity_at_95_specificity"])] for _, own in views]
        how_to_read = (
            "The AUC is the chance that a positive scores higher than a negative: 0.5 is guessing, and 1 is perfect. "
            "Quote the mean AUC with its interval. The last column is the share of positives found while 95% of "
            "negatives are rightly passed."
        )
    return Table("AUC by track", header, [row + own for row, own in zip(rows, more, strict=True)], 1, how_to_read)


def about_the_mean_of_classes(tracks: Figures) -> str:
    """Gives a sentence if the mean AUC of some track is not the mean of its folds' AUCs."""
    for figures in tracks.values():
        aucs = [fold["auc"] for fold in figures["folds"] if fold["auc"] is not None]
        if aucs and abs(sum(aucs) / len(aucs) - figures["auc"]) > 1e-6:
            return (
                "The mean AUC is not the mean of the folds: every class counts the same in it, while a fold's AUC "
                "lacks the rare classes of which it has nobody."
            )
    return ""


def shown_headline(tracks: Figures, is_narrow: bool = False) -> Table:
    """Without the columns that would only repeat the AUC of a single test set, or that a terminal has no room for."""
    table = headline(tracks)
    is_too_wide = is_narrow and any("classes" in own for own in tracks.values())
    if any(len(own["folds"]) > 1 for own in tracks.values()) and not is_too_wide:
        return table
    kept = [place for place, name in enumerate(table.header) if name not in ("Each fold", "Pooled AUC")]
    header, *rows = ([row[place] for place in kept] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)


def named_folds(tracks: Figures) -> Table:
    """Empty, unless a column decided the folds."""
    rows = [
        [track, fold["name"], str(fold["fold"]), str(fold["samples"]), figure(fold, "auc")]
        for track, own in tracks.items()
        for fold in own["folds"]
        if "name" in fold
    ]
    how_to_read = "Each was scored by a model that was not trained on it."
    return Table("What each fold scored", ["Track", "Scored", "Fold", "Samples", "AUC (95%)"], rows, 2, how_to_read)


def challenge(tracks: Figures) -> Table:
    """Empty, unless the corpus and its classes are a challenge's."""
    if not (views := [(name, own) for name, own in _with_other_views(tracks) if "challenge" in own]):
        return Table("", [], [])
    first = views[0][1]["challenge"]
    parts = [name for name in ("sensitivity", "specificity") if name in first]
    rows = [
        [name, figure(own, "challenge_score"), *(figure(own["challenge"], part) for part in parts)]
        for name, own in views
    ]
    header = ["Track", *(f"{name.capitalize()} (95%)" for name in ("score", *parts))]
    how_to_read = f"{CHALLENGES[first['name']].about} It compares with published figures only on the same split."
    return Table(f"The score of the {first['name']} challenge", header, rows, 1, how_to_read)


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
            title = f"{name.upper()} at {100 * at_prevalence[0]['prevalence']:g}% prevalence"
            rows.append([title, *(figure(own, name) for own in at_prevalence)])
    how_to_read = (
        "Higher is better, except for the Brier score. The rows from recall on need a threshold, which is chosen "
        "without the scored samples. PPV is the share of positive decisions that would be right if the condition "
        "were that common, and NPV the same for negative ones."
    )
    return Table("Further metrics, with 95% intervals", ["Metric", *tracks], rows, 1, how_to_read)


def predictive_values(tracks: Figures) -> Table:
    """Several classes have them only at prevalences that were asked for."""
    rows = [
        [
            ", ".join(filter(None, (track, name))),
            f"{100 * point['prevalence']:g}%",
            figure(point, "ppv"),
            figure(point, "npv"),
        ]
        for track, figures in tracks.items()
        for name, own in (figures.get("classes") or {"": figures["at_threshold"]}).items()
        for point in own.get("predictive_values", ())
    ]
    how_to_read = "The shares of positive and of negative decisions that would be right, if the class were that common."
    return Table("Predictive values", ["Track", "Prevalence", "PPV (95%)", "NPV (95%)"], rows, 1, how_to_read)


def combinations(by_track: Figures) -> Table:
    def against_best(row: Figures) -> tuple[str, str]:
        return ("", "") if row["difference_ci"] == [0, 0] else (figure(row, "difference", "+"), p_value(row["p"]))

    def name(row: Figures) -> str:
        return f"mean of {row['name']}" if row["kind"] == "combination" else row["name"]

    rows = [
        [track, name(row), figure(row, "auc"), *against_best(row)] for track, own in by_track.items() for row in own
    ]
    header = ["Track", "System", "Mean AUC (95%)", "Against the best single", "p"]
    how_to_read = (
        "Each row is compared with the single system that has the highest AUC; a difference whose interval holds "
        "zero could be chance. Which systems count as the top ones is decided in each fold, without its scored samples."
    )
    return Table("Systems and their combinations", header, rows, 2, how_to_read)


def combinations_of_track(found: Iterable[Figures]) -> Table:
    """For a place that has already named the track and the table."""
    table = combinations({"": found})
    return replace(table, title="", header=table.header[1:], rows=[row[1:] for row in table.rows], text_columns=1)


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
    header = ["Shortcut", "Kind", "AUC (95%)", "Corrected p", "Alarm"]
    how_to_read = (
        "Each row is how well the label can be guessed from that fact alone. An alarm means an AUC of 0.55 or more "
        "that is unlikely to be chance, allowing for the number of facts tried."
    )
    return Table("Every shortcut tried", header, rows, 2, how_to_read)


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
    header = ["Alike in", "System's AUC (95%)", "Samples, in effect", "Shortcut's AUC"]
    how_to_read = (
        "Here a shortcut cannot help, so an AUC far below the headline means that the system leaned on it. The last "
        "column is the shortcut's own AUC among these samples, and is near 0.5 if the matching worked."
    )
    return Table("Comparing only positives and negatives that are alike", header, rows, 1, how_to_read)


def subgroups(groups: Iterable[Figures]) -> Table:
    rows = [
        [
            g["column"],
            g["value"],
            f"{g['samples']} ({g['positive']})",
            "too small" if g["too_small"] else figure(g, "auc"),
            *(with_interval(g, rate) for rate in ("sensitivity", "specificity")),
        ]
        for g in groups
    ]
    how_to_read = "All groups are decided by the same rule. One with under ten subjects of a class gets no AUC."
    header = ["Column", "Group", "Samples (positive)", "AUC (95%)", "Sensitivity (95%)", "Specificity (95%)"]
    return Table("Subgroups", header, rows, 2, how_to_read)


def gaps(groups: Iterable[Figures]) -> Table:
    rows = [
        [
            g["column"],
            g["value"],
            g["against"],
            *(with_interval(g, f"{rate}_difference", "+") for rate in ("sensitivity", "specificity")),
        ]
        for g in groups
        if "against" in g
    ]
    how_to_read = (
        "Each group less the largest known one of its column. The intervals allow for the number of comparisons, so "
        "one that does not hold zero is unlikely to be chance. One that does is no proof of equal service."
    )
    return Table(
        "Differences between subgroups",
        ["Column", "Group", "Against", "Sensitivity", "Specificity"],
        rows,
        3,
        how_to_read,
    )
