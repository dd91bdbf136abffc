"""Checks whether a user's own classes are still those that a run was trained with."""

from collections.abc import Iterable

from covidnet.config import Config
from covidnet.console import warn
from covidnet.errors import examples
from covidnet.features.user_code import code_digests
from covidnet.runs import FoldFolder, Run


def edited_classes(run: Run, config: Config, folders: Iterable[FoldFolder]) -> list[str]:
    """Names the classes whose modules have changed since these folds were trained. Warns if that cannot be told."""
    now = code_digests(config)
    stored = [folder.record().code for folder in folders if folder.is_intact] if now else []
    edited = [path for path in now if any(digests and digests.get(path) != now[path] for digests in stored)]
    if not edited and None in stored:
        warn(f"{run.path} is too old to tell whether the code of {examples(now)} has changed since it was trained.")
    return edited
