"""Tables, and metrics as text."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Metrics = dict[str, Any]
"""A part of metrics.json."""

NEAR_CHANCE = 0.55  # an AUC
WORSE_THAN_GUESSING = "is worse than guessing"


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the leading ones; the rest hold numbers
    how_to_read: str = ""


def with_interval(metrics: Mapping[str, Any], name: str, sign: str = "", digits: int = 2) -> str:
    """Writes a metric and its interval for a sentence."""
    if metrics.get(name) is None:
        return "n/a"
    text = f"{metrics[name]:{sign}.{digits}f}"
    if not metrics.get(f"{name}_ci"):
        return text
    low, high = metrics[f"{name}_ci"]
    return f"{text} ({low:{sign}.{digits}f} to {high:{sign}.{digits}f})"


def estimate(metrics: Mapping[str, Any], name: str, sign: str = "") -> str:
    """Writes a metric and its interval for a table, with three decimals. A tiny error, in its unit, gets more."""
    is_in_a_unit = any(word in name for word in ("mae", "rmse", "bias"))
    return with_interval(metrics, name, sign, digits=_decimals(metrics.get(name)) if is_in_a_unit else 3)


def point(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def in_its_unit(value: float | None) -> str:
    return "n/a" if value is None else f"{value:z.{_decimals(value)}f}"


def _decimals(value: float | None) -> int:
    if value is None or abs(value) < 1e-9:  # such as a constant's kappa, which is 0 but for rounding
        return 3
    return max(3, 1 - math.floor(math.log10(abs(value))))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def p_value(p: float) -> str:
    return f"{max(p, 0.001):.{2 if p >= 0.01 else 3}f}"  # rounded up, so that none reads as zero


def against_guessing(metrics: Mapping[str, Any], name: str) -> str:
    """Gives what must be said of an AUC, or '' if it is clearly above 0.5."""
    low, high = metrics.get(f"{name}_ci") or (1, 1)
    if high < 0.5:
        return WORSE_THAN_GUESSING
    if low > 0.5:
        return ""
    return "is no better than guessing" if metrics[name] < NEAR_CHANCE else "is not shown to be better than guessing"
