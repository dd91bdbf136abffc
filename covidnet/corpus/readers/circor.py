"""CirCor DigiScope, of the PhysioNet Challenge 2022: a row for each visit, and a recording for each heart valve."""

from collections import defaultdict
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample, Skipped
from covidnet.corpus.manifests.events import FILE_END
from covidnet.corpus.tables import has_columns, read_table, tables_in
from covidnet.errors import CovidnetError
from covidnet.targets import Events
from covidnet.targets.timeline import UNLABELLED, Event, Timeline

_VALVES = ("av", "pv", "tv", "mv")
_SOUNDS = {1: "S1", 3: "S2"}
_PAUSES = (2, 4)  # systole and diastole. The state 0 is time that nobody labelled.


def detect(folder: Path) -> bool:
    return any(has_columns(table, ["Patient ID", "Murmur"]) for table in tables_in(folder, "training_data"))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    """Reads the corpus. The column `Additional ID` is kept, and later links a child's two visits."""
    table = read_table(tables_in(folder, "training_data")[0], ["Patient ID", "Murmur"])
    audio = audio_in(folder)
    if not audio:
        raise CovidnetError(f"{folder} has CirCor's table but none of its audio. Put training_data/ beside it.")
    key = str(table.find("Patient ID"))
    label = str(table.find("Murmur"))
    restating = [name for name in table.columns if name != label and "murmur" in name.lower()]
    set_apart = (*restating, "Most audible location", "Outcome", "Additional ID")
    labelling = Labelling(label, classes=("Present", "Unknown", "Absent"), restated_by=set_apart, challenge="CirCor")
    corpus = Corpus("CirCor", folder, labelling, columns_used={"subject": key})
    by_visit = defaultdict(list)
    for path in audio:
        by_visit[path.stem.partition("_")[0]].append(path)
    for index, (id, row) in enumerate(zip(table.unique("Patient ID"), table.rows, strict=True)):
        metadata = {name: "" if cell == "nan" else cell for name, cell in row.items() if name != key}
        if config.target == Events.kind:
            for path in by_visit[id]:
                of_file = metadata | {"place": path.stem.split("_")[1]}
                corpus.add(Sample(path.stem, id, of_file, table.place(index), _heart_sounds(path)), "heart", path)
            corpus.labelling = Labelling("state", restated_by=("Additional ID",))
        else:
            corpus.samples[id] = Sample(id, id, metadata, table.place(index))
            _add_recordings(corpus, id, by_visit[id])
    corpus.note_unlisted(audio)
    return corpus


def _heart_sounds(audio: Path) -> Timeline:
    """Reads a recording's S1s and S2s. Time that has no known state is unlabelled."""
    path = audio.with_suffix(".tsv")
    events = []
    reached = 0.0
    for start, end, state in sorted(_states_in(path)) if path.is_file() else ():
        if end > start and state in (*_SOUNDS, *_PAUSES):
            if start > reached:
                events.append(Event(reached, start, UNLABELLED))
            if state in _SOUNDS:
                events.append(Event(start, end, _SOUNDS[int(state)]))
            reached = max(reached, end)
    return Timeline([*events, Event(reached, FILE_END, UNLABELLED)])


def _states_in(path: Path) -> list[tuple[float, float, float]]:
    try:
        lines = (map(float, line.split()) for line in path.read_bytes().splitlines() if line.strip())
        return [(start, end, state) for start, end, state in lines]
    except ValueError as error:
        raise CovidnetError(f"{path}: expected a start, an end and a state in each line ({error}).") from error


def _add_recordings(corpus: Corpus, id: str, paths: list[Path]) -> None:
    """Adds one recording of each valve. A visit is one sample, as the challenge scores it."""
    taken = set()
    for path in paths:
        valve = path.stem.removeprefix(f"{id}_").partition("_")[0].lower()
        if valve in _VALVES and valve not in taken:
            corpus.recordings.append(Recording(id, valve, path))
            taken.add(valve)
        else:
            reason = "a further recording of the same valve" if valve in taken else "not recorded at one of the valves"
            corpus.skipped.append(Skipped(path, reason, "not selected"))
    if not paths:
        corpus.rows_without_audio.append(id)
