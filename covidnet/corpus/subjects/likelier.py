"""Looks for a likelier person than the subject that a reader gave, which may be only a visit, a file or a session.

Each column and each part of the names is a way to group the samples. The one with the best evidence is taken, since
keeping too many together costs little and parting one person leaks. Where that would be costly, or two disagree, the
user is asked.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from covidnet.config import DataConfig
from covidnet.corpus.column_kinds import (
    is_only_metadata,
    is_outcome,
    rules_out_a_person,
    sounds_like_a_person,
    sounds_like_an_id,
)
from covidnet.corpus.corpus import Corpus, Sample
from covidnet.corpus.personal_columns import personal_columns
from covidnet.corpus.splits import protocol_of
from covidnet.corpus.subjects.ids import plain_id
from covidnet.errors import command
from covidnet.text import is_missing, parse_time

_CODE = re.compile(r"[^\W\d][\w-]*\d\w*|\d{5,}|0\d+")
_A_PSEUDONYM = re.compile(r"[A-Za-z]{0,4}[_-]?\d{1,6}")
# These say by themselves what follows the person: ann_visit2, K10S01, and K10_2 beside K10.
_BEFORE_A_VISIT = r"(?i)^(.+?)(?:[\W_]*(?:visit|session|ses|take|day)|(?:[\W_]|(?<=\d))[vst])[\W_]?\d+$"
_BEFORE_A_SUFFIX = "^[^_.-]+"
_PARTS_OF_AN_ID = (r"[A-Za-z]+\d+", "^[^_]+", "^[^-]+", "^(.+)[_-]", "[^_]+$", "_([^_]+)", r"\d+")
_LEADING_CODE = r"(?:^|/)([A-Za-z]*-?\d+)[_ -][^/]*$"
_LAST_FOLDER = "([^/]+)/[^/]+$"
_PARTS_OF_A_PATH = (
    _LEADING_CODE,
    _LAST_FOLDER,
    r"([A-Za-z]+\d+)[^/]*\.\w+$",
    r"(?:^|/)([^/_]+)_[^/]*$",
    r"(?:^|/)([^/-]+)-[^/]*$",
    r"(?:^|/)([^/]+)[_ -][^/]*$",
    r"_([^/_.]+)[^/]*$",
    r"([^/_]+)\.\w+$",
    r"(\d+)[^/]*\.\w+$",
)
_FEW_IDS, _MANY_IDS = 4, 20  # of one person, on average
_ENOUGH_PEOPLE = 10


class Evidence(IntEnum):
    NONE = 0
    FORM = 1  # the values look like ids
    LABELS = 2  # the groups keep their labels, as people do
    NAME = 3  # the header or the name says so


@dataclass
class _Grouping:
    description: str
    key: str  # the config key that chooses it
    person_of: dict[str, str]  # by sample id; a sample may have none
    samples: Sequence[Sample]
    column: str = ""
    evidence: Evidence = Evidence.NONE

    @cached_property
    def groups(self) -> dict[str, list[Sample]]:
        groups = defaultdict(list)
        for sample in self.samples:
            if sample.id in self.person_of:
                groups[self.person_of[sample.id]].append(sample)
        return groups

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Counts the subjects in each group."""
        return {person: len({sample.subject for sample in group}) for person, group in self.groups.items()}

    @property
    def mean_size(self) -> float:
        return sum(self.sizes.values()) / len(self.sizes)

    @property
    def parts_a_subject(self) -> bool:
        return sum(self.sizes.values()) > len({sample.subject for group in self.groups.values() for sample in group})

    @property
    def costs_little(self) -> bool:
        return self.mean_size <= _FEW_IDS or len(self.groups) >= _ENOUGH_PEOPLE

    def contains(self, other: "_Grouping") -> bool:
        """Tells whether it keeps together all that the other does."""
        return all(
            len({self.person_of.get(sample.id, sample.subject) for sample in group}) == 1
            for group in other.groups.values()
        )


