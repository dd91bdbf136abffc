"""The cough finder's network in torch, for training."""

from torch import Tensor, nn

from covidnet.audio.cough_finder.network import LAYERS


class CoughNetwork(nn.ModuleList):
    """Maps features [batch, frames, bands] to logits [batch, frames, 2]."""

    def __init__(self) -> None:
        super().__init__()
        for inputs, layer in zip((1, *(layer.channels for layer in LAYERS)), LAYERS, strict=False):
            size = (layer.frames, layer.bands)
            is_strided = layer.bands == 3
            padding = (layer.frames // 2 * layer.dilation, int(is_strided))
            stride = (1, 2 if is_strided else 1)
            self.append(nn.Conv2d(inputs, layer.channels, size, stride, padding, (layer.dilation, 1)))

    def forward(self, features: Tensor) -> Tensor:
        values = features[:, None]
        for convolution, layer in zip(self, LAYERS, strict=True):
            output = convolution(values) if layer is LAYERS[-1] else convolution(values).relu()
            values = values + output if layer.is_residual else output
        return values[..., 0].transpose(1, 2)
