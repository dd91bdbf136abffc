"""Learns, stores and reads the summary that a run keeps of its training recordings."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from covidnet.audio.cough_finder import shipped_finder
from covidnet.console import say
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.coughs import (
    are_mostly_coughs,
    cough_modalities,
    evenly,
    have_coughs,
    measure_each,
    with_only_coughs,
)
from covidnet.errors import CovidnetError
from covidnet.files import read_json
from covidnet.inference.out_of_distribution.distribution import TrainingDistribution
from covidnet.inference.out_of_distribution.traits import Traits, traits_of
from covidnet.results.stored_corpus import read_again, recordings_of
from covidnet.runs import Run

_MOST_RECORDINGS = 500  # of a modality


def read_distributions(run: Run) -> dict[str, TrainingDistribution]:
    """Gives the run's distribution for each modality, or none if it keeps no summary."""
    try:
        stored = read_json(run.distributions_file) if run.distributions_file.exists() else {}
        return {modality: TrainingDistribution(**entries) for modality, entries in stored.items()}
    except (CovidnetError, TypeError) as error:
        raise CovidnetError(
            f"{run.distributions_file} is damaged. Delete it; `covidnet report` makes it anew."
        ) from error


def write_distributions(run: Run, corpus: Corpus, recordings: Sequence[Recording], rate: int, cache: Path) -> None:
    """Learns and stores the distributions of those recordings that some fold trains on."""
    finder = run.cough_finder() or shipped_finder()
    trained_ids = {id for fold in run.folds() for id in fold.fit + fold.inner}
    trained = sorted(
        (recording for recording in recordings if recording.sample in trained_ids and recording.is_sound),
        key=lambda recording: recording.sample,
    )
    stored = {}
    for modality in sorted({recording.modality for recording in trained}):
        chosen = evenly([recording for recording in trained if recording.modality == modality], _MOST_RECORDINGS)
        is_of_coughs = are_mostly_coughs(chosen, finder, cache)
        has_cough = have_coughs(chosen, finder, cache) if is_of_coughs else [False] * len(chosen)
        traits = measure_each(chosen, "Listening", lambda sound: traits_of(sound, rate), ("traits", rate), cache)
        subjects = [corpus.samples[recording.sample].subject for recording in chosen]
        stored[modality] = asdict(
            TrainingDistribution.learn(rate, [Traits(*values) for values in traits], has_cough, subjects)
        )
    run.write_json(run.distributions_file, stored)


def add_distributions(run: Run, data: str | Path | None) -> None:
    """Gives a summary to each system that lacks one. Without `data`, a corpus that is gone is no error."""
    for system in run.systems():
        if system.distributions_file.exists():
            continue
        (config,) = system.config().systems
        try:
            corpus, cache = read_again(system, data)
            if finder := system.cough_finder():
                corpus = with_only_coughs(corpus, cough_modalities(corpus.modalities), finder, cache)
            recordings = recordings_of(system, corpus)
        except CovidnetError as error:
            if data:
                raise
            say(
                f"{system.path} still lacks the summary that `predict` checks against. {error} "
                "Give the corpus as --data."
            )
            return
        write_distributions(system, corpus, recordings, config.audio.rate, cache)
        say(f"{system.path} now has the summary that `predict` checks against.")
