"""The score by which each challenge ranked its entries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covidnet.label_text import plain_label
from covidnet.stats.metrics import Array, ratio


@dataclass(frozen=True)
class NormalOrNot:
    with_harmonic_mean: bool = False
    uncounted: str = ""

    @property
    def about(self) -> str:
        mean = "the mean of their arithmetic and harmonic means" if self.with_harmonic_mean else "their mean"
        return (
            "Sensitivity is the share of abnormal samples that are given their own class, and specificity that of "
            f"normal ones called normal. The score is {mean}."
        )

    def metrics(self, names: Sequence[str], right: Array, totals: Array) -> dict[str, Array]:
        """Computes the score from each class's count of samples and of right predictions, both [classes, draws]."""
        sensitivity, specificity = (ratio(side @ right, side @ totals) for side in self.sides(names).values())
        score = (sensitivity + specificity) / 2
        if self.with_harmonic_mean:
            score = (score + np.nan_to_num(ratio(sensitivity * specificity, score))) / 2
        return {"score": score, "sensitivity": sensitivity, "specificity": specificity}

    def worth(self, names: Sequence[str], counts: Array) -> Array:
        """Gives what one right sample of each class adds to the score, in proportion."""
        return np.sum([side / max(side @ counts, 1) for side in self.sides(names).values()], 0)

    def sides(self, names: Sequence[str]) -> dict[str, Array]:
        """Gives for each rate a mask of the classes that it is computed on."""
        normal = np.array([plain_label(name) in ("normal", "negative") for name in names], float)
        uncounted = [plain_label(name) == self.uncounted for name in names]
        return {"sensitivity": 1 - normal - uncounted, "specificity": normal}


@dataclass(frozen=True)
class WeightedAccuracy:
    weights: dict[str, int]

    @property
    def about(self) -> str:
        counts = ", ".join(f"{name} {weight}" for name, weight in self.weights.items())
        return f"The score is the accuracy, with a weight for each true class: {counts}."

    def metrics(self, names: Sequence[str], right: Array, totals: Array) -> dict[str, Array]:
        worth = self.worth(names, totals[:, 0])
        return {"score": ratio(worth @ right, worth @ totals)}

    def worth(self, names: Sequence[str], counts: Array) -> Array:
        return np.array([self.weights[plain_label(name)] for name in names], float)

    def sides(self, names: Sequence[str]) -> dict[str, Array]:
        return {}


CHALLENGES: dict[str, NormalOrNot | WeightedAccuracy] = {
    "SPRSound": NormalOrNot(with_harmonic_mean=True, uncounted="poor_quality"),
    "ICBHI 2017": NormalOrNot(),
    "PhysioNet 2016": NormalOrNot(),
    "CirCor": WeightedAccuracy({"present": 5, "unknown": 3, "absent": 1}),
}
