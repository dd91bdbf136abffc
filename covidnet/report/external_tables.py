"""The tables of an external test."""

from collections.abc import Iterable, Iterator

from covidnet.report.tables import Figures, Table, figure
from covidnet.scoring.carry_over import MEANS, RATES, differs
from covidnet.scoring.evaluation import in_track_order


def aucs(tracks: Figures) -> Table:
    rows = [[name, *_cells(own["auc"])[:3]] for name, own in _named(tracks) if own["auc"]]
    return Table("AUC there and here", ["Track", "Cross-validated", "External", "Difference"], rows)


def thresholds(tracks: Figures) -> Table:
    rows = [
        [name, f"{point['set_for']} {point['rate']:g} (score {point['threshold']:.3g})", rate, *_cells(point[rate])]
        for name, own in _named(tracks)
        for point in own["thresholds"]
        for rate in RATES
    ]
    header = ["Track", "Threshold for", "Rate", "Expected", "Found", "Difference", "Moved"]
    return Table("The run's thresholds on this corpus", header, rows, 3)


def mean_scores(tracks: Figures) -> Table:
    rows = [
        [name, mean.removesuffix("_mean"), *_cells(own["calibration"][mean])]
        for name, own in _named(tracks)
        if own["calibration"]
        for mean in MEANS
    ]
    return Table("Mean score of each class", ["Track", "Class", "Expected", "Found", "Difference", "Moved"], rows, 2)


def corpus_shift(shift: Iterable[Figures]) -> Table:
    rows = [
        [own["name"], own["run"], own["test"], f"{own['separation']:.2f}", "yes" if own["marked"] else ""]
        for own in shift
    ]
    header = ["Column", "The run's corpus", "This corpus", "Tells them apart (AUC)", "Clearly"]
    return Table("How the corpora differ", header, rows, 3)


def _named(tracks: Figures) -> Iterator[tuple[str, Figures]]:
    for track in in_track_order(tracks):
        own = tracks[track]
        yield track if own["run_track"] == track else f"{track} (the run's {own['run_track']})", own


def _cells(own: Figures) -> list[str]:
    moved = "too few to tell" if own.get("too_few") else "yes" * differs(own)
    return [figure(own, "expected"), figure(own, "found"), figure(own, "difference", "+"), moved]
