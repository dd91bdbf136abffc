"""Reads anyone's table of found events, and puts it beside the true ones as a score table."""

import os
from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from covidnet.analysis.event_tables import event_score_table
from covidnet.audio.decode import header_seconds
from covidnet.config import DataConfig
from covidnet.console import say, warn
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.earlier_reading import EarlierReading
from covidnet.corpus.headers import candidates
from covidnet.corpus.loading import understand_corpus
from covidnet.corpus.manifests.events import event_label_column
from covidnet.corpus.manifests.times import read_stretches, time_columns
from covidnet.corpus.tables import Table, has_columns, read_table
from covidnet.errors import CovidnetError, examples
from covidnet.label_text import class_key, parse_label
from covidnet.resources import cache_folder
from covidnet.targets.timeline import UNLABELLED, Event, Timeline
from covidnet.text import is_missing, parse_number

_AS_EVENTS = DataConfig(target="events")


def lists_events(path: Path) -> bool:
    """Tells a table of found events from one of scored stretches, which has its own id for each row and yes or no."""
    if not path.is_file() or not has_columns(path, ["key", "start"]):
        return False
    table = read_table(path, ["key", "start"])
    if not time_columns(table, files_are_repeated=True) or any(name.startswith("score:") for name in table.columns):
        return False
    ids, labels = table.column("key"), set(table.column("label"))
    is_of_stretches = len(set(ids)) == len(ids) and len(labels) > 1 and None not in map(parse_label, labels)
    return not is_of_stretches


def score_table_of_events(path: Path, labels: Path, collar: float, shared: bool) -> pd.DataFrame:
    """`labels` is a corpus of timed events. If it has folds or a split, only what those score is scored."""
    config = _AS_EVENTS.model_copy(update={"path": str(labels)})
    corpus = understand_corpus(config, cache_folder(), earlier=EarlierReading())  # no key could answer a question
    for question in corpus.questions:
        if question.kind == "unsure subjects":
            warn("it is not known who the people are, so the intervals may be too narrow. Add a column 'subject'.")
    found = _read_found(path, corpus, shared)
    folds = {id: number for number, fold in enumerate(corpus.given_folds) for id in fold.scored}
    recordings = [recording for recording in corpus.recordings if recording.sample in folds or not folds]
    if len(recordings) < len(corpus.recordings):
        say(f"Scoring the {len(recordings)} recordings that {corpus.split_source} scores.")
    seconds = [header_seconds(recording.path) or np.nan for recording in recordings]  # for the false alarms an hour
    events = [(Timeline(found[recording.sample]), Timeline()) for recording in recordings]
    rows = event_score_table(corpus, recordings, seconds, events, collar)
    return rows.assign(fold=[folds.get(id, 0) for id in rows["id"]])


def _read_found(path: Path, corpus: Corpus, shared: bool) -> dict[str, list[Event]]:
    table = read_table(path, ["key", "start"])
    times = time_columns(table, files_are_repeated=True)
    stretches, _ = read_stretches(table, times, _AS_EVENTS)
    files = table.column("path" if candidates(table.columns, "path") else "key")
    ids = _sample_ids(set(files), corpus, path.parent)
    found = defaultdict(list)
    rows = zip(files, stretches, _labels(table, corpus), _scores(table), strict=True)
    for index, (file, stretch, label, score) in enumerate(rows):
        if label and stretch and file in ids:
            if stretch.end is None or stretch.unit == "samples":
                raise CovidnetError(f"{table.place(index)}: expected a start and an end, in seconds or milliseconds.")
            in_a_second = 1000 if stretch.unit == "milliseconds" else 1
            found[ids[file]].append(Event(stretch.start / in_a_second, stretch.end / in_a_second, label, score))
    if unknown := sorted(set(files) - set(ids)):
        finding = f"{len(unknown)} recordings of {path} are not among the labelled ones ({examples(unknown)})."
        if not shared:
            raise CovidnetError(f"{finding} Name them as the labels do, or give --shared to leave them out.")
        warn(f"{finding} They are left out.")
    return found


def _sample_ids(cells: set[str], corpus: Corpus, folder: Path) -> dict[str, str]:
    """Finds the sample that each cell names: by its path, its id, or a file's name that only one recording has."""
    stems = Counter(recording.path.stem for recording in corpus.recordings)
    by_stem = {each.path.stem: each.sample for each in corpus.recordings if stems[each.path.stem] == 1}
    exact = {recording.sample: recording.sample for recording in corpus.recordings}
    for recording in corpus.recordings:
        exact |= dict.fromkeys((corpus.as_listed(recording), str(recording.path)), recording.sample)
    ids = {}
    for cell in cells:
        stem = PurePosixPath(cell.replace("\\", "/")).stem
        if id := exact.get(cell) or exact.get(os.path.normpath(folder.absolute() / cell)) or by_stem.get(stem):
            ids[cell] = id
    return ids


def _labels(table: Table, corpus: Corpus) -> list[str]:
    """Gives each row's label as the corpus spells it, or '' for a row that is no event."""
    names = corpus.target.names
    column = event_label_column(table, _AS_EVENTS)
    if column is None:
        if len(names) > 1:
            raise CovidnetError(f"{table.path} needs a column 'label', since the true events are {corpus.target}.")
        return [names[0]] * len(table.rows)
    known = {class_key(name): name for name in names}
    cells = [row[column] for row in table.rows]
    for index, cell in enumerate(cells):
        if class_key(cell) not in known and cell != UNLABELLED and not is_missing(cell):
            raise CovidnetError(f"{table.place(index)}: no true event is a '{cell}'. Their labels are {corpus.target}.")
    return [known.get(class_key(cell), "") for cell in cells]


def _scores(table: Table) -> list[float]:
    """Gives scores from 0 to 1. Only their order matters, so those on another scale are replaced by their ranks."""
    scores = pd.Series([parse_number(cell) if cell else 1.0 for cell in table.column("score")], dtype=float)
    if len(bad := np.flatnonzero(scores.isna())):
        raise CovidnetError(f"{table.place(bad[0])}: expected a number as the score.")
    return (scores if scores.between(0, 1).all() else scores.rank(pct=True)).tolist()
