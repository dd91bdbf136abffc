"""Any audio model of transformers, behind its own feature extractor."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.frontends.base import require
from covidnet.frontends.embedding import USUAL_WINDOW

_AUDIO_PARTS = ("audio_model", "audio_tower", "audio_encoder", "speech_encoder")
_LIMITS_IN_SECONDS = ("chunk_length", "chunk_length_s", "max_length_s")


class AnyEncoder(nn.Module):
    """Turns a waveform [1, samples] into the chosen layers' states [1, tokens, width]. All layers are computed."""

    def __init__(self, model: Any, extractor: Any, chosen: Sequence[int]) -> None:
        super().__init__()
        self.config = model.config
        self.extractor = extractor
        self.chosen = chosen
        parts = [getattr(model, name) for name in _AUDIO_PARTS if hasattr(model, name)]
        if not parts and (model.config.is_encoder_decoder or hasattr(model, "decoder")):
            parts = [model.get_encoder()]
        self.network = parts[0] if parts else model

    @property
    def rate(self) -> int:
        return int(self.extractor.sampling_rate)

    @property
    def seconds(self) -> float:
        """Gives the sound that it takes at once. The feature extractor would cut off what is over its limit."""
        return min([USUAL_WINDOW, *filter(None, (getattr(self.extractor, name, None) for name in _LIMITS_IN_SECONDS))])

    def forward(self, waveform: Tensor) -> Tensor:
        inputs = self.extractor(waveform[0].cpu().numpy(), sampling_rate=self.rate, return_tensors="pt")
        taken = inspect.signature(self.network.forward).parameters
        first, *others = sorted(inputs, key=lambda name: not inputs[name].is_floating_point())  # before any mask
        arguments = {name: inputs[name].to(waveform.device) for name in others if name in taken}
        if any(name == "output_hidden_states" or each.kind is each.VAR_KEYWORD for name, each in taken.items()):
            arguments["output_hidden_states"] = True
        output = self.network(inputs[first].to(waveform.device), **arguments)
        if isinstance(output, Tensor):  # a codec's, as [1, width, frames]
            require(list(self.chosen) == [1], "It shows only its output, which counts as layer 1.")
            return output.transpose(1, 2)
        states = getattr(output, "hidden_states", None) or ()
        require(bool(states), "It gives no hidden states. Wrap it in a module, for frontend.name=embedding.")
        require(max(self.chosen) < len(states), f"It has layers 0 to {len(states) - 1}, not {max(self.chosen)}.")
        # A picture's states are [1, width, rows, columns], and a later layer may have fewer tokens.
        layers = [states[layer].flatten(2) if states[layer].ndim == 4 else states[layer].mT for layer in self.chosen]
        tokens = max(layer.shape[2] for layer in layers)
        return torch.cat([nn.functional.interpolate(layer, tokens) for layer in layers], 1).mT
