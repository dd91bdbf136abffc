"""Signs that what is taken for a person may be only one of their visits, files or sessions."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePosixPath

from covidnet.data.corpus import Corpus, Sample
from covidnet.data.headers import candidates
from covidnet.data.joining import tables_beside
from covidnet.data.subjects.ids import is_rounded, unrounded
from covidnet.data.tables import Table
from covidnet.errors import command, examples
from covidnet.text import is_missing, parse_time, simplify

_A_PERSON = re.compile(
    r"sp(ea)?k|patient|person|user|subj|client|volunteer|participant|individual|donor|child|baby|infant|caller|"
    r"respondent|contributor|owner|e_?mail|(^|_)(who|mrn|nhs|pid)($|_)"
)
_AN_ID = re.compile(r"(^|_)(id|name|hash|code)($|_)")
_NO_PERSON = re.compile(
    r"(^|_)(age|sex|gender|date|day|time|year|site|device|model|version|city|state|country|type|group|status|"
    r"height|weight|agent|count|language|location)($|_)"
)
_PARTS_OF_A_NAME = (r"[A-Za-z]+\d+", "^[^_]+", "^[^-]+", r"\d+", "[^_]+$", "_([^_]+)", "^(.+)[_-]")
_WEAK, _BY_LABELS, _BY_NAME = 1, 2, 3
_MOST_VISITS = 20  # of a person, on average


def hints_at_people(corpus: Corpus) -> list[str]:
    """A sentence for each place in which the person may be named, with the key that would use it."""
    if corpus.subjects_from == "known":
        return []
    samples = [corpus.samples[id] for id in dict.fromkeys(recording.sample for recording in corpus.recordings)]
    hints = []
    if likely := _likely_columns(corpus, samples):
        names = " or ".join(f"'{name}'" for name in likely[:3])
        hints.append(f"If {names} tells the person, give {command(f'data.columns.subject={likely[0]}')}.")
    if corpus.subjects_from != "column":
        hints += [hint for table in tables_beside(corpus.root, corpus.tables) for hint in _in(table, corpus, samples)]
    return hints or list(_in_the_ids(samples, is_named=corpus.subjects_from != "folder"))


def about_rounded_ids(corpus: Corpus) -> list[str]:
    subjects = {corpus.samples[recording.sample].subject for recording in corpus.recordings}
    if not (rounded := sorted(filter(is_rounded, subjects))):
        return []
    wholes = [whole for own in unrounded(rounded, subjects).values() for whole in own]
    twice = f", and one person may also be there under a whole id ({examples(wholes)})" if wholes else ""
    return [
        f"{len(rounded)} ids look rounded by a spreadsheet ({examples(rounded)}). Several people may now share "
        f"one{twice}. Export the ids again as text, or name another column with data.columns.subject."
    ]


@functools.cache
def sounds_like_a_person(column: str) -> bool:
    name = _in_words(column)
    return bool(candidates([column], "subject") or (_A_PERSON.search(name) and not _NO_PERSON.search(name)))


def _likely_columns(corpus: Corpus, samples: Sequence[Sample]) -> list[str]:
    label, is_named = corpus.labelling.column if corpus.labelling else "", corpus.subjects_from == "column"
    signs = {
        column: _signs_of_people(column, {own.id: own.metadata.get(column, "") for own in samples}, samples, is_named)
        for column in corpus.columns
        if column != label and not (is_named and candidates([column], "subject"))  # the reader has spoken of those
    }
    strongest = max(signs.values(), default=0)
    return [column for column in sorted(signs, key=lambda own: -signs[own]) if signs[column] > (strongest > _WEAK)]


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
    name = _in_words(column)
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
        is_pure = by_chance >= 5 and mixed <= 0.1 * by_chance
        return _BY_LABELS * (is_fine and is_pure and max(sizes.values()) <= 2 * _MOST_VISITS)
    is_pure = len(shared) >= 3 and by_chance > 0 and mixed <= 0.25 * by_chance and is_mostly_filled
    are_codes = is_fine and len(shared) >= 3 and all(re.fullmatch(r"[^\W\d][\w-]*\d\w*|\d{5,}", v) for v in shared)
    return _BY_LABELS if is_pure else _WEAK * (are_codes or bool(_AN_ID.search(name)))


def _in(table: Table, corpus: Corpus, samples: Sequence[Sample]) -> Iterator[str]:
    """A table that lies beside the corpus's own, and is not joined to it."""
    others = [name for name in table.columns if name not in (*corpus.columns, *corpus.columns_used.values())]
    for ours, keys in _keys_of(corpus, samples) if others else ():
        for theirs in table.columns:
            rows = {row[theirs]: row for row in table.rows}
            partners = {id: rows[key] for id, key in keys.items() if key in rows}
            if 2 * len(partners) < len(samples) or (ours in corpus.columns and simplify(ours) != simplify(theirs)):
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
    yield corpus.columns_used.get("id", ""), {sample.id: sample.id.partition("#")[0] for sample in samples}
    for column in corpus.columns if corpus.tables else ():
        yield column, {sample.id: sample.metadata.get(column, "") for sample in samples}
    yield "", {id: path.name for id, path in paths.items()}
    yield "", {id: path.stem for id, path in paths.items()}
    yield "", {sample.id: sample.subject for sample in samples}


def _in_the_ids(samples: Sequence[Sample], is_named: bool) -> Iterator[str]:
    """As `K10` in `deskMic_K10S01`. Of several parts that would do, the one that joins the most."""
    found = []
    for pattern in _PARTS_OF_A_NAME:
        if not all(re.search(pattern, sample.subject) for sample in samples[:100]):
            continue
        parts = {own.id: match[match.re.groups] for own in samples if (match := re.search(pattern, own.subject))}
        if len(parts) == len(samples) and _signs_of_people("", parts, samples, is_named):
            found.append((len(set(parts.values())), pattern, parts[samples[0].id]))
    if found:
        count, pattern, part = min(found, key=lambda own: own[0])
        key = command(f"data.subject_pattern={pattern}")
        yield f"If '{part}' in '{samples[0].subject}' tells the person, there are {count} people: give {key}."


def _in_words(column: str) -> str:
    return simplify(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column))
