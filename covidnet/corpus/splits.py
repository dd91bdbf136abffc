"""Folds and their inner splits. They follow from the corpus and the `data` keys alone."""

import contextlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Sample
from covidnet.corpus.labels import find_column, label_counts
from covidnet.errors import CovidnetError, examples
from covidnet.files import digest
from covidnet.targets import Events, Label
from covidnet.targets.timeline import Timeline
from covidnet.text import parse_number, parse_time

FINAL = -1
"""Stands in a fold's number for the model that is fitted on all subjects, and scores none."""

_INNER_PARTS = 5
_HOLDOUT_REPEATS = 10
_MOST_COLUMN_FOLDS = 50
_MOST_LEFT_OUT = 500
_FEWEST_TO_SPARE_ONE = 3  # training subjects of a class, for the inner split to get any

_Sides = tuple[list[Sample], list[Sample]]  # training, scored


@dataclass(frozen=True)
class Fold:
    """Holds a fold's sample ids. A model is fitted on `fit`, chosen on `inner`, and judged on `scored`."""

    number: int  # counts on across repeats
    repeat: int
    fit: list[str]
    inner: list[str]
    scored: list[str]
    name: str = field(default="", compare=False)  # what it scores, where a column decides that


def fold_title(number: int) -> str:
    return "final model" if number == FINAL else f"fold {number}"


def stratified_group_split(
    subjects: Sequence[str],
    labels: Sequence[int],
    parts: int,
    key: object,
    strata: Sequence[str] | None = None,
) -> list[int]:
    """Gives each row a part, so that a subject lies in one part and the parts are alike in class and strata.

    The shuffle is a hash of `key` and the subject, so it is the same on any machine and in any row order.
    """
    rows = defaultdict(list)
    for row, subject in enumerate(subjects):
        rows[subject].append(row)
    if max(labels, default=0) > 1:  # the highest is dealt out first, so that must be the rarest class
        commonest = Counter(label for label, _ in sorted(set(zip(labels, subjects, strict=True)))).most_common()
        ranks = {label: rank for rank, (label, _) in enumerate(commonest)}
        labels = [ranks[label] for label in labels]
    top_label = {subject: max(int(labels[row]) for row in subject_rows) for subject, subject_rows in rows.items()}
    stratum = {
        subject: min(strata[row] for row in subject_rows) if strata else "" for subject, subject_rows in rows.items()
    }
    counts = [Counter[int]() for _ in range(parts)]
    part_of = {}
    for subject in sorted(rows, key=lambda s: (-top_label[s], stratum[s], digest(key, s))):
        part = min(range(parts), key=lambda p: (counts[p][top_label[subject]], counts[p].total()))
        part_of[subject] = part
        for row in rows[subject]:
            counts[part][int(labels[row])] += 1
    return [part_of[subject] for subject in subjects]


def protocol_of(corpus: Corpus, config: DataConfig) -> str:
    """Resolves `data.protocol`. The result `given` means the corpus's own folds."""
    if config.protocol != "auto":
        return "given" if config.protocol == "published" else config.protocol
    if config.split_column:
        return "column"
    return "given" if corpus.has_fixed_split or (corpus.given_folds and (config.repeats or 1) == 1) else "kfold"


