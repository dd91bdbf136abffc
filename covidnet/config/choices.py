"""Which keys a user chose, as against those that only stand in a config because it spells out every default."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from covidnet.config.schema import ClassSpec, Component, Config, Section

# No person writes all of these; a config that covidnet wrote, or a copy of one, has them.
_SPELLED_OUT = {"inputs", "training", "init", "fitting", "augment", "audit", "resources"}


def chosen_keys(config: Config, stored: Config | None = None) -> dict[str, Any]:
    """With their values. If `config` was made from a run's `stored` one, only what was changed counts."""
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
