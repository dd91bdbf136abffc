"""Suggests what someone may have meant by a key that does not exist."""

from collections.abc import Iterable, Iterator

from pydantic import BaseModel

from covidnet.config.schema import Config
from covidnet.errors import did_you_mean, nearest
from covidnet.text import simplify

# The arguments of Lightning's Trainer and of covidnet's own classes. They are written out, since asking the classes
# would import torch; a test compares the two.
ARGUMENTS = {
    "trainer": (
        "accelerator accumulate_grad_batches callbacks check_val_every_n_epoch deterministic devices "
        "enable_progress_bar gradient_clip_val limit_train_batches limit_val_batches log_every_n_steps logger "
        "max_epochs max_steps max_time min_epochs num_nodes precision profiler strategy"
    ),
    "model": (
        "C backbone blocks channels criterion dilated_blocks dropout gamma hidden k kernel layers learning_rate "
        "max_depth min_leaf penalty planes pooling pretrained rounds trees units weights width"
    ),
    "frontend": (
        "backend bandwidth bins_per_octave center deltas f0_max f0_min f_max f_min features gamma hop layers model "
        "module n_bands n_coefficients n_filters n_mels order parts per_frame pre_emphasis rasta speed subset "
        "trainable trainable_layers weights window"
    ),
}
_OTHER_TOOLS_NAMES = {
    "epochs": "max_epochs",
    "num_epochs": "max_epochs",
    "n_epochs": "max_epochs",
    "lr": "learning_rate",
    "sr": "sample_rate",
    "gpus": "devices",
    "random_state": "seed",
    "n_estimators": "trees",
    "hidden_size": "units",
    "num_layers": "layers",
}
_VERY_ALIKE = 0.85


def config_keys(schema: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in schema.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from config_keys(field.annotation, f"{prefix}{name}.")


def advise_on_key(key: str, arguments: Iterable[str] = (), schema: type[BaseModel] = Config) -> str:
    """Gives a space and a question that names the key meant, or '' if no key is near.

    `arguments` are the names that the key's own section takes, where a class defines them and not the schema.
    """
    section, _, name = key.rpartition(".")
    known = [*config_keys(schema), *(f"{section}.{argument}" for argument in arguments)]
    if schema is Config:
        for other_section, names in ARGUMENTS.items():
            if other_section != section:
                known += [f"{other_section}.{argument}" for argument in names.split()]
    siblings = [known_key for known_key in known if known_key.rpartition(".")[0] == section]
    meant = (
        _with_name(name, siblings)
        or _with_name(name, known)
        or _with_name(_OTHER_TOOLS_NAMES.get(simplify(name)), siblings + known)
        or _with_name(nearest(name, map(_name, siblings)), siblings)
        or _with_name(nearest(name, map(_name, known), _VERY_ALIKE), known)
    )
    return f" {did_you_mean(meant)}".rstrip()


def _name(key: str) -> str:
    return key.rpartition(".")[2]


def _with_name(name: str | None, keys: list[str]) -> str | None:
    """Finds the key whose last part is this name. Of several, it takes the first of the least nested."""
    matches = [key for key in keys if name and simplify(_name(key)) == simplify(name)]
    return min(matches, key=lambda key: key.count("."), default=None)
