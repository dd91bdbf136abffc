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
_SHARE_LEFT = 1 / 2  # if what is left is clearly more than chance
_SHARE_LEFT_NEAR_CHANCE = 2 / 3


def verdict(
    audit: dict[str, Any], track: str | None, balanced_on: Collection[str] = (), with_remedy: bool = True
) -> list[str]:
    if not audit["shortcuts"]:
        return ["The samples do not differ in anything that the audit can see, so it has nothing to say."]
    sentences = [
        _about_shortcuts(audit, track) + (_about_a_remedy(audit, balanced_on) if with_remedy else ""),
        _about_matching(audit),
        _about_added_value(audit),
    ]
    return [sentence for sentence in sentences if sentence]


def verdict_on_classes(audits: dict[str, Any], names: Sequence[str], track: str | None) -> list[str]:
    """Puts the audits of several classes into sentences. `audits` has each class that has enough subjects."""
    alarmed = [name for name, audit in audits.items() if has_alarm(audit)]
    sentences = [
        f"{name}, against the rest. " + " ".join(verdict(audits[name], track, with_remedy=False)) for name in alarmed
    ]
    if quiet := [name for name in audits if name not in alarmed]:
        missed = max(audits[name]["detectable_auc"] for name in quiet)
        seen = "Even a perfect one" if missed >= 1 else f"One with an AUC under {missed:.2f}"
        where = f" on the {track} track" if track else ""
        sentences.append(
            f"No shortcut{where} is shown to give away {examples(quiet, 12)}. "
            f"{seen} could be missed, as could anything that was not recorded."
        )
    if small := [name for name in names if name not in audits]:
        sentences.append(f"Not audited, with under {FEWEST_AUDITED} scored subjects: {examples(small, 12)}.")
    return sentences


def about_a_missing_sound(finding: Mapping[str, Any]) -> str:
    """Warns that a missing recording gives the label away. Its facts are empty too, and may show only that."""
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


def main_match(audit: dict[str, Any]) -> dict[str, Any] | None:
    """Picks the match on the user's columns; else, of those on alarms, the one nearest to chance; else the first."""
    matches = [match for match in audit["matched"] if match["auc"] is not None]
    named = [match for match in matches if match["why"] == "named"]
    flagged = [match for match in matches if match["why"] == "flagged"]
    return next(iter(named or sorted(flagged, key=_distance_from_chance) or matches), None)


def about_an_explaining_shortcut(track_audit: dict[str, Any]) -> str:
    """Gives a sentence for the headline if a shortcut accounts for the AUC of a track, or of some of its classes."""
    sentences = []
    for name, audit in by_output(track_audit).items():
        if sentence := _explanation(audit):
            sentences.append(f"For {name}: {sentence}" if name else sentence)
    return " ".join(sentences)


def _explanation(audit: dict[str, Any]) -> str:
    alarms = {shortcut["name"]: shortcut for shortcut in audit["shortcuts"] if shortcut["flagged"]}
    if not alarms or audit["auc"] is None or _distance_from_chance(audit) < NEAR_CHANCE - 0.5:
        return ""
    matches = [match for match in audit["matched"] if match["why"] in ("named", "flagged")]
    if usable := [match for match in matches if match["auc"] is not None]:
        match = min(usable, key=_distance_from_chance)
        share_left = (match["auc"] - 0.5) / (audit["auc"] - 0.5)
        standing = against_guessing(match, "auc")
        could_be_chance = standing not in ("", WORSE_THAN_GUESSING)
        if share_left <= (_SHARE_LEFT_NEAR_CHANCE if could_be_chance else _SHARE_LEFT):
            explains = "explains" if _distance_from_chance(match) < NEAR_CHANCE - 0.5 else "explains much of"
            return (
                f"A shortcut {explains} this AUC: among samples alike in {match['on']}, it is "
                f"{with_interval(match, 'auc')}" + (f", which {standing}." if standing else ".")
            )
    unmatched = [alarms[match["on"]] for match in matches if match["auc"] is None and match["on"] in alarms]
    for alarm in unmatched:
        if alarm["auc"] - 0.5 >= _distance_from_chance(audit):
            return (
                f"A shortcut could explain this AUC: {alarm['name']} alone gets {alarm['auc']:.2f}, and too few "
                "positives and negatives are alike in it to tell."
            )
    return ""


def _distance_from_chance(metrics: dict[str, Any]) -> float:
    return abs(metrics["auc"] - 0.5)


def has_alarm(audit: dict[str, Any]) -> bool:
    return any(shortcut["flagged"] for shortcut in audit["shortcuts"])


def is_too_small(audit: dict[str, Any]) -> bool:
    return audit.get("detectable_auc", 0) > _LARGE_SHORTCUT