def make_folds(corpus: Corpus, config: DataConfig) -> list[Fold]:
    if corpus.labelling is None:
        raise CovidnetError(
            f"{config.path} has no labels to train on. Expected a column such as 'label' or 'status'; "
            f"name another with data.label. Its columns: {examples(corpus.columns, 12) or 'none'}."
        )
    # A recording over the length limit still counts, since that limit is not a `data` key.
    too_long = [entry.recording for entry in corpus.skipped if entry.cause == "too long" and entry.recording]
    modalities: dict[str, str] = defaultdict(str)
    for recording in sorted(corpus.recordings + too_long, key=lambda recording: recording.modality):
        modalities[recording.sample] += f"{recording.modality} "
    samples = [corpus.samples[id] for id in sorted(modalities)]
    _require_subjects(corpus, samples, 1)
    target = corpus.target
    order = target.dealing_order({label: len(people) for label, people in _subjects_by_class(samples).items()})

    def groups_of(group: list[Sample]) -> list[int]:
        return target.groups(np.array([sample.label for sample in group])).tolist() if group else []

    def split(group: list[Sample], parts: int, *key: object) -> list[_Sides]:
        assigned = stratified_group_split(
            [sample.subject for sample in group],
            [order.get(number, number) for number in groups_of(group)],
            parts,
            [config.split_seed, *key],
            [modalities[sample.id] for sample in group],
        )
        sides = []
        for scored_part in range(parts):
            training = [sample for sample, part in zip(group, assigned, strict=True) if part != scored_part]
            scored = [sample for sample, part in zip(group, assigned, strict=True) if part == scored_part]
            sides.append((training, scored))
        return sides

    protocol = protocol_of(corpus, config)
    names: list[str] = []
    if protocol == "column":
        by_name = _by_column(corpus, samples, config)
        repeats = [list(by_name.values())]
        names = list(by_name)
    elif protocol == "leave_one_out":
        _require_subjects(corpus, samples, _FEWEST_TO_SPARE_ONE)
        repeats = [_leaving_one_out(samples)]
    elif protocol == "given":
        _require_subjects(corpus, samples, len(corpus.given_folds))
        given_sides = _as_given(corpus, samples)
        given = [(training, scored) for training, _, scored in given_sides]
        scored_ids = [sample.id for _, scored in given for sample in scored]
        # Lists that overlap, as DiCOVA-1's do, are each a repeat, so that no metric pools a person twice.
        repeats = [[sides] for sides in given] if len(set(scored_ids)) < len(scored_ids) else [given]
    else:
        _require_subjects(corpus, samples, config.folds)
        if protocol == "holdout":
            drawn = [samples] * (config.repeats or _HOLDOUT_REPEATS)
            if target.has_classes:
                _require_no_rare_class(corpus, samples, config.folds)
                drawn = [_balanced(samples, [config.split_seed, repeat]) for repeat in range(len(drawn))]
            repeats = [split(group, config.folds, "holdout", repeat)[:1] for repeat, group in enumerate(drawn)]
        else:
            repeats = [split(samples, config.folds, "kfold", repeat) for repeat in range(config.repeats or 1)]

    folds: list[Fold] = []
    for repeat, sides in enumerate(repeats):
        for training, scored in sides:
            fit = training
            inner = given_sides[len(folds)][1] if protocol == "given" else []
            if not inner:
                fit, inner = split(training, _INNER_PARTS, "inner", len(folds))[0]
                if corpus.target.allows_rare_classes:
                    fit, inner = _keep_rare_classes_for_fitting(corpus, training, inner)
            fit = _share_of(fit, groups_of(fit), config.train_share, [config.split_seed, "share", len(folds)])
            name = names[len(folds)] if names else ""
            folds.append(Fold(len(folds), repeat, _ids(fit), _ids(inner), _ids(scored), name))
    return folds


def _leaving_one_out(samples: list[Sample]) -> list[_Sides]:
    subjects = sorted(_subjects(samples))
    if len(subjects) > _MOST_LEFT_OUT:
        raise CovidnetError(
            f"data.protocol=leave_one_out would fit a model for each of {len(subjects)} subjects, and the limit is "
            f"{_MOST_LEFT_OUT}. Use data.protocol=kfold."
        )
    return [
        (
            [sample for sample in samples if sample.subject != subject],
            [sample for sample in samples if sample.subject == subject],
        )
        for subject in subjects
    ]


def scores_one_subject_each(corpus: Corpus, folds: Sequence[Fold]) -> bool:
    """Tells whether the folds leave one subject out, so that only their pooled scores can be judged."""
    return len(folds) > 1 and all(len(_subjects(corpus.samples[id] for id in fold.scored)) <= 1 for fold in folds)


def _share_of(samples: list[Sample], groups: list[int], share: float, key: object) -> list[Sample]:
    """Keeps a share of the subjects with each set of classes, taken in an order that does not depend on the share."""
    labels = defaultdict(set)
    for sample, group in zip(samples, groups, strict=True):
        labels[sample.subject].add(group)
    subjects_by_labels = defaultdict(list)
    for subject in sorted(labels, key=lambda subject: digest(key, subject)):
        subjects_by_labels[frozenset(labels[subject])].append(subject)
    kept = set()
    for subjects in subjects_by_labels.values():
        kept.update(subjects[: max(round(share * len(subjects)), 1)])
    return [sample for sample in samples if sample.subject in kept]


def _keep_rare_classes_for_fitting(corpus: Corpus, training: list[Sample], inner: list[Sample]) -> _Sides:
    """Gives the samples to fit, and the inner split without the people of a class that cannot spare them."""
    inner_subjects = _subjects(inner)
    for subjects in map(_subjects, corpus.samples_by_class(training).values()):
        if len(subjects) < _FEWEST_TO_SPARE_ONE:
            inner_subjects -= subjects
    fit = [sample for sample in training if sample.subject not in inner_subjects]
    return fit, [sample for sample in inner if sample.subject in inner_subjects]


