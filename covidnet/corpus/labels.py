"""Gives each sample its label, and leaves out the samples that are not wanted."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from covidnet.config import DataConfig
from covidnet.config.contradictions import label_contradictions
from covidnet.config.schema import Range
from covidnet.corpus.class_labels import choose_classes, choose_grades, possible_classes, why_not_classes
from covidnet.corpus.column_kinds import is_outcome, may_describe_a_sound
from covidnet.corpus.corpus import Corpus, Labelling
from covidnet.corpus.event_labels import choose_events
from covidnet.corpus.headers import candidates
from covidnet.corpus.number_labels import read_numbers
from covidnet.corpus.several_labels import as_one_cell, find_label_columns, labels_of_columns, labels_of_lists
from covidnet.errors import CovidnetError, UnfitKey, command, examples, suggest
from covidnet.label_text import (
    MEANS_NO_RESULT,
    OFTEN_MISSING,
    OTHER_NEGATIVES,
    REST,
    labels_listed_in,
    parse_label,
    plain_label,
    unknown_label,
)
from covidnet.targets import CONTINUOUS, Binary, Continuous, Events, Label, Multiclass, Multilabel, Ordinal, Target
from covidnet.text import is_missing, parse_number, simplify, words_of

NO_LABEL = "no label"


def find_column(columns: Iterable[str], name: str, key: str) -> str:
    """Finds the metadata column that the config's `key` names, in any letter case."""
    by_plain_name = {simplify(column): column for column in columns}
    if simplify(name) not in by_plain_name:
        raise UnfitKey(key, f"the corpus has no column '{name}'. {suggest(name, by_plain_name.values())}")
    return by_plain_name[simplify(name)]


def apply_filter(corpus: Corpus, config: DataConfig) -> None:
    for name, wanted in config.filter.items():
        column = find_column(corpus.columns, name, "data.filter")
        values = {id: sample.metadata.get(column, "") for id, sample in corpus.samples.items()}
        refused = {value for value in set(values.values()) if not _passes(value, wanted)}
        if refused == set(values.values()):
            raise CovidnetError(f"data.filter.{name} keeps nothing. The column holds: {examples(sorted(refused), 8)}.")
        corpus.leave_out(
            (
                (recording, f"left out by data.filter: {column} is '{values[recording.sample]}'")
                for recording in corpus.recordings
                if values[recording.sample] in refused
            ),
            "not selected",
        )


def apply_labels(corpus: Corpus, config: DataConfig, trained: Target | None = None) -> None:
    """Sets each sample's label, and leaves out the recordings of those that get none.

    `trained` is the target of a run that is to be tested, some of whose classes the corpus may lack.
    """
    if corpus.labelling is None and not config.label and config.target != Events.kind:
        return
    if trained:
        config = config.model_copy(update={"target": trained.kind})
    elif contradiction := next(label_contradictions(config), None):
        raise CovidnetError(contradiction)
    if config.classes and (config.positive or config.negative):
        raise CovidnetError("data.classes cannot be used with data.positive or data.negative. Leave one of them out.")
    if config.target == Events.kind:
        choose_events(corpus, config, trained)
        return
    if config.target == Continuous.kind:
        rule = _label_numbers(corpus, config)
    elif config.target == Multilabel.kind:
        rule = _label_several(corpus, config, trained)
    else:
        rule = _label_classes(corpus, config, trained)
    corpus.labelling = replace(rule, restated_by=rule.restated_by or _columns_restating_the_label(corpus, rule.column))
    reasons = []
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        if sample.label is None:
            reasons.append((recording, f"{NO_LABEL}: {rule.column} is '{sample.metadata.get(rule.column, '')}'"))
    corpus.leave_out(reasons, "not selected")


