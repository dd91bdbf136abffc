"""An audit's results in a few plain sentences."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from covidnet.analysis.audit import FEWEST_AUDITED
from covidnet.analysis.audit.columns import FACT_GROUPS
from covidnet.analysis.audit.gaps import RATES
from covidnet.errors import command, examples
from covidnet.report.formatting import NEAR_CHANCE, WORSE_THAN_GUESSING, against_guessing, with_interval
from covidnet.targets import by_output

NOT_AUDITED = "The audit failed, so it is not known whether a shortcut explains these figures."

_LARGE_SHORTCUT = 0.7  # about what published systems reach, so one of this size could explain them
_UNBALANCED = 0.1
# A shortcut explains an AUC if matching leaves no more than this share of its distance from chance.
_LEFT_IF_SURE, _LEFT_IF_UNSURE = 1 / 2, 2 / 3  # by whether what is left is clearly more than chance


def verdict(
    figures: dict[str, Any], track: str | None, balanced_on: Collection[str] = (), with_remedy: bool = True
) -> list[str]:
    if not figures["shortcuts"]:
        return ["The samples do not differ in anything that the audit can see, so it has nothing to say."]
    sentences = [
        _about_shortcuts(figures, track) + (_about_a_remedy(figures, balanced_on) if with_remedy else ""),
        _about_matching(figures),
        _about_added_value(figures),
    ]
    return [sentence for sentence in sentences if sentence]


def verdict_on_classes(audits: dict[str, Any], names: Sequence[str], track: str | None) -> list[str]:
    """`audits` has the figures of each class against the rest, if it has enough subjects."""
    alarmed = {name: own for name, own in audits.items() if any(s["flagged"] for s in own["shortcuts"])}
    sentences = [
        f"{name}, against the rest. " + " ".join(verdict(own, track, with_remedy=False))
        for name, own in alarmed.items()
    ]
    if quiet := [name for name in audits if name not in alarmed]:
        missed = max(audits[name]["detectable_auc"] for name in quiet)
        seen = "Even a perfect one" if missed >= 1 else f"One with an AUC under {missed:.2f}"
        sentences.append(
            f"No shortcut{f' on the {track} track' * bool(track)} is shown to give away {examples(quiet, 12)}. "
            f"{seen} could be missed, as could anything that was not recorded."
        )
    if small := [name for name in names if name not in audits]:
        sentences.append(f"Not audited, with under {FEWEST_AUDITED} scored subjects: {examples(small, 12)}.")
    return sentences


def about_a_missing_sound(finding: Mapping[str, Any]) -> str:
    """A sound's facts are empty where it is missing, so they can stand for that alone."""
    return (
        f"A missing recording hints at the label: {finding['share']:.0%} of {finding['class']} samples lack "
        f"{finding['modality']}, against {finding['share_of_others']:.0%} of the others. A shortcut in its facts may "
        "be just that."
    )


def subgroup_gaps(audits: Mapping[str, Any]) -> Iterator[str]:
    """Describes each difference between subgroups whose interval does not hold zero. `audits` are by output."""
    for name, audit in audits.items():
        for group, rate in itertools.product(audit["subgroups"], RATES):
            low, high = group.get(f"{rate}_difference_ci", (0, 0))
            if low > 0 or high < 0:
                of_reference = group[rate] - group[f"{rate}_difference"]
                gap = (
                    f"the {rate} is {group[rate]:.2f} for {group['column']} '{group['value']}', "
                    f"against {of_reference:.2f} for '{group['against']}'"
                )
                yield f"for {name}, {gap}" if name else gap


def telling_match(figures: dict[str, Any]) -> dict[str, Any] | None:
    """Picks the match on the user's columns; else, of those on alarms, the one nearest to chance; else the first."""
    matches = [match for match in figures["matched"] if match["auc"] is not None]
    named, flagged = ([match for match in matches if match["why"] == why] for why in ("named", "flagged"))
    return next(iter(named or sorted(flagged, key=_distance_from_chance) or matches), None)


