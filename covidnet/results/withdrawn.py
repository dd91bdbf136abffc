"""Keeps a run from being passed on or played from, once a volunteer has deleted what it was made from."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from covidnet.console import warn
from covidnet.corpus.withdrawals import forget_withdrawn, is_collection, withdrawn_samples
from covidnet.errors import CovidnetError, command
from covidnet.resources import cache_folder
from covidnet.runs import Run


def require_nobody_withdrawn(run: Run, moved_to: Path | None = None) -> None:
    """Refuses a run if a volunteer has withdrawn from its collection, or from that of a run that it started from.

    `moved_to` is where its own collection now lies.
    """
    if source := purge_withdrawn(run, moved_to):
        raise CovidnetError(
            f"Volunteers have deleted recordings that {source.path} was made from. {_remedy(source, run)}"
        )
    for source in _sources(run):
        if (stated := source.record().collection) and not _collection_of(source, moved_to):
            warn(
                f"{stated} is not to be found, so it is not known whether a volunteer has since withdrawn. If it has "
                f"moved, correct data.path in {source.config_file}."
            )
            return


def purge_withdrawn(run: Run, moved_to: Path | None = None) -> Run | None:
    """Finds the run whose collection has lost somebody, and then deletes the page of errors and their features."""
    for source in _sources(run):
        is_member = source.path.is_relative_to(run.path)
        collection = _collection_of(source, moved_to if is_member else None)
        samples = source.samples()
        if collection and samples is not None and withdrawn_samples(collection, samples.index):
            forget_withdrawn(cache_folder(source.config_keys().get("resources", {}).get("cache")))
            with contextlib.suppress(CovidnetError):  # so that it stays known when the collection has moved
                source.update_record(has_withdrawn_subjects=True)
        elif not source.record().has_withdrawn_subjects:
            continue
        for part in run.with_members():
            part.outputs.remove([part.errors_page])
        return run if is_member else source
    return None


def _collection_of(source: Run, moved_to: Path | None) -> Path | None:
    paths = (moved_to, source.config_keys().get("data", {}).get("path"), source.record().collection)
    return next((Path(path) for path in paths if path and is_collection(Path(path))), None)


def _sources(run: Run, seen: frozenset[Path] = frozenset()) -> Iterator[Run]:
    """Yields the runs in it that read a corpus themselves, and those that they started from."""
    yield from run.corpus_readers()
    seen |= {run.path.resolve()}
    for config in run.trained_configs():
        if config.init.run and (start := Run(config.init.run)).is_readable and start.path.resolve() not in seen:
            yield from _sources(start, seen)


def _remedy(source: Run, run: Run) -> str:
    if source.is_evaluation:
        return "Give its `covidnet evaluate` command again, with --overwrite."
    again = command("covidnet", "train", "--config", source.config_file, "--out", source.path, "--overwrite")
    then = "" if source is run else f" Then do the same for {run.path}, which started from it."
    return f"Train it again without them: `{again}`.{then}"
