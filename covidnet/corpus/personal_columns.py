"""Finds the metadata that says who somebody is. The audit has no use for it, so a run does not keep it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from covidnet.corpus.column_kinds import ONLY_METADATA, sounds_like_a_person
from covidnet.corpus.corpus import Sample
from covidnet.text import is_missing, parse_number, parse_time, simplify, words_of

_IDENTITY = re.compile(
    r"((first|last|given|family|full|middle|maiden|real|patient|participant|subject|person|user) ?)?name|"
    r".*\b(surname|forename|initials|street|mrn|nhs|ssn|passport)\b.*"
)
_BIRTH = re.compile(r".*(birth|\bd ?o ?b\b|\bborn\b|geb(urt|oren)|naissance|nacimiento|nascimento|nascita).*")
_OF_TIME = re.compile(r"(?!.*(phone|\btel|mobile|contact)).*(date|time|day|\bat\b|\bts\b).*")
_AN_ID = re.compile(r".*\bids?\b.*")
_EMAIL = re.compile(r"\S+@\S+\.\w+")
_LONG_NUMBER = re.compile(r"\+?(\d[ ()./-]{0,2}){7,}")
_DECIMAL = re.compile(r"\d+\.(?!0$)\d+")  # pandas writes a whole number with `.0` if its column has a blank
_DATE = re.compile(r"\d+[-/. ]+\w+[-/., ]+\d+|[A-Za-z]{3,}\.? \d+,? \d{4}|^\d{8}$")
_CODE = re.compile(r"[\w#.-]*\d[\w#.-]*")
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)|^(19|20)\d\d(?=\d{4}$)")
_MOSTLY = 0.75
_LONGEST_STUDY_DAYS = 20 * 365  # dates that lie further apart are those of births
_NOT_OF_PEOPLE = {"id", "fold", "split", "date", "time", "start", "end", "duration", "version"}


def personal_columns(samples: Sequence[Sample], needed: Collection[str]) -> dict[str, bool]:
    """Maps each personal column to whether it holds dates of birth. A `needed` column never counts as personal."""
    personal = {}
    kept = set(map(simplify, needed))
    for column in dict.fromkeys(name for sample in samples for name in sample.metadata):
        if simplify(column) in kept:
            continue
        counts = Counter(cell for _, cell in {(sample.subject, sample.metadata.get(column, "")) for sample in samples})
        subjects_by_cell = Counter({cell.strip(): count for cell, count in counts.items() if not is_missing(cell)})
        header = " ".join(words_of(column.removesuffix(ONLY_METADATA)))
        if subjects_by_cell and _holds_births(header, subjects_by_cell):
            personal[column] = True
        elif subjects_by_cell and _identifies_people(header, subjects_by_cell):
            personal[column] = False
    return personal


def without_personal(metadata: Mapping[str, str], personal: Mapping[str, bool]) -> dict[str, str]:
    """Drops the personal columns. The year of birth stays, as `birth_year`, since age is a common shortcut."""
    kept = {name: cell for name, cell in metadata.items() if name not in personal}
    for name, is_birth in personal.items():
        if is_birth and (year := _YEAR.search(metadata.get(name, ""))):
            kept.setdefault("birth_year", year[0])
    return kept


def _holds_births(header: str, cells: Collection[str]) -> bool:
    if _BIRTH.fullmatch(header):  # a year, a weight at birth or an answer such as `preterm` is no date
        return _share(cells, _DATE.search) > 0.5
    days = np.array([parse_time(cell) for cell in cells])
    return np.isfinite(days).mean() > _MOSTLY and np.subtract(*np.nanquantile(days, [0.9, 0.1])) > _LONGEST_STUDY_DAYS


def _identifies_people(header: str, subjects_by_cell: Counter[str]) -> bool:
    cells = list(subjects_by_cell)
    if _IDENTITY.fullmatch(header) or _share(cells, _EMAIL.search) > 0.5:
        return True
    if sum(count == 1 for count in subjects_by_cell.values()) <= subjects_by_cell.total() / 2:
        return False  # a category
    if _share(cells, lambda cell: np.isfinite(parse_time(cell))) > _MOSTLY:
        return False
    if _share(cells, lambda cell: _LONG_NUMBER.fullmatch(cell.lstrip("(")) and not _DECIMAL.fullmatch(cell)) > 0.5:
        return not _OF_TIME.fullmatch(header)  # a telephone number, unless it is a time stamp
    if (_AN_ID.fullmatch(header) or sounds_like_a_person(header)) and _share(cells, _CODE.fullmatch) > _MOSTLY:
        return False  # a pseudonym, as the subject's own id is
    if _share(cells, lambda cell: np.isfinite(parse_number(cell))) > 0.5:
        return False
    return len(cells) > _MOSTLY * subjects_by_cell.total()  # free text


def _share(cells: Collection[str], test: Callable[[str], object]) -> float:
    return sum(bool(test(cell)) for cell in cells) / len(cells)


def describes_people(column: str) -> bool:
    """Tells a column such as `age` from one that describes a row or a recording."""
    return not _NOT_OF_PEOPLE.intersection(words_of(column))
