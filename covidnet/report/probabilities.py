"""Says how well the calibrated probabilities match what happened, in the scored folds or in an external test."""

from collections.abc import Mapping

from covidnet.analysis.calibration import SMALL_ERROR, is_off, judge_on_folds
from covidnet.report.formatting import Metrics, Table
from covidnet.runs import Run


def judged_probabilities(run: Run, track: str) -> Metrics | None:
    if external := run.metrics.get("external"):
        return external["tracks"].get(track, {}).get("probabilities")
    scores, inner = run.scores, run.inner_scores
    return judge_on_folds(
        run.target, scores[scores["track"] == track], None if inner is None else inner[inner["track"] == track]
    )


def probability_table(tracks: Mapping[str, Metrics], is_external: bool) -> Table:
    rows = [
        [
            track,
            "" if judged["error_of_scores"] is None else f"{judged['error_of_scores']:.3f}",
            f"{judged['error']:.3f}",
            f"{judged['by_chance']:.3f}",
            _outcome(judged),
        ]
        for track, judged in tracks.items()
    ]
    source = "A fold is calibrated on its inner scores alone, so new audio gets a steadier calibration than this."
    if is_external:
        source = "This is the run's calibration, at this corpus's own prevalence."
    how_to_read = (
        "The error is how far the share of positives lies from the mean value, over ten bins and over the classes. "
        f"On so few people, right probabilities would pass the third figure one time in twenty. {source}"
    )
    header = ["Track", "Scores as they are", "Probabilities", "By chance, up to", "They are"]
    return Table("Calibration error", header, rows, 1, how_to_read)


def about_external_probabilities(judged: Metrics | None) -> str:
    if not judged:
        return ""
    outcome = "cannot be shown to be off, with so few people"
    if is_off(judged) or judged["error"] <= SMALL_ERROR:
        outcome = "did not carry over" if is_off(judged) else "carried over"
    return (
        f"The probabilities {outcome}: at this corpus's prevalence their error is {judged['error']:.3f}, where chance "
        f"gives up to {judged['by_chance']:.3f}."
    )


def _outcome(judged: Metrics) -> str:
    if is_off(judged):
        return "off"
    return "close" if judged["error"] <= SMALL_ERROR else "within chance"
