"""Signs that what is taken for a person may be only one of their visits, files or sessions."""

import functools
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePosixPath

from covidnet.corpus.corpus import Corpus, Sample
from covidnet.corpus.headers import candidates
from covidnet.corpus.joining import tables_beside
from covidnet.corpus.subjects.ids import is_rounded, unrounded
from covidnet.corpus.tables import Table
from covidnet.errors import command, examples
from covidnet.notice import Notice
from covidnet.text import is_missing, parse_time, simplify, words_of

_ID = "id|no|nr|num|number|name|code|hash|key|uuid|ref"
_A_PERSON = re.compile(
    rf"(({_ID}|anon|full|last|first) )?(speaker|spk|patient|person|user|subj|subject|client|volunteer|participant|"
    rf"individual|donor|child|baby|infant|caller|respondent|contributor|owner|email|who|mrn|nhs|pid|surname) ?({_ID})?"
)
_AN_ID = re.compile(rf"(.+ )?({_ID})")
_NO_PERSON = re.compile(
    r"\b(age|sex|gender|date|day|time|year|site|device|model|version|city|state|country|type|group|status|height|"
    r"weight|agent|count|language|location|zip|post|postal|diagnosis|icd|visit|session|batch)\b"
)
# Without the visit at its end, as in ann_visit2 or K10S01.
_A_VISIT = r"(?i)^(.+?)(?:[\W_]*(?:visit|session|ses|take|day)|(?:[\W_]|(?<=\d))[vst])[\W_]?\d+$"
_BEFORE_A_SUFFIX = "^[^_.-]+"
_PARTS_OF_A_NAME = (r"[A-Za-z]+\d+", "^[^_]+", "^[^-]+", "^(.+)[_-]", "[^_]+$", "_([^_]+)", r"\d+")
_LAST_FOLDER = "([^/]+)/[^/]+$"
_WEAK, _BY_LABELS, _BY_NAME = 1, 2, 3
_MOST_VISITS, _FEW_VISITS = 20, 4  # of a person, on average


def hints_at_people(corpus: Corpus) -> list[str]:
    """A sentence for each place in which the person may be named, with the key that would use it."""
    if corpus.subjects_from == "known":
        return []
    samples = corpus.recorded_samples
    hints = []
    if likely := _likely_columns(corpus, samples):
        names = " or ".join(f"'{name}'" for name in likely[:3])
        hints.append(f"If {names} tells the person, give {command(f'data.columns.subject={likely[0]}')}.")
    hints += [hint for table in tables_beside(corpus.root, corpus.tables) for hint in _in(table, corpus, samples)]
    return hints or list(itertools.islice(_in_the_names(corpus, samples), 1))


def about_rounded_ids(corpus: Corpus) -> list[Notice]:
    subjects = corpus.recorded_subjects
    if not (rounded := sorted(filter(is_rounded, subjects))):
        return []
    wholes = [whole for own in unrounded(rounded, subjects).values() for whole in own]
    twice = f", and one person may also be there under a whole id ({examples(wholes)})" if wholes else ""
    return [
        Notice(
            "unsure subjects",
            f"Some ids look rounded by a spreadsheet ({examples(rounded)}). Several people may now share "
            f"one{twice}. Export the ids again as text, or name another column with data.columns.subject.",
        )
    ]


@functools.cache
def sounds_like_a_person(column: str) -> bool:
    return bool(candidates([column], "subject") or _A_PERSON.fullmatch(" ".join(words_of(column))))


def _likely_columns(corpus: Corpus, samples: Sequence[Sample]) -> list[str]:
    label, is_named = corpus.labelling.column if corpus.labelling else "", corpus.subjects_from == "column"
    signs = {
        column: _signs_of_people(column, {own.id: own.metadata.get(column, "") for own in samples}, samples, is_named)
        for column in corpus.columns
        if column != label and not (is_named and candidates([column], "subject"))  # the reader has spoken of those
    }
    least = _BY_LABELS if max(signs.values(), default=0) > _WEAK else _WEAK  # weak ones only for want of better
    return [column for column in sorted(signs, key=lambda own: -signs[own]) if signs[column] >= least]


