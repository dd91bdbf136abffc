"""A config as the user gave it, with its --data and its overrides. Nothing here waits for torch."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from covidnet.config import Config, ConfigSource, Overrides, Recipe, load_config
from covidnet.config.loading import apply_overrides
from covidnet.config.schema import ClassSpec, Component, Section
from covidnet.console import warn
from covidnet.corpus.readers import require_present
from covidnet.runs import Run

Chosen = dict[str, Any]
"""The keys that the user set, with their values; as against those that only spell out a default."""

# No person writes all of these; a config that covidnet wrote, or a copy of one, has them.
_SPELLED_OUT = {"inputs", "training", "init", "fitting", "augment", "audit", "resources"}


@dataclass(frozen=True)
class UserConfig:
    config: Config | Recipe
    chosen: list[Chosen]  # for each system
    is_from_run: bool  # the config is a run's own


def read_user_config(config: ConfigSource, data: str | Path | None, overrides: Overrides) -> UserConfig:
    """Also refuses a corpus that is not there."""
    run = _run_with_config(config)
    source = run.config() if run else config
    loaded = load_config(source, overrides)
    is_from_run = run is not None and not run.edited_keys()
    stored: list[Config | None] = [None] * len(loaded.systems)
    if is_from_run:
        stored[:] = load_config(source).systems
    chosen = [_chosen_keys(system, own) for system, own in zip(loaded.systems, stored, strict=True)]
    if data is not None:
        if (apply_overrides({}, overrides).get("data") or {}).get("path") not in (None, str(data)):
            warn("data.path has no effect: --data is given too.")
        loaded = load_config(loaded, {"data.path": str(data)})
    require_present(loaded.systems[0].data)
    return UserConfig(loaded, chosen, is_from_run)


def _run_with_config(config: ConfigSource) -> Run | None:
    """Finds the run whose config.yaml this is, if it is one."""
    if not isinstance(config, str | Path):
        return None
    path = Path(config).expanduser()
    run = Run(path.parent)
    return run if path == run.config_file and run.has_config and run.is_readable else None


def _chosen_keys(config: Config, stored: Config | None) -> Chosen:
    """If `config` was made from a run's `stored` one, only what was changed counts."""
    given = dict(_given(config))
    if stored is None and not config.model_fields_set >= _SPELLED_OUT:
        return given
    usual = stored or Config(frontend=config.frontend, model=config.model)
    baseline = dict(_given(Config.model_validate(usual.model_dump())))
    if stored is None:  # the defaults of a front-end and a model are their classes'
        baseline = {key: value for key, value in baseline.items() if not key.startswith(("frontend.", "model."))}
    return {key: value for key, value in given.items() if key not in baseline or baseline[key] != value}


def _given(section: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in section:
        if name not in section.model_fields_set:
            continue
        if isinstance(value, Section | Component) and not isinstance(value, ClassSpec):
            yield from _given(value, f"{prefix}{name}.")
        elif name == "trainer":
            yield from ((f"trainer.{key}", own) for key, own in value.items())
        else:
            yield prefix + name, value
