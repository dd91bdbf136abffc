"""Finds the metadata values that a run's models do not know, and would take for blanks."""

import math
from collections.abc import Sequence
from typing import Any

from covidnet.corpus.corpus import Sample
from covidnet.errors import examples
from covidnet.inference.model_set import ModelSet
from covidnet.text import is_missing, parse_number, simplify


class MetadataInputs:
    def __init__(self, model_set: ModelSet) -> None:
        self.codes: dict[str, list[Any]] = {}  # by column, each model's encoding of it
        for system in model_set.systems:
            if not system.config.inputs.metadata:
                continue
            for folder in model_set.finished_folders(system):
                for column, code in folder.record().encoding.items():
                    self.codes.setdefault(column, []).append(code)
        self.columns = list(self.codes)
        self._categories = {
            column: {category for code in codes if isinstance(code, list) for category in code}
            for column, codes in self.codes.items()
        }

    def choices(self, column: str) -> list[str]:
        """Lists the values that a column may have, or none if it takes a number."""
        return [] if self._takes_numbers(column) else sorted(self._categories[column])

    def reasons(self, sample: Sample) -> list[str]:
        """Says, for a row of predictions, which of a sample's values the models would take for a blank."""
        return [f"unknown {column}" for column in self.codes if self._is_unknown(column, _cell(sample, column))]

    def notices(self, samples: Sequence[Sample]) -> list[str]:
        notices = []
        for column in self.codes:
            cells = [cell for sample in samples if (cell := _cell(sample, column))]
            if unknown := [cell for cell in cells if self._is_unknown(column, cell)]:
                wanted = (
                    "a number"
                    if self._takes_numbers(column)
                    else f"one of {examples(sorted(self._categories[column]), 6)}"
                )
                notices.append(
                    f"The run takes '{column}' as {wanted}, "
                    f"so {len(unknown)} of {len(samples)} values count as blank ({examples(sorted(set(unknown)))})."
                )
            elif not cells and len(samples) > 1:
                notices.append(f"The run takes '{column}', which is blank for all {len(samples)} samples.")
        return notices

    def _takes_numbers(self, column: str) -> bool:
        return not all(isinstance(code, list) for code in self.codes[column])

    def _is_unknown(self, column: str, cell: str) -> bool:
        if is_missing(cell) or simplify(cell) in self._categories[column]:
            return False
        return not (self._takes_numbers(column) and math.isfinite(parse_number(cell)))


def _cell(sample: Sample, column: str) -> str:
    return next((cell.strip() for name, cell in sample.metadata.items() if simplify(name) == simplify(column)), "")