def _label_classes(corpus: Corpus, config: DataConfig, trained: Target | None) -> Labelling:
    """Labels the samples with yes and no, with classes or with grades."""
    rule = _labelling_for(corpus, config)
    samples = corpus.recorded_samples
    layouts_classes = () if config.target == Binary.kind else rule.classes
    if config.target in (Multiclass.kind, Ordinal.kind) or (not trained and (config.classes or layouts_classes)):
        choose = choose_grades if config.target == Ordinal.kind else choose_classes
        target = trained or choose(corpus, rule, config)
        _set_labels(
            corpus, rule.column, target, {cell: target.parse_cell(cell) for cell in _cells(corpus, rule.column)}
        )
        has_others = not set(map(plain_label, target.names)) <= set(map(plain_label, rule.classes))
        is_the_challenge = not has_others and None not in corpus.class_of.values() and target.kind != Ordinal.kind
    else:
        _label_yes_and_no(corpus, rule, config)
        corpus.class_of = {sample.metadata.get(rule.column, ""): sample.label for sample in samples}
        is_the_challenge = not (config.positive or config.negative or rule.classes)
    return rule if is_the_challenge else replace(rule, challenge="")


def _label_numbers(corpus: Corpus, config: DataConfig) -> Labelling:
    rule = _chosen_column(corpus, config)
    is_filtered = simplify(rule.column) in map(simplify, config.filter)
    _set_labels(corpus, rule.column, CONTINUOUS, read_numbers(corpus, rule.column, is_filtered))
    return replace(rule, challenge="")


def _label_several(corpus: Corpus, config: DataConfig, trained: Target | None) -> Labelling:
    columns = find_label_columns(corpus.columns, config)
    if columns:
        column = str(config.label)
        for sample in corpus.samples.values():
            if column not in sample.metadata:  # a manifest's reader has made it
                sample.metadata[column] = as_one_cell(sample.metadata, columns, config, sample.location)
        of_columns = labels_of_columns(corpus, column, columns)
        target = trained or of_columns
    else:
        column = _chosen_column(corpus, config).column
        _refuse_regions(corpus, column)
        target = trained or labels_of_lists(corpus, column, config)
    labels = {
        cell: None if (columns and not cell) or plain_label(cell) in MEANS_NO_RESULT else target.parse_cell(cell)
        for cell in _cells(corpus, column)
    }
    _set_labels(corpus, column, target, labels)
    restating = dict.fromkeys([*columns, *_columns_restating_the_label(corpus, column)])
    return Labelling(column, restated_by=tuple(restating))


def _cells(corpus: Corpus, column: str) -> set[str]:
    return {sample.metadata.get(column, "") for sample in corpus.recorded_samples}


def _set_labels(corpus: Corpus, column: str, target: Target, by_cell: Mapping[str, Label | None]) -> None:
    corpus.target = target
    corpus.class_of = dict(by_cell)
    for sample in corpus.recorded_samples:
        sample.label = by_cell[sample.metadata.get(column, "")]


def _columns_restating_the_label(corpus: Corpus, label_column: str) -> tuple[str, ...]:
    """Finds other outcomes, and what describes the labelled sound and so is blank without it. They are no shortcuts."""
    samples = [sample for sample in corpus.recorded_samples if sample.label is not None]

    def is_blank_for_a_class(column: str) -> bool:
        filled = {sample.label for sample in samples if not is_missing(sample.metadata.get(column, ""))}
        return corpus.target.has_classes and 0 < len(filled) < len({sample.label for sample in samples})

    def is_another_label(column: str) -> bool:
        """The header is not enough: a `status` of inpatient and outpatient is a shortcut."""
        cells = (sample.metadata.get(column, "") for sample in samples)
        return bool(candidates([column], "label")) and all(
            is_missing(cell) or parse_label(cell) is not None for cell in cells
        )

    names_of_label = {word for name in (label_column, *corpus.class_of) for word in words_of(name) if len(word) > 3}
    columns = []
    for column in corpus.columns:
        is_of_the_sound = may_describe_a_sound(column) or names_of_label & set(words_of(column))
        is_a_label = is_outcome(column) or is_another_label(column)
        if column != label_column and (is_a_label or (is_of_the_sound and is_blank_for_a_class(column))):
            columns.append(column)
    return tuple(columns)


