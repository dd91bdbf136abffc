"""Whether a folder may take a run: it is new, or holds the same run, or may be overwritten."""

import contextlib
from collections.abc import Iterator
from typing import Any

from covidnet.config import Config, Recipe, dump_config
from covidnet.config.schema import differences
from covidnet.errors import CovidnetError, examples
from covidnet.runs import Run

REMEDY = "Choose another folder with --out, or replace it with --overwrite."


def require_free(run: Run, config: Config | Recipe | None, record: dict[str, Any] | None = None) -> None:
    """Compares the config and the corpus with what the folder holds, as far as each is given."""
    if run.path.is_file():
        raise CovidnetError(f"{run.path} is a file. Expected a folder for the run.")
    if not run.exists:
        # Another job may be starting this very run, and writes run.json first.
        if (taken := run.files_in_the_way()) and not run.exists:
            raise CovidnetError(f"{run.path} is not a run, yet holds {examples(taken)}. {REMEDY}")
        return
    stored = run.record()
    if config is not None and run.has_config:
        try:
            other = run.config()
        except CovidnetError:
            other = None
        changes = differences(other, config) if type(other) is type(config) and other else ["another kind of run"]
        if changes:
            raise CovidnetError(f"{run.path} was made with another config: {examples(changes)}. {REMEDY}")
    for key, what in (
        ("fingerprint", "other recordings, labels or folds"),
        ("frontend_weights", "other front-end weights"),
    ):
        if record and stored.get(key) != record.get(key):
            raise CovidnetError(f"{run.path} was made from {what}. {REMEDY}")


@contextlib.contextmanager
def claimed(run: Run, config: Config | Recipe, record: dict[str, Any], overwrite: bool) -> Iterator[None]:
    """Holds the run's lock, with run.json and config.yaml in place."""
    if not overwrite:
        require_free(run, config, record)
    with run.lock():
        if overwrite:
            run.clear()
        require_free(run, config, record)
        if not run.exists:
            run.begin(record)
        run.write_config(dump_config(config))
        yield
