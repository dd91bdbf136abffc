"""Makes the summary that a run keeps of its training recordings."""

from collections.abc import Sequence
from pathlib import Path

from covidnet.analysis.familiarity import Familiar
from covidnet.audio.cough_finder import shipped_finder
from covidnet.config import Config
from covidnet.console import say
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.coughs_and_traits import (
    are_mostly_coughs,
    cough_modalities,
    evenly,
    have_coughs,
    traits_in,
    with_only_coughs,
)
from covidnet.errors import CovidnetError
from covidnet.results.stored_corpus import read_again, recordings_of
from covidnet.runs import Run

_MOST_RECORDINGS = 500  # of a modality


def write_familiar(run: Run, corpus: Corpus, recordings: Sequence[Recording], rate: int, cache: Path) -> None:
    """From those of the recordings that some fold trains on."""
    finder = run.cough_finder() or shipped_finder()
    trained, found = {id for fold in run.folds() for id in fold.fit + fold.inner}, {}
    used = sorted((own for own in recordings if own.sample in trained), key=lambda own: own.sample)
    for modality in sorted({own.modality for own in used}):
        some = evenly([own for own in used if own.modality == modality], _MOST_RECORDINGS)
        coughs = have_coughs(some, finder, cache) if are_mostly_coughs(some, finder, cache) else [False] * len(some)
        subjects = [corpus.samples[own.sample].subject for own in some]
        found[modality] = Familiar.learn(rate, traits_in(some, rate, cache), coughs, subjects)
    run.write_familiar(found)


def add_familiar(run: Run, data: str | Path | None) -> None:
    """For each system from before runs kept one. Without `data`, a corpus that is gone is no error."""
    for own in run.with_members():
        if "tracks" not in own.record() or own.familiar_file.exists():
            continue
        config = own.config()
        assert isinstance(config, Config)
        try:
            corpus, cache = read_again(own, data)
            if finder := own.cough_finder():
                corpus = with_only_coughs(corpus, cough_modalities(corpus.modalities), finder, cache)
            recordings = recordings_of(own, corpus)
        except CovidnetError as error:
            if data:
                raise
            say(f"{own.path} still lacks the summary that `predict` checks against. {error} Give the corpus as --data.")
            return
        write_familiar(own, corpus, recordings, config.audio.rate, cache)
        say(f"{own.path} now has the summary that `predict` checks against.")
