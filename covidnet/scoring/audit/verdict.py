"""An audit's figures in two or three plain sentences."""

from typing import Any

from covidnet.errors import examples


def verdict(figures: dict[str, Any], track: str | None) -> list[str]:
    if not figures["shortcuts"]:
        return ["The samples do not differ in anything that the audit can see, so it has nothing to say."]
    sentences = [
        _about_shortcuts(figures["shortcuts"], track),
        _about_matching(figures),
        _about_added_value(figures),
    ]
    return [sentence for sentence in sentences if sentence]


def with_interval(figures: dict[str, Any], name: str, sign: str = "", digits: int = 2) -> str:
    if figures.get(name) is None:
        return "n/a"
    text = f"{figures[name]:{sign}.{digits}f}"
    if not figures.get(f"{name}_ci"):
        return text
    low, high = figures[f"{name}_ci"]
    return f"{text} ({low:{sign}.{digits}f} to {high:{sign}.{digits}f})"


def _about_shortcuts(shortcuts: list[dict[str, Any]], track: str | None) -> str:
    suspects = [s["name"] for s in shortcuts if s["near_perfect"] and len(s["columns"]) == 1]
    flagged = [s for s in shortcuts if s["flagged"] and not s["near_perfect"]]
    # The strongest of each group, so that one finding is not told five times.
    kinds = {s["name"] if s["group"] == "metadata" else s["group"]: s for s in reversed(flagged)}
    named = [f"{s['name']} alone gets AUC {s['auc']:.2f}" for s in sorted(kinds.values(), key=lambda s: -s["auc"])]
    where = f" on the {track} track" if track else ""
    parts = [f"Shortcut found{where}: {examples(named)}"] if named else []
    if suspects:
        parts.append(
            f"{'warning' if named else 'Warning'}: {examples(suspects)} nearly gives the label away, so either it "
            "restates the label (list it under audit.ignore) or cases and controls came from different places"
        )
    best = shortcuts[0]
    nothing = (
        f"None of the {len(shortcuts)} shortcuts tried{where} is clearly above chance (the strongest, "
        f"{best['name']}, gets AUC {best['auc']:.2f}), which says nothing of what was not recorded"
    )
    return ("; ".join(parts) or nothing) + "."


def _about_matching(figures: dict[str, Any]) -> str:
    failed = []
    for match in figures["matched"]:
        if match["auc"] is None:
            failed.append(match["on"])
            continue
        start = f"Too few samples are alike in {examples(failed)} to be matched; among" if failed else "Among"
        chance = ", which could be chance" if match["auc_ci"][0] <= 0.5 else ""
        return (
            f"{start} cases and controls alike in {match['on']} ({match['samples']} of {match['of']} samples), "
            f"the system's AUC of {figures['auc']:.2f} becomes {with_interval(match, 'auc')}{chance}."
        )
    return (
        f"The samples cannot be matched on {examples(failed)}: too few cases and controls are alike." if failed else ""
    )


def _about_added_value(figures: dict[str, Any]) -> str:
    added = figures["added_value"]
    if not added or not added["difference_ci"]:
        return ""
    others = "the other shortcuts" if any(s["near_perfect"] for s in figures["shortcuts"]) else "the shortcuts"
    finding = "adds" if added["difference_ci"][0] > 0 else "is not shown to add"
    gain = with_interval(added, "difference", "+")
    return f"The audio {finding} to {others}: {gain} on their AUC of {added['shortcuts_auc']:.2f}."