def _about_shortcuts(audit: dict[str, Any], track: str | None) -> str:
    shortcuts = audit["shortcuts"]
    suspects = [
        shortcut["name"] for shortcut in shortcuts if shortcut["near_perfect"] and len(shortcut["columns"]) == 1
    ]
    flagged = [shortcut for shortcut in shortcuts if shortcut["flagged"] and not shortcut["near_perfect"]]
    # The strongest of each group, so that one finding is not told five times.
    kinds = {
        shortcut["name"] if shortcut["group"] == "metadata" else shortcut["group"]: shortcut
        for shortcut in reversed(flagged)
    }
    named = [
        f"{shortcut['name']} (AUC {shortcut['auc']:.2f})"
        for shortcut in sorted(kinds.values(), key=lambda shortcut: -shortcut["auc"])
    ]
    where = f" on the {track} track" if track else ""
    parts = [f"Shortcut{where}: the label can be guessed from nothing but {examples(named, 6)}"] if named else []
    if suspects:
        parts.append(
            f"{'warning' if named else 'Warning'}: {examples(suspects)} nearly gives the label away, so either it "
            "restates the label (list it under audit.ignore) or positives and negatives came from different places"
        )
    return ("; ".join(parts) or _about_a_quiet_audit(audit, where)) + "."


def _about_a_remedy(audit: dict[str, Any], balanced_on: Collection[str]) -> str:
    if balanced_on:
        return f" Training was balanced on {', '.join(balanced_on)}; judge it by the AUC among samples that are alike."
    alarms = {
        shortcut["name"]: shortcut
        for shortcut in audit["shortcuts"]
        if shortcut["flagged"] and not shortcut["near_perfect"]
    }
    # The one that the next sentence speaks of, if that is an alarm.
    match = main_match({"matched": [match for match in audit["matched"] if match["on"] in alarms]})
    if not match:
        return ""
    alarm = alarms[match["on"]]
    unmatchable = [match["on"] for match in audit["matched"] if match["auc"] is None]
    remedy = f" If the system relies on {alarm['name']}, train with {_balancing_on(alarm)}"
    # A site or a device is the likely cause of a difference in level or background.
    causes = [
        shortcut
        for name, shortcut in alarms.items()
        if shortcut["group"] in ("metadata", "date and place") and name not in unmatchable
    ]
    if alarm["group"] in FACT_GROUPS and causes:
        remedy += f"; or, if that comes from {causes[0]['name']}, with {_balancing_on(causes[0])}"
    return f"{remedy}."


def _balancing_on(alarm: dict[str, Any]) -> str:
    names = [column.rpartition(":")[2] if alarm["group"] in FACT_GROUPS else column for column in alarm["columns"]]
    return command(f"training.balance_on={','.join(dict.fromkeys(names))}")


def _about_a_quiet_audit(audit: dict[str, Any], where: str) -> str:
    best = audit["shortcuts"][0]
    tried = len(audit["shortcuts"])
    detectable = audit["detectable_auc"]
    strongest = f"{best['name']}, gets AUC {best['auc']:.2f}"
    if is_too_small(audit):
        seen = "even a perfect one" if detectable >= 1 else f"one with an AUC under {detectable:.2f}"
        return (
            f"The corpus is too small to tell whether there is a shortcut{where}: {seen} could well be missed. "
            f"The strongest of the {tried} shortcuts tried, {strongest}"
        )
    return (
        f"None of the {tried} shortcuts tried{where} is clearly above chance (the strongest, {strongest}). "
        f"One with an AUC under {detectable:.2f} could be missed, as could anything that was not recorded"
    )


def _about_matching(audit: dict[str, Any]) -> str:
    failed = examples(match["on"] for match in audit["matched"] if match["auc"] is None)
    match = main_match(audit)
    if match is None:
        return (
            f"The samples cannot be matched on {failed}: too few positives and negatives are alike." if failed else ""
        )
    start = f"The samples cannot be matched on {failed}. Among" if failed else "Among"
    if match["why"] == "flagged" and sum(other["why"] == "flagged" for other in audit["matched"]) > 1:
        start = f"Several shortcuts were checked, and {match['on']} matters most. {start}"
    chance = f", which {standing}" if (standing := against_guessing(match, "auc")) else ""
    left = match["confounder_auc"]
    caveat = f" The matching is incomplete: {match['on']} still gets {left:.2f}." if left > 0.5 + _UNBALANCED else ""
    count = f"about {match['samples']} of the {match['of']} samples"
    return (
        f"{start} positives and negatives alike in {match['on']} ({count}), "
        f"the system's AUC of {audit['auc']:.2f} becomes {with_interval(match, 'auc')}{chance}.{caveat}"
    )


def _about_added_value(audit: dict[str, Any]) -> str:
    added = audit["added_value"]
    if not added or added["partial_correlation"] is None:
        return ""
    p = "p < 0.001" if added["p"] < 0.001 else f"p = {added['p']:.2g}"
    return (
        f"The audio {'adds' if added['adds'] else 'is not shown to add'} to the shortcuts: once they are allowed "
        f"for, the score's correlation with the label is {added['partial_correlation']:.2f} ({p})."
    )
