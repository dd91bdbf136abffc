"""Turns a sweep's `key=a,b` into the overrides and the name of each run."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from covidnet.config import Overrides
from covidnet.config.loading import parse_override
from covidnet.errors import CovidnetError
from covidnet.files import digest

Sweep = Sequence[str] | Mapping[str, Sequence[Any]]
"""A sweep is `["a.b=1,2"]` as on the command line, or `{"a.b": [1, 2]}`."""

_MOST_POINTS = 1000
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]

    @property
    def setting(self) -> str:
        """Returns the point's keys and values as text, without the seed."""
        return " ".join(f"{key}={value}" for key, value in self.values.items() if not _is_seed(key))

    @property
    def suffix(self) -> str:
        """Returns the end of the run folder's name. It stays the same when the sweep gets more values."""
        spelled = "".join(f"-{_short_key(key)}_{value}" for key, value in sorted(self.values.items()))
        safe = re.sub(r"[^A-Za-z0-9_.+-]+", "_", spelled)[:_LONGEST_NAME]
        return spelled if safe == spelled else f"{safe}-{digest(spelled)[:8]}"

    def after(self, overrides: Overrides) -> dict[str, Any]:
        given = dict(overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides))
        for key in given.keys() & self.values.keys():
            raise CovidnetError(f"{key} is both swept and set to {given[key]}. Leave one of the two out.")
        return given | self.values


def points_of(sweep: Sweep) -> list[Point]:
    """Returns every combination of the sweep's values. With no sweep, that is one point that changes nothing."""
    listed = [sweep] if isinstance(sweep, str) else sweep
    axes: dict[str, Sequence[Any]] = {}
    pairs = listed.items() if isinstance(listed, Mapping) else map(_parse_axis, listed)
    for key, values in pairs:
        if key in axes:
            raise CovidnetError(f"--sweep {key} is given twice. List all its values in one: {key}=a,b,c")
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise CovidnetError(f"--sweep {key}: expected a list of values, found {values!r}.")
        for index, value in enumerate(values):
            if value in values[:index]:
                raise CovidnetError(f"--sweep {key} lists {value} twice.")
        axes[key] = values
    count = math.prod(map(len, axes.values()))
    if count > _MOST_POINTS:
        raise CovidnetError(f"The sweep has {count} runs for each config, and the limit is {_MOST_POINTS}.")
    return [Point(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]


def folder_suffix(point: Point) -> str:
    return "".join(f"-{_short_key(key)}" for key in sorted(point.values))[:_LONGEST_NAME]


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    """Parses `key=a,b` into the key and its values. Commas within brackets or quotes belong to a value."""
    key, equals, rest = text.partition("=")
    values = [""]
    depth = 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", rest, re.DOTALL):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if not key or not equals or not all(map(str.strip, values)):
        raise CovidnetError(f"--sweep: expected a key and its values, such as seed=0,1,2, found '{text}'.")
    return key, [parse_override(f"{key}={value.strip()}")[1] for value in values]


def _is_seed(key: str) -> bool:
    return bool(re.fullmatch(r"(systems\.\d+\.)?seed", key))


def _short_key(key: str) -> str:
    """Returns the last part of a key that says something: `model` for `model.name`."""
    return re.sub(r"\W", "_", re.sub(r"\.(name|class_path)$", "", key).rpartition(".")[2])
