"""Which of the shortcuts that were tried raise an alarm, for classes and for numbers alike."""

from collections.abc import Collection
from typing import Any

FALSE_ALARM_RATE = 0.05


def correct_by_holm(results: Collection[dict[str, Any]], classes: int = 1) -> None:
    """Corrects each result's `p` for the number tried, and keeps it `flagged` only if that is still significant."""
    corrected = 0.0
    for rank, result in enumerate(sorted(results, key=lambda result: result["p"])):
        corrected = min(1.0, max(corrected, result["p"] * (len(results) - rank) * classes))
        result |= {"p": corrected, "flagged": result["flagged"] and corrected < FALSE_ALARM_RATE}
