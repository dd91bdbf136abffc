"""An external test's results in a few plain sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from covidnet.analysis.external_comparison import MEANS, RATES, differs
from covidnet.corpus.corpus import FUSION
from covidnet.errors import examples
from covidnet.report.formatting import against_guessing, estimate, with_interval
from covidnet.report.probabilities import about_external_probabilities
from covidnet.report.views import view_of
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Metric


def external_verdict(external: Mapping[str, Any], audits: Mapping[str, Any]) -> list[str]:
    """Sums up the fusion track if there is one, and else each track. `audits` are by track."""
    tracks = external["tracks"]
    where = "in cross-validation" if external["cross_validated"] else "on the run's own test set"
    sentences = []
    for track in [FUSION] if FUSION in tracks else tracks:
        results = tracks[track]
        view = view_of(tracks)
        headline = view.target.headline
        if results[headline.key] is None and not results["calibration"]:
            sentences.append(f"{track}: nothing can be compared, since it has scores of one class only.")
            continue
        shortcut = view.audit.explaining_shortcut(audits[track]) if track in audits else ""
        about_headline = _about_auc if headline.key == "auc" else partial(_about_a_number, headline)
        has_too_few = (results[headline.key] or {}).get("too_few")
        parts = [
            about_headline(results[headline.key], where, shortcut),
            *map(_about_threshold, results["thresholds"]),
            _about_calibration(results),
            "" if has_too_few else about_external_probabilities(results.get("probabilities")),
            view.external_remark(results),
        ]
        sentences += [f"{track}: {part}" if len(tracks) > 1 else part for part in parts if part]
    if marked := [column["name"] for column in external["corpus_shift"] if column["marked"]]:
        return [*sentences, f"The two corpora differ clearly in {examples(marked, 5)}."]
    return [*sentences, "The two corpora are not shown to differ much in anything that the audit can see."]


def _about_auc(auc: dict[str, Any] | None, where: str, shortcut: str) -> str:
    if auc is None:
        return ""
    both = f"The AUC is {with_interval(auc, 'found')} here, against {with_interval(auc, 'expected')} {where}"
    # What a shortcut adds is no rise, and what it takes away does not make a system worse than guessing.
    if shortcut and (auc["difference"] > 0 or auc["found"] < 0.5 or auc.get("too_few")):
        return f"{both}. {shortcut}"
    if auc.get("too_few"):
        return (
            f"The AUC is {auc['found']:.2f} here, against {auc['expected']:.2f} {where}. With under "
            f"{FEWEST_SUBJECTS} subjects in a class, there are too few to tell whether these differ."
        )
    change = "a rise" if auc["difference"] > 0 else "a fall"
    meaning = f"{change} that is more than chance" if differs(auc) else "a difference that could be chance"
    chance = f" It {standing}." if (standing := against_guessing(auc, "found")) else ""
    return f"{both}: {meaning}.{chance} {shortcut}".strip()


def _about_a_number(headline: Metric, compared: dict[str, Any], where: str, shortcut: str) -> str:
    found, expected = (estimate(compared, side) for side in ("found", "expected"))
    if compared["too_few"]:
        meaning = "there are too few subjects to tell whether these differ"
    elif differs(compared):
        meaning = f"{'better' if headline.merit(compared['difference']) > 0 else 'worse'}, by more than chance"
    else:
        meaning = "a difference that could be chance"
    return f"The {headline.title} is {found} here, against {expected} {where}: {meaning}. {shortcut}".strip()


def _about_threshold(threshold: dict[str, Any]) -> str:
    outcome = _outcome([threshold[name] for name in RATES])
    moved = [name for name in RATES if differs(threshold[name])]
    if moved and threshold["set_for"] not in moved:
        outcome = f"still seems to give that, but its {moved[0]} has moved"
    rates = (f"{name} {threshold[name]['found']:.2f} (expected {threshold[name]['expected']:.2f})" for name in RATES)
    return f"The threshold for a {threshold['set_for']} of {threshold['rate']:g} {outcome}: {', '.join(rates)}."


def _about_calibration(track: dict[str, Any]) -> str:
    if not track["calibration"]:
        return ""
    negative, positive = (track["calibration"][name] for name in MEANS)
    outcome = _outcome([negative, positive])
    return (
        f"The calibration {outcome}: negatives score {negative['found']:.2f} on average (expected "
        f"{negative['expected']:.2f}), and positives {positive['found']:.2f} (expected {positive['expected']:.2f})."
    )


def _outcome(comparisons: Sequence[dict[str, Any]]) -> str:
    if any(map(differs, comparisons)):
        return "did not carry over"
    return (
        "has too few subjects to be tested"
        if any(comparison.get("too_few") for comparison in comparisons)
        else "has not clearly changed"
    )
