"""The PhysioNet Challenge 2016: heart sounds in a folder for each source, each with its REFERENCE.csv."""

import re
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in, subfolders
from covidnet.corpus.corpus import Corpus, Labelling, Sample, Skipped
from covidnet.corpus.fixed_split import set_fixed_split
from covidnet.corpus.tables import read_table, tables_in
from covidnet.errors import CovidnetError
from covidnet.text import parse_number

_LABELLING = Labelling("diagnosis", positive=("abnormal",), negative=("normal",), challenge="PhysioNet 2016")
_CODES = {-1.0: "normal", 1.0: "abnormal"}


def detect(folder: Path) -> bool:
    return any(tables_in(source, "reference") for source in _sources(folder))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("PhysioNet 2016", folder, _LABELLING, has_subject_ids=False, subjects_from="file")
    for source in _sources(folder):
        if not (tables := tables_in(source, "reference")):
            raise CovidnetError(f"{source} lacks its REFERENCE.csv, which has the labels. Download it again.")
        table = read_table(tables[0], ["key", "label"], bare=lambda cell: parse_number(cell) in _CODES)
        for index, (id, code) in enumerate(zip(table.unique("key"), table.column("label"), strict=True)):
            metadata = {"diagnosis": _CODES.get(parse_number(code), code), "source": source.name}
            corpus.add(Sample(id, id, metadata, table.place(index)), "heart", source / f"{id}.wav")
    validation = subfolders(folder).get("validation")
    copies = [path for path in (audio_in(validation) if validation else ()) if path.stem in corpus.samples]
    corpus.skipped += [Skipped(path, "a copy of a training recording", "not selected") for path in copies]
    corpus.note_unlisted(audio_in(folder))
    if config.protocol == "published":  # the challenge's test set was never released
        scored = {path.stem for path in copies}
        sides = ["validation" if id in scored else "train" for id in corpus.samples]
        set_fixed_split(corpus, list(corpus.samples), sides, "the folder validation/")
    if not config.split_column and len(_sources(folder)) > 1:
        corpus.add_notice(
            "remark",
            "Each source has its own stethoscope and its own share of abnormal hearts, which is a shortcut. To "
            "test on a source that was not trained on, give data.split_column=source.",
        )
    return corpus


def _sources(folder: Path) -> list[Path]:
    inside = [path for name, path in subfolders(folder).items() if re.fullmatch("training-[a-f]", name)]
    if not inside and re.fullmatch("training-[a-f]", folder.name):
        return [folder]
    return inside
