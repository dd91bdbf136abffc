"""Reads several labels, from a column of yes and no for each, or from one column whose cells list them."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from covidnet.config import DataConfig
from covidnet.corpus.class_labels import MOST_UNLISTED, ask_about_stray_classes, listed_classes
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.headers import named
from covidnet.errors import CovidnetError, UnfitKey, examples, suggest
from covidnet.label_text import (
    MEANS_NO_RESULT,
    NO_LABELS,
    OFTEN_MISSING,
    OTHER_NEGATIVES,
    REST,
    class_key,
    labels_listed_in,
    parse_label,
    plain_label,
    unknown_label,
)
from covidnet.targets import Multilabel
from covidnet.targets.named_classes import ALL_CLASSES
from covidnet.text import is_missing

_OTHER_POSITIVES = {"present", "x", "detected"}


def label_columns(config: DataConfig) -> list[str]:
    """Lists the columns of yes and no that `data.label` names. It is empty unless there are several."""
    if config.target != Multilabel.kind or not config.label or "," not in config.label:
        return []
    return [name.strip() for name in config.label.split(",") if name.strip()]


def find_label_columns(header: Sequence[str], config: DataConfig) -> list[str]:
    for name in label_columns(config):
        if not named(header, name):
            raise UnfitKey("data.label", f"the corpus has no column '{name}'. {suggest(name, header)}")
    return [named(header, name)[0] for name in label_columns(config)]


def as_one_cell(row: Mapping[str, str], columns: Sequence[str], config: DataConfig, place: str) -> str:
    """Lists the labels of a row's columns in one cell. It is empty if none of them is known."""
    marks = {column: _mark(row.get(column, ""), config, f"{place}, under '{column}'") for column in columns}
    if set(marks.values()) == {None}:
        return ""
    return ";".join(name if mark else f"{name}?" for name, mark in marks.items() if mark != 0) or NO_LABELS


def _mark(cell: str, config: DataConfig, place: str) -> int | None:
    value = plain_label(cell)
    if value in map(plain_label, config.positive or ()):
        return 1
    if value in map(plain_label, config.negative or ()) or (config.negative == [REST] and not value):
        return 0
    if value in {*OTHER_NEGATIVES, NO_LABELS}:
        return 0
    if is_missing(cell) or value in MEANS_NO_RESULT | OFTEN_MISSING:
        return None
    mark = 1 if value in _OTHER_POSITIVES else parse_label(cell)
    if config.negative == [REST]:
        return int(mark == 1 and not config.positive)
    if mark is None:
        raise unknown_label(place, cell, "Correct the cell, or name the values with data.positive and data.negative.")
    return mark


def labels_of_columns(corpus: Corpus, column: str, columns: Sequence[str]) -> Multilabel:
    """Takes a label for each of the `columns`, which `column` holds as one. Asks where a blank may mean no."""
    _require_plain_names(columns)
    target = Multilabel(tuple(columns))
    cells = {sample.metadata[column] for sample in corpus.recorded_samples}
    labels = [label for cell in cells if cell and (label := target.parse_cell(cell))]
    if ticked := [name for index, name in enumerate(columns) if 0 not in {label[index] for label in labels}]:
        corpus.ask(
            "unsure label",
            f"No cell says no under {examples(ticked)}. If a blank means no, and not that it is unknown, give "
            f"data.negative={REST}.",
        )
    return target


def labels_of_lists(corpus: Corpus, column: str, config: DataConfig) -> Multilabel:
    """Takes the labels of `data.classes`, or else all that the column's cells list."""
    if config.positive or config.negative:
        raise CovidnetError("data.positive and data.negative are for columns of yes and no, and data.label names one.")
    listed = [
        (name, sample.subject)
        for sample in corpus.recorded_samples
        for name in _names_in(sample.metadata.get(column, ""))
    ]
    spellings = {class_key(name): name for name, _ in reversed(Counter(name for name, _ in listed).most_common())}
    if config.classes not in (None, ALL_CLASSES):
        names = listed_classes(config.classes or (), spellings, column)
    else:
        names = sorted(spellings.values(), key=str.casefold)
        if len(names) > MOST_UNLISTED:
            raise CovidnetError(
                f"'{column}' lists {len(names)} different labels ({examples(names)}), too many to take unasked. "
                "List those to predict in data.classes."
            )
        ask_about_stray_classes(corpus, column, names, listed)
    if len(names) < 2:
        raise CovidnetError(
            f"data.target=multilabel: expected two labels or more, and '{column}' lists {examples(names) or 'none'}. "
            "For columns of yes and no, name them all, as in data.label=AS,AR,MR."
        )
    return Multilabel(tuple(names))


def _names_in(cell: str) -> Iterable[str]:
    return () if plain_label(cell) in MEANS_NO_RESULT else labels_listed_in(cell) or ()


def _require_plain_names(columns: Collection[str]) -> None:
    if len(set(columns)) < max(len(columns), 2):
        raise CovidnetError("data.label: expected two different columns or more, each named once.")
    for name in columns:
        if labels_listed_in(name) != {name: True}:
            raise CovidnetError(f"data.label: '{name}' cannot be a label's name, since cells list those. Rename it.")
