"""The table that a run keeps of its samples."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from covidnet.data.corpus import Corpus


def sample_table(corpus: Corpus) -> pd.DataFrame:
    """Each usable sample's metadata, and its recordings' facts as `<modality>:<fact>`."""
    rows: dict[str, dict[str, Any]] = {}
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        own = {"subject": sample.subject, "label": sample.label}
        row = rows.setdefault(sample.id, own | dict(_without_reserved_names(sample.metadata, corpus)))
        row |= {f"{recording.modality}:{fact}": value for fact, value in recording.facts.items()}
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object).sort_index()


def _without_reserved_names(metadata: dict[str, str], corpus: Corpus) -> Iterator[tuple[str, str]]:
    for name, value in metadata.items():
        if name.strip().casefold() not in ("id", "subject", "label"):
            yield name, value
        elif corpus.labelling and name != corpus.labelling.column:
            yield f"{name} (metadata)", value