def _label_yes_and_no(corpus: Corpus, rule: Labelling, config: DataConfig) -> None:
    positive = set(map(plain_label, rule.positive))
    negative = set(map(plain_label, rule.negative))
    undecided = set(map(plain_label, rule.undecided))
    values = {plain_label(sample.metadata.get(rule.column, "")) for sample in corpus.samples.values()}
    undecided |= _markers_of_no_label(values, positive)
    if not positive and values - undecided == {"1", "-1"}:
        positive, negative = {"1"}, {"-1"}
    is_rest_negative = negative == {REST} and REST not in values
    if is_rest_negative:
        negative = set()
        cells = {sample.metadata.get(rule.column, "") for sample in corpus.samples.values()}
        positive |= {plain_label(cell) for cell in cells if positive & _listed_in(cell)}
    elif positive and not negative:
        _ask_which_are_negative(corpus, rule.column, positive, undecided)
    for sample in corpus.recorded_samples:
        value = plain_label(sample.metadata.get(rule.column, ""))
        if value in positive or value in negative:
            sample.label = int(value in positive)
        elif not value or value in undecided or (config.negative and not is_rest_negative):
            continue
        elif positive and not negative:
            sample.label = 0
        elif positive:
            raise CovidnetError(
                f"{sample.location}: unknown {rule.column} '{sample.metadata[rule.column]}'. "
                "List the values to use under data.positive and data.negative."
            )
        else:
            sample.label = parse_label(value)
            if sample.label is None:
                raise unknown_label(sample.location, sample.metadata[rule.column], _remedy(corpus, rule.column))


def _listed_in(cell: str) -> set[str]:
    """Gives the labels in a cell such as `Speech,Cough`."""
    return {plain_label(part.strip("[]'\"_ ")) for part in re.split("[,;|]", cell)}


def _ask_which_are_negative(corpus: Corpus, column: str, positive: set[str], undecided: set[str]) -> None:
    """Asks unless the values that are not positive are all one, in whatever spelling."""
    cells = Counter(sample.metadata.get(column, "") for sample in corpus.recorded_samples)
    others = [cell for cell, _ in cells.most_common() if cell and plain_label(cell) not in positive | undecided]
    if with_positive := [cell for cell in others if positive & _listed_in(cell)]:
        corpus.ask(
            "unsure label",
            f"Cells of '{column}' such as '{with_positive[0]}' list several labels. To count those that list a "
            f"positive one as positive, and all others as negative, give data.negative={REST}.",
        )
    elif len({"negative" if parse_label(cell) == 0 else plain_label(cell) for cell in others}) > 1:
        plain = [cell for cell in others if parse_label(cell) == 0 or plain_label(cell) in {*OTHER_NEGATIVES, "none"}]
        corpus.ask(
            "unsure label",
            f"Which values of '{column}' are negative: {examples((f'{cell} ({cells[cell]})' for cell in others), 8)}? "
            f"List them, as in {command(f'data.negative={(plain or others)[0]}')}, and the others are left out. "
            f"For all of them, give data.negative={REST}.",
        )


def _remedy(corpus: Corpus, column: str) -> str:
    """Says what to do about a label that is neither yes nor no."""
    values = possible_classes({sample.metadata.get(column, "") for sample in corpus.recorded_samples})
    advice = "Correct the cell, or name the positive values with data.positive."
    if len(values) > 2:
        several = f"To tell its values apart ({examples(sorted(values), 6)}), give data.classes=all, or list some."
        if any(len(labels_listed_in(value) or ()) > 1 and math.isnan(parse_number(value)) for value in values):
            several += " If a cell lists several labels, give data.target=multilabel."
        return f"{advice} {why_not_classes(values, column) or several}"
    return advice


def _markers_of_no_label(values: set[str], positive: set[str]) -> set[str]:
    """Picks the values that mean that there is no label.

    `none`, `-` and `-1` may also be the negative class, so they count only beside a value that plainly is.
    """
    markers = {value for value in values if is_missing(value.replace("_", "-")) or value in MEANS_NO_RESULT}
    below_zero = {value for value in values if parse_number(value) < 0}
    rest = values - markers - below_zero - positive
    if len(below_zero) == 1 and any(parse_number(value) >= 0 and parse_label(value) != 1 for value in rest):
        markers |= below_zero
    if any(parse_label(value) == 0 or value in OTHER_NEGATIVES for value in rest):
        return markers | values & OFTEN_MISSING if len(rest - OFTEN_MISSING) <= 2 else markers
    return markers - {"none", "_", "\N{EN DASH}"}


