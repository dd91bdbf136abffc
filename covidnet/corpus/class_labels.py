"""Chooses which of the label's values are the classes, where there are several."""

import difflib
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
_FEWEST_SUBJECTS = 3  # one to fit on, one for the inner split, and one to score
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
        _ask_about_stray_classes(corpus, rule.column, names)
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


def _ask_about_stray_classes(corpus: Corpus, column: str, names: Sequence[str]) -> None:
    """Asks about a value that is far rarer than a class, and is too rare to be scored or is a letter away from it."""
    subjects = {(class_key(sample.metadata.get(column, "")), sample.subject) for sample in corpus.recorded_samples}
    by_key = Counter(key for key, _ in subjects)
    counts = {name: by_key[class_key(name)] for name in names}
    doubts = {}
    for name, count in counts.items():
        larger = [other for other in names if counts[other] >= 3 * count]
        if meant := next((other for other in larger if _differ_by_a_letter(class_key(name), class_key(other))), None):
            doubts[name] = f"'{name}' ({count}) may be a mistyped '{meant}'"
        elif larger and count < _FEWEST_SUBJECTS:
            doubts[name] = f"'{name}' has too few subjects to be learned and scored ({count})"
    if doubts:
        kept = ",".join(name for name in names if name not in doubts)
        corpus.ask(
            "unsure label",
            f"Under '{column}', {examples(doubts.values(), 6)}. Correct the table, or list the classes, as in "
            f"{command(f'data.classes={kept}')}. Other values are then left out.",
        )


def _differ_by_a_letter(first: str, second: str) -> bool:
    """Tells a slip from two names in a series, such as `grade_1` and `grade_2`, or `type_a` and `type_b`."""
    changed = [line[2] for line in difflib.ndiff(first, second) if line[0] in "+-"]
    is_a_series = first.rpartition("_")[0] == second.rpartition("_")[0] and len(first.rpartition("_")[2]) < 4
    most = 2 if len(first) == len(second) else 1  # a wrong letter, or two that changed places
    return len(changed) <= most and not any(map(str.isdigit, changed)) and not is_a_series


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