def _signs_of_people(column: str, cells: Mapping[str, str], samples: Sequence[Sample], is_named: bool) -> int:
    """How far its values put the subjects in small groups that look like people; 0 for not at all.

    `is_named` says that something else is called the subject, and then it takes more.
    """
    blanks = set(filter(is_missing, set(cells.values())))
    groups: dict[str, list[Sample]] = defaultdict(list)
    for sample in samples:
        if sample.id in cells and cells[sample.id] not in blanks:
            groups[cells[sample.id]].append(sample)
    sizes = {value: len({own.subject for own in group}) for value, group in groups.items()}
    shared = [value for value, size in sizes.items() if size > 1]
    name = " ".join(words_of(column))
    if not shared or len(groups) < 2:
        return 0
    if sounds_like_a_person(column):
        return _BY_NAME * (len(groups) > 2 or not is_named)
    if len(groups) < 3 or _NO_PERSON.search(name) or all(math.isfinite(parse_time(value)) for value in shared[:20]):
        return 0
    is_mostly_filled = sum(map(len, groups.values())) >= 0.8 * len(samples)
    is_fine = is_mostly_filled and sum(sizes.values()) <= _MOST_VISITS * len(groups)
    # A person tends to keep their label, so fewer of the groups have both than chance would give.
    rate = sum(sample.label == 1 for sample in samples) / len(samples)
    by_chance = sum(1 - rate ** sizes[value] - (1 - rate) ** sizes[value] for value in shared)
    mixed = sum(len({own.label for own in groups[value]}) > 1 for value in shared)
    if is_named:
        if not is_fine or sum(sizes.values()) > _FEW_VISITS * len(groups) or max(sizes.values()) > _MOST_VISITS:
            return 0
        return _BY_LABELS if by_chance >= 5 and mixed <= 0.1 * by_chance else _WEAK * bool(_AN_ID.fullmatch(name))
    is_pure = len(shared) >= 3 and by_chance > 0 and mixed <= 0.25 * by_chance and is_mostly_filled
    are_codes = is_fine and len(shared) >= 3 and all(re.fullmatch(r"[^\W\d][\w-]*\d\w*|\d{5,}", v) for v in shared)
    return _BY_LABELS if is_pure else _WEAK * (are_codes or bool(_AN_ID.fullmatch(name)))


def _in(table: Table, corpus: Corpus, samples: Sequence[Sample]) -> Iterator[str]:
    """A table that lies beside the corpus's own, and is not joined to it."""
    metadata = corpus.columns
    others = [name for name in table.columns if name not in (*metadata, *corpus.columns_used.values())]
    if not others:
        return
    rows_by = {column: {row[column]: row for row in table.rows} for column in table.columns}
    for ours, keys in _keys_of(corpus, samples):
        for theirs, rows in rows_by.items():
            if ours in metadata and simplify(ours) != simplify(theirs):
                continue
            partners = {id: rows[key] for id, key in keys.items() if key in rows}
            if 2 * len(partners) < len(samples):
                continue
            for column in sorted(others, key=lambda name: not sounds_like_a_person(name)):
                cells = {id: row[column] for id, row in partners.items()}
                if column != theirs and _signs_of_people(column, cells, samples, is_named=True):
                    join = f"data.join={table.path.name}", f"data.join_on={ours}:{theirs}"
                    remedy = f"give {command(*join, f'data.columns.subject={column}')}"
                    if not ours or len(rows) < len(table.rows):
                        remedy = "list the recordings in a manifest with that column, and name it with "
                        remedy += command(f"data.columns.subject={column}")
                    yield f"If '{column}' in {table.path.name} tells the person, {remedy}."
                    return


def _keys_of(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[tuple[str, dict[str, str]]]:
    """The ways in which another table could name the samples, each with its column here, if it has one."""
    paths = {own.sample: PurePosixPath(corpus.shown(own.path)) for own in corpus.recordings}
    yield corpus.columns_used.get("path", ""), {id: str(path) for id, path in paths.items()}
    yield corpus.columns_used.get("subject") or corpus.columns_used.get("id", ""), {s.id: s.subject for s in samples}
    yield corpus.columns_used.get("id", ""), {sample.id: sample.id.partition("#")[0] for sample in samples}
    for column in corpus.columns if corpus.tables else ():
        yield column, {sample.id: sample.metadata.get(column, "") for sample in samples}
    yield "", {id: path.name for id, path in paths.items()}
    yield "", {id: path.stem for id, path in paths.items()}


def _in_the_names(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[str]:
    """As `K10` in `deskMic_K10S01`, the likeliest first."""
    ids, is_folder = {own.id: own.subject for own in samples}, corpus.subjects_from == "folder"
    paths = {own.sample: corpus.shown(own.path) for own in corpus.recordings} if is_folder else {}
    subjects = set(ids.values())
    for pattern in (*[_LAST_FOLDER] * is_folder, *_PARTS_OF_A_NAME, _A_VISIT, _BEFORE_A_SUFFIX):
        names = paths if pattern == _LAST_FOLDER else ids
        matches = (re.search(pattern, name) for name in names.values())
        found = [match[match.re.groups] for match in itertools.takewhile(bool, matches) if match]
        if len(found) < len(names):
            continue
        parts = dict(zip(names, found, strict=True))
        people = Counter(part for part, _ in {(parts[id], ids[id]) for id in names})
        if pattern == _BEFORE_A_SUFFIX:  # as `K10_2` beside `K10`
            is_likely = any(count > 1 and part in subjects for part, count in people.items())
        elif pattern in (_A_VISIT, _LAST_FOLDER):
            is_likely = 2 < len(people) < people.total() <= _MOST_VISITS * len(people)
        else:
            is_likely = bool(_signs_of_people("", parts, samples, is_named=not is_folder))
        if is_likely:
            first = next((id for id in names if parts[id] != names[id]), next(iter(names)))
            key = command(f"data.subject_pattern={pattern}")
            yield f"If '{parts[first]}' in '{names[first]}' tells the person, there are {len(people)}: give {key}."
