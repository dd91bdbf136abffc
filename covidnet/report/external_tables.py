"""The tables of an external test."""

from collections.abc import Iterable, Iterator

from covidnet.analysis.carry_over import MEANS, RATES, differs
from covidnet.analysis.track_metrics import in_track_order
from covidnet.report.formatting import Metrics, Table, estimate


def aucs(external: Metrics) -> Table:
    rows = [[name, *_cells(own["auc"])[:3]] for name, own in _named(external["tracks"]) if own["auc"]]
    how_to_read = "A difference whose interval lies below zero means that the run does worse on this corpus."
    if not external["cross_validated"]:
        header = ["Track", "Own test set", "External", "Difference"]
        return Table("AUC on the run's own test set and on this corpus", header, rows, 1, how_to_read)
    how_to_read += (
        " The cross-validated AUC is of single fold models. The external one is of their mean, which is usually a "
        "little better."
    )
    header = ["Track", "Cross-validated", "External", "Difference"]
    return Table("AUC in cross-validation and on this corpus", header, rows, 1, how_to_read)


def thresholds(tracks: Metrics) -> Table:
    rows = [
        [name, f"{point['set_for']} {point['rate']:g} (score {point['threshold']:.9g})", rate, *_cells(point[rate])]
        for name, own in _named(tracks)
        for point in own["thresholds"]
        for rate in RATES
    ]
    header = ["Track", "Threshold for", "Rate", "Expected", "Found", "Difference", "Moved"]
    how_to_read = (
        "These are the thresholds that covidnet predict would use. Expected is the rate on people like the run's own, "
        "and Found the rate here. It has moved if the interval of the difference leaves out zero."
    )
    return Table("The run's thresholds on this corpus", header, rows, 3, how_to_read)


def mean_scores(tracks: Metrics) -> Table:
    rows = [
        [name, mean.removesuffix("_mean"), *_cells(own["calibration"][mean])]
        for name, own in _named(tracks)
        if own["calibration"]
        for mean in MEANS
    ]
    header = ["Track", "Class", "Expected", "Found", "Difference", "Moved"]
    how_to_read = "If both classes move the same way, the AUC can hold while every threshold fails."
    return Table("Mean score of each class", header, rows, 2, how_to_read)


def corpus_shift(shift: Iterable[Metrics]) -> Table:
    rows = [
        [own["name"], own["run"], own["test"], f"{own['separation']:.2f}", "yes" if own["marked"] else ""]
        for own in shift
    ]
    header = ["Column", "The run's corpus", "This corpus", "Tells them apart (AUC)", "Clearly"]
    how_to_read = (
        "Numbers are medians with their quartiles. An AUC of 0.5 means that a column is alike in both corpora, and 1 "
        "that it alone tells them apart. A model may fail on what it has never met."
    )
    return Table("How the corpora differ", header, rows, 3, how_to_read)


def _named(tracks: Metrics) -> Iterator[tuple[str, Metrics]]:
    for track in in_track_order(tracks):
        own = tracks[track]
        name = track if own["run_track"] == track else f"{track} (the run's {own['run_track']})"
        yield name, own
        yield from ((f"{name}, {of_class}", figures) for of_class, figures in own.get("classes", {}).items())


def _cells(own: Metrics) -> list[str]:
    moved = "too few to tell" if own.get("too_few") else "yes" * differs(own)
    return [estimate(own, "expected"), estimate(own, "found"), estimate(own, "difference", "+"), moved]
