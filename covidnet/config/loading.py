"""From a file or a shipped name, plus overrides, to a checked config."""

import copy
import datetime
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from covidnet.config.key_advice import advise_on_key
from covidnet.config.plain_yaml import MOST_LEVELS, dump_yaml, parse_yaml, read_yaml
from covidnet.config.schema import Config, Recipe, flatten
from covidnet.console import warn
from covidnet.errors import CovidnetError, did_you_mean, nearest

ConfigSource = str | Path | Mapping[str, Any] | Config | Recipe
Overrides = Sequence[str] | Mapping[str, Any]
"""Overrides are `["a.b=1"]` as on the command line, or `{"a.b": 1}`."""

Schema = TypeVar("Schema", bound=BaseModel)
_TEXT_KEYS = {"name", "data.path", "data.label", "data.split_column", "init.run", "resources.cache"}
_TEXT_KEYS |= {"data.audio_folder", "data.join_on", "data.subject_pattern"}
_UNION_BRANCH = re.compile(r"\[|^(Range|float|str|constrained-.*)$")
_CLASS_KEYS = ("name", "class_path")
_CLASS_HOLDERS = ("optimizer", "scheduler", "loss", "logger")
_MOST_SYSTEMS = 500
_SHARED_KEYS = ("seed", "data", "audit", "resources")


def shipped_configs() -> dict[str, Path]:
    in_wheel = Path(__file__).parent / "shipped"
    folder = in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "configs"
    return {path.name: path for path in sorted(folder.glob("*.yaml"))}


def load_config(config: ConfigSource, overrides: Overrides = ()) -> Config | Recipe:
    """Reads a config, applies the overrides, and checks every key.

    Args:
        config: A YAML file, the name of a shipped config, a dict of such a file's keys, or a config that this
            function returned. A dict may have `{"a.b": 1}` for `{"a": {"b": 1}}`, and a class for its import path.
        overrides: Keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Returns:
        The config, with its sections as attributes. If it lists `systems`, it is a recipe of several.

    Examples:
        >>> covidnet.load_config("mel_bilstm", ["training.batch_size=32"]).training.batch_size
        32
    """
    return config_from_tree(*tree_of(config), overrides)


def tree_of(config: ConfigSource) -> tuple[dict[str, Any], str]:
    """Gives a config as plain data, and its name for errors."""
    if isinstance(config, Config | Recipe):
        return _as_tree(config), config.name
    if isinstance(config, Mapping):
        return _with_systems(apply_overrides({}, config), Path("config")), "config"
    if not isinstance(config, str | os.PathLike):
        raise CovidnetError(f"Expected a config as a file, a shipped name or a dict, found {type(config).__name__}.")
    return read_tree(config), Path(config).name


def config_from_tree(tree: dict[str, Any], source: str, overrides: Overrides = ()) -> Config | Recipe:
    """Checks a config that is given as plain data. `source` names it in errors."""
    tree = apply_overrides(tree, overrides)
    if "systems" not in tree:
        return validate(Config, tree, source)
    if not isinstance(tree["systems"], list) or not all(isinstance(system, dict) for system in tree["systems"]):
        raise CovidnetError(f"{source}: `systems` must be a list of single systems, each with its keys.")
    changed = apply_overrides({}, overrides).get("systems")
    if isinstance(changed, dict):
        for index, changes in changed.items():
            _warn_of_overruled(changes, tree, f"systems.{index}.")
    recipe = {key: tree.pop(key) for key in Recipe.model_fields if key in tree}
    recipe["systems"] = [validate(Config, _merged(system, tree), source) for system in recipe["systems"]]
    return validate(Recipe, recipe, source)


def dump_config(config: Config | Recipe) -> str:
    return dump_yaml(_as_tree(config))


def _as_tree(config: Config | Recipe) -> dict[str, Any]:
    tree = config.model_dump(mode="json")
    systems = tree.pop("systems", None)
    if not systems:
        return tree
    shared = {key: systems[0][key] for key in _SHARED_KEYS if all(system[key] == systems[0][key] for system in systems)}
    for system in systems:
        for key in shared:
            del system[key]
    return tree | shared | {"systems": systems}