def about_an_explaining_shortcut(figures: dict[str, Any]) -> str:
    """Gives a sentence for the headline if a shortcut accounts for the AUC of a track, or of some of its classes."""
    sentences = [
        f"For {name}: {sentence}" if name else sentence
        for name, audit in by_output(figures).items()
        if (sentence := _explanation(audit))
    ]
    return " ".join(sentences)


def _explanation(figures: dict[str, Any]) -> str:
    alarms = {shortcut["name"]: shortcut for shortcut in figures["shortcuts"] if shortcut["flagged"]}
    if not alarms or figures["auc"] is None or _distance_from_chance(figures) < NEAR_CHANCE - 0.5:
        return ""
    matches = [match for match in figures["matched"] if match["why"] in ("named", "flagged")]
    if match := min((match for match in matches if match["auc"] is not None), key=_distance_from_chance, default=None):
        share_left = (match["auc"] - 0.5) / (figures["auc"] - 0.5)
        standing = against_guessing(match, "auc")
        could_be_chance = standing not in ("", WORSE_THAN_GUESSING)
        if share_left <= (_LEFT_IF_UNSURE if could_be_chance else _LEFT_IF_SURE):
            explains = "explains" if _distance_from_chance(match) < NEAR_CHANCE - 0.5 else "explains much of"
            return (
                f"A shortcut {explains} this AUC: among samples alike in {match['on']}, it is "
                f"{with_interval(match, 'auc')}" + (f", which {standing}." if standing else ".")
            )
    unmatched = [alarms[match["on"]] for match in matches if match["auc"] is None and match["on"] in alarms]
    if rival := next((alarm for alarm in unmatched if alarm["auc"] - 0.5 >= _distance_from_chance(figures)), None):
        return (
            f"A shortcut could explain this AUC: {rival['name']} alone gets {rival['auc']:.2f}, and too few positives "
            "and negatives are alike in it to tell."
        )
    return ""


def _distance_from_chance(figures: dict[str, Any]) -> float:
    return abs(figures["auc"] - 0.5)


def about_ignored(ignored: Sequence[str], audits: dict[str, Any]) -> str:
    """Says what the user has kept from the audit, with the highest AUC that any of it reaches alone."""
    sentence = f"The audit was told to ignore {', '.join(ignored)}, so what follows is no all-clear."
    reached = [shortcut for audit in audits.values() for shortcut in audit["ignored"]]
    if strongest := max(reached, key=lambda shortcut: shortcut["auc"], default=None):
        sentence += f" Alone, {strongest['name']} gets an AUC of {strongest['auc']:.2f}."
    return sentence


def is_too_small(figures: dict[str, Any]) -> bool:
    return figures.get("detectable_auc", 0) > _LARGE_SHORTCUT


def _about_shortcuts(figures: dict[str, Any], track: str | None) -> str:
    shortcuts = figures["shortcuts"]
    suspects = [s["name"] for s in shortcuts if s["near_perfect"] and len(s["columns"]) == 1]
    flagged = [s for s in shortcuts if s["flagged"] and not s["near_perfect"]]
    # The strongest of each group, so that one finding is not told five times.
    kinds = {s["name"] if s["group"] == "metadata" else s["group"]: s for s in reversed(flagged)}
    named = [f"{s['name']} (AUC {s['auc']:.2f})" for s in sorted(kinds.values(), key=lambda s: -s["auc"])]
    where = f" on the {track} track" if track else ""
    parts = [f"Shortcut{where}: the label can be guessed from nothing but {examples(named, 6)}"] if named else []
    if suspects:
        parts.append(
            f"{'warning' if named else 'Warning'}: {examples(suspects)} nearly gives the label away, so either it "
            "restates the label (list it under audit.ignore) or positives and negatives came from different places"
        )
    return ("; ".join(parts) or _about_a_quiet_audit(figures, where)) + "."


