"""The cough finder's front-end, network and loss, as the classes that cough_finder.yaml names."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, softplus

from covidnet.audio.bands import BANDS, band_powers, hop_at
from covidnet.audio.cough_finder import SHIPPED_WEIGHTS, SURE_FRAMES, network
from covidnet.frontends import Frontend

_PEAK_WEIGHT = 0.05  # relative to the loss of the frames


class Bands(Frontend):
    """Gives the frames that the finder computes in NumPy."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__(sample_rate, BANDS, hop=hop_at(sample_rate))

    def analyse(self, waveforms: Tensor) -> Tensor:
        padded = np.pad(waveforms.cpu().numpy(), ((0, 0), (0, 1)))  # for the last of 1 + samples // hop frames
        frames = [network.features(band_powers(samples, self.sample_rate)) for samples in padded]
        return torch.from_numpy(np.stack(frames)).to(waveforms)


class CoughNetwork(nn.ModuleList):
    """Maps features [batch, frames, bands] to logits [batch, frames, 2]: of a cough, and of its onset."""

    def __init__(self, input_dim: int = BANDS, from_shipped: bool = False) -> None:
        super().__init__()
        layers = network.LAYERS
        for inputs, layer in zip((1, *(layer.channels for layer in layers)), layers, strict=False):
            size = (layer.frames, layer.bands)
            is_strided = layer.bands == 3
            padding = (layer.frames // 2 * layer.dilation, int(is_strided))
            stride = (1, 2 if is_strided else 1)
            self.append(nn.Conv2d(inputs, layer.channels, size, stride, padding, (layer.dilation, 1)))
        if from_shipped:
            with np.load(SHIPPED_WEIGHTS) as weights:
                self.load_state_dict({name: torch.from_numpy(weights[name]) for name in network.WEIGHT_NAMES})

    def forward(self, features: Tensor) -> Tensor:
        values = features[:, None].clone(memory_format=torch.channels_last)
        for convolution, layer in zip(self, network.LAYERS, strict=True):
            output = convolution(values) if layer is network.LAYERS[-1] else convolution(values).relu()
            values = values + output if layer.is_residual else output
        return values[..., 0].transpose(1, 2)


class PeakLoss(nn.Module):
    """Adds to the frames' loss that of the most cough-like stretch in each chunk that has no cough."""

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        peaks = avg_pool1d(logits[..., 0], SURE_FRAMES, 1).amax(1)
        has_no_cough = ~labels.flatten(1).any(1)
        return binary_cross_entropy_with_logits(logits, labels) + _PEAK_WEIGHT * (softplus(peaks) * has_no_cough).mean()