def _require_subjects(corpus: Corpus, samples: list[Sample], least: int) -> None:
    """Refuses a corpus with too few subjects. Of several classes, two must have enough; the others get a notice."""
    if isinstance(corpus.target, Events):
        if (count := len(_subjects(samples))) < max(least, _FEWEST_TO_SPARE_ONE):
            raise CovidnetError(
                f"{corpus.root} has {count} subjects with usable audio and timed labels. Training needs "
                f"{_FEWEST_TO_SPARE_ONE} or more, and one for each fold (data.folds)."
            )
        return
    if not corpus.target.has_classes:
        if (count := len(_subjects(samples))) < 2 * least or len({sample.label for sample in samples}) < 2:
            raise CovidnetError(
                f"{corpus.root} has {count} subjects with usable audio and a label. Training needs labels that differ, "
                f"and two subjects for each fold. {label_counts(corpus)}."
            )
        return
    people = _subjects_by_class(samples)
    counts = {name: len(people[label]) for label, name in enumerate(corpus.target.names)}
    for name, count in reversed(Counter(counts).most_common(2) if len(counts) > 2 else counts.items()):
        if not count:
            raise CovidnetError(
                f"{corpus.root} has no {name} subject with usable audio, and training needs both classes. "
                f"{label_counts(corpus)}. To predict something else, set data.label and data.positive."
            )
        if count < least:
            linked = (
                " It also lists the subjects that count as one person (data.link_subjects)." if corpus.links else ""
            )
            raise CovidnetError(
                f"{corpus.root} has {count} {name} subjects, fewer than the {least} folds. "
                "Check with `covidnet inspect` which column is taken for the subject. If it is the right one, "
                f"add recordings or lower data.folds.{linked}"
            )


def _require_no_rare_class(corpus: Corpus, samples: list[Sample], least: int) -> None:
    label, people = min(_subjects_by_class(samples).items(), key=lambda pair: len(pair[1]))
    if len(people) < least:
        raise CovidnetError(
            f"data.protocol=holdout cuts every class down to the rarest, and {corpus.target.name_of(label)} has "
            f"only {len(people)} subjects. Use data.protocol=kfold, or leave that class out of data.classes."
        )


def _as_given(corpus: Corpus, samples: list[Sample]) -> list[list[list[Sample]]]:
    """Gives the training, inner and scored samples of each of the corpus's own folds.

    A person who is parted stays on the last of their sides. The split's makers could not know of a link that was
    inferred, so such a person is never a reason to refuse it.
    """
    links = [(corpus.renamed.get(link.first, link.first), link) for link in corpus.links]
    inferred = {person for person, link in links if link.kind != "same audio" and link.first != link.second}
    folds = []
    for given in corpus.given_folds:
        sides = [
            [sample for sample in samples if sample.id in ids] for ids in (given.training, given.inner, given.scored)
        ]
        side_counts = Counter(subject for side in sides for subject in _subjects(side))
        both = sorted(subject for subject, count in side_counts.items() if count > 1 and subject not in inferred)
        if both and corpus.on_both_sides == "refused":
            reasons = [link.reason for person, link in links if person in both]
            where = corpus.split_source if corpus.has_fixed_split else f"fold {given.name}"
            raise CovidnetError(
                f"{corpus.root}: {where} has {len(both)} subjects on both sides of the split "
                f"({examples(both, 10)}). {''.join(f'{reason}. ' for reason in reasons[:3])}"
                "Correct the folds, or have new ones made with data.protocol=kfold. To compare with figures that were "
                "published on this very split, give data.protocol=published."
            )
        if corpus.has_fixed_split and not sides[-1]:
            raise CovidnetError(
                f"{corpus.root}: the scored side of {corpus.split_source} has no usable sample with a label. Leave its "
                "rows out of the table, and score them with `covidnet predict`."
            )
        last_side = {sample.subject: index for index, side in enumerate(sides) for sample in side}
        apart = [[sample for sample in side if last_side[sample.subject] == index] for index, side in enumerate(sides)]
        folds.append(sides if corpus.on_both_sides == "kept" else apart)
    return folds


def samples_dropped_from_given_folds(corpus: Corpus) -> set[str]:
    """Finds the samples that some fold leaves out, since the same person is on a later side of it."""
    ids = {recording.sample for recording in corpus.recordings}
    parted: set[str] = set()
    with contextlib.suppress(CovidnetError):  # then it is refused altogether
        may_part = corpus.links or corpus.on_both_sides == "parted"
        folds = _as_given(corpus, corpus.recorded_samples) if may_part else []
        for given, sides in zip(corpus.given_folds, folds, strict=False):
            parted |= ids & (given.training | given.inner) - {sample.id for side in sides for sample in side}
    return parted


