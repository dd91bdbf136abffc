"""Ids that name one person: by their spelling, or because a column gives a subject's other id."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal

from covidnet.data.corpus import Link, Sample
from covidnet.text import is_missing

_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?e\+(\d\d?)", re.IGNORECASE)
_OTHER_ID = re.compile(
    r"(additional|other|prev|prior|former|earlier|old|first|second|alt|link|dup|same|also)[a-z]*[\W_]*"
    r"(\w*id\b|as\b|of\b|to\b|subj|patient|participant|person|visit)|alias|\baka\b",
    re.IGNORECASE,
)
_LARGEST_MEASUREMENT = 250  # ages, heights and counts of days are often somebody's id too
_MOST_IDS_A_PERSON = 30


def plain_id(id: str) -> str:
    """Without what a spreadsheet, a keyboard or another system changes: `P007` is `p7`, and `41.0` is `41`."""
    if not id.isascii():
        letters = unicodedata.normalize("NFKC", id)
        id = "".join(str(unicodedata.decimal(own, own)) for own in letters if unicodedata.category(own) != "Cf")
    id = " ".join(id.casefold().split())
    if _SCIENTIFIC.fullmatch(id) and not is_rounded(id):
        id = f"{Decimal(id.replace(',', '.')):f}"
    id = re.sub(r"^'?(\d+)([.,]0{1,2})?$", r"\1", id)
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", id)


def is_rounded(id: str) -> bool:
    """As a spreadsheet shows a long number, such as 2.02103E+13."""
    match = _SCIENTIFIC.fullmatch(id)
    return match is not None and len(match[1] or "") < int(match[2])


def spelled_alike(subjects: Collection[str]) -> Iterator[Link]:
    first: dict[str, str] = {}
    for subject in sorted(subjects):
        if (other := first.setdefault(plain_id(subject), subject)) != subject:
            looks_same = unicodedata.normalize("NFC", other) == unicodedata.normalize("NFC", subject)
            how = "in two Unicode forms" if looks_same else "spelled in two ways"
            yield Link("spelling", other, subject, f"'{other}' and '{subject}' are one id, {how}")
    for rounded, (whole, *others) in unrounded(subjects, subjects).items():
        if not others:
            yield Link("spelling", whole, rounded, f"'{rounded}' is '{whole}', rounded by a spreadsheet")


def unrounded(ids: Iterable[str], known: Iterable[str]) -> dict[str, list[str]]:
    """For each rounded id, those of `known` that it may have been."""
    by_digits: dict[int, dict[Decimal, str]] = defaultdict(dict)
    for id in sorted(filter(is_rounded, ids)):
        number = Decimal(id.replace(",", "."))
        # A spreadsheet shows six digits, less any zeros at their end; or three, as 2.02E+13.
        digits = len(number.as_tuple().digits)
        for shown in {digits, max(digits, 6)} if digits == 3 else {max(digits, 6)}:
            by_digits[shown][number] = id
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for whole in sorted(known) if by_digits else ():
        for digits, rounded in by_digits.items() if re.fullmatch(r"[0-9]{1,30}", plain := plain_id(whole)) else ():
            if id := rounded.get(Decimal(f"{Decimal(plain):.{digits - 1}e}"), ""):
                found[id][whole] = None
    return {id: list(wholes) for id, wholes in found.items()}


def named_by_a_column(samples: Collection[Sample], label: str | None) -> Iterator[Link]:
    """As CirCor's `Additional ID` names the id that a child had on another visit."""
    subjects = {plain_id(subject): subject for subject in sorted({sample.subject for sample in samples})}
    for column in dict.fromkeys(name for sample in samples for name in sample.metadata if name != label):
        cells = {sample.metadata.get(column, "") for sample in samples}
        ids = {cell: [plain_id(id) for id in re.split("[;|]", cell)] for cell in cells if not is_missing(cell)}
        if not any(id in subjects for own in ids.values() for id in own):
            continue
        named = {(s.subject, id) for s in samples for id in ids.get(s.metadata.get(column, ""), ())}
        pairs = {(own, subjects[id]) for own, id in named if subjects.get(id, own) != own}
        has_blanks = len({own for own, _ in named}) < len(subjects)
        if pairs and _are_other_ids(column, pairs, [id for _, id in named], subjects, has_blanks):
            for one, other in sorted(pairs):
                if one < other or (other, one) not in pairs:
                    yield Link("other id", one, other, f"'{column}' gives {other} as the other id of {one}")


def _are_other_ids(
    column: str, pairs: set[tuple[str, str]], values: list[str], subjects: Collection[str], has_blanks: bool
) -> bool:
    if _largest_group(pairs) > min(max(4, len(subjects) // 4), _MOST_IDS_A_PERSON):
        return False
    if _OTHER_ID.search(column.replace("_", " ")):
        return True
    may_be_chance = all(value.isdigit() and int(value) < _LARGEST_MEASUREMENT for value in values if value in subjects)
    if sum((other, one) in pairs for one, other in pairs) >= 0.8 * len(pairs):
        return not may_be_chance or (has_blanks and len(pairs) >= 0.3 * len(values))
    is_varied = 2 * len({other for _, other in pairs}) >= len(pairs)
    return not may_be_chance and is_varied and sum(value in subjects for value in values) >= 0.9 * len(values)


def _largest_group(pairs: Collection[tuple[str, str]]) -> int:
    people = People()
    for one, other in pairs:
        people.join(one, other)
    return max(Counter(map(people.name, {id for pair in pairs for id in pair})).values())


class People:
    """Ids that are joined into people, each of whom goes by one of their ids."""

    def __init__(self) -> None:
        self.renamed: dict[str, str] = {}

    def name(self, id: str) -> str:
        while id in self.renamed:
            after = self.renamed[id]
            self.renamed[id] = id = self.renamed.get(after, after)  # shortens the way for the next time
        return id

    def join(self, kept: str, other: str) -> None:
        if (kept := self.name(kept)) != (other := self.name(other)):
            self.renamed[other] = kept
