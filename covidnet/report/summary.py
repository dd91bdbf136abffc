"""The headline in words: the metric, how many people it rests on, and whether it beats guessing."""

from collections.abc import Collection
from typing import NamedTuple

from covidnet.analysis.track_metrics import UNSEEN, leading_track
from covidnet.report.audit_verdict import about_a_missing_sound
from covidnet.report.formatting import Metrics, estimate
from covidnet.report.views import VIEWS, view_of
from covidnet.targets import Target, by_output

_MOST_GAPS_NAMED = 3


class Summary(NamedTuple):
    track: str
    lead: str
    cautions: list[str]


def summary(run_metrics: Metrics) -> Summary | None:
    """Sums up the track that the audit's verdict is on. Gives None for a run without labels."""
    tracks = run_metrics["tracks"]
    if not tracks:
        return None
    audit = run_metrics.get("audit", {})
    track = audit.get("verdict_track", leading_track(tracks))
    metrics = tracks[track]
    view = view_of(tracks)
    headline = view.target.headline

    lead = f"The {headline.title} is {estimate(metrics, headline.key)}"
    if len(tracks) > 1:
        lead += f" on the {track} track"
    samples = f"{metrics['samples']} samples of " if metrics["samples"] != metrics["subjects"] else ""
    lead += f", from {samples}{metrics['subjects']} subjects who were scored{view.end_of_lead(metrics)}"
    if "challenge" in metrics:
        lead += f" The {metrics['challenge']['name']} challenge's score is {estimate(metrics, 'challenge_score')}."
    if unseen := metrics.get("subsets", {}).get(UNSEEN):
        score = f", and the score {estimate(unseen, 'challenge_score')}" if "challenge" in unseen else ""
        lead += (
            f" For the {unseen['subjects']} {UNSEEN}, the {headline.title} is {estimate(unseen, headline.key)}{score}."
        )
    if note := view.headline_note({track: metrics}):
        lead += f" {note}"

    track_audit = audit.get("tracks", {}).get(track)
    shortcut = view.audit.explaining_shortcut(track_audit) if track_audit else ""
    cautions = [shortcut] if shortcut else []
    cautions += view.cautions(metrics, has_shortcut=bool(shortcut))
    if gaps := audit.get("gaps"):
        more = "; and more" if len(gaps) > _MOST_GAPS_NAMED else ""
        cautions.append(f"Subgroups are served unequally: {'; '.join(gaps[:_MOST_GAPS_NAMED])}{more}.")
    return Summary(track, lead, cautions)


def with_verdict(audit: Metrics, target: Target, balanced_on: Collection[str], is_external: bool) -> Metrics:
    """Adds to an audit's numbers the sentences that metrics.json holds: its `verdict` and its `gaps`."""
    track = audit["verdict_track"]
    track_audit = audit["tracks"][track]
    named_track = track if len(audit["tracks"]) > 1 else None
    view = VIEWS[target.kind]
    sentences = view.audit_verdict(target, track_audit, named_track, balanced_on, not is_external)
    if audit["ignored"]:
        opening = f"The audit was told to ignore {', '.join(audit['ignored'])}, so what follows is no all-clear."
        if reached := [shortcut for output in by_output(track_audit).values() for shortcut in output["ignored"]]:
            opening += f" {view.audit.strongest_ignored(reached)}"
        sentences[0] = f"{opening} {sentences[0]}"
    if audit["missing_sound"]:
        sentences.append(about_a_missing_sound(audit["missing_sound"]))
    return {"verdict": sentences, "gaps": list(view.audit.subgroup_gaps(by_output(track_audit)))} | audit
