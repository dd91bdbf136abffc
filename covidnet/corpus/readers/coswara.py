"""Coswara, as its repository lays it out, packed or unpacked."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample, Skipped
from covidnet.corpus.readers.coswara_days import find_days
from covidnet.corpus.tables import read_table, tables_in
from covidnet.errors import CovidnetError, examples, suggest
from covidnet.text import parse_number

MODALITY_OF_SOUND = {"breathing-deep": "breathing", "cough-heavy": "cough", "counting-normal": "speech"}

_SOUNDS = (
    *MODALITY_OF_SOUND,
    "breathing-shallow",
    "cough-shallow",
    "counting-fast",
    "vowel-a",
    "vowel-e",
    "vowel-o",
)
_LABELLING = Labelling(
    "covid_status",
    positive=("positive_mild", "positive_moderate", "positive_asymp"),
    negative=("healthy", "no_resp_illness_exposed", "resp_illness_not_identified"),
    undecided=("recovered_full", "under_validation"),
    restated_by=("test_status", "testType", "test_date", "ctScan", "ctScore", "ctDate"),
)
_RENAMED = {"g": "gender", "a": "age"}
_EMPTY_MEANS_NO = (
    *("cold", "cough", "fever", "diarrhoea", "loss_of_smell", "mp", "bd", "ftg", "st", "others_resp"),
    *("ht", "diabetes", "ihd", "asthma", "cld", "pneumonia", "others_preexist"),
)


def detect(folder: Path) -> bool:
    return bool(tables_in(folder, "combined_data"))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    sounds = config.coswara.sounds
    for sound in sounds:
        if sound not in _SOUNDS:
            raise CovidnetError(f"data.coswara.sounds: '{sound}' is unknown. {suggest(sound, _SOUNDS)}")
    table = read_table(tables_in(folder, "combined_data")[0], ["id", "covid_status"])
    corpus = Corpus("Coswara", folder, _LABELLING)
    days, corpus.skipped = find_days(folder, sounds, cache, corpus.cache_uses)
    audio = [path for day in days for path in audio_in(day, depth=2) if path.stem in sounds and path.parent != day]
    if not audio:
        damage = examples(f"{entry.path.name}: {entry.reason}" for entry in corpus.skipped)
        raise CovidnetError(
            f"{folder} has Coswara's table but none of its audio. {damage or 'Download a day or more.'}"
        )
    files = {(path.parent.name, path.stem): path for path in audio}
    names = {name: _RENAMED.get(name.lower(), name) for name in table.columns if name != table.find("id")}
    names[table.find("covid_status") or ""] = "covid_status"
    for index, id in enumerate(table.unique("id")):
        metadata = {name: table.rows[index][column] for column, name in names.items()}
        metadata |= {name: "False" for name in _EMPTY_MEANS_NO if metadata.get(name) == ""}
        corpus.samples[id] = Sample(id, id, metadata, table.place(index))
        recordings = [
            Recording(id, MODALITY_OF_SOUND.get(sound, sound), files[id, sound])
            for sound in sounds
            if (id, sound) in files
        ]
        corpus.recordings += recordings
        if not recordings:
            corpus.rows_without_audio.append(id)
    _list_absent(corpus, files)
    corpus.columns_used = {"subject": str(table.find("id"))}
    corpus.note_unlisted(audio)
    if config.coswara.min_quality:
        _leave_out_poor(corpus, sounds, config.coswara.min_quality)
    return corpus


def _list_absent(corpus: Corpus, files: dict[tuple[str, str], Path]) -> None:
    """Lists as skipped the sounds that a participant's folder lacks, and that others have."""
    sounds = sorted({sound for _, sound in files})
    for id, folder in {id: path.parent for (id, _), path in files.items()}.items():
        for sound in (sound for sound in sounds if (id, sound) not in files):
            absent = Recording(id, MODALITY_OF_SOUND.get(sound, sound), folder / f"{sound}.wav")
            corpus.skipped.append(Skipped(absent.path, "file not found", "unusable", absent))


def _leave_out_poor(corpus: Corpus, sounds: list[str], least: int) -> None:
    """Leaves out the recordings that Coswara's team rated below `least`. Unrated ones are kept."""
    quality: dict[str, float] = {}
    for sound in sounds:
        tables = tables_in(corpus.root / "annotations", f"{sound}_labels")
        if not tables:
            raise CovidnetError(f"data.coswara.min_quality needs {corpus.root / 'annotations' / sound}_labels.csv.")
        table = read_table(tables[0], ["filename", "quality"])
        quality |= zip(table.column("filename"), map(parse_number, table.column("quality")), strict=True)
    rated = [
        (recording, quality.get(f"{recording.sample}_{recording.path.stem}", least)) for recording in corpus.recordings
    ]
    corpus.leave_out(
        (
            (recording, f"quality {value:g} is under data.coswara.min_quality")
            for recording, value in rated
            if value < least
        ),
        "not selected",
    )
