"""COUGHVID: a folder of recordings, with a compiled table or a JSON file for each."""

import json
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample
from covidnet.corpus.tables import read_table, tables_in
from covidnet.errors import CovidnetError
from covidnet.text import parse_number

_LABELLING = Labelling(
    "status",
    positive=("COVID-19",),
    negative=("healthy",),
    undecided=("symptomatic",),
    restated_by=("status_SSL", *(f"diagnosis_{expert}" for expert in range(1, 5))),
)


def detect(folder: Path) -> bool:
    note = next(folder.glob("*-*-*-*-*.json"), None)
    return bool(tables_in(folder, "metadata_compiled")) or (note is not None and b"cough_detected" in note.read_bytes())


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("COUGHVID", folder, _LABELLING, has_subject_ids=False, subjects_from="file")
    audio = audio_in(folder)
    # Of copies, the one nearest the table is taken; and then the original, where a user has converted the files.
    files = {path.stem: path for path in sorted(audio, key=lambda path: (-len(path.parts), path.suffix != ".wav"))}
    if tables := tables_in(folder, "metadata_compiled"):
        table = read_table(tables[0], ["uuid"])
        for index, id in enumerate(table.unique("uuid")):
            metadata = {name.lower(): value for name, value in table.rows[index].items()}
            metadata = {name: value for name, value in metadata.items() if name not in ("uuid", "unnamed: 0")}
            corpus.samples[id] = Sample(id, id, metadata, table.place(index))
    else:
        corpus.samples = {note.stem: _from_note(note) for note in sorted(folder.glob("*.json"))}
    corpus.recordings = [Recording(id, "cough", files[id]) for id in corpus.samples if id in files]
    corpus.rows_without_audio = [id for id in corpus.samples if id not in files]
    corpus.note_unlisted(audio)
    floor = config.coughvid.min_cough_detected
    corpus.leave_out(
        (
            (recording, f"cough_detected is under data.coughvid.min_cough_detected ({floor:g})")
            for recording in corpus.recordings
            if parse_number(corpus.samples[recording.sample].metadata.get("cough_detected", "")) < floor
        ),
        "not selected",
    )
    return corpus


def _from_note(note: Path) -> Sample:
    try:
        fields = json.loads(note.read_bytes()).items()
    except (ValueError, AttributeError) as error:
        raise CovidnetError(f"{note} is damaged: {error}. Download it again, or remove it.") from error
    metadata = {name: str(value) for name, value in fields if isinstance(value, str | int | float)}
    return Sample(note.stem, note.stem, metadata, str(note))
