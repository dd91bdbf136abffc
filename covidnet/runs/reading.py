"""How a run read its corpus, so that it can go on in the same way."""

import contextlib

from covidnet.corpus.earlier_reading import RULES_VERSION, EarlierReading
from covidnet.errors import CovidnetError
from covidnet.runs.run import Run


def earlier_reading(run: Run) -> EarlierReading | None:
    """Gives None if no run has begun in the folder."""
    readers = [part for part in run.corpus_readers() if part.is_readable]
    if not readers:
        return None
    if readers[0].record().reading_rules != RULES_VERSION:
        with contextlib.suppress(CovidnetError):  # its tables are damaged, and are written again
            if (samples := readers[0].samples()) is not None:
                return EarlierReading(samples["subject"].to_dict(), readers[0].folds())
    return EarlierReading()
