"""Decides which of a run's `data` keys also apply to another corpus, for both `predict` and `evaluate`."""

from collections.abc import Callable
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus
from covidnet.errors import UnfitKey

LABEL_KEYS = {"label", "positive", "negative"}
_OTHER_KEYS = {"coswara", "coughvid", "cambridge", "sprsound", "icbhi", "uk", "columns", "time_unit", "subject_pattern"}
_OTHER_KEYS |= {"target", "features"}
# These mean nothing without the key that they go with.
_GO_WITH = {"label": LABEL_KEYS, "positive": {"positive", "negative"}, "columns": {"columns", "time_unit"}}


def read_like_the_run(
    path: Path, trained: DataConfig, asked: DataConfig, read: Callable[[DataConfig], Corpus]
) -> tuple[Corpus, DataConfig]:
    """Reads with the keys that are `asked`, and with the run's but for those that name what this corpus lacks."""
    reused = _OTHER_KEYS if {"label", "positive"} & asked.model_fields_set else _OTHER_KEYS | LABEL_KEYS
    keys = trained.model_dump(include=reused, exclude={"columns": {"split", "fold"}}, exclude_defaults=True)
    # Any protocol but the corpus's own, under which samples on neither side of its split would be left out.
    given = asked.model_dump(exclude_unset=True) | {"path": str(path), "protocol": "kfold"}
    while True:
        columns = keys.get("columns", {}) | given.get("columns", {})
        config = DataConfig.model_validate(keys | given | {"columns": columns})
        try:
            return read(config), config
        except UnfitKey as error:
            unfit = error.key.split(".")[1]
            if unfit not in keys or (unfit in given and unfit != "columns"):
                raise
            keys = {key: value for key, value in keys.items() if key not in _GO_WITH.get(unfit, {unfit})}
