"""What `--overwrite` replaces is first set aside, as a run inside the run, until something has taken its place."""

import contextlib
from collections.abc import Iterator, Sequence

from covidnet.console import say
from covidnet.errors import CovidnetError, Diverged
from covidnet.runs.run import Run

Folds = Sequence[tuple[Run, tuple[str, int]]]

_ASIDE = ".replaced"


def set_aside(run: Run) -> None:
    """Of two runs that wait for a replacement, the finished one is kept."""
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
    """`folds` are those that were set aside one by one. Around the training, and outside its hold on the run."""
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
        for own, key in folds:
            _discard(_aside_for(own, key))
        for own in run.with_members() if run.is_finished else ():
            for path in own.path.glob(f"{_ASIDE}*"):
                _discard(Run(path))


def _restore(run: Run, folds: Folds, has_diverged: bool) -> bool:
    """Not at the cost of new folds, unless their run can never be finished."""
    if folds:
        _restore_folds(folds)
        return True
    aside = Run(run.path / _ASIDE)
    folders = (folder for own in run.with_members() if own.is_readable for folder in own.fold_folders().values())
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
