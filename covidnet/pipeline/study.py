"""What one config asks for: a single experiment, or a recipe's several, each a member of the run."""

from pathlib import Path
from typing import Any

from covidnet.config import Config, ConfigSource, Overrides, Recipe, load_config
from covidnet.data.loading import corpus_name
from covidnet.errors import CovidnetError
from covidnet.pipeline.claiming import claimed, require_free
from covidnet.pipeline.components import is_neural
from covidnet.pipeline.experiment import Experiment
from covidnet.pipeline.fusing import check_fusion, fuse_members, fusion_record
from covidnet.runs import Run


class Study:
    def __init__(
        self, config: ConfigSource, data: str | Path | None, out: str | Path | None, overrides: Overrides
    ) -> None:
        """Checks the config. Neither the corpus nor the run folder is touched yet."""
        loaded = load_with_data(config, data, overrides)
        self.run = Run(out or Path("checkpoints") / default_name(loaded))
        self.recipe = loaded if isinstance(loaded, Recipe) else None
        self.experiments = [Experiment(s, self.run.member(s.name) if self.recipe else self.run) for s in loaded.systems]
        self.networks = [experiment for experiment in self.experiments if is_neural(experiment.config)]
        if self.recipe:
            check_fusion(self.recipe.fusion.method, self.recipe.fusion.weights, len(self.experiments))
            self.recipe.systems = [experiment.config for experiment in self.experiments]
        for experiment in self.experiments:
            _check_learner(experiment)

    @property
    def trainer(self) -> dict[str, Any]:
        """The keys that decide the hardware. A scikit-learn model uses one process, whatever they say."""
        if self.networks:
            return self.networks[0].config.trainer
        return {"accelerator": self.experiments[0].config.trainer.get("accelerator", "auto")}

    def check(self, overwrite: bool, like: "Study | None" = None) -> None:
        """All that can be refused is refused here, before anything is written. `like` may lend its corpus."""
        first, lender = self.experiments[0], (like or self).experiments[0]
        if not overwrite and not first.config.inputs.metadata:  # else their spelling depends on the corpus
            require_free(self.run, self.recipe or first.config)
        for experiment in self.experiments:
            if _corpus_settings(experiment.config) == _corpus_settings(lender.config):
                experiment.corpus = lender.corpus
            experiment.check()
            if experiment.folds != first.folds:
                raise CovidnetError(
                    "A recipe's systems must share their corpus and folds. Give `data` keys at the top."
                )
            if not overwrite:
                require_free(experiment.run, experiment.config, experiment.record)
        for experiment in self.networks:
            if experiment.config.init.run:
                from covidnet.pipeline.neural.transfer import check_sources

                check_sources(experiment)
        first.announce()

    def claim(self, overwrite: bool) -> None:
        if self.recipe:
            names = [system.name for system in self.recipe.systems]
            record = fusion_record(names, [experiment.record for experiment in self.experiments], self.recipe.fusion)
            record["about"] = f"{self.experiments[0].about} {record['about']}"
            with claimed(self.run, self.recipe, record, overwrite):
                pass
        for experiment in self.experiments:
            experiment.claim(overwrite)

    def finish(self) -> None:
        if self.recipe:
            fuse_members(self.run, self.recipe)


def load_with_data(config: ConfigSource, data: str | Path | None, overrides: Overrides) -> Config | Recipe:
    loaded = load_config(config, overrides)
    return loaded if data is None else load_config(loaded, {"data.path": str(data)})


def default_name(config: Config | Recipe) -> str:
    return f"{config.name}-{corpus_name(config.systems[0].data.path)}"


def _corpus_settings(config: Config) -> tuple[object, ...]:
    return config.data, config.audio.max_seconds


def _check_learner(experiment: Experiment) -> None:
    if is_neural(experiment.config):
        from covidnet.pipeline.neural.learner import check_network

        check_network(experiment.config, experiment.frontend)
    else:
        from covidnet.pipeline.shallow.fitting import check_estimator

        check_estimator(experiment.config)
