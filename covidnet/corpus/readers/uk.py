"""The UK COVID-19 Vocal Audio Dataset: three tables with a row for each participant, and a folder of WAV files."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import AudioFinder, audio_in, has_audio
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample
from covidnet.corpus.fixed_split import set_fixed_split
from covidnet.corpus.joining import join
from covidnet.corpus.manifests.sounds import list_sounds
from covidnet.corpus.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, UnfitKey, examples
from covidnet.label_text import parse_label

TABLES = ("audio_metadata", "participant_metadata", "train_test_splits")

_KEY = "participant_identifier"
_SOUNDS = ("cough", "three_cough", "exhalation")
# The test's own readings, and how the authors dealt the participants out.
_SET_APART = (
    *("covid_ct_", "covid_viral_load", "splits", "naive_splits", "original_splits"),
    *("in_matched_", "stratum_matched_", "matched_train_splits", "matched_original_train_splits"),
)
# Each matched set is a part of one test side; `in_matched_original_test` would overlap the training side of `splits`.
_MATCHED = {
    ("splits", "test"): "in_matched_rebalanced_test",
    ("splits", "long"): "in_matched_rebalanced_long_test",
    ("original_splits", "test"): "in_matched_original_test",
}


def detect(folder: Path) -> bool:
    return sum(bool(tables_in(folder, name)) for name in TABLES) > 1


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    table = _joined_tables(folder)
    if not has_audio(folder):
        raise CovidnetError(
            f"{folder} has the UK study's tables but none of its audio. Unpack covid_data.zip there, with all its "
            "parts (.z01, .z02, ...) beside it, for example with `7z x covid_data.zip`."
        )
    columns = {sound: table.require(f"{sound}_file_name", "the UK layout") for sound in _SOUNDS}
    label, key = (table.require(name, "the UK layout") for name in ("covid_test_result", _KEY))
    set_apart = tuple(name for name in table.columns if name.lower().startswith(_SET_APART))
    corpus = Corpus("UK", folder, Labelling(label, restated_by=set_apart), joined_tables=table.joined)
    corpus.columns_used = {"subject": key} | {f"sounds.{sound}": name for sound, name in columns.items()}
    ids = table.unique(_KEY)
    metadata = [name for name in table.columns if name not in (key, *columns.values())]
    for index, (id, row) in enumerate(zip(ids, table.rows, strict=True)):
        corpus.samples[id] = Sample(id, id, {name: row[name] for name in metadata}, table.place(index))
    sounds = list_sounds(table, columns)
    paths = AudioFinder(folder).locate_all([sound.cell for sound in sounds], table.path)
    corpus.recordings = [
        Recording(ids[sound.row], sound.modality, Path(path)) for sound, path in zip(sounds, paths, strict=True)
    ]
    corpus.rows_without_audio = sorted(set(ids) - {recording.sample for recording in corpus.recordings})
    corpus.note_unlisted(audio_in(folder))
    _set_split(corpus, table, ids, config)
    return corpus


def _joined_tables(folder: Path) -> Table:
    if missing := [f"{name}.csv" for name in TABLES if not tables_in(folder, name)]:
        raise CovidnetError(f"{folder} lacks the UK study's {missing[0]}. Download it from the same Zenodo record.")
    table, *others = (read_table(tables_in(folder, name)[0], [_KEY]) for name in TABLES)
    for other in others:
        join(table, other, (str(table.find(_KEY)), str(other.find(_KEY))))
    return table


def _set_split(corpus: Corpus, table: Table, ids: list[str], config: DataConfig) -> None:
    splits = config.uk.splits
    test = config.uk.test
    column = table.require(splits, "data.uk.splits")
    names = [row[column].lower() for row in table.rows]
    if test not in names:
        raise UnfitKey("data.uk.test", f"'{column}' has no '{test}', only {examples(sorted(set(names) - {''}), 6)}.")
    renamed = {"test": ""} | {test: "test"}  # the test set that is not asked for is on no side
    sides = [renamed.get(name, name) for name in names]
    set_fixed_split(corpus, ids, sides, f"the column '{column}'")
    corpus.split_source = corpus.split_source.replace("test is scored", f"{test} is scored")
    corpus.columns_used["split"] = column
    flag = table.find(_MATCHED[splits, test]) if (splits, test) in _MATCHED else None
    if flag:
        corpus.test_subsets = [flag]
        unscored = [
            id
            for id, row, side in zip(ids, table.rows, sides, strict=True)
            if parse_label(row[flag]) and side != "test"
        ]
        if unscored:
            corpus.add_notice(
                "remark", f"{len(unscored)} people of {flag} are not on the scored side, and are left out of it."
            )
