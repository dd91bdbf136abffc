"""Whether a user's own classes are still those that a run was trained with."""

from collections.abc import Iterable

from covidnet.config import Config
from covidnet.console import warn
from covidnet.errors import examples
from covidnet.features.own_code import code_digests
from covidnet.runs import FoldFolder, Run


def warn_of_edited_code(run: Run, config: Config, folders: Iterable[FoldFolder], consequence: str) -> None:
    now = code_digests(config)
    stored = [folder.record().get("code") for folder in folders if folder.is_intact] if now else []
    if edited := [path for path in now if any(own and own.get(path) != now[path] for own in stored)]:
        warn(f"the code of {examples(edited)} has changed since {run.path} was trained, so {consequence}")
    elif None in stored:
        warn(f"{run.path} is too old to tell whether the code of {examples(now)} has changed since it was trained.")
