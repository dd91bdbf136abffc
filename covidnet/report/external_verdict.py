"""An external test's figures in a few plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from covidnet.analysis.carry_over import MEANS, RATES, differs
from covidnet.corpus.corpus import FUSION
from covidnet.errors import examples
from covidnet.report.audit_verdict import about_an_explaining_shortcut
from covidnet.report.formatting import against_guessing, with_interval
from covidnet.report.views import view_of
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS


def external_verdict(external: Mapping[str, Any], audits: Mapping[str, Any]) -> list[str]:
    """Speaks of the fusion track where there is one, and else of each. `audits` are by track."""
    tracks, shift, sentences = external["tracks"], external["corpus_shift"], list[str]()
    where = "in cross-validation" if external["cross_validated"] else "on the run's own test set"
    for track in [FUSION] if FUSION in tracks else tracks:
        own = tracks[track]
        if own["auc"] is None and not own["calibration"]:
            sentences.append(f"{track}: nothing can be compared, since it has scores of one class only.")
            continue
        shortcut = about_an_explaining_shortcut(audits[track]) if track in audits else ""
        parts = [
            _about_auc(own["auc"], where, shortcut),
            *map(_about_threshold, own["thresholds"]),
            _about_calibration(own),
        ]
        parts.append(view_of(tracks).external_remark(own))
        sentences += [f"{track}: {part}" if len(tracks) > 1 else part for part in parts if part]
    if marked := [own["name"] for own in shift if own["marked"]]:
        return [*sentences, f"The two corpora differ clearly in {examples(marked, 5)}."]
    return [*sentences, "The two corpora are not shown to differ much in anything that the audit can see."]


def _about_auc(figure: dict[str, Any] | None, where: str, shortcut: str) -> str:
    if figure is None:
        return ""
    # What a shortcut adds is no rise, and what it takes away does not make a system worse than guessing.
    if shortcut and (figure["difference"] > 0 or figure["found"] < 0.5 or figure["too_few"]):
        found, expected = (with_interval(figure, name) for name in ("found", "expected"))
        return f"The AUC is {found} here, against {expected} {where}. {shortcut}"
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
        f"{where}: {meaning}.{chance} {shortcut}"
    ).strip()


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
