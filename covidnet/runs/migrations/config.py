"""Writes out the values that a stored config lacks, so that a new default never changes what an old run means."""

import copy
from collections.abc import Iterator
from typing import Any

# Each key that came after the first release, with the value that does what was done without it. A line never changes.
_ADDED_KEYS: dict[str, dict[str, Any]] = {
    "data": {
        "columns": {},
        "audio_folder": None,
        "join": [],
        "join_on": None,
        "subject_pattern": None,
        "link_subjects": True,
        "time_unit": "auto",
        "classes": None,
        "target": None,
        "split_lists": None,
        "train_share": 1.0,
        "features": None,
        "uk": {"splits": "splits", "test": "test"},
        "sprsound": {"task": "1-1", "test": "inter"},
        "icbhi": {"task": "cycles"},
    },
    "data.columns": {
        **dict.fromkeys(("path", "id", "subject", "other_id", "modality", "fold", "split")),
        **dict.fromkeys(("start", "end", "duration", "channel")),
        "sounds": {},
    },
    "audio": {"keep": "all", "keep_level": False},
    "training": {
        "optimizer": None,
        "scheduler": None,
        "loss": None,
        "whole_recordings": False,
        "shared_network": False,
        "min_batches": 1,
        "balance_on": [],
        "refit": False,
        "loop_short": False,
        "class_shares": "equal",
    },
    "augment": {"level": 0.0, "stretch": 1.0, "frequency_shift": 0},
    "resources": {"cache_limit_gb": None, "parallel_folds": None, "threads_per_fold": None},
}
_ADDED_TO_A_SYSTEM = {"only_for": None, "events": {"collar": 0.2}}
# The same for the arguments of front-ends and models, by the class's name.
_ADDED_ARGUMENTS: dict[str, dict[str, Any]] = {
    "bilstm": {"pooling": "mean"},
    "bigru": {"pooling": "mean"},
    "pretrained": {"trainable_layers": 0, "speed": 1},
}


def with_added_keys(tree: dict[str, Any]) -> dict[str, Any]:
    """Gives a stored config, of a system or of a recipe, with every key that has been added since."""
    tree = copy.deepcopy(tree)
    for section, added in _sections(tree):
        for key, value in added.items():
            section.setdefault(key, copy.deepcopy(value))
    return tree


def without_added_keys(tree: dict[str, Any]) -> dict[str, Any]:
    """Leaves out the added keys that have their old value, so that any release gets the same digest of a config."""
    tree = copy.deepcopy(tree)
    for section, added in list(_sections(tree)):
        for key, value in added.items():
            if key in section and section[key] == value:
                del section[key]
    return tree


def _sections(tree: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yields each part of a config that has gained keys, with those keys."""
    for system in (tree, *tree.get("systems", ())):
        if "systems" not in system:
            yield system, _ADDED_TO_A_SYSTEM
        for path, added in _ADDED_KEYS.items():
            section: Any = system
            for name in path.split("."):
                section = section.get(name) if isinstance(section, dict) else None
            if isinstance(section, dict):
                yield section, added
        for component in _components([system.get("frontend"), system.get("model")]):
            yield component, _ADDED_ARGUMENTS.get(str(component.get("name")), {})


def _components(specs: Any) -> Iterator[dict[str, Any]]:
    """Yields front-ends and models, and the parts of a joined front-end."""
    for spec in specs if isinstance(specs, list) else ():
        if isinstance(spec, dict):
            yield spec
            yield from _components(spec.get("parts"))
