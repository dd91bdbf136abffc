"""The development sets of DiCOVA-2 and of both DiCOVA-1 tracks: AUDIO/, LISTS/ and a metadata table."""

from pathlib import Path

from covidnet.audio.formats import has_audio_suffix
from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in, possible_audio_in, subfolders
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample
from covidnet.corpus.fold_lists import read_blind_list, read_fold_lists
from covidnet.corpus.headers import candidates
from covidnet.corpus.readers.coswara import MODALITY_OF_SOUND
from covidnet.corpus.tables import has_columns, read_table, tables_in
from covidnet.errors import CovidnetError


def detect(folder: Path) -> bool:
    inside = subfolders(folder)
    tables = tables_in(folder, "metadata")
    if "audio" not in inside:
        return False
    is_labelled = any(has_columns(table, ["key", "label"]) and not is_manifest(table) for table in tables)
    return "lists" in inside or is_labelled


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    tables = tables_in(folder, "metadata")
    if not tables:
        raise CovidnetError(f"{folder} has DiCOVA's AUDIO and LISTS, but no metadata.csv with the labels.")
    table = read_table(tables[0], ["key"] if config.label else ["key", "label"])
    column = table.find("label")
    key = table.find("key")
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
        corpus.split_source = f"the lists in {lists.name}/"
        corpus.submission_ids = read_blind_list(lists)
    corpus.columns_used = {"subject": str(key)}
    corpus.note_unlisted(possible_audio_in(subfolders(folder)["audio"]))
    return corpus


def find_audio(folder: Path) -> dict[str, dict[str, Path]]:
    """Gives the audio files by modality and id. Files that lie straight in AUDIO/ are DiCOVA-1's coughs."""
    root = subfolders(folder)["audio"]
    audio = {"cough": {path.stem: path for path in audio_in(root, depth=1)}}
    for sound, inner in subfolders(root).items():
        files = {path.stem.removesuffix(f"_{inner.name}"): path for path in audio_in(inner, depth=1)}
        audio[MODALITY_OF_SOUND.get(sound, sound)] = files
    return {modality: files for modality, files in audio.items() if files}


def is_manifest(path: Path) -> bool:
    """Tells a user's table, beside a folder called audio, from DiCOVA's: those have bare names, one for each person."""
    try:
        table = read_table(path, ["key"] if has_columns(path, ["key"]) else [])
    except CovidnetError:
        return False
    paths = candidates(table.columns, "path")
    people = set(candidates(table.columns, "subject")) - set(candidates(table.columns, "key"))
    return (
        bool(people)
        or any(candidates(table.columns, role) for role in ("split", "start", "modality"))
        or any("." in row[name] for row in table.rows for name in paths)
        or any(has_audio_suffix(cell) for row in table.rows[:20] for cell in row.values())
    )
