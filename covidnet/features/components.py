"""Builds the classes that a config names, and checks that its settings fit them."""

from typing import Any

from torch import nn

from covidnet.config import Config
from covidnet.config.key_advice import advise_on_key
from covidnet.config.schema import Component
from covidnet.descriptors import DESCRIPTORS
from covidnet.descriptors.base import TableColumns
from covidnet.errors import CovidnetError, suggest
from covidnet.features.model_kinds import model_kind
from covidnet.frontends import FRONTENDS, Frontend
from covidnet.models import MODELS
from covidnet.notice import Notice
from covidnet.registry import JOINED, TABLE, Registry, Spec, is_import_path

STEERED_NOTICE = Notice(
    "steered training", "Optimistic: training was steered by the fold that it is scored on (training.select_on)."
)


def is_steered_by_the_scored_fold(config: Config) -> bool:
    return config.training.select_on == "scored_fold" and model_kind(config).follows_training_keys


def frontend_registry(spec: Spec) -> Registry:
    """Finds the registry that `frontend.name` is in. A front-end gives frames, and a descriptor gives one vector."""
    name = str(spec.get("name")) if isinstance(spec, dict) else ""
    if name == "joined" and isinstance(spec.get("parts"), list) and spec["parts"]:
        kinds = {frontend_registry(part) for part in spec["parts"]}
        if len(kinds) > 1:
            raise CovidnetError("frontend.parts: front-ends that give frames cannot be joined with descriptors.")
        return kinds.pop()
    if is_import_path(name):
        return FRONTENDS if issubclass(FRONTENDS.find(name), nn.Module) else DESCRIPTORS
    known = {**FRONTENDS.entries, **DESCRIPTORS.entries}
    if name and name.lower() not in known:
        raise CovidnetError(f"frontend.name: '{name}' is unknown. {suggest(name, known)}")
    return FRONTENDS if name.lower() in FRONTENDS.entries else DESCRIPTORS


def build_frontend(config: Config) -> Any:
    spec = config.frontend.model_dump()
    if spec["name"] == TABLE:
        return TableColumns().named(config.data.features or ())
    return frontend_registry(spec).build(spec, sample_rate=config.audio.rate)


def may_be_missing(spec: Spec) -> bool:
    """Tells whether the features may be NaN, which a descriptor says with its attribute `may_be_missing`."""
    if spec["name"] == JOINED:
        return any(map(may_be_missing, spec["parts"]))
    return getattr(frontend_registry(spec).find(spec["name"]), "may_be_missing", False)


def is_trainable(frontend: Any) -> bool:
    return isinstance(frontend, nn.Module) and any(weight.requires_grad for weight in frontend.parameters())


def gives_vector(config: Config, frontend: Any) -> bool:
    """Tells whether a whole recording becomes one vector, and not frames."""
    return bool(config.pool) or not isinstance(frontend, nn.Module)


def frame_dim(config: Config, frontend: Any) -> int:
    """Gives the number of values in a frame, as the model gets it."""
    dim = getattr(frontend, "dim", 1)
    if config.pool:
        dim *= len(config.pool)
    if config.normalise == "both":
        dim *= 2
    return dim


def with_defaults(config: Config) -> Config:
    """Checks the front-end's and the model's arguments, and gives a copy of the config with their defaults set."""
    spec = config.frontend.model_dump()
    config = config.model_copy(deep=True)
    config.frontend = Component(**frontend_registry(spec).resolve(spec, advise_on_key))
    config.model = Component(**MODELS.resolve(config.model.model_dump(), advise_on_key))
    return config


def resolve(config: Config) -> tuple[Config, Any]:
    """Gives the config with every default and `auto` resolved, and its front-end. The sample rate must be known."""
    config = with_defaults(config)
    config.audio.activity_threshold = 0.0 if config.has_events else config.audio.silence_below
    frontend = build_frontend(config)
    is_vector = gives_vector(config, frontend)
    has_one_frame = is_vector or (isinstance(frontend, Frontend) and frontend.count_frames(10**6) == 1)
    if config.normalise == "auto":
        preferred = getattr(MODELS.find(config.model.name), "normalise", "training")
        would_erase = preferred == "file" and (has_one_frame or config.audio.keep_level)
        config.normalise = "training" if would_erase else preferred  # type: ignore[assignment]
    if has_one_frame and config.normalise in ("file", "both"):
        raise CovidnetError(f"normalise={config.normalise} would erase a recording's one vector.")
    if config.pool and not isinstance(frontend, nn.Module):
        raise CovidnetError("pool needs frames, and a descriptor has none.")
    if config.inputs.join_modalities and not is_vector:
        raise CovidnetError(
            "inputs.join_modalities needs one vector for each recording: use a descriptor, or pool=mean,std."
        )
    kind = model_kind(config)
    if kind.follows_training_keys and may_be_missing(config.frontend.model_dump()):
        raise CovidnetError(f"Features of `{config.frontend.name}` need a scikit-learn model, such as model.name=lr.")
    if config.data.features and (config.augment.waveform_changes or config.fitting.imbalance == "information_rate"):
        raise CovidnetError("A table of features has no waveforms to change, or to take an information rate from.")
    needs_live = is_trainable(frontend) or (bool(config.augment.waveform_changes) and kind.changes_waveforms_live)
    if config.training.features == "auto":
        config.training.features = "live" if needs_live else "cached"
    if needs_live and config.training.features != "live":
        raise CovidnetError("A trainable front-end and changes to waveforms need training.features=live.")
    if config.has_events:
        _refuse_what_loses_times(config, has_one_frame)
    kind.check_and_complete(config, is_vector)
    return config, frontend


def _refuse_what_loses_times(config: Config, has_one_frame: bool) -> None:
    obstacles = {
        "a scikit-learn model": not model_kind(config).follows_training_keys,
        "features that are one vector for a recording": has_one_frame,
        "audio.keep=coughs": config.audio.keep == "coughs",
        "audio.drop_frames_below_db": config.audio.drop_frames_below_db,
        "a trainable front-end, or changes to waveforms": config.training.features == "live",
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise CovidnetError(f"data.target=events cannot be used with {obstacle}. Start from events.yaml.")
