from pathlib import Path
from typing import Any

from covidnet.cache.eviction import Cache
from covidnet.corpus.withdrawals import forget_withdrawn


def inspect_cache(folder: str | Path | None = None, *, clear: bool = False) -> dict[str, Any]:
    """Tells where the cache is and what it holds, and empties it if asked to.

    Args:
        folder: The cache; by default `COVIDNET_CACHE`, or else covidnet's folder in your user's cache.
        clear: First remove covidnet's own entries, but for those that a running job uses. Other files stay.

    Returns:
        The `folder`, and in bytes: its size (`bytes`), its `limit`, what is `in_use`, what was `removed`, and under
        `kinds` the size of each kind of entry.

    Examples:
        >>> _ = covidnet.extract("mel_bilstm", "corpus", "features", overrides=["resources.cache=my_cache"])
        >>> covidnet.inspect_cache("my_cache")["kinds"]["features"] > 0
        True
        >>> covidnet.inspect_cache("my_cache", clear=True)["bytes"]
        0
    """
    cache = Cache(folder)
    forget_withdrawn(cache.folder)
    removed = cache.clear() if clear else 0
    return cache.describe() | {"removed": removed}
