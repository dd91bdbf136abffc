"""Finds the class that a config names, and checks the arguments given for it."""

import importlib
import inspect
import sys
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from covidnet.errors import CovidnetError, did_you_mean, nearest, suggest

Spec = Mapping[str, Any]
"""A spec holds a `name`, with the constructor's arguments beside it."""

JOINED = "joined"
"""The entry whose `parts` are specs themselves."""

TABLE = "table"
"""The front-end of a corpus that is a table of features."""


def is_import_path(name: str) -> bool:
    return "." in name or ":" in name


def import_paths(spec: Any) -> list[str]:
    """Returns the classes from outside covidnet that a spec names, at any depth."""
    if isinstance(spec, list):
        return [path for part in spec for path in import_paths(part)]
    if not isinstance(spec, Mapping):
        return []
    paths = [spec["name"]] if is_import_path(str(spec.get("name", ""))) else []
    return paths + import_paths(list(spec.values()))


def texts_in(spec: Any) -> list[str]:
    """Returns the arguments that are text, and so may name a file, at any depth."""
    if isinstance(spec, Mapping):
        return texts_in([value for key, value in spec.items() if key != "name"])
    if isinstance(spec, list):
        return [text for part in spec for text in texts_in(part)]
    return [spec] if isinstance(spec, str) else []


class Registry:
    """Maps names to classes. An entry is a class, or the import path of one that needs an extra."""

    def __init__(
        self, key: str, entries: Mapping[str, type | str], supplied: tuple[str, ...], offered: tuple[str, ...] = ()
    ) -> None:
        self.key = key
        self.entries = entries
        self.supplied = supplied  # arguments that covidnet passes, and a config may not
        self.offered = offered  # likewise; but a user's class need not take them, and its config may give them

    def takes(self, name: str, argument: str) -> bool:
        return argument in inspect.signature(self.find(name)).parameters

    def find(self, name: str) -> type:
        entry = name if is_import_path(name) else self.entries.get(name.lower())
        if entry is None:
            advice = suggest(name, self.entries)
            if not nearest(name, self.entries):
                advice += f" For a class of your own, give its module too: my_file.{name}"
            raise CovidnetError(f"{self.key}.name: '{name}' is unknown. {advice}")
        return import_class(entry, f"{self.key}.name") if isinstance(entry, str) else entry

    def resolve(self, spec: Spec, advise: Callable[[str, Iterable[str]], str] | None = None) -> dict[str, Any]:
        """Checks the spec and writes out every default, so that it means the same in later releases.

        A class's `config_defaults` take the place of its constructor's.
        `advise` is given an unknown key and the class's arguments, and says which key was meant.
        """
        if not isinstance(spec, Mapping) or not isinstance(spec.get("name"), str):
            raise CovidnetError(f"{self.key}: expected a name and its arguments, found {spec!r}.")
        name = spec["name"]
        if name == JOINED:
            if set(spec) != {"name", "parts"} or not isinstance(spec["parts"], list) or not spec["parts"]:
                raise CovidnetError(f"{self.key}: '{JOINED}' takes only `parts`, a list with a name in each entry.")
            return {"name": name, "parts": [self.resolve(part, advise) for part in spec["parts"]]}
        cls = self.find(name)
        constructor = inspect.getattr_static(cls, "__init__")
        supplied = self.supplied
        if getattr(constructor, "__module__", "").startswith("covidnet."):
            supplied += self.offered
        declared = inspect.signature(cls).parameters.values()
        named = {
            parameter.name: parameter
            for parameter in declared
            if parameter.name not in supplied
            and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        }
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared)
        hints = typing.get_type_hints(constructor)
        resolved: dict[str, Any] = {"name": name if is_import_path(name) else name.lower()}
        resolved |= {
            key: _as_yaml(parameter.default) for key, parameter in named.items() if _is_plain(parameter.default)
        }
        resolved |= {key: value for key, value in getattr(cls, "config_defaults", {}).items() if key in named}
        for key, value in spec.items():
            if key == "name":
                continue
            if key in supplied:
                remedy = "Set audio.sample_rate." if key == "sample_rate" else "Leave it out."
                raise CovidnetError(f"{self.key}.{key} is set by covidnet. {remedy}")
            if key not in named and not takes_any:
                advice = advise(f"{self.key}.{key}", named) if advise else ""
                advice = advice or f" It takes {', '.join(named) or 'no arguments'}."
                raise CovidnetError(f"Unknown key '{self.key}.{key}' for {name}.{advice}")
            resolved[key] = self._validate_argument(key, value, hints.get(key, Any))
        for key, parameter in named.items():
            if parameter.default is parameter.empty and key not in (*resolved, *self.offered):
                raise CovidnetError(f"{self.key}.{key} is missing: {name} needs it.")
        return resolved

    def build(self, spec: Spec, **supplied: Any) -> Any:
        arguments = self.resolve(spec)
        cls = self.find(arguments.pop("name"))
        if spec["name"] == JOINED:
            return cls([self.build(part, **supplied) for part in spec["parts"]])
        try:
            return cls(**arguments | supplied)
        except (TypeError, ValueError) as error:
            raise CovidnetError(f"{self.key} ({spec['name']}): {error}") from error

    def _validate_argument(self, key: str, value: Any, annotation: Any) -> Any:
        try:
            adapter = TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True))
            checked = adapter.validate_python(value)
        except ValidationError as error:
            raise CovidnetError(f"{self.key}.{key}: {error.errors()[0]['msg']}, found {value!r}.") from None
        return _as_yaml(checked) if _is_plain(checked) else value


def import_class(path: str, key: str) -> type:
    module, _, attribute = path.replace(":", ".").rpartition(".")
    # The installed command, unlike `python train.py`, does not look in the working directory.
    if not module.startswith("covidnet.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        imported = importlib.import_module(module)
        cls = getattr(imported, attribute, None)
    except CovidnetError:
        raise
    except (ImportError, AttributeError, ValueError) as error:
        raise CovidnetError(
            f"{key}: cannot import '{path}' ({error}). "
            "Its module must be installed, on PYTHONPATH or in the working directory."
        ) from error
    if cls is None:
        meant = nearest(attribute, [name for name, value in vars(imported).items() if isinstance(value, type)])
        advice = did_you_mean(meant and f"{module}.{meant}")
        raise CovidnetError(f"{key}: cannot import '{path}', since {module} has no such class. {advice}".rstrip())
    if not isinstance(cls, type):
        raise CovidnetError(f"{key}: '{path}' is not a class.")
    return cls


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


def _as_yaml(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
