"""Networks that look at a chunk as a picture."""

import math
from typing import Any

from torch import Tensor, nn

from covidnet.errors import import_extra


class CNN(nn.Module):
    """A small convolutional network that looks at a chunk as a picture, after Imran et al.

    Blocks of convolution and pooling are followed by the mean over time, one hidden layer and one
    logit.

    Args:
        input_dim: The number of values in a frame, which is the front-end's `dim`.
        channels: The number of channels in the first block. Each later block has twice those of the
            one before.
        blocks: The number of blocks. Each halves both sides of the picture.
        hidden: The number of units in the hidden layer before the logit.
        dropout: The share of values dropped in training, before the hidden layer.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class.

    Examples:
        >>> import torch
        >>> CNN(input_dim=64)(torch.zeros(4, 51, 64)).shape
        torch.Size([4])
    """

    normalise = "training"

    def __init__(
        self,
        input_dim: int,
        channels: int = 16,
        blocks: int = 3,
        hidden: int = 64,
        dropout: float = 0.3,
        output_dim: int = 1,
    ) -> None:
        super().__init__()
        if min(channels, blocks, hidden) < 1:
            raise ValueError("channels, blocks and hidden must be at least 1.")
        widths = [1, *(channels * 2**block for block in range(blocks))]
        stages: list[nn.Module] = []
        for block in range(blocks):
            stages += [
                nn.Conv2d(widths[block], widths[block + 1], 3, padding=1),
                nn.MaxPool2d(2, ceil_mode=True),
                nn.GroupNorm(1, widths[block + 1]),
                nn.ReLU(),
            ]
        self.blocks = nn.Sequential(*stages)
        bands = math.ceil(input_dim / 2**blocks)
        self.head = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(widths[-1] * bands, hidden), nn.ReLU(), nn.Linear(hidden, output_dim)
        )

    def forward(self, chunks: Tensor) -> Tensor:
        return self.head(self.blocks(chunks[:, None]).mean(2).flatten(1)).squeeze(-1)


class ResNet(nn.Module):
    """An image network from timm that looks at a chunk as a picture, after Bagad et al.

    Its output is pooled, and two linear layers give the logit. It needs the `pretrained` extra.

    Args:
        input_dim: The number of values in a frame. Every model is given it; this one pools over
            them, and does not use it.
        backbone: The name of a timm model.
        pretrained: True downloads the backbone's trained weights. False starts from random ones.
        hidden: The number of units in the hidden layer before the logit.
        dropout: The share of values dropped in training, before the hidden layer.
        output_dim: The number of logits: 1, or one for each of several classes, which gives [batch, output_dim].

    Returns:
        A call on chunks [batch, frames, input_dim] gives one logit for each, [batch]. Its sigmoid
        is the probability of the positive class.

    Examples:
        >>> import torch
        >>> ResNet(input_dim=64, pretrained=False)(torch.zeros(4, 51, 64)).shape
        torch.Size([4])
    """

    normalise = "training"

    def __init__(
        self,
        input_dim: int,
        backbone: str = "resnet18.a1_in1k",
        pretrained: bool = True,
        hidden: int = 64,
        dropout: float = 0.3,
        output_dim: int = 1,
    ) -> None:
        super().__init__()
        timm = import_extra("timm", "pretrained")
        try:
            cached = _cached_weights(timm, backbone) if pretrained else None
            self.backbone = timm.create_model(
                backbone, pretrained=pretrained, pretrained_cfg_overlay=cached, in_chans=1, num_classes=0
            )
        except Exception as error:
            raise ValueError(f"timm cannot give '{backbone}': {str(error).splitlines()[0]}") from error
        # MobileNets and some others have a further layer after their features.
        width = getattr(self.backbone, "head_hidden_size", None) or self.backbone.num_features
        self.head = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, output_dim)
        )

    def forward(self, chunks: Tensor) -> Tensor:
        return self.head(self.backbone(chunks.transpose(1, 2)[:, None])).squeeze(-1)


def _cached_weights(timm: Any, backbone: str) -> dict[str, str] | None:
    """Points timm at weights that are downloaded already, so that it does not ask the hub."""
    config = timm.get_pretrained_cfg(backbone)
    if not config or not config.hf_hub_id:
        return None
    file = import_extra("huggingface_hub", "pretrained").try_to_load_from_cache(config.hf_hub_id, "model.safetensors")
    return {"file": file} if isinstance(file, str) else None
