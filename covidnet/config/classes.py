"""Builds the classes that a config spells as LightningCLI does."""

import inspect
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from pydantic import ValidationError

from covidnet.config.schema import ClassSpec
from covidnet.errors import CovidnetError, suggest
from covidnet.registry import import_class


class NamedClass:
    """Checks and builds the class under a config's `key`. A name with no module is looked for in `home`."""

    def __init__(self, key: str, spec: Any, base: type, home: ModuleType) -> None:
        try:
            spec = ClassSpec.model_validate(spec)
        except ValidationError:
            raise CovidnetError(
                f"{key}: expected class_path, with the arguments under init_args, found {spec!r}."
            ) from None
        path = spec.class_path if "." in spec.class_path else f"{home.__name__}.{spec.class_path}"
        self.key = key
        self.cls = import_class(path, f"{key}.class_path")
        self.arguments = spec.arguments
        if not issubclass(self.cls, base):
            raise CovidnetError(f"{key}: {path} must be a subclass of {home.__name__}.{base.__name__}.")
        self.parameters = inspect.signature(self.cls).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in self.parameters.values())
        for name in self.arguments:
            if name not in self.parameters and not takes_any:
                raise CovidnetError(f"{key}: {path} has no argument '{name}'. {suggest(name, self.parameters)}")

    def build(self, *first: Any, defaults: Mapping[str, Any] | None = None) -> Any:
        """Builds the class. `defaults` apply where the class takes them and the config does not give them."""
        taken = {name: value for name, value in (defaults or {}).items() if name in self.parameters}
        try:
            return self.cls(*first, **taken | self.arguments)
        except Exception as error:
            raise CovidnetError(f"{self.key} ({self.cls.__name__}): {error}") from error


def named_classes(key: str, given: Any, base: type, home: ModuleType) -> list[NamedClass]:
    return [NamedClass(key, spec, base, home) for spec in class_specs(given)]


def class_specs(given: Any) -> list[Any]:
    """Lists the classes under a key that takes one class, a list of them, or only true or false."""
    if isinstance(given, list):
        return given
    return [] if given in (None, True, False) else [given]
