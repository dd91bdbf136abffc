"""The headline in words: the AUC, how many people it rests on, and whether it beats guessing."""

from typing import NamedTuple

from covidnet.analysis.audit.verdict import about_an_explaining_shortcut, against_guessing
from covidnet.analysis.bootstrap import FEWEST_SUBJECTS
from covidnet.analysis.track_metrics import UNSEEN, leading_track
from covidnet.errors import examples
from covidnet.report.tables import Figures, about_the_mean_of_classes, figure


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
    counts = {name: of_class["subjects"] for name, of_class in own.get("classes", {}).items() if of_class["subjects"]}
    if counts:
        lead += (
            f" That is the mean over {len(counts)} classes. The balanced accuracy is "
            f"{figure(own, 'balanced_accuracy')}, where guessing gets {1 / len(counts):.3f}."
        )
    if "challenge" in own:
        lead += f" The {own['challenge']['name']} challenge's score is {figure(own, 'challenge_score')}."
    if unseen := own.get("subsets", {}).get(UNSEEN):
        score = f", and the score {figure(unseen, 'challenge_score')}" * ("challenge" in unseen)
        lead += f" For the {unseen['subjects']} {UNSEEN}, the AUC is {figure(unseen, 'auc')}{score}."
    if counts and (note := about_the_mean_of_classes({track: own})):
        lead += f" {note}"
    audit = metrics.get("audit", {}).get("tracks", {}).get(track)
    shortcut = about_an_explaining_shortcut(audit) if audit else ""
    cautions = [shortcut] if shortcut else []
    if standing := against_guessing(own, "auc"):
        may_be_swapped = "worse" in standing and not counts and not shortcut
        advice = " Check that the classes are the right way round." if may_be_swapped else ""
        cautions.append(f"This system {standing}.{advice}")
    if few := [f"{name} ({count})" for name, count in counts.items() if count < FEWEST_SUBJECTS]:
        cautions.append(f"With under {FEWEST_SUBJECTS} subjects, the figures say little of {examples(few, 12)}.")
    elif min(own.get(f"{name}_subjects", own["subjects"] / 2) for name in ("negative", "positive")) < FEWEST_SUBJECTS:
        cautions.append(f"With under {FEWEST_SUBJECTS} subjects in a class, the figures say little.")
    if gaps := metrics.get("audit", {}).get("gaps"):
        cautions.append(f"Subgroups are served unequally: {'; '.join(gaps[:3])}{'; and more' * bool(gaps[3:])}.")
    return Summary(track, lead, cautions)
