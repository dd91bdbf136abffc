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


def subject_hints(corpus: Corpus) -> list[str]:
    """Gives a sentence for each column or name that may tell the person, with the key that would use it."""
    if corpus.subjects_from == "known":
        return []
    samples = corpus.recorded_samples
    hints = []
    if likely := _likely_columns(corpus, samples):
        names = " or ".join(f"'{name}'" for name in likely[:3])
        hints.append(f"If {names} tells the person, give {command(f'data.columns.subject={likely[0]}')}.")
    hints += [
        hint for table in tables_beside(corpus.root, corpus.tables) for hint in _hint_from_table(table, corpus, samples)
    ]
    return hints or list(itertools.islice(_hints_from_names(corpus, samples), 1))


def about_rounded_ids(corpus: Corpus) -> list[Notice]:
    subjects = corpus.recorded_subjects
    if not (rounded := sorted(filter(is_rounded, subjects))):
        return []
    wholes = [whole for ids in unrounded(rounded, subjects).values() for whole in ids]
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
    label = corpus.labelling.column if corpus.labelling else ""
    is_named = corpus.subjects_from == "column"
    signs = {}
    for column in corpus.columns:
        has_notice = is_named and candidates([column], "subject")  # from the reader
        if column != label and not has_notice:
            cells = {sample.id: sample.metadata.get(column, "") for sample in samples}
            signs[column] = _subject_evidence(column, cells, samples, is_named)
    least = _BY_LABELS if max(signs.values(), default=0) > _WEAK else _WEAK  # weak signs count only if all are weak
    return [column for column in sorted(signs, key=lambda name: -signs[name]) if signs[column] >= least]


def _subject_evidence(column: str, cells: Mapping[str, str], samples: Sequence[Sample], is_named: bool) -> int:
    """Rates how much a column's values group the subjects as people would. 0 means not at all.

    `is_named` says that something else is called the subject, and then it takes more.
    """
    blanks = set(filter(is_missing, set(cells.values())))
    groups: dict[str, list[Sample]] = defaultdict(list)
    for sample in samples:
        if sample.id in cells and cells[sample.id] not in blanks:
            groups[cells[sample.id]].append(sample)
    sizes = {value: len({sample.subject for sample in group}) for value, group in groups.items()}
    shared = [value for value, size in sizes.items() if size > 1]
    name = " ".join(words_of(column))
    if not shared or len(groups) < 2:
        return 0
    if sounds_like_a_person(column):
        return _BY_NAME if len(groups) > 2 or not is_named else 0
    if len(groups) < 3 or _NO_PERSON.search(name) or all(math.isfinite(parse_time(value)) for value in shared[:20]):
        return 0
    is_mostly_filled = sum(map(len, groups.values())) >= 0.8 * len(samples)
    has_small_groups = is_mostly_filled and sum(sizes.values()) <= _MOST_VISITS * len(groups)
    # A person tends to keep their label, so fewer of the groups have both than chance would give.
    rate = sum(sample.label == 1 for sample in samples) / len(samples)
    by_chance = sum(1 - rate ** sizes[value] - (1 - rate) ** sizes[value] for value in shared)
    mixed = sum(len({sample.label for sample in groups[value]}) > 1 for value in shared)
    if is_named:
        if (
            not has_small_groups
            or sum(sizes.values()) > _FEW_VISITS * len(groups)
            or max(sizes.values()) > _MOST_VISITS
        ):
            return 0
        if by_chance >= 5 and mixed <= 0.1 * by_chance:
            return _BY_LABELS
        return _WEAK if _AN_ID.fullmatch(name) else 0
    is_pure = len(shared) >= 3 and by_chance > 0 and mixed <= 0.25 * by_chance and is_mostly_filled
    are_codes = (
        has_small_groups
        and len(shared) >= 3
        and all(re.fullmatch(r"[^\W\d][\w-]*\d\w*|\d{5,}", value) for value in shared)
    )
    if is_pure:
        return _BY_LABELS
    return _WEAK if are_codes or _AN_ID.fullmatch(name) else 0


