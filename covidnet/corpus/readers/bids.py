"""The Brain Imaging Data Structure: a folder `sub-*` for each person, and their labels in participants.tsv."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AudioFinder, audio_in, has_audio, subfolders
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.readers import manifest
from covidnet.corpus.tables import Table


def detect(folder: Path) -> bool:
    return any(map(has_audio, _people(folder)))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    rows = []
    for person in _people(folder):
        for path in audio_in(person):
            entities = dict(part.partition("-")[::2] for part in path.stem.split("_"))
            file = path.relative_to(folder).as_posix()
            rows.append({"path": file, "participant_id": person.name, "task": entities.get("task", "")})
    table = Table(folder / "sub-*", list(rows[0]), rows, list(range(1, len(rows) + 1)))
    corpus = manifest.read_rows(table, config, AudioFinder(folder))
    corpus.layout = "BIDS"
    corpus.tables.remove(table.path)
    corpus.subjects_from = "known"
    return corpus


def _people(folder: Path) -> list[Path]:
    return [path for name, path in subfolders(folder).items() if name.startswith("sub-")]
