"""Keeps the people that a run was trained on out of its test."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from covidnet.config import DataConfig
from covidnet.corpus.column_kinds import sounds_like_a_person
from covidnet.corpus.corpus import Corpus, Sample
from covidnet.corpus.readers import read_layout
from covidnet.corpus.subjects.ids import plain_id, unrounded
from covidnet.corpus.subjects.other_ids import other_ids
from covidnet.errors import CovidnetError, examples
from covidnet.inference.known_audio import KnownAudio, SoundSignature
from covidnet.inference.model_set import ModelSet
from covidnet.label_text import parse_label
from covidnet.notice import Notice
from covidnet.resources import cache_folder
from covidnet.runs.samples import metadata_of
from covidnet.text import is_missing

_IF_OTHERS = "If the two corpora only use the same names for other people, give data.link_subjects=false."


def leave_out_known(corpus: Corpus, model_set: ModelSet, config: DataConfig) -> None:
    """Leaves out each subject whom the run was trained on, or may have been. Adds the corpus's notices.

    `data.link_subjects=false` is the user's word that those who only may have been are other people.
    """
    known = KnownAudio(model_set)
    table = model_set.run.samples()
    trained = _with_personal_columns(corpus, model_set, _trained_samples(table, known), config.link_subjects)
    _leave_out_recognised(corpus, model_set, known, trained, config)
    suspects = _suspects(corpus, known, trained)
    signs = examples(dict.fromkeys(suspects.values()))
    finding = f"{len(suspects)} subjects may be people whom the run was trained on ({signs})."
    if suspects and config.link_subjects:
        left_out = [
            recording for recording in corpus.recordings if corpus.samples[recording.sample].subject in suspects
        ]
        corpus.leave_out(
            ((recording, "the run may have been trained on this subject") for recording in left_out), "trained on"
        )
        if len({sample.label for sample in corpus.recorded_samples}) < 2:
            raise CovidnetError(
                f"{finding} Without them, too few of {corpus.root} are left to test it on. {_IF_OTHERS}"
            )
        corpus.notices.append(Notice("remark", f"{finding} They are left out; skipped.csv names them. {_IF_OTHERS}"))
    elif suspects:
        kept = "Under data.link_subjects=false they are kept. If they are the same people, these figures are too good."
        corpus.notices.append(Notice("subjects kept in a test", f"{finding} {kept}"))
    corpus.notices += [Notice("subjects kept in a test", text) for text in _remaining_risks(corpus, table, known)]


def _leave_out_recognised(
    corpus: Corpus, model_set: ModelSet, known: KnownAudio, trained: list[Sample], config: DataConfig
) -> None:
    """Leaves out all recordings of each person whose audio or id shows that the run was trained on them."""
    samples = corpus.samples
    skipped_before = len(corpus.skipped)
    # A copy that screening left out still shows who its subject is.
    screened = [
        *corpus.recordings,
        *(entry.recording for entry in corpus.skipped if entry.recording and entry.recording.facts),
    ]
    signatures = [SoundSignature(recording.sound_digest, recording.span, recording.sketch) for recording in screened]
    reasons = {
        id(recording): f"the run was trained on {'a copy of this' if match.is_near_copy else 'this'} audio"
        for recording, match in zip(screened, known.recognise(signatures), strict=True)
        if match.folds
    }
    people = {samples[recording.sample].subject for recording in screened if id(recording) in reasons}
    people |= _by_other_ids(corpus, trained, config)
    if corpus.has_subject_ids and _is_training_corpus(Path(str(config.path)), model_set):
        people |= _with_known_ids(corpus, known)
    gone = [recording for recording in corpus.recordings if samples[recording.sample].subject in people]
    otherwise = "the run was trained on other audio of this subject"
    corpus.leave_out(((recording, reasons.get(id(recording), otherwise)) for recording in gone), "trained on")
    if gone and not corpus.recordings:
        raise CovidnetError(
            f"{model_set.run.path} was trained on every subject of {corpus.root}, so none is left to test it on. "
            "Its own report has the metrics for these people. To hold a part back for a test, train with data.filter."
        )
    left_out = [corpus.shown(entry.path) for entry in corpus.skipped[skipped_before:]]
    if left_out:
        text = (
            f"{len(left_out)} recordings are left out, since the run was trained on them, on copies of them or on "
            f"their subjects ({examples(left_out)}); skipped.csv names them."
        )
        corpus.notices.append(Notice("remark", text))


def _is_training_corpus(path: Path, model_set: ModelSet) -> bool:
    trained_on = model_set.configs[0].data.path
    return trained_on is not None and Path(trained_on).resolve() == path.resolve()


def _trained_samples(table: pd.DataFrame | None, known: KnownAudio) -> list[Sample]:
    if table is None:
        return []
    rows = zip(table.index, table["subject"], metadata_of(table).to_dict("index").values(), strict=True)
    return [Sample(id, subject, metadata) for id, subject, metadata in rows if subject in known.subjects]


def _by_other_ids(corpus: Corpus, trained: list[Sample], config: DataConfig) -> set[str]:
    """Finds the subjects whom a column of either corpus links to a training subject, and adds a notice."""
    trained_subjects = {sample.subject for sample in trained}
    test_subjects = {sample.subject for sample in corpus.samples.values()}
    label = corpus.labelling.column if corpus.labelling else None
    links = other_ids([*trained, *corpus.samples.values()], label, config.columns.other_id)
    linked = {}
    for link in links:
        for old, new in ((link.first, link.second), (link.second, link.first)):
            subject = corpus.renamed.get(new, new)
            if old in trained_subjects and new not in trained_subjects and subject in test_subjects:
                linked[subject] = link.reason
    if linked:
        text = f"The run knows some subjects by another id: {examples(linked.values(), 2)}. They are left out."
        corpus.notices.append(Notice("remark", text))
    return set(linked)


def _with_known_ids(corpus: Corpus, known: KnownAudio) -> set[str]:
    """Finds the subjects who have one of the run's ids, in any spelling."""
    subjects = corpus.recorded_subjects
    subject_of = {id: id for id in subjects} | corpus.renamed
    trained_ids = set(map(plain_id, known.subjects))
    ids = {id for id in subject_of if plain_id(id) in trained_ids} | set(unrounded(subject_of, known.subjects))
    ids.update(*unrounded(known.subjects, subject_of).values())
    return {subject_of[id] for id in ids} & subjects


