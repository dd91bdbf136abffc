"""Keys that a stored config may lack, each with the value that does what was done without it."""

from typing import Any

_ADDED: dict[str, Any] = {
    "data.train_share": 1,
    "audio.keep": "all",
    "training.optimizer": None,
    "training.scheduler": None,
    "training.loss": None,
    "training.whole_recordings": False,
    "training.shared_network": False,
    "training.min_batches": 1,
    "training.balance_on": [],
    "training.refit": False,
    "training.loop_short": False,
    "training.class_shares": "equal",
    "augment.level": 0,
}
# Arguments of front-ends and models, by the class's name.
_ADDED_ARGUMENTS: dict[str, dict[str, Any]] = {
    "bilstm": {"pooling": "mean"},
    "bigru": {"pooling": "mean"},
    "pretrained": {"trainable_layers": 0, "speed": 1},
}


def without_added_keys(tree: Any, prefix: str = "") -> Any:
    """A dumped config, less those that have that value. So it compares and hashes as it did before they were added."""
    if isinstance(tree, list):
        return [without_added_keys(part) for part in tree]
    if not isinstance(tree, dict):
        return tree
    arguments = _ADDED_ARGUMENTS.get(str(tree.get("name")), {})
    kept = {}
    for key, value in tree.items():
        if value != _ADDED.get(prefix + str(key), arguments.get(key, ...)):
            kept[key] = without_added_keys(value, f"{key}.")
    return kept
