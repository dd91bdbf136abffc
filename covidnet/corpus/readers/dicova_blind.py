"""The blind sets of DiCOVA-1 and DiCOVA-2. In the second, a subject's id differs in each modality."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import subfolders
from covidnet.corpus.corpus import FUSION, Corpus, Labelling, Recording, Sample
from covidnet.corpus.readers.dicova import find_audio, is_manifest
from covidnet.corpus.tables import has_columns, read_table, tables_in


def detect(folder: Path) -> bool:
    audio = subfolders(folder).get("audio")
    if audio is None or any(map(is_manifest, tables_in(folder))):
        return False
    return audio.name == "AUDIO" or bool(tables_in(folder, "test_metadata"))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("DiCOVA blind set", folder, None)
    audio = find_audio(folder)
    links = [path for path in tables_in(folder) if has_columns(path, ["fusion_id"])]
    if links:
        _link(corpus, links[0], audio)
    linked = {recording.path for recording in corpus.recordings}
    for modality, files in audio.items():
        for id, path in files.items():
            if path not in linked:
                corpus.samples.setdefault(id, Sample(id, id))
                corpus.recordings.append(Recording(id, modality, path))
    return corpus


def _link(corpus: Corpus, path: Path, audio: dict[str, dict[str, Path]]) -> None:
    table = read_table(path, ["fusion_id"])
    if column := table.find("label"):
        corpus.labelling = Labelling(column)
    ids = table.unique("fusion_id")
    for index, id in enumerate(ids):
        metadata = {name: value for name, value in table.rows[index].items() if not name.lower().endswith("_id")}
        corpus.samples[id] = Sample(id, id, metadata, table.place(index))
        corpus.track_ids[id, FUSION] = id
    for modality, files in audio.items():
        folder = next(iter(files.values())).parent
        for id, track_id in zip(ids, table.column(f"{modality}_id"), strict=True):
            if track_id:
                corpus.track_ids[id, modality] = track_id
                corpus.recordings.append(Recording(id, modality, files.get(track_id, folder / f"{track_id}.flac")))
