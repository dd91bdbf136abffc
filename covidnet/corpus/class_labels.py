"""Chooses which of the label's values are the classes, where there are several."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Labelling
from covidnet.errors import CovidnetError, command, examples, suggest
from covidnet.label_text import class_key
from covidnet.targets import Target
from covidnet.targets.multiclass import ALL_CLASSES, Multiclass
from covidnet.text import is_missing, parse_number

_MOST_UNLISTED = 20  # of the values that `all` takes for classes
_MOST_CODES = 12  # more whole numbers than this are more likely ages or counts
_MAY_BE_CLASSES = ("none", "unknown")  # though they may also mean that there is no label


def choose_classes(corpus: Corpus, rule: Labelling, config: DataConfig) -> Target:
    """Takes the classes of `data.classes`, or else the layout's. Adds notices to the corpus."""
    cells = Counter(sample.metadata.get(rule.column, "") for sample in corpus.recorded_samples)
    spellings = {class_key(cell): cell for cell, _ in reversed(cells.most_common())}  # the commonest of each
    if config.classes not in (None, ALL_CLASSES):
        names = _listed_classes(config.classes or (), spellings, rule.column)
    elif rule.classes:
        names = [name for name in rule.classes if class_key(name) in spellings]
    else:
        names = sorted(possible_classes(spellings.values()), key=_sort_key)
        if problem := why_not_classes(names, rule.column):
            raise CovidnetError(f"data.classes=all: {problem}")
        if doubtful := [name for name in names if is_missing(name)]:
            corpus.add_notice(
                "unsure label",
                f"'{doubtful[0]}' is taken for a class. If it means that there is no label, list the others in "
                "data.classes.",
            )
    if len(names) < 2:
        raise CovidnetError(
            f"data.classes: expected two classes or more, found {examples(names) or 'none'}. '{rule.column}' holds: "
            f"{examples(sorted(filter(None, spellings.values())), 8)}."
        )
    if not any(math.isnan(parse_number(name)) for name in names):
        corpus.add_notice("remark", "The classes are numbers, and are taken for names: their order is not used.")
    return Multiclass(tuple(names))


def possible_classes(cells: Collection[str]) -> list[str]:
    kept = list(_MAY_BE_CLASSES)
    if "+" in cells:  # then the minus signs are steps of a scale, and no blanks
        kept += ["-", "--"]
    return [cell for cell in cells if not is_missing(cell) or class_key(cell) in kept]


def why_not_classes(values: Collection[str], column: str) -> str:
    """Says why these values cannot all be classes, and what to do. It is empty if they can."""
    numbers = [number for number in map(parse_number, values) if not math.isnan(number)]
    if 2 * len(numbers) > len(values) and (len(values) > _MOST_CODES or any(number % 1 for number in numbers)):
        return (
            f"'{column}' holds {len(values)} different numbers, from {min(numbers):g} to {max(numbers):g}. covidnet "
            "tells classes apart, and does not predict a quantity. Add a column that puts them in groups, and name "
            "it with data.label; or, if they are codes, list those to tell apart in data.classes."
        )
    if len(values) > _MOST_UNLISTED:
        key = command(f"data.classes={','.join(sorted(values)[:2])}")
        return (
            f"'{column}' has {len(values)} different values ({examples(sorted(values))}), too many to take for classes "
            f"unasked. If they are classes, list them, as in {key}. "
            "A sample has one class: several labels in one cell are not supported."
        )
    return ""


def _listed_classes(names: Sequence[str], spellings: dict[str, str], column: str) -> list[str]:
    """Checks the names in `data.classes`, and gives them as the corpus spells them."""
    for name, count in Counter(map(class_key, names)).items():
        if count > 1 or not name:
            raise CovidnetError(f"data.classes lists {f'{name} twice' if name else 'an empty name'}.")
    for name in names:
        if class_key(name) not in spellings:
            known = sorted(filter(None, spellings.values()))
            raise CovidnetError(f"data.classes: no sample has {column} '{name}'. {suggest(name, known)}")
    return [spellings[class_key(name)] for name in names]


def _sort_key(name: str) -> tuple[float, str]:
    number = parse_number(name)
    return math.inf if math.isnan(number) else number, name.casefold()
