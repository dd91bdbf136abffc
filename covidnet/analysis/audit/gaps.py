"""Whether a system serves some subgroups worse than others."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from covidnet.analysis.audit.columns import EMPTY
from covidnet.analysis.audit.matching import LEAST_PER_CLASS

RATES = {"sensitivity": 1, "specificity": 0}


class Rate(NamedTuple):
    value: float
    size: float  # Kish's effective sample size, which takes a subject's samples to be all right or all wrong together
    subjects: int

    def interval(self, error: float = 0.05) -> list[float]:
        """Gives Wilson's interval, with the correction for continuity."""
        z = float(ndtri(1 - error / 2))
        ends = []
        for side in (-1, 1):
            share = min(max(self.value + side / (2 * self.size), 0), 1)
            half_width = z * math.sqrt(share * (1 - share) / self.size + z**2 / (4 * self.size**2))
            ends.append((share + z**2 / (2 * self.size) + side * half_width) / (1 + z**2 / self.size))
        return [min(max(end, 0.0), 1.0) for end in ends]


def rates_in(rows: pd.DataFrame) -> dict[str, Rate]:
    """Computes the rates of a binary table that has a `decision`. A rate is absent where its class is."""
    labels, decisions, subjects = (rows[column].to_numpy() for column in ("label", "decision", "subject"))
    rates = {}
    for name, label in RATES.items():
        in_class = labels == label
        if in_class.any():
            counts = np.array(list(Counter(subjects[in_class]).values()))
            size = counts.sum() ** 2 / (counts**2).sum()
            rates[name] = Rate(float((decisions[in_class] == label).mean()), float(size), len(counts))
    return rates


def with_rates(groups: Sequence[tuple[dict[str, Any], dict[str, Rate]]], classes: int = 1) -> list[dict[str, Any]]:
    """Adds to each group's metrics its rates, and their differences from the largest group of its column.

    The differences' intervals are Newcombe's, widened by Bonferroni's rule so that all hold together 19 times in 20.
    """
    pairs = []
    for metrics, rates in groups:
        peers = [
            (peer, peer_rates)
            for peer, peer_rates in groups
            if peer["column"] == metrics["column"] and peer["value"] != EMPTY
        ]
        largest, largest_rates = max(peers or [(metrics, rates)], key=lambda group: group[0]["samples"])
        for name, rate in rates.items():
            metrics |= {name: rate.value, f"{name}_ci": rate.interval()}
            other = largest_rates.get(name)
            if largest is not metrics and other and min(rate.subjects, other.subjects) >= LEAST_PER_CLASS:
                metrics["against"] = largest["value"]
                pairs.append((metrics, name, rate, other))
    for metrics, name, rate, other in pairs:
        error = 0.05 / len(pairs) / classes
        low, high = rate.interval(error)
        other_low, other_high = other.interval(error)
        difference = rate.value - other.value
        metrics[f"{name}_difference"] = difference
        metrics[f"{name}_difference_ci"] = [
            difference - math.hypot(rate.value - low, other_high - other.value),
            difference + math.hypot(high - rate.value, other.value - other_low),
        ]
    return [metrics for metrics, _ in groups]


def with_differences(
    groups: list[dict[str, Any]], draws: Sequence[np.ndarray], key: str, widening: float
) -> list[dict[str, Any]]:
    """Adds how each group's metric differs from that of its column's largest group, from their bootstrap `draws`.

    The differences' intervals are widened by Bonferroni's rule, so that all hold together 19 times in 20.
    """
    pairs = []
    for index, group in enumerate(groups):
        peers = [
            other
            for other, peer in enumerate(groups)
            if peer["column"] == group["column"] and peer["value"] != EMPTY and not peer["too_small"]
        ]
        largest = max(peers, key=lambda other: groups[other]["samples"], default=index)
        if largest != index and not group["too_small"]:
            pairs.append((index, largest))
    for index, largest in pairs:
        differences = draws[index] - draws[largest]
        reach = ndtri(1 - 0.025 / len(pairs)) * widening * np.nanstd(differences[1:])
        groups[index] |= {
            "against": groups[largest]["value"],
            f"{key}_difference": float(differences[0]),
            f"{key}_difference_ci": [float(differences[0] - reach), float(differences[0] + reach)],
        }
    return groups