def take_likelier_people(corpus: Corpus, config: DataConfig) -> None:
    samples = corpus.recorded_samples
    if corpus.subjects_from == "known" or not samples:
        return
    groupings = [
        grouping
        for grouping in (*_by_columns(corpus, samples), *_by_names(corpus, samples))
        if grouping.evidence and (not grouping.parts_a_subject or _rivals_the_subject(grouping, corpus))
    ]
    if not groupings:
        return
    best_evidence = max(grouping.evidence for grouping in groupings)
    likeliest = [grouping for grouping in groupings if grouping.evidence == best_evidence]
    coarsest = min(likeliest, key=lambda grouping: len(grouping.groups) - sum(grouping.sizes.values()))
    rivals = [grouping for grouping in likeliest if not coarsest.contains(grouping)]
    if rivals or coarsest.parts_a_subject or not coarsest.costs_little:
        choices = [
            f"If {grouping.description} tells the person, there are {len(grouping.groups)}: give {grouping.key}."
            for grouping in [coarsest, *rivals][:3]
        ]
        if any(grouping.column and not all(map(_A_PSEUDONYM.fullmatch, grouping.groups)) for grouping in likeliest):
            choices.append("A run stores its subjects' ids, so first replace any names or addresses by codes.")
        corpus.ask("unsure subjects", " ".join(["Who is the person?", *choices, _how_to_keep_subjects(corpus)]))
    else:
        _take(coarsest, corpus, config)


def _take(grouping: _Grouping, corpus: Corpus, config: DataConfig) -> None:
    if protocol_of(corpus, config) == "given" and corpus.on_both_sides == "refused" and _ids_are_apart(corpus):
        corpus.on_both_sides = "parted"
    how_to_undo = _how_to_keep_subjects(corpus)
    subjects = corpus.recorded_subjects
    person_of = {sample.subject: person for person, group in grouping.groups.items() for sample in group}
    first_ids = {person: group[0].subject for person, group in grouping.groups.items()}
    for sample in corpus.samples.values():
        sample.subject = person_of.get(sample.subject, sample.subject)
    # A subject's id is stored and shown, so a name or an address must not become one.
    if grouping.column and grouping.column in personal_columns(corpus.recorded_samples, ()):
        for sample in corpus.samples.values():
            sample.subject = first_ids.get(sample.subject, sample.subject)
    corpus.inferred_people = (
        f"The person is taken from {grouping.description}, so {len(subjects)} ids are "
        f"{len(corpus.recorded_subjects)} people. {how_to_undo}"
    )
    if grouping.evidence > Evidence.FORM:  # else the doubt about the subjects remains
        corpus.has_subject_ids |= len(person_of) == len(subjects)
        corpus.subjects_from = "inferred"


def _ids_are_apart(corpus: Corpus) -> bool:
    """Tells whether the corpus's own split has no subject on two sides."""
    for fold in corpus.given_folds:
        sides = [
            {sample.subject for id, sample in corpus.samples.items() if id in side}
            for side in (fold.training, fold.inner, fold.scored)
        ]
        if sum(map(len, sides)) > len(set().union(*sides)):
            return False
    return True


def _how_to_keep_subjects(corpus: Corpus) -> str:
    column = corpus.columns_used.get("subject") or corpus.columns_used.get("id")
    if column:
        return f"If each '{column}' is a person, give {command(f'data.columns.subject={column}')}."
    return f"If each {corpus.subjects_from} is a person, give {command('data.subject_pattern=.*')}."


def _rivals_the_subject(grouping: _Grouping, corpus: Corpus) -> bool:
    """Tells whether a grouping that cuts across the subjects may be the people instead of them."""
    if corpus.subjects_from != "folder":
        return grouping.evidence == Evidence.NAME
    # Folders that lie in every class may be kinds of sound, such as the vowels.
    folders = _Grouping("", "", {sample.id: sample.subject for sample in grouping.samples}, grouping.samples)
    are_in_every_class = all(map(_has_several_labels, folders.groups.values()))
    return grouping.evidence == Evidence.NAME or (grouping.evidence == Evidence.LABELS and are_in_every_class)


