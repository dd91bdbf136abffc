"""Plans one run: resolves its config once, and makes a plan for each of its systems."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from covidnet.config import Config, Recipe
from covidnet.config.contradictions import contradictions
from covidnet.console import say, warn
from covidnet.corpus.loading import places_of
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, examples
from covidnet.features.auto_settings import empty_bands_warning
from covidnet.hardware import DEVICE_KEYS, Hardware, require_usable
from covidnet.results.fusing import check_fusion, fuse_members, fusion_record
from covidnet.runs import Run
from covidnet.runs.lifecycle import (
    ALL_FOLDS,
    Destination,
    Selection,
    config_difference,
    require_apart,
    require_same_config,
)
from covidnet.runs.reading import earlier_reading
from covidnet.stored_models.edited_code import edited_classes
from covidnet.targets import for_whole_samples
from covidnet.training.system_plan import SystemPlan
from covidnet.training.unused_keys import warn_of_unused_keys
from covidnet.training.user_config import UserConfig


def make_plan(user_config: UserConfig, run: Run, starts_anew: bool = False, like: "Plan | None" = None) -> "Plan":
    """Writes out every default and `auto`. After this, nothing changes the config.

    Unless it `starts_anew`, a run that has begun keeps its reading of the corpus. The plan shares the corpus of `like`,
    if that reads the same one.
    """
    config = user_config.config
    reading = None if starts_anew else earlier_reading(run)
    systems: list[SystemPlan] = []
    for system_config, chosen in zip(config.systems, user_config.chosen, strict=True):
        system_run = run.member(system_config.name) if isinstance(config, Recipe) else run
        earlier = like.systems if like else systems
        systems.append(SystemPlan(system_config, system_run, chosen, earlier[0] if earlier else None, reading))
    if isinstance(config, Recipe):
        check_fusion(config.fusion.method, config.fusion.weights, len(systems))
        config = config.model_copy(update={"systems": [system.config for system in systems]})
    else:
        config = systems[0].config
    return Plan(config, run, systems, user_config.is_from_run)


@dataclass(frozen=True)
class Plan:
    config: Config | Recipe
    run: Run
    systems: list[SystemPlan]  # a recipe's are members of the run
    is_from_run: bool  # the config is a run's own

    @property
    def device_keys(self) -> dict[str, Any]:
        """The `trainer` keys of the first system that uses devices, since a command has one group of processes."""
        if self._systems_on_devices:
            return self._systems_on_devices[0].config.trainer
        return {"accelerator": self.systems[0].config.trainer.get("accelerator", "auto")}  # for the features

    @cached_property
    def destination(self) -> Destination:
        members = [system.destination for system in self.systems]
        if not isinstance(self.config, Recipe):
            return members[0]
        names = [system.name for system in self.config.systems]
        record = fusion_record(names, [member.record for member in members], self.config.fusion)
        record = record.model_copy(update={"about": f"{self.systems[0].about} {record.about}"})
        files = [self.run.rules_file]
        if self.systems[0].corpus.links:
            files.append(self.run.links_file)
        return Destination(self.run, self.config, record, files, members)

    @property
    def is_done(self) -> bool:
        return self.destination.is_finished and not self._changes_for_the_audit()

    def check(self, overwrite: bool, selection: Selection = ALL_FOLDS, hardware: Hardware | None = None) -> None:
        """Raises every error that can be found before anything is written. `submit` knows no `hardware` yet."""
        first = self.systems[0]
        require_apart(self.run, [path for system in self.systems for path in system.sources])
        self._refuse_contradictions(overwrite)
        for system in self.systems:
            system.learner.check_settings(system.frontend, hardware)
        if hardware:
            require_usable(hardware.device)
            self._warn_of_other_devices()
        if not overwrite:
            require_same_config(self.run, self.config)
        for system in self.systems:
            system.check()
            if isinstance(self.config, Recipe):
                for_whole_samples(system.corpus.target).require_fusion_method(self.config.fusion.method)
            if system.folds != first.folds:
                raise CovidnetError(
                    "A recipe's systems must share their corpus and folds. Give `data` keys and audio.keep at the top."
                )
            system.require_known(selection.track, None if selection.fold == FINAL else selection.fold)
        self.destination.check(overwrite, selection)
        if not overwrite:
            self._require_same_code()
        for system in self.systems:
            system.learner.check_folds(system.fold_plans_without_features())
        first.announce()
        if not self.is_from_run:
            self._warn_of_empty_bands()
        warn_of_unused_keys([(system.chosen, system.unused_key_rules()) for system in self.systems])

    @contextlib.contextmanager
    def held(self, overwrite: bool, selection: Selection = ALL_FOLDS) -> Iterator[None]:
        """Creates the run folder or reopens it. Until the block ends, no other command can clear it."""
        first = self.systems[0]
        started_from = [Path(system.config.init.run) for system in self.systems if system.config.init.run]
        self.run.keep_as_private_as([*places_of(first.corpus, first.cache.folder), *started_from])
        with self.destination.held(overwrite, selection):
            if changes := self._changes_for_the_audit():
                say(f"{self.run.path}: {' and '.join(changes)}, so it is audited anew. Its models are kept.")
                for run in self.run.with_members():
                    run.reopen()
            for system in self.systems:
                system.write_corpus_files()
            if isinstance(self.config, Recipe):
                with self.run.lock():
                    self.run.renew_record(self.destination.record)
            yield

    def fuse(self) -> None:
        """Finishes a recipe's run, if all its members are finished."""
        if isinstance(self.config, Recipe):
            fuse_members(self.run, self.config)

    @property
    def _systems_on_devices(self) -> list[SystemPlan]:
        return [system for system in self.systems if system.learner.uses_devices]

    def _changes_for_the_audit(self) -> list[str]:
        return list(dict.fromkeys(change for system in self.systems for change in system.changes_for_the_audit()))

    def _refuse_contradictions(self, overwrite: bool) -> None:
        """Refuses keys that contradict each other. A stored run that has such keys can still be resumed."""
        for system in self.systems:
            for contradiction in contradictions(system.config):
                if overwrite or not self.run.is_ours or config_difference(self.run, self.config):
                    raise CovidnetError(contradiction)
                warn(f"{contradiction} This run was begun with both, so it goes on as it was.")

    def _require_same_code(self) -> None:
        """Refuses edited user code, since old folds would pass for its results or be mixed with them."""
        for system in self.systems:
            if not system.run.is_readable:
                continue
            if edited := edited_classes(system.run, system.config, system.run.fold_folders().values()):
                raise CovidnetError(
                    f"The code of {examples(edited)} has changed since {system.run.path} was trained. Choose another "
                    "folder with --out, replace that run with --overwrite, or restore the code."
                )

    def _warn_of_other_devices(self) -> None:
        for system in self._systems_on_devices[1:]:
            first = self._systems_on_devices[0].config
            other = system.config
            for key in DEVICE_KEYS:
                if key in other.trainer and other.trainer[key] != first.trainer.get(key):
                    warn(
                        f"trainer.{key} of {other.name} has no effect: `train` runs a recipe on the devices of its "
                        f"first network, {first.name}. `submit` gives each system its own."
                    )

    def _warn_of_empty_bands(self) -> None:
        sentences = [
            empty_bands_warning(system.recordings, system.config.frontend.model_dump(), system.config.audio.rate)
            for system in self.systems
            if not system.config.data.features
        ]
        for sentence in dict.fromkeys(filter(None, sentences)):
            warn(sentence)
