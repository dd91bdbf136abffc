"""Reads and writes YAML as people mean it, within limits of size.

With `yaml.safe_load`, a learning rate of `1e-4` would be text, the label `no` would be False, the id `007` would be 7,
and a time limit of `1:30` would be 90. Of a key that is given twice, the first would be dropped in silence. And a few
lines of aliases in the config of someone else's run could stand for billions of values, and hang the command that opens
it.
"""

import copy
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from covidnet.errors import CovidnetError
from covidnet.text import decode_text

MOST_CHARACTERS = 1_000_000
MOST_VALUES = 100_000
MOST_LEVELS = 50
_TOO_LARGE = (
    f"it is too large. The limits are {MOST_CHARACTERS:,} characters and {MOST_VALUES:,} values, "
    "counting an alias as all that it stands for"
)

_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{key.value}' is given twice; keep one", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that our loader, or a standard one, would take for something else."""


for _kind, _pattern in _SCALARS.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(f"^(?:{_pattern})$"), None)


def parse_yaml(text: str, source: str) -> Any:
    try:
        return copy.deepcopy(_load(text))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise CovidnetError(f"{source}{line}: not plain YAML: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise CovidnetError(f"{source}: not plain YAML: {str(error).splitlines()[0]}.") from None
    except (ValueError, KeyError, AttributeError) as error:  # a limit, or a value that does not fit its !!tag
        raise CovidnetError(f"{source}: {str(error)[:200]}.") from None


@functools.lru_cache(32)  # a command compares a run's stored config with its own a dozen times
def _load(text: str) -> Any:
    _require_within_limits(text)
    return yaml.load(text, _Loader)


@dataclass
class _Size:
    """Holds the size of a value, with its aliases expanded."""

    values: int = 1
    characters: int = 0
    levels: int = 0
    anchor: str | None = None


def _require_within_limits(text: str) -> None:
    """Checks the limits on the parser's events, before any value is built, since that takes the time and memory."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(_TOO_LARGE)
    opened = [_Size()]  # the lists and mappings that have not ended yet
    anchored: dict[str | None, _Size] = {}
    total = _Size(values=0)
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append(_Size(levels=1, anchor=event.anchor))
            added = _Size()
            finished = None
        elif isinstance(event, yaml.CollectionEndEvent):
            added = _Size(values=0)
            finished = opened.pop()
        elif isinstance(event, yaml.ScalarEvent):
            added = finished = _Size(characters=len(event.value), anchor=event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                raise ValueError(f"the alias *{event.anchor} has no anchor before it, or stands inside its own")
            added = finished = anchored[event.anchor]
        else:
            continue
        total.values += added.values
        total.characters += added.characters
        if len(opened) - 1 + added.levels > MOST_LEVELS:
            raise ValueError(f"it is nested more than {MOST_LEVELS} levels deep, which is the limit")
        if total.values > MOST_VALUES or total.characters > MOST_CHARACTERS:
            raise ValueError(_TOO_LARGE)
        if finished:
            anchored[finished.anchor] = finished
            opened[-1].values += finished.values
            opened[-1].characters += finished.characters
            opened[-1].levels = max(opened[-1].levels, finished.levels + 1)


def read_yaml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(4 * MOST_CHARACTERS + 1)
    if len(content) > 4 * MOST_CHARACTERS:  # no encoding takes more bytes for a character
        raise CovidnetError(f"{path}: {_TOO_LARGE}.")
    text = decode_text(content)
    tree = parse_yaml(text.replace("\N{NO-BREAK SPACE}", " "), str(path))
    if not isinstance(tree, dict):
        kind = {type(None): "nothing", list: "a list"}.get(type(tree), "plain text")
        raise CovidnetError(f"{path}: expected `key: value` lines, found {kind}.")
    return tree


def dump_yaml(tree: Any) -> str:
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