def _hint_from_table(table: Table, corpus: Corpus, samples: Sequence[Sample]) -> Iterator[str]:
    """Yields a hint if a table beside the corpus, which is not joined to it, seems to name the people."""
    metadata = corpus.columns
    others = [name for name in table.columns if name not in (*metadata, *corpus.columns_used.values())]
    if not others:
        return
    rows_by = {column: {row[column]: row for row in table.rows} for column in table.columns}
    for corpus_column, keys in _keys_of(corpus, samples):
        for table_column, rows in rows_by.items():
            if corpus_column in metadata and simplify(corpus_column) != simplify(table_column):
                continue
            partners = {id: rows[key] for id, key in keys.items() if key in rows}
            if 2 * len(partners) < len(samples):
                continue
            for column in sorted(others, key=lambda name: not sounds_like_a_person(name)):
                cells = {id: row[column] for id, row in partners.items()}
                if column != table_column and _subject_evidence(column, cells, samples, is_named=True):
                    join = f"data.join={table.path.name}", f"data.join_on={corpus_column}:{table_column}"
                    remedy = f"give {command(*join, f'data.columns.subject={column}')}"
                    if not corpus_column or len(rows) < len(table.rows):
                        remedy = "list the recordings in a manifest with that column, and name it with "
                        remedy += command(f"data.columns.subject={column}")
                    yield f"If '{column}' in {table.path.name} tells the person, {remedy}."
                    return


def _keys_of(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yields each way in which another table could name the samples, with its column in the corpus if it has one."""
    paths = {recording.sample: PurePosixPath(corpus.shown(recording.path)) for recording in corpus.recordings}
    yield corpus.columns_used.get("path", ""), {id: str(path) for id, path in paths.items()}
    yield (
        corpus.columns_used.get("subject") or corpus.columns_used.get("id", ""),
        {sample.id: sample.subject for sample in samples},
    )
    yield corpus.columns_used.get("id", ""), {sample.id: sample.id.partition("#")[0] for sample in samples}
    for column in corpus.columns if corpus.tables else ():
        yield column, {sample.id: sample.metadata.get(column, "") for sample in samples}
    yield "", {id: path.name for id, path in paths.items()}
    yield "", {id: path.stem for id, path in paths.items()}


def _hints_from_names(corpus: Corpus, samples: Sequence[Sample]) -> Iterator[str]:
    """Yields hints at a part of the names that may be the person, as `K10` in `deskMic_K10S01`, likeliest first."""
    ids = {sample.id: sample.subject for sample in samples}
    subjects = set(ids.values())
    is_folder = corpus.subjects_from == "folder"
    patterns = [*_PARTS_OF_A_NAME, _A_VISIT, _BEFORE_A_SUFFIX]
    paths = {}
    if is_folder:
        patterns.insert(0, _LAST_FOLDER)
        paths = {recording.sample: corpus.shown(recording.path) for recording in corpus.recordings}
    for pattern in patterns:
        names = paths if pattern == _LAST_FOLDER else ids
        matches = (re.search(pattern, name) for name in names.values())
        matched = [match[match.re.groups] for match in itertools.takewhile(bool, matches) if match]
        if len(matched) < len(names):
            continue
        parts = dict(zip(names, matched, strict=True))
        people = Counter(part for part, _ in {(parts[id], ids[id]) for id in names})
        if pattern == _BEFORE_A_SUFFIX:  # as `K10_2` beside `K10`
            is_likely = any(count > 1 and part in subjects for part, count in people.items())
        elif pattern in (_A_VISIT, _LAST_FOLDER):
            is_likely = 2 < len(people) < people.total() <= _MOST_VISITS * len(people)
        else:
            is_likely = bool(_subject_evidence("", parts, samples, is_named=not is_folder))
        if is_likely:
            first = next((id for id in names if parts[id] != names[id]), next(iter(names)))
            key = command(f"data.subject_pattern={pattern}")
            yield f"If '{parts[first]}' in '{names[first]}' tells the person, there are {len(people)}: give {key}."
