"""The tables of a run, as the terminal, the page and the CSV files all show them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from covidnet.report.formatting import Metrics, Table, estimate, p_value, sentence_case
from covidnet.report.views import view_of
from covidnet.stats.challenges import CHALLENGES
from covidnet.targets import Metric

_MOST_FOLDS_LISTED = 10


def headline(tracks: Metrics) -> Table:
    if not tracks:
        return Table("", [], [])
    view = view_of(tracks)
    metric, columns = view.target.headline, view.headline_columns
    header = ["Track", f"{metric.column_title} (95%)", "Each fold", *columns]
    rows = [
        [
            name,
            estimate(metrics, metric.key),
            _each_fold(metrics, metric),
            *(cell(metrics) for cell in columns.values()),
        ]
        for name, metrics in _with_subsets(tracks)
    ]
    table = Table(f"{sentence_case(metric.title)} by track", header, rows, 1, view.how_to_read_headline(tracks))
    if any(metrics.get("leaves_one_out") for metrics in tracks.values()):
        table.header[1] = f"{sentence_case(metric.title)} (95%)"
        how_to_read = "Each subject was scored by a model of all the others, and the scores are pooled."
        return replace(_without_folds(table), how_to_read=how_to_read)
    return table


def _each_fold(metrics: Metrics, metric: Metric) -> str:
    values = [fold[metric.key] for fold in metrics["folds"]]
    defined = [value for value in values if value is not None]
    if len(defined) > _MOST_FOLDS_LISTED:
        return f"{min(defined):.2f} to {max(defined):.2f} ({len(defined)} folds)"
    return " ".join("n/a" if value is None else f"{value:.2f}" for value in values)


def shown_headline(tracks: Metrics, is_narrow: bool = False) -> Table:
    """Leaves out the columns that only repeat the value of a single test set, or that a terminal has no room for."""
    table = headline(tracks)
    has_folds = any(len(metrics["folds"]) > 1 for metrics in tracks.values())
    if has_folds and (not is_narrow or view_of(tracks).fits_a_terminal):
        return table
    return _without_folds(table)


def _without_folds(table: Table) -> Table:
    kept = [index for index, name in enumerate(table.header) if not name.startswith(("Each fold", "Pooled"))]
    header, *rows = ([row[index] for index in kept] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)


def named_folds(tracks: Metrics) -> Table:
    """Lists what each fold scored. The table has no rows unless a column decided the folds."""
    metric = view_of(tracks).target.headline
    rows = [
        [track, fold["name"], str(fold["fold"]), str(fold["samples"]), estimate(fold, metric.key)]
        for track, metrics in tracks.items()
        for fold in metrics["folds"]
        if "name" in fold
    ]
    header = ["Track", "Scored", "Fold", "Samples", f"{metric.title} (95%)"]
    return Table("What each fold scored", header, rows, 2, "Each was scored by a model that was not trained on it.")


def challenge(tracks: Metrics) -> Table:
    """Lists the challenge's score. The table is empty unless the corpus and its classes are a challenge's."""
    scored = [(name, metrics) for name, metrics in _with_subsets(tracks) if "challenge" in metrics]
    if not scored:
        return Table("", [], [])
    first = scored[0][1]["challenge"]
    parts = [name for name in ("sensitivity", "specificity") if name in first]
    rows = [
        [name, estimate(metrics, "challenge_score"), *(estimate(metrics["challenge"], part) for part in parts)]
        for name, metrics in scored
    ]
    header = ["Track", *(f"{name.capitalize()} (95%)" for name in ("score", *parts))]
    how_to_read = f"{CHALLENGES[first['name']].about} It compares with published figures only on the same split."
    return Table(f"The score of the {first['name']} challenge", header, rows, 1, how_to_read)


def _with_subsets(tracks: Metrics) -> Iterator[tuple[str, Metrics]]:
    for track, metrics in tracks.items():
        yield track, metrics
        if "by_subject" in metrics:
            yield f"{track}, by subject", metrics["by_subject"]
        for name, subset in metrics.get("subsets", {}).items():
            yield f"{track}, {name} ({subset['samples']})", subset


def predictive_values(tracks: Metrics) -> Table:
    rows = [
        [
            f"{track}, {name}" if name else track,
            f"{100 * values['prevalence']:g}%",
            estimate(values, "ppv"),
            estimate(values, "npv"),
        ]
        for track, metrics in tracks.items()
        for name, by_prevalence in view_of(tracks).predictive_values(metrics).items()
        for values in by_prevalence
    ]
    how_to_read = "The shares of positive and of negative decisions that would be right, if the class were that common."
    return Table("Predictive values", ["Track", "Prevalence", "PPV (95%)", "NPV (95%)"], rows, 1, how_to_read)


def combinations(by_track: Metrics, metric: Metric) -> Table:
    def against_best(row: Metrics) -> tuple[str, str]:
        return ("", "") if row["difference_ci"] == [0, 0] else (estimate(row, "difference", "+"), p_value(row["p"]))

    def name(row: Metrics) -> str:
        return f"mean of {row['name']}" if row["kind"] == "combination" else row["name"]

    rows = [
        [track, name(row), estimate(row, metric.key), *against_best(row)]
        for track, track_rows in by_track.items()
        for row in track_rows
    ]
    header = ["Track", "System", f"Mean {metric.title} (95%)", "Against the best single", "p"]
    how_to_read = (
        "Each row is compared with the best single system; a difference whose interval holds "
        "zero could be chance. Which systems count as the top ones is decided in each fold, without its scored samples."
    )
    return Table("Systems and their combinations", header, rows, 2, how_to_read)


def combinations_of_track(rows: Iterable[Metrics], metric: Metric) -> Table:
    """Lists one track's combinations, for a part of the page that has already named the track and the table."""
    table = combinations({"": rows}, metric)
    return replace(table, title="", header=table.header[1:], rows=[row[1:] for row in table.rows], text_columns=1)
