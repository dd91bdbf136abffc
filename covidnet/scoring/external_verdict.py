"""An external test's figures in a few plain sentences."""

from collections.abc import Sequence
from typing import Any

from covidnet.data.corpus import FUSION
from covidnet.errors import examples
from covidnet.scoring.audit.verdict import with_interval
from covidnet.scoring.carry_over import MEANS, RATES, differs


def external_verdict(tracks: dict[str, Any], shift: Sequence[dict[str, Any]]) -> list[str]:
    """On the fusion track where there is one, and else on each."""
    sentences = []
    for track in [FUSION] if FUSION in tracks else tracks:
        own = tracks[track]
        parts = [_about_auc(own["auc"]), *map(_about_threshold, own["thresholds"]), _about_calibration(own)]
        parts += ["There are too few subjects to test a threshold."] * (not own["thresholds"])
        sentences += [f"{track}: {part}" if len(tracks) > 1 else part for part in parts if part]
    if marked := [own["name"] for own in shift if own["marked"]]:
        return [*sentences, f"The two corpora differ clearly in {examples(marked, 5)}."]
    return [*sentences, "The two corpora are not shown to differ much in anything that the audit can see."]


def _about_auc(figure: dict[str, Any] | None) -> str:
    if figure is None:
        return ""
    change = "a rise" if figure["difference"] > 0 else "a fall"
    meaning = f"{change} that is more than chance" if differs(figure) else "a difference that could be chance"
    chance = " It is not shown to be better than guessing." if figure["found_ci"][0] <= 0.5 else ""
    return (
        f"The AUC is {with_interval(figure, 'found')} here, against {with_interval(figure, 'expected')} in "
        f"cross-validation: {meaning}.{chance}"
    )


def _about_threshold(figures: dict[str, Any]) -> str:
    outcome = "did not carry over" if any(differs(figures[name]) for name in RATES) else "is not shown to have moved"
    rates = (f"{name} {figures[name]['found']:.2f} (expected {figures[name]['expected']:.2f})" for name in RATES)
    return f"The threshold for a {figures['set_for']} of {figures['rate']:g} {outcome}: {', '.join(rates)}."


def _about_calibration(track: dict[str, Any]) -> str:
    if not track["calibration"]:
        return ""
    negative, positive = (track["calibration"][name] for name in MEANS)
    outcome = "did not carry over" if differs(negative) or differs(positive) else "is not shown to have moved"
    return (
        f"The calibration {outcome}: negatives score {negative['found']:.2f} on average (expected "
        f"{negative['expected']:.2f}), and positives {positive['found']:.2f} (expected {positive['expected']:.2f})."
    )
