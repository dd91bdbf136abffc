"""Each front-end on the device and in a padded batch, against the CPU with one clip at a time.

The CPU's own values are held against known_values.json, which a test compares with the front-ends of today. After a
deliberate change to a front-end, write it anew with `cd scripts && python -m gpu_checks.frontends`.
"""

import copy
import json
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from covidnet.audio.made_up import made_up_cough
from covidnet.frontends import FRONTENDS, Frontend
from covidnet.hardware import full_precision
from gpu_checks.table import OTHER_KERNELS, Bench, Row, relative_error, unless_it_fails, within

KNOWN_VALUES = Path(__file__).with_name("known_values.json")

_NEED_ARGUMENTS = ("joined", "pretrained", "embedding")
SPECS: dict[str, dict[str, Any]] = {name: {"name": name} for name in FRONTENDS.entries if name not in _NEED_ARGUMENTS}
SPECS |= {
    "fbcqt, trainable": {"name": "fbcqt", "backend": "nnaudio", "trainable": True, "bins_per_octave": 24},
    "joined": {"name": "joined", "parts": [{"name": "mfcc"}, {"name": "rasta_plp"}]},
    "embedding": {"name": "embedding", "module": {"name": "torch.nn.AdaptiveMaxPool1d", "output_size": 8}, "window": 1},
}

_SIZES = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 64}
_CONVOLUTIONS = _SIZES | {"conv_dim": [16] * 7, "num_conv_pos_embedding_groups": 2}
_ENCODERS: dict[str, dict[str, Any]] = {
    "whisper": {"d_model": 48, "encoder_layers": 2, "decoder_layers": 1, "encoder_ffn_dim": 64, "decoder_ffn_dim": 64},
    "wav2vec2": _CONVOLUTIONS,
    "wavlm": _CONVOLUTIONS,
    "audio-spectrogram-transformer": _SIZES,
    "data2vec-audio": _CONVOLUTIONS,  # stands for the kinds that run through their own feature extractor
}


def check(bench: Bench) -> Iterator[Row]:
    known = json.loads(KNOWN_VALUES.read_bytes())
    mixed = (7, 3.1, 3.0, 0.7, 0.02) if bench.is_gpu else (0.7, 0.02)
    for name, spec in SPECS.items():
        what = f"Front-end {name}"
        seconds = (70, *mixed) if bench.is_gpu and name == "fbcqt" else mixed  # which is taken in pieces
        yield unless_it_fails(what, partial(_compare, what, spec, 44100, seconds, bench.device, known[name]))
    if not find_spec("transformers"):
        yield Row("Front-end pretrained", "needs the `pretrained` extra", "not run")
        return
    for kind in _ENCODERS if bench.is_gpu else ["whisper"]:
        what = f"Front-end pretrained, {kind}"
        spec = {"name": "pretrained", "model": random_encoder(kind, bench.folder), "layers": [1, 2]}
        yield unless_it_fails(what, partial(_compare, what, spec, 16000, mixed, bench.device))


@torch.no_grad()
@full_precision()
def _compare(
    what: str,
    spec: dict[str, Any],
    rate: int,
    seconds: tuple[float, ...],
    device: torch.device,
    known: list[float] | None = None,
) -> Row:
    frontend = FRONTENDS.build(spec, sample_rate=rate).eval()
    clips = [_sound(round(length * rate), rate) for length in seconds]
    padded = torch.nn.utils.rnn.pad_sequence(clips, batch_first=True, padding_value=0.5)  # which must count as silence
    batch, _ = copy.deepcopy(frontend).to(device)(padded.to(device), [len(clip) for clip in clips])
    errors = []
    for clip, found in zip(clips, batch.cpu(), strict=True):
        alone = frontend(clip[None])[0][0]
        errors.append(relative_error(found, torch.nn.functional.pad(alone, (0, 0, 0, len(found) - len(alone)))))
    differences = {"from the CPU": (float(np.max(errors)), OTHER_KERNELS)}
    if known:
        differences["from known values"] = relative_error(_projections(frontend), torch.tensor(known)), OTHER_KERNELS
    return within(what, differences)


def _sound(samples: int, rate: int) -> Tensor:
    rng = np.random.default_rng(samples)
    coughs = np.resize(np.pad(made_up_cough(rate, rng), (0, rate // 5)), samples)
    return torch.from_numpy(0.8 * coughs + rng.normal(0, 0.003, samples)).float()


@torch.no_grad()
def _projections(frontend: Frontend) -> Tensor:
    """Sums the features of one sound with random weights, several times over, so that any change shows."""
    features = frontend(_sound(frontend.sample_rate, frontend.sample_rate)[None])[0].flatten()
    weights = np.random.default_rng(0).uniform(-1, 1, (6, len(features)))
    return (torch.from_numpy(weights) @ features.double()).float()


def random_encoder(kind: str, folder: Path) -> str:
    """Saves a tiny encoder with random weights, and gives its folder."""
    import transformers

    transformers.logging.disable_progress_bar()
    torch.manual_seed(0)
    model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **_ENCODERS[kind]))
    model.save_pretrained(folder / kind)
    if kind == "data2vec-audio":
        transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder / kind)
    return str(folder / kind)


if __name__ == "__main__":
    values = {name: _projections(FRONTENDS.build(spec, sample_rate=44100)).tolist() for name, spec in SPECS.items()}
    lines = [f"  {json.dumps(name)}: {[float(f'{value:.6g}') for value in row]}" for name, row in values.items()]
    KNOWN_VALUES.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
