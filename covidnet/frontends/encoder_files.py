"""Loads a pretrained encoder's first layers: by name, from a folder, or from the file that a run keeps."""

import contextlib
import io
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.errors import examples, import_extra
from covidnet.frontends.any_encoder import AnyEncoder
from covidnet.frontends.base import require
from covidnet.frontends.encoders import ENCODERS, Encoder

_PREPROCESSOR = "preprocessor_config.json"


def snapshot(encoder: Encoder | AnyEncoder) -> bytes:
    stored = {"config": encoder.config.to_json_string(use_diff=False), "weights": encoder.state_dict()}
    if isinstance(encoder, AnyEncoder):
        stored["extractor"] = encoder.extractor.to_json_string()
    content = io.BytesIO()
    torch.save(stored, content)
    return content.getvalue()


def load_encoder(model: str, chosen: Sequence[int]) -> Encoder | AnyEncoder:
    transformers = import_extra("transformers", "pretrained")
    transformers.logging.set_verbosity_error()  # it would list the layers that are left out on purpose
    transformers.logging.disable_progress_bar()
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)  # for a weight that only its training had, and its file lacks
            return (
                _from_snapshot(transformers, model, chosen)
                if Path(model).is_file()
                else _from_hub(transformers, model, chosen)
            )
    except (OSError, ValueError, ImportError) as error:
        raise ValueError(
            f"cannot use '{model}', as a folder or a Hugging Face name. {str(error).strip().splitlines()[0]}"
        ) from error


def _from_hub(transformers: Any, model: str, chosen: Sequence[int]) -> Encoder | AnyEncoder:
    source = _cached_copy(model, "model.safetensors") or _cached_copy(model, "pytorch_model.bin") or model
    config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
    extractor = None
    if config.model_type not in ENCODERS:
        place = _cached_copy(model, _PREPROCESSOR) or model
        extractor = transformers.AutoFeatureExtractor.from_pretrained(place, trust_remote_code=False)
    elif config.model_type not in ("whisper", "wav2vec2"):  # stored runs always normalise these two
        config.preprocessing = _preprocessing(transformers, model)
    full_model, loading_info = transformers.AutoModel.from_pretrained(
        source,
        config=_shortened(config, max(chosen)),
        dtype=torch.float32,
        output_loading_info=True,
        ignore_mismatched_sizes=True,
        trust_remote_code=False,
    )
    encoder = _wrapped(full_model, extractor, chosen)
    _require_loaded(encoder, full_model, loading_info)
    return encoder


def _from_snapshot(transformers: Any, path: str, chosen: Sequence[int]) -> Encoder | AnyEncoder:
    stored = _read_snapshot(path)
    config = _shortened(transformers.AutoConfig.for_model(**json.loads(stored["config"])), max(chosen))
    extractor = None
    if stored["extractor"]:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _PREPROCESSOR).write_text(stored["extractor"], encoding="utf-8")
            extractor = transformers.AutoFeatureExtractor.from_pretrained(folder, trust_remote_code=False)
    full_model = transformers.AutoModel.from_config(config, dtype=torch.float32, trust_remote_code=False)
    encoder = _wrapped(full_model, extractor, chosen)
    _load_snapshot(encoder, stored["weights"], max(chosen))
    return encoder


def _shortened(config: Any, depth: int) -> Any:
    if config.model_type in ENCODERS:
        require(depth <= config.num_hidden_layers, f"It has layers 0 to {config.num_hidden_layers}, not {depth}.")
        ENCODERS[config.model_type].shorten(config, depth)
    return config


def _wrapped(full_model: Any, extractor: Any, chosen: Sequence[int]) -> Encoder | AnyEncoder:
    return (
        AnyEncoder(full_model, extractor, chosen) if extractor else ENCODERS[full_model.config.model_type](full_model)
    )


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
        return {"config": stored["config"], "weights": stored["weights"], "extractor": stored.get("extractor")}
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
