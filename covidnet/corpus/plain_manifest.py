"""Writes a corpus as it was understood, as a manifest that is read again with nothing left to guess."""

import math
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from covidnet.corpus.column_kinds import ONLY_METADATA, is_only_metadata, sounds_like_a_person, sounds_like_an_id
from covidnet.corpus.corpus import DEFAULT_MODALITY, Corpus, Recording
from covidnet.corpus.fixed_split import may_be_a_flag, roles_of_sides
from covidnet.corpus.headers import candidates
from covidnet.corpus.labels import NO_LABEL
from covidnet.corpus.manifests.folds import ONLY_TRAINED_ON
from covidnet.corpus.tables import format_table
from covidnet.targets import Events, Label
from covidnet.targets.timeline import UNLABELLED, Timeline
from covidnet.text import simplify, words_of

_ROLES = ("path", "id", "subject", "modality", "label", "start", "end", "start_in_file", "channel", "split", "fold")
_CHANNELS = {1: "left", 2: "right"}


def plain_manifest(
    corpus: Corpus, folder: Path | None, metadata: Collection[str], with_unlabelled: bool = False
) -> str:
    """Lists the usable recordings. Paths under `folder` count from it, and others are absolute."""
    used = {*corpus.columns_used.values(), corpus.labelling.column if corpus.labelling else ""}
    headers = {
        name: name + ONLY_METADATA if _could_get_a_role(corpus, name) else name for name in metadata if name not in used
    }
    split = _split_cells(corpus)
    rows = []
    for recording in (*corpus.recordings, *(_unlabelled(corpus) if with_unlabelled else ())):
        sample = corpus.samples[recording.sample]
        path = recording.path.absolute()
        row = {
            "path": (path.relative_to(folder) if folder and path.is_relative_to(folder) else path).as_posix(),
            "id": sample.id,
            "subject": sample.subject if corpus.has_subject_ids or corpus.inferred_people else "",
            "modality": recording.modality,
        }
        row |= _stretch_cells(recording) | split.get(sample.id, {})
        row |= {header: sample.metadata.get(name, "") for name, header in headers.items()}
        row |= {name: "" if math.isnan(value) else repr(value) for name, value in recording.values.items()}
        rows += [row | cells for cells in _label_cells(corpus, sample.label)]
    features = corpus.recordings[0].values if corpus.recordings else {}
    filled = {name for row in rows for name in row}
    columns = [name for name in (*_ROLES, *headers.values(), *features) if name in filled]
    return format_table(columns, ([row.get(name, "") for name in columns] for row in rows))


def feature_table(
    corpus: Corpus, recordings: Sequence[Recording], vectors: Iterable[np.ndarray], names: Sequence[str]
) -> str:
    """Lists each recording's one vector [1, values], with all that decides the folds."""
    if len(set(map(simplify, names))) < len(names):  # as in a joined descriptor
        names = [f"{name}_{number}" for number, name in enumerate(names)]
    split = _split_cells(corpus)
    is_known = {
        "id": True,
        "subject": corpus.has_subject_ids or any(id != sample.subject for id, sample in corpus.samples.items()),
        "modality": {recording.modality for recording in recordings} != {DEFAULT_MODALITY},
        "label": corpus.labelling,
    }
    columns = [*filter(is_known.get, is_known), *next(iter(split.values()), ())]
    rows = []
    for recording, (vector,) in zip(recordings, vectors, strict=True):
        sample = corpus.samples[recording.sample]
        row = {"id": sample.id, "subject": sample.subject, "modality": recording.modality}
        row |= _label_cells(corpus, sample.label)[0] | split.get(sample.id, {})
        rows.append([*(row.get(name, "") for name in columns), *vector.tolist()])
    return format_table([*columns, *names], rows)


def _label_cells(corpus: Corpus, label: Label | None) -> list[dict[str, str]]:
    """Gives the label's cells for each row that a recording gets. Timed events get a row each."""
    if not isinstance(corpus.target, Events):
        return [{"label": "" if label is None else corpus.target.name_of(label)}]
    if not isinstance(label, Timeline):
        return [{"label": UNLABELLED}]
    rows = [{"start": str(event.start), "end": str(event.end), "label": event.label} for event in label.events]
    return rows or [{"label": ""}]


def has_room_for_split(corpus: Corpus) -> bool:
    """Tells whether a column can hold the corpus's own split. It cannot where a sample is scored twice, or never."""
    return not corpus.given_folds or bool(_split_cells(corpus))


def _could_get_a_role(corpus: Corpus, column: str) -> bool:
    """Tells whether a column that is metadata here could be taken for more, or be asked about, in a manifest."""
    if is_only_metadata(column):
        return False
    cells = {sample.metadata.get(column, "") for sample in corpus.samples.values()}
    return bool(
        any(candidates([column], role) for role in _ROLES)
        or sounds_like_a_person(column)
        or sounds_like_an_id(column)
        or may_be_a_flag(column)
        or roles_of_sides(cells)
        or {"start", "begin", "onset", "from"} & set(words_of(column))
    )


def _unlabelled(corpus: Corpus) -> list[Recording]:
    """These were never opened, so those whose times are in samples cannot be given in seconds, and are left out."""
    recordings = [entry.recording for entry in corpus.skipped if entry.recording and entry.reason.startswith(NO_LABEL)]
    return [recording for recording in recordings if not recording.stretch or recording.stretch.unit != "samples"]


def _stretch_cells(recording: Recording) -> dict[str, str]:
    stretch = recording.stretch
    cells = {}
    if stretch and stretch.has_times:
        seconds = {"seconds": 1, "milliseconds": 1e-3}.get(stretch.unit)
        if seconds is None:  # in samples, which takes the file's rate
            seconds = 1 / float(recording.facts["sample_rate"])
        cells["start"] = f"{stretch.start * seconds:.12g}"
        cells["end"] = "" if stretch.end is None else f"{stretch.end * seconds:.12g}"
    if stretch and stretch.channel:
        cells["channel"] = _CHANNELS.get(stretch.channel, str(stretch.channel))
    return cells


def _split_cells(corpus: Corpus) -> dict[str, dict[str, str]]:
    if corpus.has_fixed_split:
        (fold,) = corpus.given_folds
        sides = {"train": fold.training, "val": fold.inner, "test": fold.scored}
        return {id: {"split": side} for side, ids in sides.items() for id in ids}
    scored = [(id, str(number)) for number, fold in enumerate(corpus.given_folds) for id in fold.scored]
    fold_of = dict(scored)
    always_trained = [id for id in corpus.samples if all(id in fold.training for fold in corpus.given_folds)]
    if not scored or len(fold_of) < len(scored):
        return {}
    fold_of |= dict.fromkeys(always_trained, str(ONLY_TRAINED_ON))
    if any(sample.id not in fold_of for sample in corpus.recorded_samples):
        return {}
    return {id: {"fold": fold_of.get(id, "0")} for id in corpus.samples}
