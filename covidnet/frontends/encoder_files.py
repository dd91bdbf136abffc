"""Loads a pretrained encoder's first layers: by name, from a folder, or from the file that a run keeps."""

import contextlib
import io
import json
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.errors import examples, import_extra
from covidnet.frontends.base import require
from covidnet.frontends.encoders import ENCODERS, Encoder

_PREPROCESSOR = "preprocessor_config.json"


def snapshot(encoder: Encoder) -> bytes:
    content = io.BytesIO()
    torch.save({"config": encoder.config.to_json_string(use_diff=False), "weights": encoder.state_dict()}, content)
    return content.getvalue()


def load_encoder(model: str, depth: int) -> Encoder:
    transformers = import_extra("transformers", "pretrained")
    transformers.logging.set_verbosity_error()  # it would list the layers that are left out on purpose
    transformers.logging.disable_progress_bar()
    try:
        stored = _read_snapshot(model) if Path(model).is_file() else None
        if stored:
            config = transformers.AutoConfig.for_model(**json.loads(stored["config"]))
        else:
            source = _cached_copy(model, "model.safetensors") or _cached_copy(model, "pytorch_model.bin") or model
            config = transformers.AutoConfig.from_pretrained(source)
            if config.model_type not in ("whisper", "wav2vec2"):  # stored runs always normalise these two
                config.preprocessing = _preprocessing(transformers, model)
        require(
            config.model_type in ENCODERS,
            f"It is a '{config.model_type}' model; expected one of {', '.join(ENCODERS)}.",
        )
        require(depth <= config.num_hidden_layers, f"It has layers 0 to {config.num_hidden_layers}, not {depth}.")
        encoder_class = ENCODERS[config.model_type]
        encoder_class.shorten(config, depth)
        if stored:
            encoder = encoder_class(transformers.AutoModel.from_config(config, dtype=torch.float32))
            _load_snapshot(encoder, stored["weights"], depth)
            return encoder
        full_model, loading_info = transformers.AutoModel.from_pretrained(
            source, config=config, dtype=torch.float32, output_loading_info=True, ignore_mismatched_sizes=True
        )
        encoder = encoder_class(full_model)
        _require_loaded(encoder, full_model, loading_info)
        return encoder
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot use '{model}', as a folder or a Hugging Face name. {str(error).splitlines()[0]}"
        ) from error


def _cached_copy(model: str, file: str) -> str | None:
    """Finds a downloaded model's folder, if the cache holds this file, or knows that there is no preprocessor.

    By its name, transformers would ask the hub each time, and a compute node that cannot reach it may wait for ever.
    """
    hub = import_extra("huggingface_hub", "pretrained")
    if Path(model).is_dir():
        return None
    config, cached_file = (hub.try_to_load_from_cache(model, name) for name in ("config.json", file))
    is_known = isinstance(cached_file, str) or (cached_file is not None and file == _PREPROCESSOR)
    return str(Path(config).parent) if isinstance(config, str) and is_known else None


def _preprocessing(transformers: Any, model: str) -> dict[str, Any]:
    """Returns how the model's input was scaled in training, if a preprocessor_config.json says so."""
    with contextlib.suppress(OSError):
        settings, _ = transformers.FeatureExtractionMixin.get_feature_extractor_dict(
            _cached_copy(model, _PREPROCESSOR) or model
        )
        return {key: settings[key] for key in ("do_normalize", "mean", "std") if key in settings}
    return {}


def _read_snapshot(path: str) -> dict[str, Any]:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        return {"config": stored["config"], "weights": stored["weights"]}
    except Exception as error:
        raise ValueError("It is a file, and not an encoder that a run has kept; or it is damaged.") from error


def _load_snapshot(encoder: nn.Module, weights: dict[str, Tensor], depth: int) -> None:
    needed = encoder.state_dict()
    wrong = [name for name, weight in needed.items() if name not in weights or weights[name].shape != weight.shape]
    # A snapshot may hold more layers than are asked for.
    unused_layers = [name for name in weights if name.startswith("layers.") and int(name.split(".")[1]) >= depth]
    _refuse_weights([*wrong, *(set(weights) - set(needed) - set(unused_layers))])
    encoder.load_state_dict({name: weights[name] for name in needed})


def _require_loaded(encoder: nn.Module, full_model: nn.Module, loading_info: dict[str, Any]) -> None:
    """Raises if a weight that the encoder uses was missing, unexpected or of another size.

    transformers itself fills a missing weight with random values, and drops an unexpected one.
    """
    modules = {module for module in encoder.modules() if not isinstance(module, nn.ModuleList)}
    used_prefixes = tuple(f"{name}." for name, module in full_model.named_modules() if module in modules)
    mismatched = [name for name, *_ in loading_info["mismatched_keys"]]
    names = [*loading_info["missing_keys"], *mismatched, *loading_info["unexpected_keys"]]
    unprefixed = [name.removeprefix(f"{full_model.base_model_prefix}.") for name in names]
    _refuse_weights([name for name in unprefixed if name.startswith(used_prefixes)])


def _refuse_weights(names: list[str]) -> None:
    require(
        not names,
        f"Its weights do not match its architecture: {len(names)} are missing, spare or of another size "
        f"({examples(sorted(names))}).",
    )