def seen_before(folds: Sequence[Fold], subjects: Mapping[str, str]) -> set[str]:
    """Finds the scored samples of people whom their fold also trains or validates on, as a published split may."""
    seen: set[str] = set()
    for fold in folds:
        known = {subjects.get(id) for id in fold.fit + fold.inner} - {None}
        seen.update(id for id in fold.scored if subjects.get(id) in known)
    return seen


def require_people_apart(corpus: Corpus, config: DataConfig) -> None:
    if protocol_of(corpus, config) == "given":
        _as_given(corpus, corpus.recorded_samples)


def require_both_classes(corpus: Corpus, folds: Sequence[Fold], tracks: Mapping[str, Container[str]]) -> None:
    """Refuses a fold in which a track is fitted or scored on one class. `tracks` has each track's sample ids."""
    pooled = [id for fold in folds for id in fold.scored] if scores_one_subject_each(corpus, folds) else []
    for fold, (track, present) in itertools.product(folds, tracks.items()):
        for side, ids in (("training", fold.fit), ("scored", pooled or fold.scored)):
            labels = {corpus.samples[id].label for id in ids if id in present}
            if lack := _what_a_side_lacks(corpus, labels, is_scored=side == "scored"):
                raise CovidnetError(
                    f"Fold {fold.number} of {track} has {lack} on its {side} side. "
                    "Add recordings, use fewer folds (data.protocol=kfold "
                    "data.folds=3), or leave the track out with data.modalities."
                )


def _what_a_side_lacks(corpus: Corpus, labels: set[Label | None], is_scored: bool) -> str:
    if isinstance(corpus.target, Events):  # a scored side with no event still shows its false alarms
        has_events = any(label.labels for label in labels if isinstance(label, Timeline))
        return "" if has_events or (is_scored and labels) else "no event"
    if len(labels) > 1:
        return ""
    absent = [name for label, name in enumerate(corpus.target.names) if label not in labels]
    return f"no {' or '.join(absent)} subject" if corpus.target.has_classes else "no two labels that differ"


def _by_column(corpus: Corpus, samples: list[Sample], config: DataConfig) -> dict[str, _Sides]:
    """Makes a fold that scores each value in turn; or, with `split_at`, one that scores all from that value on."""
    if not config.split_column:
        raise CovidnetError("data.protocol=column needs data.split_column, such as a site or a date.")
    column = find_column(corpus.columns, config.split_column, "data.split_column")
    values = {sample.id: sample.metadata.get(column, "") for sample in samples}
    if config.split_at is not None:
        parse = parse_time if math.isnan(parse_number(str(config.split_at))) else parse_number
        edge = parse(str(config.split_at))
        if math.isnan(edge):
            raise CovidnetError(f"data.split_at: expected a number or YYYY-MM-DD, found '{config.split_at}'.")
        # A value that cannot be parsed is on neither side.
        before = [sample for sample in samples if parse(values[sample.id]) < edge]
        after = [sample for sample in samples if parse(values[sample.id]) >= edge]
        start = f"{edge:g}" if parse is parse_number else config.split_at
        sides = {f"{column} from {start} on": (before, after)}
    else:
        groups = sorted(set(values.values()) - {""})
        if len(groups) > _MOST_COLUMN_FOLDS:
            raise CovidnetError(f"'{column}' has {len(groups)} values, each a fold. Split once, with data.split_at.")
        sides = {
            f"{column} {group}": (
                [sample for sample in samples if values[sample.id] != group],
                [sample for sample in samples if values[sample.id] == group],
            )
            for group in groups
        }
    folds = {}
    for name, (training, scored) in sides.items():
        people = _subjects(scored)
        if not _what_a_side_lacks(corpus, {sample.label for sample in scored}, is_scored=True):  # else only trained on
            folds[name] = [sample for sample in training if sample.subject not in people], scored
    if not folds:
        raise CovidnetError(f"No part of the corpus by '{column}' holds both classes, so none can be scored.")
    return folds


def _balanced(samples: list[Sample], key: object) -> list[Sample]:
    """Keeps all of the rarest class, and randomly drawn subjects of each other one up to as many samples."""
    shuffled = sorted(samples, key=lambda sample: digest(key, sample.subject))
    classes = [[sample for sample in shuffled if sample.label == label] for label in _subjects_by_class(samples)]
    return sorted(
        (sample for group in classes for sample in group[: min(map(len, classes))]), key=lambda sample: sample.id
    )


def _subjects(samples: Iterable[Sample]) -> set[str]:
    return {sample.subject for sample in samples}


def _subjects_by_class(samples: Iterable[Sample]) -> dict[Label | None, set[str]]:
    subjects = defaultdict(set)
    for sample in samples:
        subjects[sample.label].add(sample.subject)
    return subjects


def _ids(samples: Iterable[Sample]) -> list[str]:
    return [sample.id for sample in samples]
