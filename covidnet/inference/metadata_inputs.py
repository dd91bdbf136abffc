"""Finds the metadata values that a run's models can make nothing of."""

import math
from collections.abc import Sequence
from typing import Any

from covidnet.data.corpus import Sample
from covidnet.errors import examples
from covidnet.inference.run_tree import RunTree
from covidnet.text import parse_number, simplify


class MetadataInputs:
    def __init__(self, tree: RunTree) -> None:
        self.codes: dict[str, list[Any]] = {}  # by column, each model's encoding of it
        for system in (own for own in tree.systems if own.config.inputs.metadata):
            for folder in tree.finished_folders(system):
                for column, code in folder.record()["encoding"].items():
                    self.codes.setdefault(column, []).append(code)
        self.columns = list(self.codes)

    def notices(self, samples: Sequence[Sample]) -> list[str]:
        rows = [{simplify(name): cell for name, cell in sample.metadata.items()} for sample in samples]
        notices = []
        for column, codes in self.codes.items():
            cells = [cell for row in rows if (cell := row.get(simplify(column), "")).strip()]
            categories = sorted({own for code in codes if isinstance(code, list) for own in code})
            takes_numbers = not all(isinstance(code, list) for code in codes)
            strange = [
                cell
                for cell in cells
                if simplify(cell) not in categories and not (takes_numbers and math.isfinite(parse_number(cell)))
            ]
            if strange:
                wanted = "a number" if takes_numbers else f"one of {examples(categories, 6)}"
                notices.append(
                    f"The run takes '{column}' as {wanted}, "
                    f"so {len(strange)} of {len(rows)} values count as blank ({examples(sorted(set(strange)))})."
                )
            elif not cells and len(rows) > 1:
                notices.append(f"The run takes '{column}', which is blank for all {len(rows)} samples.")
        return notices