def _about_a_remedy(figures: dict[str, Any], balanced_on: Collection[str]) -> str:
    if balanced_on:
        return f" Training was balanced on {', '.join(balanced_on)}; judge it by the AUC among samples that are alike."
    alarms = {s["name"]: s for s in figures["shortcuts"] if s["flagged"] and not s["near_perfect"]}
    # The one that the next sentence speaks of, if that is an alarm.
    if not (match := telling_match({"matched": [own for own in figures["matched"] if own["on"] in alarms]})):
        return ""
    alarm, hopeless = alarms[match["on"]], [own["on"] for own in figures["matched"] if own["auc"] is None]
    remedy = f" If the system relies on {alarm['name']}, train with {_balancing_on(alarm)}"
    # A site or a device is the likely cause of a difference in level or background.
    causes = [s for s in alarms.values() if s["group"] in ("metadata", "date and place") and s["name"] not in hopeless]
    if alarm["group"] in FACT_GROUPS and causes:
        remedy += f"; or, if that comes from {causes[0]['name']}, with {_balancing_on(causes[0])}"
    return f"{remedy}."


def _balancing_on(alarm: dict[str, Any]) -> str:
    names = [column.rpartition(":")[2] if alarm["group"] in FACT_GROUPS else column for column in alarm["columns"]]
    return command(f"training.balance_on={','.join(dict.fromkeys(names))}")


def _about_a_quiet_audit(figures: dict[str, Any], where: str) -> str:
    best, tried, detectable = figures["shortcuts"][0], len(figures["shortcuts"]), figures["detectable_auc"]
    strongest = f"{best['name']}, gets AUC {best['auc']:.2f}"
    if is_too_small(figures):
        seen = "even a perfect one" if detectable >= 1 else f"one with an AUC under {detectable:.2f}"
        return (
            f"The corpus is too small to tell whether there is a shortcut{where}: {seen} could well be missed. "
            f"The strongest of the {tried} shortcuts tried, {strongest}"
        )
    return (
        f"None of the {tried} shortcuts tried{where} is clearly above chance (the strongest, {strongest}). "
        f"One with an AUC under {detectable:.2f} could be missed, as could anything that was not recorded"
    )


def _about_matching(figures: dict[str, Any]) -> str:
    failed = examples(match["on"] for match in figures["matched"] if match["auc"] is None)
    match = telling_match(figures)
    if match is None:
        return (
            f"The samples cannot be matched on {failed}: too few positives and negatives are alike." if failed else ""
        )
    start = f"The samples cannot be matched on {failed}. Among" if failed else "Among"
    if match["why"] == "flagged" and sum(own["why"] == "flagged" for own in figures["matched"]) > 1:
        start = f"Several shortcuts were checked, and {match['on']} matters most. {start}"
    chance = f", which {standing}" if (standing := against_guessing(match, "auc")) else ""
    left = match["confounder_auc"]
    caveat = f" The matching is incomplete: {match['on']} still gets {left:.2f}." if left > 0.5 + _UNBALANCED else ""
    count = f"about {match['samples']} of the {match['of']} samples"
    return (
        f"{start} positives and negatives alike in {match['on']} ({count}), "
        f"the system's AUC of {figures['auc']:.2f} becomes {with_interval(match, 'auc')}{chance}.{caveat}"
    )


def _about_added_value(figures: dict[str, Any]) -> str:
    added = figures["added_value"]
    if not added or added["partial_correlation"] is None:
        return ""
    p = "p < 0.001" if added["p"] < 0.001 else f"p = {added['p']:.2g}"
    return (
        f"The audio {'adds' if added['adds'] else 'is not shown to add'} to the shortcuts: once they are allowed "
        f"for, the score's correlation with the label is {added['partial_correlation']:.2f} ({p})."
    )
