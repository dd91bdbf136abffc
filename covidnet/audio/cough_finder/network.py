"""The cough finder's layers. scripts/make_cough_finder.py trains them.

Runs keep the weights that they were trained with, so a change here must leave those working.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d


class Layer(NamedTuple):
    """Describes a convolution over frames and bands, which is not padded in time."""

    channels: int
    frames: int = 3
    bands: int = 1  # a kernel of 3 bands is padded, and has a stride of 2
    dilation: int = 1
    is_residual: bool = False


LAYERS = (
    *(Layer(channels, bands=3) for channels in (12, 24, 32)),
    Layer(64, frames=1, bands=5),
    *(Layer(64, dilation=dilation, is_residual=True) for dilation in (1, 2, 4, 8, 16, 32)),
    Layer(2, frames=1),
)
WEIGHT_NAMES = [f"{index}.{part}" for index in range(len(LAYERS)) for part in ("weight", "bias")]
REACH = sum(layer.frames // 2 * layer.dilation for layer in LAYERS)  # in frames, to either side

LEVEL_FRAMES = 251
RELATIVE_FLOOR = 1e-6  # 60 dB below the strongest band
SILENCE = 1e-16  # keeps a division by the strongest band finite
CONTEXT = REACH + LEVEL_FRAMES // 2


def features(powers: np.ndarray) -> np.ndarray:
    """Scales band powers to the network's input, so that the recording's level does not matter.

    The six decades above the floor are divided by 3. So the strongest band within two seconds gets 2, and
    the floor about 0.
    """
    strongest = maximum_filter1d(powers.max(-1), LEVEL_FRAMES, mode="constant")
    return np.log10(powers / (RELATIVE_FLOOR * (strongest[..., None] + SILENCE)) + 1) / 3


def logits(weights: Mapping[str, np.ndarray], frames: np.ndarray) -> np.ndarray:
    """Returns two logits for each frame: that it lies in a cough, and that a cough starts there.

    Silence is assumed before and after the sound.
    """
    values = np.pad(frames, ((REACH, REACH), (0, 0)))[..., None]
    for index, layer in enumerate(LAYERS):
        output = _convolve(values, weights[f"{index}.weight"], layer) + weights[f"{index}.bias"]
        if layer is not LAYERS[-1]:
            np.maximum(output, 0, out=output)
        values = output + values[layer.dilation : -layer.dilation] if layer.is_residual else output
    return values[:, 0]


def _convolve(values: np.ndarray, kernel: np.ndarray, layer: Layer) -> np.ndarray:
    """Convolves `values` [frames, bands, channels] with a kernel in torch's layout: [out, in, frames, bands]."""
    if layer.bands == 3:
        values = np.pad(values, ((0, 0), (1, 1), (0, 0)))
    span = ((layer.frames - 1) * layer.dilation + 1, layer.bands)
    # The stride of 2 changes nothing in the later layers, which have only one position along the bands.
    patches = np.lib.stride_tricks.sliding_window_view(values, span, (0, 1))[:, ::2, :, :: layer.dilation]
    return np.tensordot(patches.transpose(0, 1, 3, 4, 2), kernel.transpose(2, 3, 1, 0), 3)
