"""What `--overwrite` replaces is first set aside, as a run inside the run, until something has taken its place."""

import contextlib
from collections.abc import Iterator, Sequence

from covidnet.console import say
from covidnet.errors import CovidnetError, Diverged
from covidnet.runs.run import Run

Folds = Sequence[tuple[Run, tuple[str, int]]]

_ASIDE = ".replaced"


def set_aside(run: Run) -> None:
    """Moves a run out of the way. If one is set aside already, the finished one of the two is kept."""
    aside = Run(run.path / _ASIDE)
    if run.is_readable and (run.is_finished or not aside.is_finished):
        _discard(aside)
        run.move_to(aside)
    run.clear()


def set_folds_aside(top: Run, folds: Folds) -> None:
    for run, key in folds:
        aside = _aside_for(run, key)
        _discard(aside)
        run.move_to(aside, only=run.fold(*key).path)
        top.reopen()
        run.reopen()


@contextlib.contextmanager
def restored_on_failure(run: Run, folds: Folds, has_replaced: bool) -> Iterator[None]:
    """Puts back what was set aside if training fails for good, and discards it if training succeeds.

    `folds` were set aside one by one. Enter this before `Run.in_use`, whose lock stops the run from being cleared.
    """
    try:
        yield
    except BaseException as error:
        is_hopeless = isinstance(error, Diverged) or (has_replaced and isinstance(error, Exception))
        with contextlib.suppress(CovidnetError), run.lock():
            if is_hopeless and _restore(run, folds, isinstance(error, Diverged)):
                say(f"What --overwrite was to replace in {run.path} is as it was before.")
            else:
                _tell_how_to_go_on(run, has_replaced)
        raise
    with run.lock():
        for member, key in folds:
            _discard(_aside_for(member, key))
        if run.is_finished:
            for member in run.with_members():
                for path in member.path.glob(f"{_ASIDE}*"):
                    _discard(Run(path))


def _restore(run: Run, folds: Folds, has_diverged: bool) -> bool:
    """Puts the old run back, and tells whether it did. New folds are given up only if their run has diverged."""
    if folds:
        _restore_folds(folds)
        return True
    aside = Run(run.path / _ASIDE)
    folders = (
        folder for member in run.with_members() if member.is_readable for folder in member.fold_folders().values()
    )
    if not aside.exists or (not has_diverged and any(folder.is_marked_done for folder in folders)):
        return False
    try:
        run.require_clearable()
    except CovidnetError:  # another job is at work here
        return False
    run.clear()
    aside.move_to(run)
    _discard(aside)
    return True


def _restore_folds(folds: Folds) -> None:
    for run, key in folds:
        aside = _aside_for(run, key)
        if not run.fold(*key).is_intact:
            run.fold(*key).clear()
            aside.move_to(run, only=aside.fold(*key).path)
        _discard(aside)


def _tell_how_to_go_on(run: Run, has_replaced: bool) -> None:
    if (aside := Run(run.path / _ASIDE)).exists:
        say(f"The old run is kept in {aside.path} until this one is finished.")
    if has_replaced:
        say("To go on from here, leave --overwrite out of the command: with it, training starts anew.")


def _aside_for(run: Run, key: tuple[str, int]) -> Run:
    return Run(run.path / f"{_ASIDE}-{key[0]}-{key[1]}")


def _discard(aside: Run) -> None:
    if aside.is_ours:
        aside.clear()
        aside.outputs.abandon([])
