"""Reads a finished run's corpus again: for its recordings, or for columns that were added since."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from covidnet.config import AudioConfig, DataConfig
from covidnet.console import say, warn
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.earlier_reading import EarlierReading
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.screening import take_channels
from covidnet.errors import CovidnetError, examples
from covidnet.notice import Notice
from covidnet.resources import cache_folder
from covidnet.runs import Run
from covidnet.runs.changes import changes_in_metadata
from covidnet.runs.samples import metadata_of, modalities_in, personal_columns_of, sample_table
from covidnet.runs.stored_notices import notice_entries


def with_todays_metadata(run: Run, samples: pd.DataFrame, asked: Collection[str]) -> pd.DataFrame:
    """Reads the corpus again. If it still has the run's recordings, the run keeps its metadata as it is now."""
    source = next(iter(run.corpus_readers()), None)
    if source is None:
        return samples
    try:
        corpus, _ = read_again(source)
        personal = personal_columns_of(corpus, [*samples.columns, *asked])
        today = sample_table(corpus, personal).reindex(samples.index).fillna("")
        for sound in (f"{modality}:sound" for modality in modalities_in(samples)):
            if ((samples[sound] != "") & (samples[sound] != today.get(sound))).any():
                raise CovidnetError(f"{corpus.root} no longer has all of its recordings.")
    except CovidnetError as error:
        warn(f"only the columns that the run has kept are known, since its corpus cannot be read again. {error}")
        return samples
    if changed := changes_in_metadata(run, today):
        say(f"The metadata in {corpus.root} has changed ({examples(changed)}), and {run.path} now keeps the new.")
        samples = samples.drop(columns=metadata_of(samples).columns).join(metadata_of(today))
        run.write_samples(samples)
        if len(corpus.recorded_subjects) < samples["subject"].nunique() and corpus.inferred_people:
            doubt = f"The run took more ids for people than its corpus now shows. {corpus.inferred_people}"
            run.write_metrics(run.metrics | notice_entries([*run.notices, Notice("unsure subjects", doubt)]))
    return samples


def read_again(run: Run, moved_to: str | Path | None = None) -> tuple[Corpus, Path]:
    """Loads the corpus of a run, and gives it with the cache that the run used."""
    keys = run.config_keys()
    changes = {"protocol": "kfold", "split_lists": None} | ({"path": str(moved_to)} if moved_to else {})
    max_seconds = keys.get("audio", {}).get("max_seconds") or AudioConfig().max_seconds
    cache = cache_folder(keys.get("resources", {}).get("cache"))
    corpus = load_corpus(
        DataConfig.model_validate(keys.get("data", {}) | changes), max_seconds, cache, earlier=EarlierReading()
    )
    if run.is_evaluation:
        take_channels(corpus, run.channels(), max_seconds, cache)
    return corpus, cache


def recordings_of(run: Run, corpus: Corpus) -> list[Recording]:
    """Finds the recordings that still have the sound that the run knows them by. Most of the run's must be there."""
    samples = run.samples()
    assert samples is not None
    modalities = {name for track in run.tracks or modalities_in(samples) for name in track.split("+")}
    known = {(id, name, sound) for name in modalities for id, sound in samples[f"{name}:sound"].items() if sound}
    unchanged = [
        recording
        for recording in corpus.recordings
        if (recording.sample, recording.modality, recording.sound_digest) in known
    ]
    if len(unchanged) < len(known) / 2:
        raise CovidnetError(f"{corpus.root} has only {len(unchanged)} of the run's {len(known)} recordings.")
    return unchanged
