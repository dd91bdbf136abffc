"""The headline in words: the AUC, how many people it rests on, and whether it beats guessing."""

from typing import NamedTuple

from covidnet.report.tables import Figures, figure
from covidnet.scoring.audit.verdict import against_guessing
from covidnet.scoring.bootstrap import FEWEST_SUBJECTS
from covidnet.scoring.track_figures import leading_track


class Summary(NamedTuple):
    track: str
    lead: str
    cautions: list[str]


def summary(metrics: Figures) -> Summary | None:
    """Of the track that the audit's verdict is on."""
    if not (tracks := metrics["tracks"]):
        return None
    track = metrics.get("audit", {}).get("verdict_track", leading_track(tracks))
    own, where = tracks[track], f" on the {track} track" * (len(tracks) > 1)
    samples = f"{own['samples']} samples of " * (own["samples"] != own["subjects"])
    # An older run has not counted each class's subjects.
    positive = f", {own['positive_subjects']} of them positive" if "positive_subjects" in own else ""
    lead = (
        f"The AUC is {figure(own, 'auc')}{where}, from {samples}{own['subjects']} subjects who were scored{positive}."
    )
    cautions = []
    if standing := against_guessing(own, "auc"):
        advice = " Check that the classes are the right way round." * ("worse" in standing)
        cautions.append(f"This system {standing}.{advice}")
    if min(own.get(f"{name}_subjects", own["subjects"] / 2) for name in ("negative", "positive")) < FEWEST_SUBJECTS:
        cautions.append(f"With under {FEWEST_SUBJECTS} subjects in a class, the figures say little.")
    return Summary(track, lead, cautions)