def _suspects(corpus: Corpus, known: KnownAudio, trained: list[Sample]) -> dict[str, str]:
    """Finds the subjects who share an id, a name or a file with one that was trained on, each with that sign."""
    suspects = {subject: f"the id {subject}" for subject in sorted(_with_known_ids(corpus, known))}
    trained_names = set()
    for sample in trained:
        trained_names.add(plain_id(sample.subject))
        trained_names.update(map(plain_id, _names_of_the_person(sample).values()))
    for sample in corpus.recorded_samples:
        if plain_id(sample.subject) in trained_names:
            suspects.setdefault(sample.subject, f"the id {sample.subject}")
        for column, cell in _names_of_the_person(sample).items():
            if plain_id(cell) in trained_names:
                suspects.setdefault(sample.subject, f"the same value under '{column}'")
    for recording in corpus.recordings:
        if recording.span and recording.span.file in known.spans:
            suspects.setdefault(
                corpus.samples[recording.sample].subject, f"another part of {corpus.shown(recording.path)}"
            )
    return suspects


def _with_personal_columns(corpus: Corpus, model_set: ModelSet, trained: list[Sample], is_needed: bool) -> list[Sample]:
    """Adds names and e-mail addresses from the run's corpus, since a run does not keep them."""
    withheld = [name for run in model_set.run.with_members() for name in run.record().personal_columns]
    if not withheld:
        return trained
    config = model_set.configs[0]
    try:
        originals = read_layout(Path(str(config.data.path)), config.data, cache_folder(config.resources.cache)).samples
    except CovidnetError as error:
        if is_needed and any(map(sounds_like_a_person, withheld)) and any(map(sounds_like_a_person, corpus.columns)):
            raise CovidnetError(
                f"The people here may be in the run's corpus too, and their names cannot be compared with it: {error} "
                f"If it has moved, correct data.path in {model_set.systems[0].run.config_file}. If they are other "
                "people, give data.link_subjects=false."
            ) from error
        return trained
    return [replace(sample, metadata=originals.get(sample.id, sample).metadata) for sample in trained]


def _remaining_risks(corpus: Corpus, table: pd.DataFrame | None, known: KnownAudio) -> Iterator[str]:
    """Yields the reasons for which the test may still not be independent. `table` has all of the run's samples."""
    scored = set() if table is None else set(table.filter(regex=":sound$").to_numpy().ravel())
    if count := sum(recording.sound_digest in scored for recording in corpus.recordings):
        yield (
            f"{count} recordings are in the run's own corpus, though it was not trained on them. Its thresholds may "
            "come from their scores, so they are no independent test of those."
        )
    if known.lacks_sketches:
        yield "The run is from an earlier covidnet, so trimmed or re-encoded copies of its audio are not recognised."


def _names_of_the_person(sample: Sample) -> dict[str, str]:
    return {
        column: cell
        for column, cell in sample.metadata.items()
        if sounds_like_a_person(column) and not is_missing(cell) and parse_label(cell) is None
    }
