"""Groups a table's recordings into samples, and finds each sample's subject."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from covidnet.audio.stretches import Stretch
from covidnet.corpus.corpus import file_ids
from covidnet.corpus.headers import all_candidates, candidates
from covidnet.corpus.manifests.sounds import Sound
from covidnet.corpus.subjects.ids import People
from covidnet.corpus.tables import NO_COLUMN, Table
from covidnet.errors import examples
from covidnet.label_text import parse_label
from covidnet.notice import Notice
from covidnet.text import simplify

_YES_AND_NO = {"", "yes", "no", "y", "n", "true", "false"}


@dataclass
class Sittings:
    """Holds a sample id and a subject for each sound."""

    ids: list[str]
    subjects: list[str]
    are_known: bool
    notices: list[Notice] = field(default_factory=list)


def choose_subject_column(table: Table) -> None:
    """Takes the likeliest header, but no column of yes and no. The others are weighed in subjects/likelier.py."""
    if "subject" not in table.named:
        columns = all_candidates(table.columns, "subject")
        people = [name for name in columns if not {simplify(row[name]) for row in table.rows} <= _YES_AND_NO]
        if people != columns:
            table.named = {**table.named, "subject": people[0] if people else NO_COLUMN}


def find_people(
    table: Table, sounds: Sequence[Sound], paths: list[Path], stretches: Sequence[Stretch | None], label: str | None
) -> Sittings:
    def cell_of_each_sound(role: str) -> list[str]:
        cells = table.filled(role)
        return [cells[sound.row] for sound in sounds] if cells else []

    given_ids = cell_of_each_sound("id")
    subjects = cell_of_each_sound("subject")
    rows = [sound.row for sound in sounds]
    modalities = [sound.modality for sound in sounds]
    are_known = bool(subjects) or len(set(zip(given_ids, rows, strict=False))) > len(set(given_ids))
    if len(set(rows)) < len(rows):  # a column for each sound, so a row is a sample
        first_files = dict(zip(reversed(rows), reversed(file_ids(paths, table.path.parent)), strict=True))
        names = given_ids or subjects or [first_files[row] for row in rows]
        return Sittings(_numbered(names, rows), subjects or names, are_known or bool(given_ids))
    if given_ids or _has_several_sounds(subjects, modalities):
        people = _sittings(table, sounds, given_ids or subjects, subjects or given_ids, label)
        if len(set(given_ids)) == len(sounds) and len(set(zip(subjects, modalities, strict=False))) > len(
            set(subjects)
        ):
            people.notices.append(
                Notice(
                    "remark",
                    f"Each row has its own '{table.find('id')}', so a person's sounds are not fused. "
                    "To fuse them, give data.columns.id=none.",
                )
            )
    else:
        ids = _file_ids(paths, stretches, table.path.parent)
        people = Sittings(ids, subjects or ids, are_known)
    people.are_known = are_known
    if not subjects and any(stretches):
        people.subjects = _subjects_by_file(people.subjects, paths, table.path.parent)
    return people


def _has_several_sounds(subjects: list[str], modalities: list[str]) -> bool:
    pairs = set(zip(subjects, modalities, strict=False))
    return len(pairs) > len(set(subjects)) or (len(pairs) == len(modalities) and len(set(modalities)) > 1)


def _sittings(
    table: Table, sounds: Sequence[Sound], names: list[str], subjects: list[str], label: str | None
) -> Sittings:
    """Makes one sample of a name's first recording of each sound, the next of its second ones, and so on."""
    modalities = [sound.modality for sound in sounds]
    if len(set(zip(names, modalities, strict=True))) == len(sounds):
        return Sittings(names, subjects, True)
    cells = [table.rows[sound.row].get(label or "", "") for sound in sounds]
    label_of_name = {name: cell for name, cell in zip(names, cells, strict=True) if cell}
    labels = [_label_key(cell or label_of_name.get(name, "")) for name, cell in zip(names, cells, strict=True)]
    groups: list[Hashable] = list(zip(names, subjects, labels, strict=True))
    for column in candidates(table.columns, "session")[:1]:
        by_session: list[Hashable] = [
            (group, table.rows[sound.row][column]) for group, sound in zip(groups, sounds, strict=True)
        ]
        if len(set(by_session)) < len(sounds):  # else it is each file's own time
            groups = by_session
    seen = Counter[Hashable]()
    sittings = []
    for group, modality in zip(groups, modalities, strict=True):
        seen[group, modality] += 1
        sittings.append((group, seen[group, modality]))
    ids = _numbered(names, sittings)
    extra = {id: subject for id, name, subject in zip(ids, names, subjects, strict=True) if id != name}
    notice = (
        f"Some subjects have several recordings of one sound ({examples(dict.fromkeys(extra.values()))}). All are "
        f"scored: their sounds are paired in the table's order, and the later ones make samples of their own "
        f"({examples(extra)})."
    )
    return Sittings(ids, subjects, True, [Notice("remark", notice)])


def _label_key(label: str) -> Hashable:
    return simplify(label) if parse_label(label) is None else parse_label(label)


def _numbered(names: Sequence[str], keys: Sequence[Hashable]) -> list[str]:
    """Gives each name as it is for its first key, and with #2, #3 and so on for its later keys."""
    numbers: dict[str, dict[Hashable, int]] = defaultdict(dict)
    ids = []
    for name, key in zip(names, keys, strict=True):
        number = numbers[name].setdefault(key, len(numbers[name]) + 1)
        ids.append(name if number == 1 else f"{name}#{number}")
    return ids


def _file_ids(paths: list[Path], stretches: Sequence[Stretch | None], root: Path) -> list[str]:
    """Names each row by its file, and by its stretch or channel if the file has several rows.

    A file that is listed twice without these is a duplicate like any other.
    """
    if not any(stretches):
        return _numbered(file_ids(paths, root), range(len(paths)))
    row_counts = Counter(paths)
    names = _name_files(paths, root)
    listed = {(path, stretch.channel) for path, stretch in zip(paths, stretches, strict=True) if stretch}
    channel_counts = Counter(path for path, _ in listed)
    ids = []
    for path, stretch in zip(paths, stretches, strict=True):
        id = names[path]
        if stretch and row_counts[path] > 1:
            if stretch.has_times or not stretch.channel:
                id += f"@{stretch.start:.10g}"
            if stretch.channel and channel_counts[path] > 1:
                id += f"@ch{stretch.channel}"
        ids.append(id)
    return _numbered(ids, range(len(ids)))


def _subjects_by_file(subjects: list[str], paths: list[Path], root: Path) -> list[str]:
    """Gives one subject to the stretches of one file, and to all rows that share an id with one of them."""
    counts = Counter(paths)
    names = _name_files(paths, root)
    people = People()
    for subject, path in zip(subjects, paths, strict=True):
        if counts[path] > 1:
            people.join(names[path], subject)
    return list(map(people.name, subjects))


def _name_files(paths: list[Path], root: Path) -> dict[Path, str]:
    distinct = list(dict.fromkeys(paths))
    return dict(zip(distinct, file_ids(distinct, root), strict=True))
