"""Reads a config as the user gave it, with --data and the overrides. Nothing here imports torch."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from covidnet.config import Config, ConfigSource, Overrides, Recipe, load_config
from covidnet.config.loading import apply_overrides
from covidnet.config.schema import ClassSpec, Component, Section
from covidnet.console import warn
from covidnet.corpus.frames import TableSource, as_path
from covidnet.corpus.loading import corpus_name, understand_corpus
from covidnet.corpus.readers import require_exists
from covidnet.corpus.screening import require_some_audio
from covidnet.errors import CovidnetError
from covidnet.resources import cache_folder
from covidnet.runs import Run

ChosenKeys = dict[str, Any]
"""The keys that the user set, with their values. A key that only spells out a default is not among them."""

# No person writes all of these; a config that covidnet wrote, or a copy of one, has them.
_SECTIONS_OF_A_FULL_CONFIG = {"inputs", "training", "init", "fitting", "augment", "audit", "resources"}


@dataclass(frozen=True)
class UserConfig:
    config: Config | Recipe
    chosen: list[ChosenKeys]  # for each system
    is_from_run: bool  # the config is a run's own

    def run_at(self, out: str | Path | None, parent: Path = Path("checkpoints"), suffix: str = "") -> Run:
        """Gives the run to train into. Without `out`, it has its default name and the `suffix`, in `parent`."""
        return Run(out or parent / f"{self.config.name}-{corpus_name(self.config.systems[0].data.path)}{suffix}")

    def ask_about_corpus(self) -> None:
        """Raises what is open or wrong in the corpus's tables and names. This is quick, as it needs no torch."""
        system = self.config.systems[0]
        if system.data.path:
            require_some_audio(understand_corpus(system.data, cache_folder(system.resources.cache)))


def read_user_config(config: ConfigSource, data: TableSource | None, overrides: Overrides) -> UserConfig:
    """Loads the config, finds the keys that the user set, and checks that the corpus exists."""
    run = _run_with_config(config)
    source = run.config() if run else config
    loaded = load_config(source, overrides)
    is_from_run = run is not None and not run.edited_keys()
    if is_from_run:
        pairs = zip(loaded.systems, load_config(source).systems, strict=True)
        chosen = [_changed_keys(system, _all_keys(stored)) for system, stored in pairs]
    else:
        chosen = [_chosen_keys(system) for system in loaded.systems]
    if isinstance(loaded, Recipe) and any(system.has_events for system in loaded.systems):
        raise CovidnetError(f"{loaded.name} fuses several systems, and timed events cannot be fused. Use events.yaml.")
    if isinstance(loaded, Recipe) and not all(suits := [system.suits_its_target for system in loaded.systems]):
        loaded = _with_only(loaded, suits)
        chosen = list(itertools.compress(chosen, suits))
    if data is not None:
        data = as_path(data, "data", loaded.systems[0].resources.cache)
        data_overrides = apply_overrides({}, overrides).get("data") or {}
        if data_overrides.get("path") not in (None, str(data)):
            warn("data.path has no effect: --data is given too.")
        loaded = load_config(loaded, {"data.path": str(data)})
    if path := loaded.systems[0].data.path:
        require_exists(Path(path).expanduser().absolute())
    return UserConfig(loaded, chosen, is_from_run)


def _with_only(recipe: Recipe, is_kept: list[bool]) -> Recipe:
    if sum(is_kept) < 2:
        raise CovidnetError(f"{recipe.name}: `only_for` leaves fewer than two systems for this data.target.")
    weights = recipe.fusion.weights and list(itertools.compress(recipe.fusion.weights, is_kept))
    fusion = recipe.fusion.model_copy(update={"weights": weights})
    return recipe.model_copy(update={"systems": list(itertools.compress(recipe.systems, is_kept)), "fusion": fusion})


def _run_with_config(config: ConfigSource) -> Run | None:
    """Finds the run whose config.yaml this is, if it is one."""
    if not isinstance(config, str | Path):
        return None
    path = Path(config).expanduser()
    run = Run(path.parent)
    return run if path == run.config_file and run.has_config and run.is_readable else None


def _chosen_keys(config: Config) -> ChosenKeys:
    """Gives the keys that a config sets. If it spells out all keys, only those that differ from the defaults count."""
    if not config.model_fields_set >= _SECTIONS_OF_A_FULL_CONFIG:
        return dict(_explicit_keys(config))
    defaults = _all_keys(Config(frontend=config.frontend, model=config.model))
    # The defaults of a front-end and a model are in their classes, and not in the schema.
    defaults = {key: value for key, value in defaults.items() if not key.startswith(("frontend.", "model."))}
    return _changed_keys(config, defaults)


def _changed_keys(config: Config, baseline: dict[str, Any]) -> ChosenKeys:
    return {key: value for key, value in _explicit_keys(config) if key not in baseline or baseline[key] != value}


def _all_keys(config: Config) -> dict[str, Any]:
    return dict(_explicit_keys(Config.model_validate(config.model_dump())))


def _explicit_keys(section: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in section:
        if name not in section.model_fields_set:
            continue
        if isinstance(value, Section | Component) and not isinstance(value, ClassSpec):
            yield from _explicit_keys(value, f"{prefix}{name}.")
        elif name == "trainer":
            yield from ((f"trainer.{key}", setting) for key, setting in value.items())
        else:
            yield prefix + name, value
