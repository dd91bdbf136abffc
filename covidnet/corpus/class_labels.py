"""Chooses which of the label's values are the classes, where there are several."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Labelling
from covidnet.errors import CovidnetError, command, examples, suggest
from covidnet.label_text import class_key
from covidnet.targets import Multiclass, Ordinal, Target
from covidnet.targets.named_classes import ALL_CLASSES
from covidnet.targets.ordinal import BLANK, SCALE_SEPARATOR
from covidnet.text import is_missing, parse_number

MOST_UNLISTED = 20  # of the values that `all` takes for classes
_MOST_CODES = 12  # more whole numbers than this are more likely ages or counts
_FEWEST_SUBJECTS = 3  # one to fit on, one for the inner split, and one to score
_MAY_BE_CLASSES = ("none", "unknown")  # though they may also mean that there is no label


def choose_classes(corpus: Corpus, rule: Labelling, config: DataConfig) -> Target:
    """Takes the classes of `data.classes`, or else the layout's. Adds notices to the corpus."""
    spellings = _commonest_spellings(corpus, rule.column)
    if config.classes not in (None, ALL_CLASSES):
        names = listed_classes(config.classes or (), spellings, rule.column)
    elif rule.classes:
        names = [name for name in rule.classes if class_key(name) in spellings]
    else:
        names = sorted(possible_classes(spellings.values()), key=_sort_key)
        if problem := why_not_classes(names, rule.column):
            raise CovidnetError(f"data.classes=all: {problem}")
        cells = [(sample.metadata.get(rule.column, ""), sample.subject) for sample in corpus.recorded_samples]
        ask_about_stray_classes(corpus, rule.column, names, cells)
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


def choose_grades(corpus: Corpus, rule: Labelling, config: DataConfig) -> Target:
    """Takes the grades in the order of `data.classes`. Only numbers have an order of their own."""
    spellings = _commonest_spellings(corpus, rule.column)
    if config.classes not in (None, ALL_CLASSES):
        listed = [name or BLANK for name in config.classes or ()]
    else:
        listed = sorted(possible_classes(spellings.values()), key=_sort_key)
        numbers = list(map(parse_number, listed))
        if any(map(math.isnan, numbers)):
            raise CovidnetError(
                f"data.target=ordinal: list the grades from the lowest in data.classes, with '{BLANK}' for an empty "
                f"cell. '{rule.column}' holds: {examples(listed, 12)}."
            )
        if len(numbers) > _MOST_CODES:
            raise CovidnetError(
                f"'{rule.column}' holds {len(numbers)} different numbers. Give data.target=continuous, or list the "
                "grades in data.classes."
            )
        if numbers and not any(number % 1 for number in numbers) and numbers[-1] - numbers[0] < _MOST_CODES:
            listed = [str(grade) for grade in range(int(numbers[0]), int(numbers[-1]) + 1)]
    # A step of a numbered scale counts, even if nobody has it.
    known = {class_key(name): name for name in listed if not math.isnan(parse_number(name))} | spellings
    if "" in spellings:
        known.setdefault(BLANK, BLANK)
    names = listed_classes(listed, known, rule.column)
    if len(names) < 2 or any(SCALE_SEPARATOR in name for name in names):
        raise CovidnetError(
            f"data.classes: expected two grades or more, with no '{SCALE_SEPARATOR}' in a name, found "
            f"{examples(names) or 'none'}."
        )
    return Ordinal(tuple(names))


def _commonest_spellings(corpus: Corpus, column: str) -> dict[str, str]:
    cells = Counter(sample.metadata.get(column, "") for sample in corpus.recorded_samples)
    return {class_key(cell): cell for cell, _ in reversed(cells.most_common())}


def ask_about_stray_classes(
    corpus: Corpus, column: str, names: Sequence[str], cells: Iterable[tuple[str, str]]
) -> None:
    """Asks about a value that is far rarer than a class, and is too rare to be scored or is a letter away from it.

    `cells` has each sample's value with its subject.
    """
    subjects = {(class_key(cell), subject) for cell, subject in cells}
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
            f"'{column}' holds {len(values)} different numbers, from {min(numbers):g} to {max(numbers):g}. To predict "
            "that quantity, give data.target=continuous. If they are codes, list those to tell apart in data.classes."
        )
    if len(values) > MOST_UNLISTED:
        key = command(f"data.classes={','.join(sorted(values)[:2])}")
        return (
            f"'{column}' has {len(values)} different values ({examples(sorted(values))}), too many to take for classes "
            f"unasked. If they are classes, list them, as in {key}. "
            "If a cell lists several labels, give data.target=multilabel."
        )
    return ""


def listed_classes(names: Sequence[str], spellings: dict[str, str], column: str) -> list[str]:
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