def read_tree(config: str | Path, beside: Path = Path(), within_recipe: bool = False) -> dict[str, Any]:
    """Reads a config as plain data, with the configs that a recipe names filled in."""
    path = find_config(config, beside)
    return _with_systems({"name": path.stem} | read_yaml(path), path, within_recipe)


def _with_systems(tree: dict[str, Any], path: Path, within_recipe: bool = False) -> dict[str, Any]:
    if "systems" not in tree:
        return tree
    if within_recipe or not isinstance(tree["systems"], list):
        raise CovidnetError(f"{path}: `systems` must be a list of single systems.")
    if len(tree["systems"]) > _MOST_SYSTEMS:
        raise CovidnetError(f"{path}: it lists {len(tree['systems'])} systems, and the limit is {_MOST_SYSTEMS}.")
    for index, entry in enumerate(tree["systems"]):
        _warn_of_overruled(entry if isinstance(entry, dict) else {}, tree, f"systems.{index}.")
    return tree | {"systems": [_read_system(entry, path.parent) for entry in tree["systems"]]}


def _read_system(entry: Any, beside: Path) -> dict[str, Any]:
    """Reads an entry of `systems`. It is a config's name, or keys that change the config named under `config`."""
    keys = dict(entry) if isinstance(entry, dict) else {"config": entry}
    return _merged(read_tree(str(keys.pop("config")), beside, True), keys) if "config" in keys else keys


def _warn_of_overruled(system: dict[str, Any], top: dict[str, Any], prefix: str) -> None:
    for_all = flatten({key: value for key, value in top.items() if key not in Recipe.model_fields})
    for key, value in flatten(system).items():
        if for_all.get(key, value) != value:
            warn(f"{prefix}{key} has no effect, since {key} is set for all systems. Set it for each system instead.")


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        extends = (
            isinstance(old, dict)
            and isinstance(new, dict)
            and all(new.get(class_key) in (None, old.get(class_key)) for class_key in _CLASS_KEYS)
        )
        merged[key] = _merged(base[key], new) if extends else new
    return merged


def apply_overrides(tree: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    tree = copy.deepcopy(tree)
    if isinstance(overrides, Mapping):
        pairs = [(str(key), _as_plain(value, str(key))) for key, value in overrides.items()]
    elif isinstance(overrides, Iterable) and not isinstance(overrides, str):
        pairs = [parse_override(str(override)) for override in overrides]
    else:
        raise CovidnetError(f'Expected overrides such as ["seed=1"] or {{"seed": 1}}, found {overrides!r}.')
    # Names first: a new class starts without the old one's arguments.
    for key, value in sorted(pairs, key=lambda pair: pair[0].rpartition(".")[2] not in _CLASS_KEYS):
        *parents, leaf = key.split(".")
        if len(parents) >= MOST_LEVELS:
            raise CovidnetError(f"{_shortened(key)} is nested more than {MOST_LEVELS} levels deep, which is the limit.")
        node: Any = tree
        for parent in parents:
            if isinstance(node, list) and parent.isdigit() and int(parent) < len(node):
                node = node[int(parent)]
            elif isinstance(node, dict):
                if node.get(parent) is None:
                    node[parent] = {}
                elif isinstance(node[parent], str) and parent in _CLASS_HOLDERS:
                    node[parent] = {"class_path": node[parent]}
                node = node[parent]
            else:
                node = None
        if not isinstance(node, dict):
            raise CovidnetError(f"Cannot set '{key}': '{'.'.join(parents)}' is a value, and has no keys.")
        names_class = leaf == "class_path" or (leaf == "name" and parents[-1:] in (["frontend"], ["model"]))
        if names_class and node.get(leaf, value) != value:
            node.clear()
        node[leaf] = value
    return tree


def _as_plain(value: Any, key: str) -> Any:
    """Gives a Python value as a YAML file would hold it, since the run keeps its config as one."""
    if hasattr(value, "tolist") and not isinstance(value, type):  # from NumPy or pandas
        value = value.tolist()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {name: _as_plain(inner, f"{key}.{name}") for name, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_plain(inner, key) for inner in value]
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, os.PathLike | datetime.date):
        return str(value)
    if not isinstance(value, str | int | float | None):
        advice = "Give it as `data`." if key == "data.path" else "Give a class as `name`, with its arguments beside it."
        raise CovidnetError(
            f"{key}: a config holds text, numbers, lists and dicts, found {type(value).__name__}. {advice}"
        )
    return value


