"""How a corpus, as it is read now, differs from what a run was trained on."""

from collections.abc import Iterator, Sequence

import pandas as pd

from covidnet.corpus.splits import Fold
from covidnet.errors import examples
from covidnet.runs.run import Run
from covidnet.runs.samples import metadata_of

_SAME_SECONDS = 0.15  # decoders differ by a block of padding


def changes_in_corpus(run: Run, samples: pd.DataFrame, folds: Sequence[Fold]) -> Iterator[str]:
    """`samples` is the table that the run would keep now."""
    if (stored := run.samples()) is None:
        return
    for ids, what in (
        (samples.index.difference(stored.index), "new"),
        (stored.index.difference(samples.index), "gone"),
    ):
        if len(ids):
            yield f"{len(ids)} samples are {what} ({examples(ids)})"
    both = stored.index.intersection(samples.index)
    there, here = stored.loc[both], samples.loc[both]
    for column in ("subject", "label"):
        if len(changed := both[there[column] != here[column].astype(str)]):
            yield f"{len(changed)} samples have another {column} ({examples(changed)})"
    if stored["subject"].nunique() != samples["subject"].nunique():
        yield f"there were {stored['subject'].nunique()} subjects, and are now {samples['subject'].nunique()}"
    yield from changes_in_sound(run, samples)
    if len(stored_folds := run.folds()) != len(folds):
        yield f"there were {len(stored_folds)} folds, and are now {len(folds)}"
    elif stored_folds != list(folds):
        yield "the folds hold other samples"


def changes_in_sound(run: Run, samples: pd.DataFrame) -> Iterator[str]:
    """The same bytes can give another sound, where a fault in decoding has been mended."""
    if (stored := run.samples()) is None:
        return
    columns = [name for name in samples.columns if name.endswith(":duration") and name in stored.columns]
    there, here = (table[columns].apply(pd.to_numeric, errors="coerce") for table in (stored, samples))
    gaps = (there - here).abs().max(axis=1)
    if len(changed := gaps.index[gaps > _SAME_SECONDS]):
        yield f"the audio of {len(changed)} samples has another length ({examples(changed)})"


def changes_in_metadata(run: Run, samples: pd.DataFrame) -> list[str]:
    """The columns that are new, gone or edited."""
    if (stored := run.samples()) is None:
        return []
    there, here = metadata_of(stored), metadata_of(samples).reindex(stored.index).fillna("")
    return [
        name
        for name in dict.fromkeys([*here.columns, *there.columns])
        if name not in there
        or name not in here
        or any(a != b and a.split() != b.split() for a, b in zip(there[name], here[name], strict=True))
    ]
