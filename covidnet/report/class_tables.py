"""The tables that only a run of several classes has."""

from collections.abc import Sequence

from covidnet.report.tables import Figures, Table, figure


def by_class(tracks: Figures, metrics: Sequence[str] = ("auc", "recall", "precision")) -> Table:
    rows = [
        [track, name, f"{own['samples']} ({own['subjects']})", *(figure(own, metric) for metric in metrics)]
        for track, figures in tracks.items()
        for name, own in figures.get("classes", {}).items()
    ]
    titles = [f"{'AUC' if metric == 'auc' else metric.capitalize()} (95%)" for metric in metrics]
    how_to_read = (
        "Each class is judged against all the others. Recall is the share of the class that is predicted as it, and "
        "precision the share of those predictions that are right."
    )
    return Table("Each class", ["Track", "Class", "Samples (subjects)", *titles], rows, 2, how_to_read)


def confusion(figures: Figures, is_narrow: bool = False) -> Table:
    """A narrow one has numbers for the predicted classes."""
    names = columns = list(figures["classes"])
    if is_narrow:
        columns = [str(place) for place in range(1, len(names) + 1)]
        names = [f"{place} {name}" for place, name in zip(columns, names, strict=True)]
    rows = [[name, *map(str, counts)] for name, counts in zip(names, figures["confusion"], strict=True)]
    return Table("Confusion matrix: a row is a true class, and a column a predicted one", ["Class", *columns], rows)
