"""Columns whose values are other subjects' ids, as CirCor's `Additional ID` gives a child's id on another visit."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

from covidnet.corpus.corpus import Link, Sample
from covidnet.corpus.subjects.ids import People, plain_id
from covidnet.corpus.tables import NO_COLUMN
from covidnet.text import is_missing, simplify, words_of

_OTHER = "additional|other|prev|previous|prior|former|earlier|old|first|second|alt|alternate|alternative|linked|link"
_OTHER_ID = re.compile(
    rf"(({_OTHER}) ((subject|patient|participant|person|visit|study) )?ids?|ids? ({_OTHER})|(same|dup|duplicate) "
    r"(as|of)|alias|aliases|aka|also known as)"
)
_A_REFERENCE = re.compile(rf"\b(ids?|record|returning|related|see|ref|same|{_OTHER})\b")
_A_MEASUREMENT = re.compile(r"\b(age|days?|weeks?|months?|years?|count|since|score)\b")
_LARGEST_MEASUREMENT = 250  # ages, heights and counts of days are often somebody's id too
_MOST_IDS_A_PERSON = 30


def other_ids(samples: Collection[Sample], label: str | None, named: str | None) -> list[Link]:
    """Links the subjects who may be one person, since parting one would leak. `named` is `data.columns.other_id`."""
    subjects = {plain_id(subject): subject for subject in sorted({sample.subject for sample in samples})}
    links = []
    for column in dict.fromkeys(name for sample in samples for name in sample.metadata if name != label):
        if named and (named == NO_COLUMN or simplify(named) != simplify(column)):
            continue
        references = _References(column, samples, subjects, is_named=bool(named))
        if references.pairs and (named or references.are_likely):
            links += [
                Link("other id", one, other, f"'{column}' links {one} with {other}")
                for one, other in sorted({(min(pair), max(pair)) for pair in references.pairs})
            ]
    return links


class _References:
    """Reads one column's cells as ids of other subjects."""

    def __init__(self, column: str, samples: Collection[Sample], subjects: dict[str, str], is_named: bool) -> None:
        self.header = " ".join(words_of(column))
        self.subjects = subjects
        self.is_named = is_named or bool(_OTHER_ID.fullmatch(self.header))
        self.most = min(max(4, len(subjects) // 4), _MOST_IDS_A_PERSON)
        ids = {cell: self._ids_in(cell) for cell in {sample.metadata.get(column, "") for sample in samples}}
        self.givers: dict[str, set[str]] = defaultdict(set)  # the subjects whose cells hold each id
        if self.is_named or any(id in subjects for cell_ids in ids.values() for id in cell_ids):
            for sample in samples:
                for id in ids[sample.metadata.get(column, "")]:
                    self.givers[id].add(sample.subject)
        self.values = [id for id, givers in self.givers.items() for _ in givers]
        self.pairs: set[tuple[str, str]] = set()
        for id, givers in self.givers.items():
            # Two who give one id are linked even if it has no row; but many who give 0 mean that they have none.
            if len(givers) <= self.most and (other := subjects.get(id) or (self.is_named and min(givers))):
                self.pairs |= {(giver, other) for giver in givers if giver != other}

    @property
    def are_likely(self) -> bool:
        if not self._are_small_groups:
            return False
        if self.is_named:
            return True
        if not self._may_be_chance:
            return self._share_of_ids >= 0.3 or not all(id.isdigit() for id in self.givers if id in self.subjects)
        are_mutual = sum((other, one) in self.pairs for one, other in self.pairs) >= max(0.8 * len(self.pairs), 3)
        is_reference = _A_REFERENCE.search(self.header) and not _A_MEASUREMENT.search(self.header)
        return bool(are_mutual or is_reference) and self._is_sparse and self._share_of_ids >= 0.9

    def _ids_in(self, cell: str) -> list[str]:
        if is_missing(cell):
            return []
        if (whole := plain_id(cell)) in self.subjects or not re.search(r"[;|,\s\[(]", cell):
            return [whole]
        listed = [plain_id(part.strip("[]()'\" ")) for part in re.split("[;|,]", cell)]
        in_words = [id for id in map(plain_id, cell.split()) if id in self.subjects and re.search(r"\D\d|\d{4}", id)]
        return list(filter(None, {*listed, *in_words}))

    @property
    def _are_small_groups(self) -> bool:
        people = People()
        for one, other in self.pairs:
            people.join(one, other)
        sizes = Counter(map(people.name, {id for pair in self.pairs for id in pair}))
        return max(sizes.values()) <= self.most

    @property
    def _may_be_chance(self) -> bool:
        """Tells whether the ids are only single letters or small numbers, which may match by chance."""
        ids = [id for id in self.givers if id in self.subjects]
        return all(int(id) < _LARGEST_MEASUREMENT if id.isdecimal() else len(id) == 1 for id in ids)

    @property
    def _share_of_ids(self) -> float:
        return sum(id in self.subjects for id in self.values) / len(self.values)

    @property
    def _is_sparse(self) -> bool:
        return len(set().union(*self.givers.values())) <= 0.6 * len(self.subjects)
