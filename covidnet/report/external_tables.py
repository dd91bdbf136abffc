"""The tables of an external test."""

from collections.abc import Iterable, Iterator

from covidnet.analysis.external_comparison import MEANS, RATES, differs
from covidnet.analysis.track_metrics import in_track_order
from covidnet.report.formatting import Metrics, Table, estimate, sentence_case
from covidnet.targets import headline_of


def headline(external: Metrics) -> Table:
    key, title, higher_is_better, _ = headline_of(next(iter(external["tracks"].values())))
    rows = [[name, *_cells(results[key])[:3]] for name, results in _named_results(external["tracks"]) if results[key]]
    side = "below" if higher_is_better else "above"
    how_to_read = f"A difference whose interval lies {side} zero means that the run does worse on this corpus."
    if not external["cross_validated"]:
        header = ["Track", "Own test set", "External", "Difference"]
        return Table(
            f"{sentence_case(title)} on the run's own test set and on this corpus", header, rows, 1, how_to_read
        )
    how_to_read += (
        f" The cross-validated {title} is of single fold models. The external one is of their mean, which is usually a "
        "little better."
    )
    header = ["Track", "Cross-validated", "External", "Difference"]
    return Table(f"{sentence_case(title)} in cross-validation and on this corpus", header, rows, 1, how_to_read)


def thresholds(tracks: Metrics) -> Table:
    rows = [
        [name, f"{point['set_for']} {point['rate']:g} (score {point['threshold']:.9g})", rate, *_cells(point[rate])]
        for name, results in _named_results(tracks)
        for point in results["thresholds"]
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
        [name, mean.removesuffix("_mean"), *_cells(results["calibration"][mean])]
        for name, results in _named_results(tracks)
        if results["calibration"]
        for mean in MEANS
    ]
    header = ["Track", "Class", "Expected", "Found", "Difference", "Moved"]
    how_to_read = "If both classes move the same way, the AUC can hold while every threshold fails."
    return Table("Mean score of each class", header, rows, 2, how_to_read)


def corpus_shift(shift: Iterable[Metrics]) -> Table:
    rows = [
        [
            column["name"],
            column["run"],
            column["test"],
            f"{column['separation']:.2f}",
            "yes" if column["marked"] else "",
        ]
        for column in shift
    ]
    header = ["Column", "The run's corpus", "This corpus", "Tells them apart (AUC)", "Clearly"]
    how_to_read = (
        "Numbers are medians with their quartiles. An AUC of 0.5 means that a column is alike in both corpora, and 1 "
        "that it alone tells them apart. A model may fail on what it has never met."
    )
    return Table("How the corpora differ", header, rows, 3, how_to_read)


def _named_results(tracks: Metrics) -> Iterator[tuple[str, Metrics]]:
    for track in in_track_order(tracks):
        results = tracks[track]
        name = track if results["run_track"] == track else f"{track} (the run's {results['run_track']})"
        yield name, results
        for class_name, class_results in results.get("classes", {}).items():
            yield f"{name}, {class_name}", class_results


def _cells(comparison: Metrics) -> list[str]:
    moved = "yes" if differs(comparison) else ""
    if comparison.get("too_few"):
        moved = "too few to tell"
    return [
        estimate(comparison, "expected"),
        estimate(comparison, "found"),
        estimate(comparison, "difference", "+"),
        moved,
    ]
