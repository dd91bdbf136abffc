"""Reads a column of quantities as people type them: with a decimal comma, with thousands marked, or with a unit."""

import math
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from covidnet.corpus.corpus import Corpus
from covidnet.errors import CovidnetError, command, examples
from covidnet.label_text import MEANS_NO_RESULT, OFTEN_MISSING, plain_label
from covidnet.text import is_missing, parse_number

_CELL = re.compile(
    r"(?P<bound>[<>\u2264\u2265]=?)?\s*(?P<number>[-+\u2212]?[\d.,]*\d[.,]?([eE][-+]?\d+)?)\s*"
    r"(?P<unit>(/|%|°|[^\W\d])[^\d]*[23]?)?"
)
_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[\s'](?=\d{3}(?!\d))")
_FAR_OUTSIDE = 1.0  # times the range of the other values


class _Cell(NamedTuple):
    bound: str
    number: str
    unit: str


def read_numbers(corpus: Corpus, column: str, is_filtered: bool) -> dict[str, float | None]:
    """Gives each cell's number, or None if it has none. What is doubtful becomes a question.

    `is_filtered` says that the user has chosen this column's range, and so has seen its extreme values.
    """
    places = {sample.metadata.get(column, ""): sample.location for sample in reversed(corpus.recorded_samples)}
    cells = {
        text: _split(text, place, column)
        for text, place in places.items()
        if not is_missing(text) and plain_label(text) not in MEANS_NO_RESULT
    }
    decimal_mark = _decimal_mark(corpus, column, [cell.number for cell in cells.values()])
    numbers = {text: _value(cell.number, decimal_mark) for text, cell in cells.items()}
    for text, number in numbers.items():
        if not math.isfinite(number):
            raise _no_number(places[text], column, text)
    units = Counter(cell.unit.casefold() for cell in cells.values() if cell.unit)
    if len(units) > 1:
        corpus.ask("unsure label", f"'{column}' has several units ({examples(units)}). Give all its values in one.")
    exact = [number for text, number in numbers.items() if not cells[text].bound]
    if bounds := [text for text, cell in cells.items() if cell.bound]:
        corpus.ask(
            "unsure label",
            f"Under '{column}', some cells give only a bound ({examples(sorted(bounds))}). Replace each by the number "
            f"to use, or leave them out with {command(f'data.filter.{column}.min={min(exact, default=0):g}')}.",
        )
    if not is_filtered:
        _ask_about_codes(corpus, column, set(exact))
    return {text: numbers.get(text) for text in places}


def _split(text: str, place: str, column: str) -> _Cell:
    match = _CELL.fullmatch(_SPACE_IN_THOUSANDS.sub("", text.strip()))
    if not match:
        raise _no_number(place, column, text)
    return _Cell(match["bound"] or "", match["number"], (match["unit"] or "").strip(" ."))


def _no_number(place: str, column: str, text: str) -> CovidnetError:
    return CovidnetError(f"{place}: expected a number under '{column}', found '{text}'. Correct the cell, or empty it.")


def _may_mark_thousands(number: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[-+\u2212]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d+)?", number))


def _decimal_mark(corpus: Corpus, column: str, numbers: Collection[str]) -> str:
    """Finds the column's decimal mark, by which `1,250` and `1.250` are read. If nothing shows it, that is a point."""
    shown = set()
    for number in numbers:
        marks = re.findall("[.,]", number)
        if len(marks) > 1:
            shown.add(marks[-1] if marks[0] != marks[-1] else {".": ",", ",": "."}[marks[0]])
        elif marks and not _may_mark_thousands(number, marks[0]):
            shown.add(marks[0])
    # A point is doubted only with cause, and a comma may mark thousands unless it is the only decimal mark.
    has_thousands = any(len(re.findall("[.,]", number)) > 1 for number in numbers)
    doubtful_marks = {"."} if "," in shown or (not shown and _has_a_larger_whole_number(numbers)) else set()
    doubtful_marks |= set() if shown == {","} else {","}
    doubtful = [number for number in numbers for mark in doubtful_marks if _may_mark_thousands(number, mark)]
    if doubtful and not (has_thousands and len(shown) == 1):
        corpus.ask(
            "unsure label",
            f"Under '{column}', the mark in '{min(doubtful)}' may stand before decimals or thousands. Save the column "
            "with a decimal point, and with no mark for thousands.",
        )
    return "," if shown == {","} else "."


def _has_a_larger_whole_number(numbers: Collection[str]) -> bool:
    """Tells whether a number with no point lies above all that have one, as 959 does beside 1.871."""
    with_point = [abs(parse_number(number)) for number in numbers if "." in number]
    return any(abs(parse_number(number)) > max(with_point, default=math.inf) for number in numbers)


def _value(number: str, decimal_mark: str) -> float:
    other_mark = "." if decimal_mark == "," else ","
    return parse_number(number.replace(other_mark, "") if _may_mark_thousands(number, other_mark) else number)


def _ask_about_codes(corpus: Corpus, column: str, numbers: set[float]) -> None:
    """Asks about a value such as -999 that lies far outside the others, or -1 where no other is below 0."""
    codes = {number for number in numbers if f"{number:g}" in OFTEN_MISSING}
    others = np.array(sorted(numbers - codes))
    if len(others) < 2:
        return
    reach = _FAR_OUTSIDE * np.ptp(others)
    for code in sorted(codes):
        if code > others[-1] + reach or code < others[0] - reach or code < 0 < others[0]:
            key = f"min={others[0]:g}" if code < others[0] else f"max={others[-1]:g}"
            keep = f"{key[:3]}={code:g}"
            corpus.ask(
                "unsure label",
                f"Under '{column}', does {code:g} stand for a missing value? If so, give "
                f"{command(f'data.filter.{column}.{key}')}. If it is a true value, give "
                f"{command(f'data.filter.{column}.{keep}')}.",
            )
