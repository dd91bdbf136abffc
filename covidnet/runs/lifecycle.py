"""Starting, resuming and replacing a run: a folder has none, or holds the same one, or one that may be replaced."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from covidnet.config import Config, Recipe, dump_config
from covidnet.config.schema import differences, settings_of
from covidnet.errors import CovidnetError, examples
from covidnet.runs.outputs import require_not_inputs
from covidnet.runs.record import Record, TrainedRecord
from covidnet.runs.replaced import Folds, restored_on_failure, set_aside, set_folds_aside
from covidnet.runs.run import Run

_REMEDY = "Choose another folder with --out, or replace that run with --overwrite."


@dataclass(frozen=True)
class Selection:
    """The folds that a command is limited to."""

    track: str | None = None
    fold: int | None = None

    def __contains__(self, track_and_fold: tuple[str, int]) -> bool:
        return self.track in (None, track_and_fold[0]) and self.fold in (None, track_and_fold[1])


ALL_FOLDS = Selection()


@dataclass
class Destination:
    """A folder, and the run that a command is about to put into it."""

    run: Run
    config: Config | Recipe | None  # None for `fuse`, which the record's fingerprint describes
    record: Record
    files: list[Path] = field(default_factory=list)  # beyond those that every run has
    members: list["Destination"] = field(default_factory=list)  # of the whole tree below it
    corpus_changes: Callable[[], list[str]] = list  # in words, against the run that the folder holds

    def check(self, overwrite: bool, selection: Selection = ALL_FOLDS) -> None:
        """Refuses all that could stop the run from being put here. Nothing is changed."""
        difference = self.difference()
        if difference and not overwrite:
            raise CovidnetError(f"{difference}. {_REMEDY}")
        if overwrite or not self.run.is_ours:
            self._require_room()
        if not overwrite:
            return
        if self._replaces_all(selection):
            self.run.require_clearable()
            parent = Run(self.run.path.resolve().parent.parent)
            if difference and self.run.path.resolve() in [member.path for member in parent.members()]:
                raise CovidnetError(f"{self.run.path} is a member of {parent.path}. Overwrite that whole run instead.")
        elif difference:
            raise CovidnetError(
                f"{difference}. With --fold or --track, --overwrite replaces only those folds, which would not fit "
                "the others. Choose another folder with --out, or leave them out to replace the whole run."
            )
        elif any(run.is_training(*key) for run, key in self._begun_folds() if key in selection):
            raise CovidnetError(f"Another job is training that fold of {self.run.path}. Wait for it, or stop it.")

    @property
    def is_finished(self) -> bool:
        """Tells whether the folder holds this very run, finished and undamaged."""
        if not self.run.is_ours or self.difference():
            return False
        runs = self.run.with_members()
        folds = (folder for run in runs for folder in run.fold_folders().values())
        is_whole = len(runs) > len(self.members) and all(run.is_finished for run in runs)
        return is_whole and all(folder.is_intact for folder in folds)

    def difference(self) -> str | None:
        """Says how the run that the folder holds differs from this one, if it does."""
        if not self.run.is_ours:
            return None
        if self.config and (difference := config_difference(self.run, self.config)):
            return difference
        try:
            stored = self.run.record()
        except CovidnetError as error:
            return str(error).removesuffix(".")
        changes = self._corpus_changes()
        if changes or stored.fingerprint != self.record.fingerprint:
            how = f". As the corpus is read now, {'; '.join(changes)}. The old run still predicts" if changes else ""
            return f"{self.run.path} was made from other recordings, labels or folds{how}"
        if (
            isinstance(stored, TrainedRecord)
            and isinstance(self.record, TrainedRecord)
            and stored.frontend_weights not in (None, self.record.frontend_weights)
        ):
            return f"{self.run.path} was made from other front-end weights"
        return next(filter(None, (member.difference() for member in self.members)), None)

    @contextlib.contextmanager
    def held(self, overwrite: bool, selection: Selection = ALL_FOLDS) -> Iterator[None]:
        """Starts the run or takes it up again. Until the end, no other command can clear it."""
        with contextlib.ExitStack() as stack:
            with self.run.lock():
                self.check(overwrite, selection)  # again, since another job may have come first
                folds = self._set_aside(selection) if overwrite else []
                stack.enter_context(restored_on_failure(self.run, folds, overwrite))
                stack.enter_context(self.run.in_use())
                if not self.run.exists:
                    settings = settings_of(self.config) if self.config else {}
                    self.run.begin(self.record.model_copy(update={"settings": settings}))
                if self.config:
                    self.run.write_config(dump_config(self.config))
            for member in self.members:
                stack.enter_context(member.held(overwrite=False))
            yield

    def _corpus_changes(self) -> list[str]:
        """Says how the corpus has changed. A recipe's members share it, so the first that has begun is asked."""
        destination = next((member for member in self.members if member.run.is_readable), self)
        try:
            return destination.corpus_changes()
        except CovidnetError:  # its tables are damaged, and the fingerprint alone decides
            return []

    def _require_room(self) -> None:
        self.run.outputs.require_room([*self.run.usual_files(), *self.files])
        for member in self.members:
            if member.run.exists and member.run.path not in [run.path for run in self.run.with_members()]:
                raise CovidnetError(
                    f"{member.run.path} is not a part of the run in {self.run.path}, and would be written over. "
                    "Choose another --out, or move it away."
                )
            member._require_room()

    def _begun_folds(self) -> list[tuple[Run, tuple[str, int]]]:
        begun = []
        for run in filter(lambda run: run.is_readable, self.run.with_members()):
            filled = {path.parent for path in run.outputs.written()}
            for key, folder in run.fold_folders().items():
                if folder.path in filled or run.is_training(*key):
                    begun.append((run, key))
        return begun

    def _replaces_all(self, selection: Selection) -> bool:
        if selection == ALL_FOLDS:
            return True
        return bool(self.difference()) and all(key in selection for _, key in self._begun_folds())

    def _set_aside(self, selection: Selection) -> Folds:
        if self._replaces_all(selection):
            set_aside(self.run)
            return []
        folds = [(run, key) for run, key in self._begun_folds() if key in selection]
        set_folds_aside(self.run, folds)
        return folds


def config_difference(run: Run, config: Config | Recipe) -> str | None:
    if not run.is_ours or not run.has_config:
        return None
    try:
        stored = run.config()
    except CovidnetError:
        stored = None
    if stored and (edited := run.edited_keys()):
        return f"{run.config_file} was edited after the run was trained ({examples(edited)})"
    changes = differences(stored, config) if stored and type(stored) is type(config) else ["another kind of run"]
    return f"{run.path} was made with another config: {examples(changes)}" if changes else None


def require_same_config(run: Run, config: Config | Recipe) -> None:
    """Does the part of a destination's check that need not wait for the corpus."""
    if run.is_readable and (difference := config_difference(run, config)):
        raise CovidnetError(f"{difference}. {_REMEDY}")


def require_apart(run: Run, inputs: Sequence[Path]) -> None:
    """Refuses an input that is a file of the run in this folder, or a run that lies in it."""
    records = [Run(path).record_file for path in inputs if path.is_dir()]
    require_not_inputs(run.all_files(), [*inputs, *records])
