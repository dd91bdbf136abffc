"""How a corpus, as it is read now, differs from what a run was trained on."""

from collections.abc import Iterator, Sequence

import pandas as pd

from covidnet.corpus.splits import Fold
from covidnet.errors import examples
from covidnet.runs.run import Run
from covidnet.runs.samples import metadata_of

_SAME_SECONDS = 0.15  # decoders differ by a block of padding


def changes_in_corpus(run: Run, samples: pd.DataFrame, folds: Sequence[Fold]) -> Iterator[str]:
    """Describes each change in samples, labels and folds. `samples` is the table that the run would keep now."""
    if (stored := run.samples()) is None:
        return
    for ids, what in (
        (samples.index.difference(stored.index), "new"),
        (stored.index.difference(samples.index), "gone"),
    ):
        if len(ids):
            yield f"{len(ids)} samples are {what} ({examples(ids)})"
    both = stored.index.intersection(samples.index)
    before, now = stored.loc[both], samples.loc[both]
    for column in ("subject", "label"):
        changed = both[before[column] != now[column].astype(str)]
        if len(changed):
            yield f"{len(changed)} samples have another {column} ({examples(changed)})"
    if stored["subject"].nunique() != samples["subject"].nunique():
        yield f"there were {stored['subject'].nunique()} subjects, and are now {samples['subject'].nunique()}"
    yield from changes_in_sound(run, samples)
    stored_folds = run.folds()
    if len(stored_folds) != len(folds):
        yield f"there were {len(stored_folds)} folds, and are now {len(folds)}"
    elif stored_folds != list(folds):
        yield "the folds hold other samples"


def changes_in_sound(run: Run, samples: pd.DataFrame) -> Iterator[str]:
    """Names the samples whose length has changed, as it may when a fault in decoding has been fixed."""
    if (stored := run.samples()) is None:
        return
    columns = [name for name in samples.columns if name.endswith(":duration") and name in stored.columns]
    before, now = (table[columns].apply(pd.to_numeric, errors="coerce") for table in (stored, samples))
    gaps = (before - now).abs().max(axis=1)
    changed = gaps.index[gaps > _SAME_SECONDS]
    if len(changed):
        yield f"the audio of {len(changed)} samples has another length ({examples(changed)})"


def changes_in_metadata(run: Run, samples: pd.DataFrame) -> list[str]:
    """Lists the columns that are new, gone or edited."""
    if (stored := run.samples()) is None:
        return []
    before, now = metadata_of(stored), metadata_of(samples).reindex(stored.index).fillna("")
    return [
        name
        for name in dict.fromkeys([*now.columns, *before.columns])
        if name not in before
        or name not in now
        or any(old != new and old.split() != new.split() for old, new in zip(before[name], now[name], strict=True))
    ]
