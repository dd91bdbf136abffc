"""The table that a run keeps of its samples."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from covidnet.audio.stretches import Span
from covidnet.corpus.column_kinds import ONLY_METADATA
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.personal_columns import personal_columns, without_personal
from covidnet.notice import Notice


def personal_columns_of(corpus: Corpus, needed: Collection[str]) -> dict[str, bool]:
    """Finds the columns that may say who somebody is. `needed` are those that the user has named."""
    label = [corpus.labelling.column] if corpus.labelling else []
    return personal_columns(corpus.recorded_samples, [*label, *needed])


def sample_table(corpus: Corpus, personal: Mapping[str, bool]) -> pd.DataFrame:
    """Lists each usable sample's metadata but the `personal` columns, and its facts as `<modality>:<fact>`."""
    rows: dict[str, dict[str, Any]] = {}
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        if sample.id not in rows:
            rows[sample.id] = {"subject": sample.subject, "label": corpus.label_cell(sample.id)}
            rows[sample.id].update(_without_reserved_names(without_personal(sample.metadata, personal), corpus))
        row = rows[sample.id]
        row |= {f"{recording.modality}:{fact}": value for fact, value in recording.facts.items()}
        if recording.is_sound:
            row[f"{recording.modality}:span"] = str(recording.span or "")
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object).sort_index()


def modalities_in(samples: pd.DataFrame) -> list[str]:
    return [name.removesuffix(":sound") for name in samples.columns if name.endswith(":sound")]


def channels_in(samples: pd.DataFrame) -> dict[str, set[int]]:
    """Finds, for each modality, the channels that were taken from files with several. 0 stands for their mix."""
    channels = {}
    for modality in modalities_in(samples):
        if f"{modality}:span" in samples:
            has_several = pd.to_numeric(samples[f"{modality}:channels"], errors="coerce") > 1
            channels[modality] = {Span.parse(span).channel for span in samples[f"{modality}:span"][has_several]}
    return channels


def metadata_of(samples: pd.DataFrame) -> pd.DataFrame:
    facts = tuple(f"{modality}:" for modality in modalities_in(samples))
    return samples[
        [name for name in samples.columns if name not in ("subject", "label") and not name.startswith(facts)]
    ]


def other_audio(tables: Mapping[str, pd.DataFrame | None]) -> list[Notice]:
    """Gives a notice for each run whose ids mostly name other sounds than an earlier run's ids do."""
    described = [(name, samples) for name, samples in tables.items() if samples is not None]
    notices = {}
    for (first, first_samples), (second, second_samples) in itertools.combinations(described, 2):
        ids = first_samples.index.intersection(second_samples.index)
        # A table of features has no durations, and no sound to compare.
        shared = set(first_samples) & set(second_samples)
        columns = [f"{name}:sound" for name in modalities_in(first_samples) if f"{name}:duration" in shared]
        first_sounds = first_samples.loc[ids, columns].to_numpy()
        second_sounds = second_samples.loc[ids, columns].to_numpy()
        both = (first_sounds != "") & (second_sounds != "")
        differing = (both & (first_sounds != second_sounds)).sum()
        if second not in notices and differing > both.sum() / 2:
            notices[second] = Notice(
                "other audio",
                f"{first} and {second} have other audio under the same ids ({differing} of {both.sum()} recordings). "
                "They are paired by id, which means nothing unless these are the same people.",
            )
    return list(notices.values())


def _without_reserved_names(metadata: dict[str, str], corpus: Corpus) -> Iterator[tuple[str, str]]:
    for name, value in metadata.items():
        if name.strip().casefold() not in ("id", "subject", "label"):
            yield name, value
        elif corpus.labelling and name != corpus.labelling.column:
            yield name + ONLY_METADATA, value