def validate(schema: type[Schema], tree: dict[str, Any], source: str) -> Schema:
    # A heading with nothing under it is an empty section.
    filled = {key: value for key, value in tree.items() if value is not None or key not in schema.model_fields}
    try:
        return schema.model_validate(filled)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise CovidnetError(f"{source}: {_explain(problems, schema)}") from None


def find_config(config: str | Path, beside: Path = Path()) -> Path:
    path = Path(config).expanduser()
    shipped = shipped_configs()
    if (beside / path).is_file():
        return beside / path
    name = path.name if path.suffix else f"{path.name}.yaml"
    if name in shipped and path.parent in (Path(), Path("configs")):
        return shipped[name]
    folder = (beside / path).parent
    local = {file.stem: str(path.with_name(file.name)) for file in folder.glob("*.y*ml")} if path.name else {}
    by_stem = {file.stem: file.name for file in shipped.values()} | local
    advice = _suggest_config(path.stem, by_stem)
    raise CovidnetError(f"'{config}' is neither a config file nor a shipped config. {advice}")


def find_shipped_config(name: str) -> Path:
    """Finds a shipped config, and never a file of the user's, which `covidnet configs NAME > NAME` has emptied."""
    by_stem = {path.stem: path for path in shipped_configs().values()}
    stem = name.removesuffix(".yaml")
    if stem in by_stem:
        return by_stem[stem]
    advice = _suggest_config(stem, {path.stem: path.name for path in by_stem.values()})
    raise CovidnetError(f"There is no shipped config '{name}'. {advice}")


def _suggest_config(stem: str, names_by_stem: dict[str, str]) -> str:
    meant = names_by_stem.get(nearest(stem, names_by_stem) or "")
    return did_you_mean(meant, "`covidnet configs` lists the shipped ones.")


def parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not key:
        advice = " To train on a corpus, put --data before it." if key and os.path.lexists(key) else ""
        raise CovidnetError(f"Expected key=value, such as trainer.max_epochs=5, found '{override}'.{advice}")
    is_text = key in _TEXT_KEYS or (key.startswith("data.columns.") and key != "data.columns.sounds")
    return key, text if is_text and text != "null" else parse_yaml(text, _shortened(override))


def _explain(problems: Sequence[Any], schema: type[BaseModel]) -> str:
    """Explains the first of pydantic's errors."""
    problem = problems[0]
    key = _key_of(problem)
    if not key:
        return f"{problem['msg'].removeprefix('Value error, ')}."
    if problem["type"] == "extra_forbidden":
        if key.startswith("data.filter."):
            return f"Unknown key '{key}'. A filter is a list of values, or has min and max."
        if problem["loc"][-2:-1] and problem["loc"][-2] in _CLASS_HOLDERS:
            return f"Unknown key '{key}'. A class takes class_path, and its arguments under init_args."
        if key == "fusion" and schema is Config:
            return "Unknown key 'fusion'. It belongs to a recipe, which lists several `systems`."
        return f"Unknown key '{key}'.{advise_on_key(key, schema=schema)}"
    if problem["type"] == "missing":
        return f"'{key}' is missing."
    given = _shortened(repr(problem["input"]))
    if problem["type"] == "model_type" and key in ("frontend", "model") and isinstance(problem["input"], str):
        return f"{key}: expected keys under it, found {given}. {did_you_mean(f'{key}.name')}"
    if problem["type"] == "model_type":
        return f"{key}: expected keys under it, found {given}."
    expected = problem["msg"].removeprefix("Value error, ").partition(", unable to parse")[0]
    # A key that takes a number or a word fails once for each.
    words = [
        other["ctx"]["expected"] for other in problems[1:] if other["type"] == "literal_error" and _key_of(other) == key
    ]
    return f"{key}: {', or '.join([expected, *words])}, found {given}."


def _key_of(problem: Any) -> str:
    return ".".join(str(part) for part in problem["loc"] if not _UNION_BRANCH.search(str(part)))


def _shortened(text: str) -> str:
    return text if len(text) <= 100 else f"{text[:100]}..."
