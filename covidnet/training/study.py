"""What one config asks for: a single experiment, or a recipe's several, each a member of the run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covidnet.config import Config, ConfigSource, Overrides, Recipe
from covidnet.config.contradictions import contradictions
from covidnet.console import say, warn
from covidnet.data.layouts.manifest import require_some_audio
from covidnet.data.loading import corpus_name
from covidnet.errors import CovidnetError
from covidnet.features.components import is_neural
from covidnet.features.sample_rate import about_wasted_bands
from covidnet.results.fusing import check_fusion, fuse_members, fusion_record
from covidnet.runs import Run
from covidnet.runs.lifecycle import (
    ALL_FOLDS,
    PlannedRun,
    Selection,
    config_difference,
    require_apart,
    require_same_config,
)
from covidnet.training.earlier_recipe import with_earlier_recipe
from covidnet.training.experiment import Experiment
from covidnet.training.idle_keys import warn_of_idle_keys
from covidnet.training.request import read_request
from covidnet.training.transfer import find_sources, warn_of_unused_frontend

_DEFAULT_EPOCHS = 8


class Study:
    def __init__(
        self,
        config: ConfigSource,
        data: str | Path | None,
        out: str | Path | None,
        overrides: Overrides,
        parent: Path = Path("checkpoints"),
        like: "Study | None" = None,
        suffix: str = "",
    ) -> None:
        """Checks the config. Nothing is written into the run folder yet.

        Without `out`, the run gets its default name and the `suffix`, in `parent`. `like` may lend its corpus.
        """
        if not suffix:
            config, out = with_earlier_recipe(config, data, out, overrides, parent)
        request = read_request(config, data, overrides)
        loaded, self.is_from_run = request.config, request.is_from_run
        self.name, self.run = loaded.name, Run(out or parent / f"{default_name(loaded)}{suffix}")
        self.recipe = loaded if isinstance(loaded, Recipe) else None
        self.experiments: list[Experiment] = []
        for system, chosen in zip(loaded.systems, request.chosen, strict=True):
            run = self.run.member(system.name) if self.recipe else self.run
            lender = next(iter((like or self).experiments), None)
            self.experiments.append(Experiment(system, run, chosen, lender))
        self.networks = [experiment for experiment in self.experiments if is_neural(experiment.config)]
        if self.recipe:
            check_fusion(self.recipe.fusion.method, self.recipe.fusion.weights, len(self.experiments))
            self.recipe.systems = [experiment.config for experiment in self.experiments]

    @property
    def trainer(self) -> dict[str, Any]:
        """The keys that decide the hardware. A scikit-learn model uses one process, whatever they say."""
        if self.networks:
            return self.networks[0].config.trainer
        return {"accelerator": self.experiments[0].config.trainer.get("accelerator", "auto")}

    def check(self, overwrite: bool, selection: Selection = ALL_FOLDS) -> None:
        """All that can be refused is refused here, before anything is written."""
        first = self.experiments[0]
        require_apart(self.run, [path for experiment in self.experiments for path in experiment.sources])
        self._refuse_contradictions(overwrite)
        if first.config.data.path:
            require_some_audio(first.config.data)  # before Lightning's import, which takes seconds
        for experiment in self.experiments:
            _check_learner(experiment)
        if not overwrite and not first.config.inputs.metadata:  # else their spelling depends on the corpus
            require_same_config(self.run, self.recipe or first.config)
        for experiment in self.experiments:
            experiment.check()
            if experiment.folds != first.folds:
                raise CovidnetError(
                    "A recipe's systems must share their corpus and folds. Give `data` keys at the top."
                )
            experiment.require_known(selection.track, selection.fold)
        self.planned.check(overwrite, selection)
        for experiment in self.networks:
            for tracks in experiment.track_groups if experiment.config.init.run else ():
                found = experiment.bare_examples(tracks)
                for fold in experiment.folds:
                    find_sources(experiment.fold_data(tracks, fold, found), experiment.inherited_copies)
        first.announce()
        for experiment in self.networks:
            warn_of_unused_frontend(experiment.config)
        if not self.is_from_run:
            self._warn_of_wasted_bands()
        warn_of_idle_keys([(experiment, experiment.chosen) for experiment in self.experiments])

    def _warn_of_wasted_bands(self) -> None:
        sentences = [
            about_wasted_bands(own.recordings, own.config.frontend.model_dump(), own.config.audio.rate)
            for own in self.experiments
        ]
        for sentence in dict.fromkeys(filter(None, sentences)):
            warn(sentence)

    def _refuse_contradictions(self, overwrite: bool) -> None:
        """An earlier release let them pass, so a run that has one can still be resumed and repeated."""
        config = self.recipe or self.experiments[0].config
        resumes = not overwrite and self.run.is_ours and not config_difference(self.run, config)
        for experiment in self.experiments:
            repeats = self.is_from_run and not any(key.startswith(("data.", "audit.")) for key in experiment.chosen)
            for contradiction in contradictions(experiment.config):
                if not resumes and not repeats:
                    raise CovidnetError(contradiction)
                warn(f"{contradiction} For this stored run, the key is ignored as it was before.")

    @property
    def planned(self) -> PlannedRun:
        members = [experiment.planned for experiment in self.experiments]
        if not self.recipe:
            return members[0]
        names = [system.name for system in self.recipe.systems]
        record = fusion_record(names, [member.record for member in members], self.recipe.fusion)
        record["about"] = f"{self.experiments[0].about} {record['about']}"
        links = [self.run.links_file] * bool(self.experiments[0].corpus.links)
        return PlannedRun(self.run, self.recipe, record, [self.run.rules_file, *links], members)

    def changes_for_the_audit(self) -> list[str]:
        return list(dict.fromkeys(change for own in self.experiments for change in own.changes_for_the_audit()))

    @contextlib.contextmanager
    def held(self, overwrite: bool, selection: Selection = ALL_FOLDS) -> Iterator[None]:
        """Starts the run folder, or takes it up again."""
        planned = self.planned
        with planned.held(overwrite, selection):
            if changes := self.changes_for_the_audit():
                say(f"{self.run.path}: {' and '.join(changes)}, so it is audited anew. Its models are kept.")
                for run in self.run.with_members():
                    run.reopen()
            for experiment in self.experiments:
                experiment.describe()
            if self.recipe:
                with self.run.lock():
                    self.run.renew_record(planned.record)
            yield

    def finish(self) -> None:
        if self.recipe:
            fuse_members(self.run, self.recipe)


def default_name(config: Config | Recipe) -> str:
    return f"{config.name}-{corpus_name(config.systems[0].data.path)}"


def _check_learner(experiment: Experiment) -> None:
    if is_neural(experiment.config):
        from covidnet.training.network_fold import check_network

        experiment.config.trainer.setdefault("max_epochs", _DEFAULT_EPOCHS)
        check_network(experiment.config, experiment.frontend)
    else:
        from covidnet.estimators.fitting import check_estimator

        check_estimator(experiment.config)