def shuffle_labels(corpus: Corpus, seed: int) -> None:
    """Deals the subjects' labels out again at random: a control on which any system must be at chance."""
    samples = [corpus.samples[id] for id in sorted({recording.sample for recording in corpus.recordings})]
    labels = {sample.subject: sample.label for sample in samples}
    order = np.random.default_rng(seed).permutation(len(labels))
    in_order = list(labels.values())
    new_labels = dict(zip(labels, (in_order[index] for index in order), strict=True))
    shuffled = [new_labels[sample.subject] for sample in samples]
    if corpus.target.mixed_labels_are_events and any(sample.label != labels[sample.subject] for sample in samples):
        # One label a person would lose the classes that are never a person's last.
        position = dict(zip(labels, order, strict=True))
        shuffled = [sample.label for sample in sorted(samples, key=lambda sample: position[sample.subject])]
    for sample, label in zip(samples, shuffled, strict=True):
        sample.label = label


def label_counts(corpus: Corpus) -> str:
    """Counts the label column's values among the usable samples, for an error to show."""
    column = corpus.labelling.column if corpus.labelling else ""
    if isinstance(corpus.target, Events):
        counts = Counter(corpus.target.group_name(sample.label) for sample in corpus.recorded_samples)
    else:
        counts = Counter(sample.metadata.get(column, "") for sample in corpus.recorded_samples)
    return f"'{column}' holds: " + examples((f"{value} ({n})" for value, n in counts.most_common()), 8)


def _chosen_column(corpus: Corpus, config: DataConfig) -> Labelling:
    """Gives the layout's labelling, or a plain one for the column that `data.label` names instead."""
    base = corpus.labelling or Labelling("")
    if config.label and simplify(config.label) != simplify(base.column):
        column = find_column(corpus.columns, config.label, "data.label")
        if config.target == Ordinal.kind and column in base.restated_by:  # it grades the layout's own label
            return Labelling(column, restated_by=(base.column, *base.restated_by))
        return Labelling(column)
    return base


def _labelling_for(corpus: Corpus, config: DataConfig) -> Labelling:
    """Applies the config's label keys to the layout's labelling."""
    base = _chosen_column(corpus, config)
    column = base.column
    _refuse_regions(corpus, column)
    if config.negative and not (config.positive or base.positive):
        raise CovidnetError("data.negative needs data.positive beside it.")
    positive = tuple(config.positive or base.positive)
    negative = tuple(config.negative or base.negative)
    if config.negative and config.positive and (both := {*map(plain_label, positive)} & {*map(plain_label, negative)}):
        raise CovidnetError(f"'{min(both)}' is under both data.positive and data.negative.")
    if config.negative and not config.positive:
        positive = tuple(value for value in positive if plain_label(value) not in map(plain_label, negative))
    cells = {sample.metadata.get(column, "") for sample in corpus.samples.values()}
    present = set(map(plain_label, cells)) - {""}
    known = present | {*map(plain_label, base.positive + base.negative + base.undecided)}
    known |= {label for cell in cells for label in _listed_in(cell)}
    listed_negative = () if config.negative == [REST] else config.negative
    for key, values in (("data.positive", config.positive), ("data.negative", listed_negative)):
        for value in values or ():
            if plain_label(value) not in known:
                raise UnfitKey(key, f"no sample has {column} '{value}'. {suggest(value, sorted(present))}")
    classes = () if config.positive else base.classes
    return replace(
        base, positive=positive, negative=negative, undecided=base.undecided + base.positive, classes=classes
    )


def _refuse_regions(corpus: Corpus, column: str) -> None:
    for sample in corpus.samples.values():
        if sample.metadata.get(column, "").startswith("[{"):
            raise CovidnetError(
                f"{sample.location}: the cells of '{column}' hold lists of regions, as Label Studio exports them. "
                "Expected one label in a cell. Give each region a row, with the columns path, start, end and label."
            )


def _passes(value: str, wanted: Range | list[str]) -> bool:
    if not isinstance(wanted, Range):
        return plain_label(value) in map(plain_label, wanted)
    low = -math.inf if wanted.min is None else wanted.min
    high = math.inf if wanted.max is None else wanted.max
    return low <= parse_number(value) <= high