def _by_columns(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[_Grouping]:
    used = {*corpus.columns_used.values(), corpus.labelling.column if corpus.labelling else ""}
    for column in corpus.columns:
        is_person = sounds_like_a_person(column)
        if column in used or is_only_metadata(column):
            continue
        if not is_person and (rules_out_a_person(column) or is_outcome(column)):
            continue
        cells = {sample.id: sample.metadata.get(column, "") for sample in samples}
        blanks = set(filter(is_missing, set(cells.values())))
        person_of = {id: cell for id, cell in cells.items() if cell not in blanks}
        grouping = _Grouping(
            f"the column '{column}'", command(f"data.columns.subject={column}"), person_of, samples, column
        )
        if not _joins_subjects(grouping):
            continue
        if is_person and len(grouping.groups) == 3 and not re.search(r"\d", "".join(grouping.groups)):
            continue  # a category, as `client` holds ios, android and web
        if is_person:
            grouping.evidence = Evidence.NAME
        elif _keeps_labels(grouping, corpus):
            grouping.evidence = Evidence.LABELS
        elif _has_the_form_of_people(grouping, corpus, sounds_like_an_id(column)):
            grouping.evidence = Evidence.FORM
        yield grouping


def _by_names(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[_Grouping]:
    """Groups by each part of the subjects' ids and of the files' paths."""
    if corpus.layout not in ("manifest", "class folders", "label files"):  # a public corpus's names are known
        return
    ids = {sample.id: sample.subject for sample in samples}
    paths = {recording.sample: corpus.shown(recording.path) for recording in corpus.recordings}
    patterns = [_BEFORE_A_VISIT, _BEFORE_A_SUFFIX, *_PARTS_OF_A_PATH]
    if corpus.subjects_from != "file":
        patterns[:0] = _PARTS_OF_AN_ID
    for pattern in patterns:
        names = paths if "/" in pattern else ids
        person_of = {}
        for id, name in names.items():
            if not (match := re.search(pattern, name)):
                break
            person_of[id] = match[match.re.groups]
        if len(person_of) < len(names):
            continue
        example = next((id for id in names if person_of[id] != names[id]), samples[0].id)
        description = f"a part of the names, as '{person_of[example]}' in '{names[example]}'"
        grouping = _Grouping(description, command(f"data.subject_pattern={pattern}"), person_of, samples)
        if _joins_subjects(grouping):
            grouping.evidence = _evidence_of_a_name(pattern, grouping, corpus)
            yield grouping


def _evidence_of_a_name(pattern: str, grouping: _Grouping, corpus: Corpus) -> Evidence:
    if pattern == _BEFORE_A_VISIT:
        says_so = grouping.mean_size <= _MANY_IDS
    elif pattern == _BEFORE_A_SUFFIX:
        groups = [grouping.groups.get(subject, []) for subject in corpus.recorded_subjects]
        says_so = any(len({plain_id(sample.subject) for sample in group}) > 1 for group in groups)
    else:
        says_so = False
    if rules_out_a_person(re.sub(r"\d+", "", next(iter(grouping.groups)))):  # such as session1 or site_2
        return Evidence.NONE
    if says_so or _keeps_labels(grouping, corpus):
        return Evidence.LABELS
    if pattern in (_LEADING_CODE, _LAST_FOLDER) and _has_the_form_of_people(grouping, corpus, False):
        return Evidence.FORM
    return Evidence.NONE


def _joins_subjects(grouping: _Grouping) -> bool:
    return len(grouping.groups) > 2 and max(grouping.sizes.values()) > 1


def _could_be_people(grouping: _Grouping, corpus: Corpus) -> bool:
    """Tells people from a category, such as a diagnosis, which has a few large groups; and from dates."""
    class_count = len({sample.label for sample in grouping.samples}) if corpus.target.has_classes else 2
    if len(grouping.groups) < 2 * class_count or 3 * max(grouping.sizes.values()) > sum(grouping.sizes.values()):
        return False
    if all(math.isfinite(parse_time(person)) for person in grouping.groups):
        return False
    if corpus.subjects_from == "column":  # something else is called the subject, so it takes more
        return grouping.mean_size <= _FEW_IDS
    return grouping.costs_little or all(re.search(r"\d", person) for person in grouping.groups)


def _keeps_labels(grouping: _Grouping, corpus: Corpus) -> bool:
    """Tells whether far fewer of the groups have several labels than chance would give."""
    if len(grouping.person_of) < 0.8 * len(grouping.samples) or not _could_be_people(grouping, corpus):
        return False
    counts = Counter(sample.label for sample in grouping.samples)
    shares = [count / counts.total() for count in counts.values()]
    joined = [person for person, size in grouping.sizes.items() if size > 1]
    by_chance = sum(1 - sum(share ** grouping.sizes[person] for share in shares) for person in joined)
    mixed = sum(_has_several_labels(grouping.groups[person]) for person in joined)
    return by_chance >= (5 if corpus.subjects_from == "column" else 3) and mixed <= 0.15 * by_chance


def _has_the_form_of_people(grouping: _Grouping, corpus: Corpus, has_header_of_ids: bool) -> bool:
    if not _could_be_people(grouping, corpus) or grouping.mean_size > _MANY_IDS:
        return False
    if len(grouping.groups) < 6 and not grouping.costs_little:
        return False
    return has_header_of_ids or (corpus.subjects_from != "column" and all(map(_CODE.fullmatch, grouping.groups)))


def _has_several_labels(samples: Sequence[Sample]) -> bool:
    return len({sample.label for sample in samples}) > 1
