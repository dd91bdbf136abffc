"""A command's config, with its --data and its overrides."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covidnet.config import Config, ConfigSource, Overrides, Recipe, load_config
from covidnet.config.choices import chosen_keys
from covidnet.config.loading import apply_overrides
from covidnet.console import warn
from covidnet.runs import Run


@dataclass
class Request:
    config: Config | Recipe
    chosen: list[dict[str, Any]]  # for each system, the keys that the user set
    is_from_run: bool  # the config is a run's own


def read_request(config: ConfigSource, data: str | Path | None, overrides: Overrides) -> Request:
    loaded = load_config(config, overrides)
    stored: list[Config | None] = [None] * len(loaded.systems)
    is_from_run = isinstance(config, str | Path) and _is_a_runs_config(Path(config).expanduser())
    if is_from_run:
        stored[:] = load_config(config).systems
    chosen = [chosen_keys(system, own) for system, own in zip(loaded.systems, stored, strict=True)]
    if data is not None:
        if (apply_overrides({}, overrides).get("data") or {}).get("path") not in (None, str(data)):
            warn("data.path has no effect: --data is given too.")
        loaded = load_config(loaded, {"data.path": str(data)})
    return Request(loaded, chosen, is_from_run)


def _is_a_runs_config(path: Path) -> bool:
    run = Run(path.parent)
    return path == run.config_file and run.is_readable and not run.edited_keys()
