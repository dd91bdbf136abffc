"""One reader per layout. Each has `detect(folder)` and `read(folder, config, cache)`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import has_audio, possible_audio_in, subfolders
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.fixed_split import find_side
from covidnet.corpus.readers import (
    bids,
    cambridge,
    circor,
    class_folders,
    collected,
    coswara,
    coughvid,
    dicova,
    dicova_blind,
    feature_table,
    icbhi,
    label_files,
    manifest,
    physionet2016,
    split_parts,
    sprsound,
    uk,
)
from covidnet.corpus.side_tables import join_named_tables, join_tables_beside
from covidnet.corpus.tables import TABLE_SUFFIXES, is_from_a_frame, tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.targets import Events
from covidnet.targets.named_classes import ALL_CLASSES

Result = TypeVar("Result")

# Tried in this order, the most particular first. But a user's own manifest beside a benchmark's files describes them.
LAYOUTS = (
    *(collected, coswara, coughvid, uk, cambridge, dicova, dicova_blind, split_parts, manifest),
    *(sprsound, circor, icbhi, physionet2016, class_folders),
)

_LAYOUT_TABLES = ("metadata", "combined_data", "metadata_compiled", "training_data", *uk.TABLES)
_WITH_TABLES_BESIDE = ("manifest", "class folders", "label files", "BIDS", "PhysioNet 2016")
_LEVELS = 3


class NoCorpus(CovidnetError):
    pass


def require_exists(path: Path) -> None:
    if not path.exists() and is_from_a_frame(path):
        raise CovidnetError(f"{path} was the cache's copy of a DataFrame, and is gone. Give that frame as `data`.")
    if not path.exists():
        raise CovidnetError(f"{path} does not exist. Expected a corpus folder or a manifest.")


def read_layout(path: Path, config: DataConfig, cache: Path, *, prefer_blind: bool = False) -> Corpus:
    """Reads the manifest at `path`, or the corpus in that folder or up to two levels under it, with its metadata."""
    corpus = _read_with_its_reader(path, config, cache, prefer_blind)
    if not corpus.joined_tables:  # else it is a manifest, whose reader has joined them
        join_named_tables(corpus, config)
    if corpus.layout in _WITH_TABLES_BESIDE and not corpus.is_demo:
        join_tables_beside(corpus, config)
    return corpus


def _read_with_its_reader(path: Path, config: DataConfig, cache: Path, prefer_blind: bool) -> Corpus:
    require_exists(path)
    if config.features:
        return feature_table.read(path, config)
    if path.is_file():
        if path.suffix.lower() not in (*TABLE_SUFFIXES, ".json"):
            raise NoCorpus(f"{path}: expected a corpus folder or a manifest ({', '.join(TABLE_SUFFIXES)}).")
        with_tables = (coswara, coughvid, uk, dicova, circor)
        is_layouts = path.stem in _LAYOUT_TABLES and any(layout.detect(path.parent) for layout in with_tables)
        if not is_layouts or config.columns.by_role or config.columns.sounds:
            return manifest.read_file(path, config)
        path = path.parent

    names = class_folders.class_names(config)

    def known_layout(folder: Path) -> Any:
        return next((layout for layout in LAYOUTS if layout.detect(folder)), None)

    def named_classes(folder: Path) -> Any:
        return next((layout for layout in (split_parts, class_folders) if layout.detect(folder, names)), None)

    def read(folder: Path, layout: Any) -> Corpus:
        corpus = layout.read(folder, config, cache)
        if folder != path and layout in (split_parts, manifest, class_folders):
            corpus.note_unlisted(possible_audio_in(path))
        return corpus

    if layouts := _search(path, known_layout):
        # Folders called positive and negative say nothing of times.
        if config.target == Events.kind and class_folders in layouts.values() and label_files.labels_in(path):
            return label_files.read(path, config, cache)
        # A challenge's development and blind sets usually lie side by side.
        wanted = {folder: layout for folder, layout in layouts.items() if (layout is dicova_blind) == prefer_blind}
        return read(*_only(wanted or layouts, path))
    if config.target == Events.kind:
        names = []  # they name events, and no folders
    if names and names != ALL_CLASSES and (layouts := _search(path, named_classes)):
        return read(*_only(layouts, path))
    if manifests := _search(path, lambda folder: manifest.unusual_manifests_in(folder, config)):
        folder, tables = _only(manifests, path)
        if sides := split_parts.side_tables(tables):
            return split_parts.read_parts(folder, sides, config, cache)
        return manifest.read_one_of(tables, config)
    if bids.detect(path):
        return bids.read(path, config, cache)
    if names == ALL_CLASSES and (layouts := _search(path, named_classes)):  # any folders will do, so this comes last
        return read(*_only(layouts, path))
    if labels := label_files.labels_in(path):
        if names or config.target == Events.kind:
            return label_files.read(path, config, cache)
        raise NoCorpus(
            f"{path} has a label file beside its recordings. Name the positive label, as in "
            f"{command(f'data.positive={labels[-1]}')}, or give data.classes. To find them in time, use events.yaml."
        )
    raise NoCorpus(
        f"{path} is in no known layout. {_advice(path, config)}Expected a manifest with the columns path and label, "
        "the folders positive/ and negative/, or one of DiCOVA, Coswara, COUGHVID, Cambridge, the UK study, SPRSound, "
        "CirCor, ICBHI 2017 and PhysioNet 2016."
    )


def _search(path: Path, detect: Callable[[Path], Result]) -> dict[Path, Result]:
    """Gives what `detect` finds in each folder, on the first level where it finds anything."""
    level = [path]
    for _ in range(_LEVELS):
        if results := {folder: result for folder in level if (result := detect(folder))}:
            return results
        below = [inner for folder in level for inner in subfolders(folder).values()]
        # A link to a folder beside it is no second corpus.
        level = sorted({inner.resolve(): inner for inner in sorted(below, key=Path.is_symlink, reverse=True)}.values())
    return {}


def _only(by_folder: dict[Path, Result], path: Path) -> tuple[Path, Result]:
    if len(by_folder) > 1:
        names = examples(folder.relative_to(path) for folder in by_folder)
        raise CovidnetError(f"{path} holds several corpora ({names}). Name one of them.")
    return next(iter(by_folder.items()))


def _advice(path: Path, config: DataConfig) -> str:
    def classes(folder: Path) -> list[str]:
        inside = [
            class_folders.class_and_side(inner.name)[0] for inner in subfolders(folder).values() if has_audio(inner)
        ]
        names = [name for name in dict.fromkeys(inside) if not find_side(name)]
        are_numbered = len(names) > 3 and all(re.search(r"\d", name) for name in names)  # as people are
        return names if len(names) > 1 and not are_numbered else []

    advice = ""
    if tables := [table for table in tables_in(path) if manifest.lists_audio(table, config)]:
        advice += (
            f"If {tables[0].name} is its manifest, give that file, and name its columns with data.columns.path and "
            "data.label. "
        )
    if classes_by_folder := _search(path, classes):
        names = next(iter(classes_by_folder.values()))
        if named := class_folders.class_names(config):
            advice += f"No folder is called {examples(named)}. "
        key = command(f"data.positive={names[0]}")
        if len(names) > 2:
            key += ", or give data.classes=all"
        advice += f"If the folders {examples(names)} are classes, name the positive one, as in {key}. "
    return advice
