from pathlib import Path
from typing import Any

from covidnet.config import Overrides
from covidnet.corpus.inspection import describe_corpus


def inspect_corpus(corpus: str | Path, overrides: Overrides = ()) -> dict[str, Any]:
    """Describes a corpus as training would see it.

    Args:
        corpus: A corpus folder or a manifest.
        overrides: `data`, `audio` and `resources` keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Returns:
        Plain data. `recordings`, `positive` and `negative` count the usable recordings, `groups` and `columns`
        describe them, and `skipped` names what would be left out and why. `links` has the subjects who count as one
        person, and `refusals` the reasons for which training would stop. `without_cough` has, for each modality of
        coughs, the recordings in which none was found.

    Examples:
        >>> summary = covidnet.inspect_corpus("corpus")
        >>> summary["layout"], summary["recordings"], summary["positive"]
        ('manifest', 31, 15)
    """
    return describe_corpus(corpus, overrides)
