"""An external test's figures in a few plain sentences."""

from collections.abc import Sequence
from typing import Any

from covidnet.data.corpus import FUSION
from covidnet.errors import examples
from covidnet.scoring.audit.verdict import against_guessing, with_interval
from covidnet.scoring.bootstrap import FEWEST_SUBJECTS
from covidnet.scoring.carry_over import MEANS, RATES, differs


def external_verdict(
    tracks: dict[str, Any], shift: Sequence[dict[str, Any]], is_cross_validated: bool = True
) -> list[str]:
    """On the fusion track where there is one, and else on each."""
    sentences, where = [], "in cross-validation" if is_cross_validated else "on the run's own test set"
    for track in [FUSION] if FUSION in tracks else tracks:
        own = tracks[track]
        if own["auc"] is None and not own["calibration"]:
            sentences.append(f"{track}: nothing can be compared, since it has scores of one class only.")
            continue
        parts = [_about_auc(own["auc"], where), *map(_about_threshold, own["thresholds"]), _about_calibration(own)]
        if "classes" in own:
            parts.append(_about_classes(own["classes"]))
        elif not own["thresholds"]:
            parts.append("There are too few subjects to test a threshold.")
        sentences += [f"{track}: {part}" if len(tracks) > 1 else part for part in parts if part]
    if marked := [own["name"] for own in shift if own["marked"]]:
        return [*sentences, f"The two corpora differ clearly in {examples(marked, 5)}."]
    return [*sentences, "The two corpora are not shown to differ much in anything that the audit can see."]


def _about_auc(figure: dict[str, Any] | None, where: str) -> str:
    if figure is None:
        return ""
    if figure["too_few"]:
        return (
            f"The AUC is {figure['found']:.2f} here, against {figure['expected']:.2f} {where}. With under "
            f"{FEWEST_SUBJECTS} subjects in a class, there are too few to tell whether these differ."
        )
    change = "a rise" if figure["difference"] > 0 else "a fall"
    meaning = f"{change} that is more than chance" if differs(figure) else "a difference that could be chance"
    chance = f" It {standing}." if (standing := against_guessing(figure, "found")) else ""
    return (
        f"The AUC is {with_interval(figure, 'found')} here, against {with_interval(figure, 'expected')} "
        f"{where}: {meaning}.{chance}"
    )


def _about_classes(classes: dict[str, Any]) -> str:
    aucs = {name: own["auc"] for name, own in classes.items() if own["auc"]}
    moved = [f"{name} ({own['expected']:.2f} to {own['found']:.2f})" for name, own in aucs.items() if differs(own)]
    change = f"The AUC has clearly changed for {', '.join(moved)}." if moved else "No class's AUC is shown to differ."
    if few := [name for name, own in aucs.items() if own["too_few"]]:
        change += f" There are too few subjects to tell for {examples(few, 12)}."
    return f"Both are means over {examples(aucs, 12)}, each against the rest. {change}"


def _about_threshold(figures: dict[str, Any]) -> str:
    outcome = _outcome([figures[name] for name in RATES])
    moved = [name for name in RATES if differs(figures[name])]
    if moved and figures["set_for"] not in moved:
        outcome = f"still seems to give that, but its {moved[0]} has moved"
    rates = (f"{name} {figures[name]['found']:.2f} (expected {figures[name]['expected']:.2f})" for name in RATES)
    return f"The threshold for a {figures['set_for']} of {figures['rate']:g} {outcome}: {', '.join(rates)}."


def _about_calibration(track: dict[str, Any]) -> str:
    if not track["calibration"]:
        return ""
    negative, positive = (track["calibration"][name] for name in MEANS)
    outcome = _outcome([negative, positive])
    return (
        f"The calibration {outcome}: negatives score {negative['found']:.2f} on average (expected "
        f"{negative['expected']:.2f}), and positives {positive['found']:.2f} (expected {positive['expected']:.2f})."
    )


def _outcome(figures: Sequence[dict[str, Any]]) -> str:
    if any(map(differs, figures)):
        return "did not carry over"
    return "has too few subjects to be tested" if any(own["too_few"] for own in figures) else "has not clearly changed"
