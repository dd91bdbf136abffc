"""The development sets of DiCOVA-2 and of both DiCOVA-1 tracks: AUDIO/, LISTS/ and a metadata table."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.corpus import Corpus, Labelling, Recording, Sample, audio_in, subfolders
from covidnet.data.fold_lists import read_fold_lists
from covidnet.data.layouts.coswara import MODALITY_OF_SOUND
from covidnet.data.tables import has_columns, read_table, tables_in
from covidnet.errors import CovidnetError


def detect(folder: Path) -> bool:
    inside, tables = subfolders(folder), tables_in(folder, "metadata")
    if "audio" not in inside:
        return False
    is_labelled = any(has_columns(table, ["key", "label"]) and not lists_paths(table) for table in tables)
    return "lists" in inside or is_labelled


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    tables = tables_in(folder, "metadata")
    if not tables:
        raise CovidnetError(f"{folder} has DiCOVA's AUDIO and LISTS, but no metadata.csv with the labels.")
    table = read_table(tables[0], ["key"] if config.label else ["key", "label"])
    column, key = table.find("label"), table.find("key")
    audio = find_audio(folder)
    is_second = key is not None and key.lower() == "sub_id"
    corpus = Corpus("DiCOVA-2" if is_second else "DiCOVA-1", folder, Labelling(column) if column else None)
    suffix = next((path.suffix for files in audio.values() for path in files.values()), ".flac")
    for index, id in enumerate(table.unique("key")):
        metadata = {name: value for name, value in table.rows[index].items() if name != key}
        corpus.samples[id] = Sample(id, id, metadata, table.place(index))
        if not any(id in files for files in audio.values()):
            corpus.rows_without_audio.append(id)
        for modality, files in audio.items():
            # Screening then lists an absent file as not found.
            expected = next(iter(files.values())).with_name(id.replace("/", "_") + suffix)
            corpus.recordings.append(Recording(id, modality, files.get(id, expected)))
    if lists := subfolders(folder).get("lists"):
        corpus.given_folds = read_fold_lists(lists, corpus.samples)
    corpus.note_unlisted(audio_in(subfolders(folder)["audio"]))
    return corpus


def find_audio(folder: Path) -> dict[str, dict[str, Path]]:
    """By modality and id. Files that lie straight in AUDIO/ are DiCOVA-1's coughs."""
    root = subfolders(folder)["audio"]
    found = {"cough": {path.stem: path for path in audio_in(root, "*")}}
    for sound, inner in subfolders(root).items():
        files = {path.stem.removesuffix(f"_{inner.name}"): path for path in audio_in(inner, "*")}
        found[MODALITY_OF_SOUND.get(sound, sound)] = files
    return {modality: files for modality, files in found.items() if files}


def lists_paths(table: Path) -> bool:
    """Tells a user's manifest, beside a folder called audio, from DiCOVA's tables of bare names."""
    return has_columns(table, ["path"]) and any("." in cell for cell in read_table(table, ["path"]).column("path"))
