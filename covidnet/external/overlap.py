"""Keeps the people that a run was trained on out of its test."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from covidnet.audio.near_copies import copies_among
from covidnet.config import DataConfig
from covidnet.data.corpus import Corpus, Recording, Sample
from covidnet.data.labels import parse_label
from covidnet.data.subjects.doubts import sounds_like_a_person
from covidnet.data.subjects.ids import plain_id, unrounded
from covidnet.data.subjects.other_ids import other_ids
from covidnet.errors import CovidnetError, examples
from covidnet.inference.known_audio import KnownAudio, trained_on
from covidnet.inference.run_tree import RunTree
from covidnet.runs.samples import metadata_of
from covidnet.text import is_missing

_TOO_GOOD = "If they are the same people, these figures are too good."


def leave_out_known(corpus: Corpus, tree: RunTree, config: DataConfig, same_ids: bool) -> None:
    """The same audio shows the same person, so all of that person's recordings go. Adds the corpus's notices.

    `same_ids` is the user's word that an id means the same person here as in the run.
    """
    known, samples = trained_on(tree), corpus.samples
    # A copy that screening left out still shows who its subject is.
    screened = [*corpus.recordings, *(e.recording for e in corpus.skipped if e.recording and e.recording.facts)]
    copies = copies_among(known.sketches, {own.sound_digest: own.sketch for own in screened})

    def why(recording: Recording) -> str:
        if known.has(recording.sound_digest, recording.span):
            return "the run was trained on this audio"
        return "the run was trained on a copy of this audio" * (recording.sound_digest in copies)

    table = tree.run.samples()
    trained, count = _trained_samples(table, known), len(corpus.skipped)
    people = {samples[own.sample].subject for own in screened if why(own)}
    people |= _by_other_ids(corpus, trained, config)
    if same_ids or (corpus.has_subject_ids and _is_the_runs_own(Path(str(config.path)), tree)):
        people |= _with_known_ids(corpus, known)
    gone = [recording for recording in corpus.recordings if samples[recording.sample].subject in people]
    corpus.leave_out(((r, why(r) or "the run was trained on other audio of this subject") for r in gone), "trained on")
    if gone and not corpus.recordings:
        raise CovidnetError(
            f"{tree.run.path} was trained on every subject of {corpus.root}, so none is left to test it on. "
            "Its own report has the figures for these people. To hold a part back for a test, train with data.filter."
        )
    if left_out := [corpus.shown(entry.path) for entry in corpus.skipped[count:]]:
        corpus.notices.append(
            f"{len(left_out)} recordings are left out, since the run was trained on them, on copies of them or on "
            f"their subjects ({examples(left_out)}); skipped.csv names them."
        )
    corpus.notices += _doubts(corpus, table, known, trained)


def _is_the_runs_own(path: Path, tree: RunTree) -> bool:
    own = tree.configs[0].data.path
    return own is not None and Path(own).resolve() == path.resolve()


def _trained_samples(table: pd.DataFrame | None, known: KnownAudio) -> list[Sample]:
    if table is None:
        return []
    rows = zip(table.index, table["subject"], metadata_of(table).to_dict("index").values(), strict=True)
    return [Sample(id, subject, metadata) for id, subject, metadata in rows if subject in known.subjects]


def _by_other_ids(corpus: Corpus, trained: list[Sample], config: DataConfig) -> set[str]:
    """The subjects whom a column of either corpus links to one that was trained on. Adds a notice of them."""
    theirs, ours = {sample.subject for sample in trained}, {sample.subject for sample in corpus.samples.values()}
    label = corpus.labelling.column if corpus.labelling else None
    links, _ = other_ids([*trained, *corpus.samples.values()], label, config.columns.other_id)
    linked = {
        corpus.renamed.get(new, new): link.reason
        for link in links
        for old, new in ((link.first, link.second), (link.second, link.first))
        if old in theirs and new not in theirs and corpus.renamed.get(new, new) in ours
    }
    if linked:
        outcome = "They are left out." if config.link_subjects else f"They are kept. {_TOO_GOOD}"
        corpus.notices.append(f"The run knows some subjects by another id: {examples(linked.values(), 2)}. {outcome}")
    return set(linked) if config.link_subjects else set()


def _with_known_ids(corpus: Corpus, known: KnownAudio) -> set[str]:
    """The subjects who have one of the run's ids, in any spelling."""
    subjects = corpus.recorded_subjects
    people, theirs = {id: id for id in subjects} | corpus.renamed, set(map(plain_id, known.subjects))
    ids = {id for id in people if plain_id(id) in theirs} | set(unrounded(people, known.subjects))
    ids.update(*unrounded(known.subjects, people).values())
    return {people[id] for id in ids} & subjects


def _doubts(corpus: Corpus, table: pd.DataFrame | None, known: KnownAudio, trained: list[Sample]) -> Iterator[str]:
    """`table` has all of the run's samples, and `trained` those that shaped its models."""
    if alike := sorted(_with_known_ids(corpus, known)):
        yield (
            f"{len(alike)} subject ids are also among those that the run was trained on, in some spelling "
            f"({examples(alike)}). None of their audio is recognised, so they are kept. {_TOO_GOOD} "
            "To leave them out, give data.link_subjects=true."
        )
    samples = corpus.recorded_samples
    theirs = {plain_id(own.subject) for own in trained}
    theirs |= {plain_id(cell) for own in trained for cell in _names_of_the_person(own).values()}
    named = {"its subjects": {own.subject for own in samples} - set(alike)}
    for sample in samples:
        for column, cell in _names_of_the_person(sample).items():
            named.setdefault(f"'{column}'", set()).add(cell)
    for place, cells in named.items():
        if shared := sorted(cell for cell in cells if plain_id(cell) in theirs):
            yield f"{len(shared)} names under {place} also name people in the run ({examples(shared)}). {_TOO_GOOD}"
    if beside := [corpus.shown(own.path) for own in corpus.recordings if own.span and own.span.file in known.spans]:
        yield (
            f"{len(beside)} recordings are other stretches of files that the run was trained on "
            f"({examples(dict.fromkeys(beside))}). They are kept. "
            "If a file holds one person, these figures are too good."
        )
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
