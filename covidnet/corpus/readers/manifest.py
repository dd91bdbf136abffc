"""A user's own table, with a row for each recording or for each sitting."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus import headers
from covidnet.corpus.audio_files import AudioFinder, possible_audio_in
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Labelling, Recording, Sample
from covidnet.corpus.fixed_split import find_side
from covidnet.corpus.headers import candidates
from covidnet.corpus.joining import with_joined
from covidnet.corpus.manifests.channels import with_channels
from covidnet.corpus.manifests.events import event_label_column, one_row_for_each_recording
from covidnet.corpus.manifests.folds import set_folds
from covidnet.corpus.manifests.headerless import about_no_header, find_label_column, lacks_header
from covidnet.corpus.manifests.people import Sittings, choose_subject_column, find_people
from covidnet.corpus.manifests.sounds import (
    Sound,
    columns_naming_audio,
    drop_rows_without_sound,
    list_sounds,
    sound_columns,
)
from covidnet.corpus.manifests.times import read_stretches, time_columns
from covidnet.corpus.readers.class_folders import class_names
from covidnet.corpus.tables import (
    NO_COLUMN,
    RECORD_SUFFIXES,
    Table,
    has_columns,
    lists_checksums,
    read_table,
    tables_in,
)
from covidnet.errors import CovidnetError, examples
from covidnet.label_text import parse_label
from covidnet.notice import Notice
from covidnet.targets import Events
from covidnet.targets.timeline import Timeline
from covidnet.text import simplify


@dataclass
class _Listing:
    table: Table
    columns: dict[str, str]  # that name audio, by modality
    sounds: list[Sound]
    paths: list[str]
    lines_without_sound: list[int]


def detect(folder: Path) -> bool:
    return bool(manifests_in(folder))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    return read_one_of(manifests_in(folder), config)


def read_one_of(tables: list[Path], config: DataConfig) -> Corpus:
    """Reads the only manifest of a folder. The user named the folder, so all the audio in it is accounted for."""
    folder = tables[0].parent
    if len(tables) > 1:
        raise CovidnetError(f"{folder} holds several manifests ({examples(table.name for table in tables)}). Name one.")
    corpus = read_file(tables[0], config)
    corpus.note_unlisted(sorted({*corpus.audio_without_rows, *possible_audio_in(folder)}))
    return corpus


def manifests_in(folder: Path) -> list[Path]:
    """Finds manifests by their name or the usual headers. Beside a spreadsheet, other formats count as copies."""
    tables = tables_in(folder, "manifest") or [
        path for path in tables_in(folder) if has_columns(path, ["path", "label"])
    ]
    return [path for path in tables if path.suffix.lower() not in RECORD_SUFFIXES] or tables


def unusual_manifests_in(folder: Path, config: DataConfig) -> list[Path]:
    """Finds the tables that list labelled audio under any headers. Those with a header are preferred."""
    finder = _finder(folder, config)
    json_sides = [path for path in sorted(folder.glob("*.json")) if find_side(path.stem)]
    tables = []
    for path in [*tables_in(folder), *json_sides]:
        with contextlib.suppress(CovidnetError):
            table = _open(path, config, finder)
            sound_columns(table, config.columns, finder)
            if config.target == Events.kind:
                if time_columns(table, files_are_repeated=True):
                    tables.append(table)
            elif label_column(with_joined(table, config), config):
                tables.append(table)
    return [table.path for table in tables if table.has_header] or [table.path for table in tables]


def read_file(path: Path, config: DataConfig) -> Corpus:
    if lists_checksums(path):
        raise CovidnetError(f"{path} is a list of checksums. Give the corpus's folder, or a table of paths and labels.")
    finder = _finder(path.parent, config)
    return read_rows(_open(path, config, finder), config, finder)


def read_rows(table: Table, config: DataConfig, finder: AudioFinder) -> Corpus:
    """Reads a manifest that is in memory, such as one that another reader has made."""
    path = table.path
    has_events = config.target == Events.kind
    listing = _list_sounds(table if has_events and not config.join else with_joined(table, config), config, finder)
    sounds = listing.sounds
    paths = list(map(Path, listing.paths))
    label = event_label_column(table, config) if has_events else label_column(table, config)
    are_repeated = has_events or len(set(paths)) < len(paths)
    times = time_columns(table, are_repeated)
    choose_subject_column(table)
    by_row, time_notices = read_stretches(table, times, config)
    stretches, channel, channel_notices = with_channels(table, sounds, paths, [by_row[sound.row] for sound in sounds])
    labelling = Labelling(label) if label else None
    timelines: list[Timeline] = []
    if has_events and times:
        sounds, paths, stretches, timelines = one_row_for_each_recording(table, sounds, paths, stretches, label)
        labelling, label = Labelling(label or "label"), None
    # Each recording of events is a sample of its own, whatever other sounds its person has.
    to_pair = [replace(sound, modality="") for sound in sounds] if has_events else sounds
    people = find_people(table, to_pair, paths, stretches, label)

    corpus = Corpus("manifest", path.parent, labelling, notices=[] if has_events else people.notices)
    corpus.assumptions = [*about_no_header(table, listing.columns, label), *_about_files(listing, finder, corpus)]
    corpus.assumptions += time_notices + channel_notices
    corpus.notices += [
        Notice("remark", text)
        for text in (*corpus.assumptions, *_about_unused(listing, labelling, times, are_repeated))
    ]
    roles = {role: column for role in ("id", "subject", "modality") if (column := table.find(role))}
    corpus.columns_used = (
        {f"sounds.{modality}" if modality else "path": name for modality, name in listing.columns.items()}
        | roles
        | times
    )
    if channel:
        corpus.columns_used["channel"] = channel
    structure = {*listing.columns.values(), *roles.values(), table.find("fold")} - {label}
    if timelines:
        structure |= set(times.values())
    add_samples(corpus, table, sounds, people, label, [name for name in table.columns if name not in structure])
    for id, sound, file, stretch in zip(people.ids, sounds, paths, stretches, strict=True):
        corpus.recordings.append(Recording(id, sound.modality, file, stretch=stretch, listed_as=sound.cell))
    for id, timeline in zip(people.ids, timelines, strict=False):
        corpus.samples[id].label = timeline
    set_folds(corpus, table, [sound.row for sound in sounds], config)

    note_its_table(corpus, table, people, config)
    corpus.rows_without_audio = [f"row {line}" for line in listing.lines_without_sound]
    folders = sorted({file.parent for file in paths})
    corpus.note_unlisted(audio for folder in folders for audio in possible_audio_in(folder, depth=1))
    return corpus


def note_its_table(corpus: Corpus, table: Table, people: Sittings, config: DataConfig) -> None:
    """Notes where the corpus and its subjects come from, and what is still open."""
    corpus.questions += table.questions
    corpus.joined_tables = table.joined
    corpus.has_subject_ids = people.are_known
    corpus.tables = [table.path, *(table.path.parent / name for name in table.joined)]
    if table.filled("subject"):
        corpus.subjects_from = "known" if config.columns.subject else "column"
    else:
        corpus.subjects_from = "id" if table.filled("id") else "file"


def _about_files(listing: _Listing, finder: AudioFinder, corpus: Corpus) -> Iterator[str]:
    if lines := listing.lines_without_sound:
        rows = examples(f"row {line}" for line in lines)
        yield f"{len(lines)} of the rows of {listing.table.path.name} name no audio file, and are left out ({rows})."
    if cells := [sound.cell for sound in listing.sounds if sound.cell in finder.assumed]:
        yield (
            f"{len(cells)} paths lead to no file as they are written. Each is taken for the file whose path ends the "
            f"same way in any letter case, as '{cells[0]}' is for {corpus.shown(Path(finder.assumed[cells[0]]))}."
        )


def _about_unused(
    listing: _Listing, labelling: Labelling | None, times: dict[str, str], are_repeated: bool
) -> Iterator[str]:
    """Yields a notice for each thing that the table may mean, and was not taken to mean."""
    table = listing.table
    used = {*map(simplify, listing.columns.values()), "begin_file", "end_file", "end_path"}  # Raven repeats its file
    if others := [name for name in columns_naming_audio(table) if simplify(name) not in used]:
        yield f"Not used: the audio under {examples(others)}. Give each sound its column with data.columns.sounds."
    if times and not are_repeated and "start" not in table.named:
        yield (
            f"Only the stretch that {' and '.join(times.values())} give is used of each file. For whole files, give "
            "data.columns.start=none."
        )
    if not labelling and (tables := [path.name for path in tables_in(table.path.parent) if path != table.path]):
        yield f"There is no label. If another table ({examples(tables)}) has it, name that with data.join."


def add_samples(
    corpus: Corpus, table: Table, sounds: list[Sound], people: Sittings, label: str | None, metadata: list[str]
) -> None:
    for id, subject, sound in zip(people.ids, people.subjects, sounds, strict=True):
        row = table.rows[sound.row]
        location = table.place(sound.row)
        sample = corpus.samples.setdefault(id, Sample(id, subject, location=location))
        if sample.subject != subject or (label and _conflict(sample.metadata.get(label, ""), row[label])):
            raise CovidnetError(f"{location}: '{id}' has another subject or label in {sample.location}.")
        for name in metadata:
            if not sample.metadata.get(name):
                sample.metadata[name] = row[name]


def _finder(folder: Path, config: DataConfig) -> AudioFinder:
    if config.audio_folder:
        folder = Path(os.path.normpath(folder / Path(config.audio_folder).expanduser()))
        if not folder.is_dir():
            raise CovidnetError(f"data.audio_folder: {folder} is not a folder. It counts from the manifest's folder.")
    return AudioFinder(folder)


def _open(path: Path, config: DataConfig, finder: AudioFinder) -> Table:
    named = config.columns.by_role
    required = ["path"] if has_columns(path, ["path"], named) else []
    is_named = required and "path" in named
    lacks = None if is_named or config.columns.sounds else partial(lacks_header, finder)
    table = read_table(path, required, named=named, lacks_header=lacks)
    if not table.rows:
        raise CovidnetError(f"{path} has a header and no rows.")
    if not table.has_header and not config.label:
        find_label_column(table, sound_columns(table, config.columns, finder), class_names(config))
    return table


def label_column(table: Table, config: DataConfig) -> str | None:
    return (config.label and table.find(config.label)) or table.find("label")


def _list_sounds(table: Table, config: DataConfig, finder: AudioFinder) -> _Listing:
    subject = table.named.get("subject", NO_COLUMN)
    if subject != NO_COLUMN and not headers.named(table.columns, subject):  # a table beside it may have that column
        table.named = {role: name for role, name in table.named.items() if role != "subject"}
    columns = sound_columns(table, config.columns, finder)
    dropped = drop_rows_without_sound(table, columns, finder)
    sounds = list_sounds(table, columns)
    sides = candidates(table.columns, "split")

    def hints(index: int) -> list[str]:
        names = [sounds[index].modality, *(table.rows[sounds[index].row][name] for name in sides)]
        if find_side(table.path.stem):
            names.append(table.path.stem)
        return [name for name in names if name != DEFAULT_MODALITY]

    paths = finder.locate_all([sound.cell for sound in sounds], table.path, hints)
    return _Listing(table, columns, sounds, paths, dropped)


def _conflict(first: str, second: str) -> bool:
    same_spelling = not first or not second or simplify(first) == simplify(second)
    return not same_spelling and (parse_label(first) is None or parse_label(first) != parse_label(second))


def lists_audio(path: Path, config: DataConfig) -> bool:
    finder = _finder(path.parent, config)
    with contextlib.suppress(CovidnetError):
        return bool(sound_columns(_open(path, config, finder), config.columns, finder))
    return False
