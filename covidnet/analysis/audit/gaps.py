"""Whether one threshold serves some subgroups worse than others."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import ndtri

from covidnet.analysis.audit.columns import EMPTY
from covidnet.analysis.audit.matching import LEAST_PER_CLASS

RATES = {"sensitivity": 1, "specificity": 0}


class Rate(NamedTuple):
    value: float
    size: float  # Kish's, which takes a subject's samples to be all right or all wrong together
    subjects: int

    def interval(self, error: float = 0.05) -> list[float]:
        """Wilson's, with the correction for continuity."""
        z, ends = float(ndtri(1 - error / 2)), []
        for side in (-1, 1):
            share = min(max(self.value + side / (2 * self.size), 0), 1)
            reach = z * math.sqrt(share * (1 - share) / self.size + z**2 / (4 * self.size**2))
            ends.append((share + z**2 / (2 * self.size) + side * reach) / (1 + z**2 / self.size))
        return [min(max(end, 0.0), 1.0) for end in ends]


def rates_in(rows: pd.DataFrame) -> dict[str, Rate]:
    """Of a binary table with a `decision`. A rate is absent where its class is."""
    found = {}
    for name, label in RATES.items():
        if len(own := rows[rows["label"] == label]):
            counts = own["subject"].value_counts()
            size = counts.sum() ** 2 / (counts**2).sum()
            found[name] = Rate(float((own["decision"] == label).mean()), float(size), len(counts))
    return found


def with_rates(groups: Sequence[tuple[dict[str, Any], dict[str, Rate]]], classes: int = 1) -> list[dict[str, Any]]:
    """Each group's figures get its rates, and their differences from the largest group of its column.

    The differences' intervals are Newcombe's, widened by Bonferroni's rule so that all hold together 19 times in 20.
    """
    pairs = []
    for figures, rates in groups:
        peers = [own for own in groups if own[0]["column"] == figures["column"] and own[0]["value"] != EMPTY]
        largest, its_rates = max(peers or [(figures, rates)], key=lambda own: own[0]["samples"])
        for name, rate in rates.items():
            figures |= {name: rate.value, f"{name}_ci": rate.interval()}
            other = its_rates.get(name)
            if largest is not figures and other and min(rate.subjects, other.subjects) >= LEAST_PER_CLASS:
                figures["against"] = largest["value"]
                pairs.append((figures, name, rate, other))
    for figures, name, rate, other in pairs:
        (low, high), (its_low, its_high) = (own.interval(0.05 / len(pairs) / classes) for own in (rate, other))
        difference = figures[f"{name}_difference"] = rate.value - other.value
        figures[f"{name}_difference_ci"] = [
            difference - math.hypot(rate.value - low, its_high - other.value),
            difference + math.hypot(high - rate.value, other.value - its_low),
        ]
    return [figures for figures, _ in groups]
