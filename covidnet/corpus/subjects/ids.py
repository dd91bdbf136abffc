"""Recognises two spellings of one id."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal

from covidnet.corpus.corpus import Link
from covidnet.errors import examples
from covidnet.notice import Notice

_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+)e\+?|e\+)(\d\d?)", re.IGNORECASE)
_SHOWN_DIGITS, _KEPT_DIGITS = 6, 15  # of a long number, in a spreadsheet


def plain_id(id: str) -> str:
    """Undoes what a spreadsheet, a keyboard or another system changes: `P007` is `p7`, and `41.0` is `41`."""
    if not id.isascii():
        letters = unicodedata.normalize("NFKC", id)
        id = "".join(
            str(unicodedata.decimal(letter, letter)) for letter in letters if unicodedata.category(letter) != "Cf"
        )
        id = re.sub("[\u2010-\u2015\u2212]", "-", id)
    id = " ".join(id.casefold().split())
    if _SCIENTIFIC.fullmatch(id) and not is_rounded(id):
        id = f"{Decimal(id.replace(',', '.')):f}"
    id = re.sub(r"""^(?:'|=")?(\d+)(?:\.0+|,0|")?$""", r"\1", id)
    id = re.sub(r"(?<=[a-z])[ _-](?=\d)", "", id)
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", id)


def is_rounded(id: str) -> bool:
    """Tells whether an id is a long number as a spreadsheet shows it, such as 2.02103E+13."""
    match = _SCIENTIFIC.fullmatch(id)
    return match is not None and len(match[1] or "") < int(match[2])


def spelled_alike(subjects: Collection[str]) -> Iterator[Link]:
    first: dict[str, str] = {}
    for subject in sorted(subjects):
        if (other := first.setdefault(plain_id(subject), subject)) != subject:
            looks_same = unicodedata.normalize("NFC", other) == unicodedata.normalize("NFC", subject)
            how = "in two Unicode forms" if looks_same else "spelled in two ways"
            yield Link("spelling", other, subject, f"'{other}' and '{subject}' are one id, {how}")
    for rounded, wholes in unrounded(subjects, subjects).items():
        for whole in wholes:
            yield Link("spelling", whole, rounded, f"'{rounded}' may be '{whole}', rounded by a spreadsheet")


def unrounded(ids: Iterable[str], known: Iterable[str]) -> dict[str, list[str]]:
    """Gives for each rounded id those of `known` that it may have been."""
    forms: dict[tuple[int, str], dict[Decimal, str]] = defaultdict(dict)  # by the digits that are left, and how
    for id in sorted(ids):
        if is_rounded(id):
            number = Decimal(id.replace(",", "."))
            digits = len(number.as_tuple().digits)
            forms[max(digits, _SHOWN_DIGITS), ROUND_HALF_UP][number] = id  # as 2.02103E+13
            if digits == 3:  # as 2.02E+13
                forms[digits, ROUND_HALF_UP][number] = id
        elif re.fullmatch(r"[0-9]{6}0{5,}", id):  # that, saved as a plain number
            forms[_SHOWN_DIGITS, ROUND_HALF_UP][Decimal(id)] = id
        elif re.fullmatch(r"[0-9]{15}0{2,}", id):
            forms[_KEPT_DIGITS, ROUND_DOWN][Decimal(id)] = id
    if not forms:
        return {}
    originals: dict[str, dict[str, None]] = defaultdict(dict)
    for whole in sorted(id for id in known if plain_id(id).isdecimal()):
        for form, rounded in forms.items():
            id = rounded.get(Context(*form).create_decimal(plain_id(whole)), whole)
            if id != whole:
                originals[id][whole] = None
    return {id: list(wholes) for id, wholes in originals.items()}


class People:
    """Joins ids into people, each of whom goes by one of their ids."""

    def __init__(self) -> None:
        from scipy.cluster.hierarchy import DisjointSet

        self._sets = DisjointSet()
        self._names: dict[str, str] = {}  # by the root of each set

    @property
    def renamed(self) -> dict[str, str]:
        return {id: self.name(id) for id in self._sets if self.name(id) != id}

    def name(self, id: str) -> str:
        return self._names[self._sets[id]] if id in self._sets else id

    def join(self, kept: str, other: str) -> None:
        name = self.name(kept)
        self._sets.add(kept)
        self._sets.add(other)
        self._sets.merge(kept, other)
        self._names[self._sets[kept]] = name


def about_rounded_ids(subjects: Collection[str]) -> list[Notice]:
    if not (rounded := sorted(filter(is_rounded, subjects))):
        return []
    text = (
        f"Some ids look rounded by a spreadsheet ({examples(rounded)}), so several people may now share one. "
        "Export the ids again as text, or name another column with data.columns.subject."
    )
    return [Notice("unsure subjects", text)]
