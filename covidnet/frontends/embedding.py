"""Any torch module from waveforms to embeddings as a front-end."""

import hashlib
import math
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.frontends.base import Frontend, excerpt, require
from covidnet.registry import Registry

USUAL_WINDOW = 10.0

_MODULES = Registry("frontend.module", {}, supplied=())
_EDGE_FRAMES = 2  # that a module may lack, if it does not pad
_SHORTEST_SECONDS = 0.5  # a shorter clip is padded, since convolutions need some length


class Embedder(nn.Module):
    """Runs a module over a clip of any length, and gives a frame every `hop` samples.

    The module turns [1, samples] into [1, width] or [1, tokens, width]. If twice the sound gives twice the tokens,
    these are the frames. Otherwise nothing says where a token lies in time, and a window's mean is one frame.
    """

    def __init__(self, module: nn.Module, rate: int, seconds: float, is_exact: bool = False) -> None:
        """The module gets up to `seconds` of sound at once; or with `is_exact`, always that much."""
        super().__init__()
        self.module = module.requires_grad_(False).eval()
        self.window = round(seconds * rate)
        self.shortest = self.window if is_exact else min(round(_SHORTEST_SECONDS * rate), self.window)
        lengths = (self.window, self.window) if is_exact else (min(rate, self.window // 2), min(2 * rate, self.window))
        noise = 0.1 * torch.randn(lengths[1], generator=torch.Generator().manual_seed(0))
        fewer, more = (self._tokens(noise[:length]) for length in lengths)
        self.width = more.shape[1]
        self.gives_frames = len(more) > 1.5 * len(fewer)
        self.hop = round((lengths[1] - lengths[0]) / (len(more) - len(fewer))) if self.gives_frames else self.window

    def forward(self, clip: Tensor, frames: int) -> Tensor:
        """Gives [frames, width]."""
        if not self.gives_frames:
            last = max(len(clip) - self.window, 0)  # so that the last window is full
            starts = [min(frame * self.hop, last) for frame in range(frames)]
            means = {start: self._tokens(clip[start : start + self.window]).mean(0) for start in set(starts)}
            return torch.stack([means[start] for start in starts])
        pieces = []
        for places in torch.arange(frames, device="cpu").tensor_split(math.ceil(frames * self.hop / self.window)):
            piece = clip[int(places[0]) * self.hop : (int(places[-1]) + 1) * self.hop]
            tokens = self._tokens(piece)
            steps = torch.arange(len(places), device=tokens.device)
            if len(piece) >= self.shortest and abs(len(tokens) - len(places)) > _EDGE_FRAMES:  # `hop` is inexact
                steps = steps * len(tokens) // len(places)
            pieces.append(tokens[steps.clamp(max=len(tokens) - 1)])
        return torch.cat(pieces)

    def of_batch(self, waveforms: Tensor, samples: list[int], frames: list[int], total: int) -> Tensor:
        """Gives [clips, total, width]. The module sees each clip alone, since it may not know of padding."""
        batch = waveforms.new_zeros(len(samples), total, self.width)
        for row, (length, count) in enumerate(zip(samples, frames, strict=True)):
            batch[row, :count] = self(waveforms[row, :length], count)
        return batch

    def _tokens(self, clip: Tensor) -> Tensor:
        output = self.module(excerpt(clip[None], 0, max(len(clip), self.shortest)))
        found = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
        require(
            isinstance(output, Tensor) and output.ndim in (2, 3) and len(output) == 1,
            f"For waveforms [1, samples], it must give [1, width] or [1, frames, width], and gave {found}.",
        )
        return output.reshape(-1, output.shape[-1]).float()


class Embedding(Frontend):
    """The embeddings of any torch module that takes waveforms, such as HeAR or OPERA behind a few lines of your own.

    The module stays frozen. It loads its own weights, which a run checks but does not keep.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz. Set it to the module's.
        module: The class under `name`, as `my_file.MyEncoder`, with its arguments beside it. A call on
            [batch, samples] must give [batch, width] or [batch, frames, width].
        window: For a module that needs clips of one length, their seconds. Each gives one frame. Without it, the
            module gets up to 10 s at a time.

    Returns:
        A call gives features [batch, frames, width] and each clip's frame count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> frontend = Embedding(16000, module={"name": "torch.nn.AdaptiveMaxPool1d", "output_size": 8}, window=2)
        >>> frontend(torch.zeros(1, 80000))[0].shape
        torch.Size([1, 3, 8])
    """

    def __init__(self, sample_rate: int = 16000, *, module: dict[str, Any], window: float | None = None) -> None:
        require(window is None or 0.01 <= window <= 60, f"window is in seconds, from 0.01 to 60, found {window}.")
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)  # weights that it does not load are then the same each time
            built = _MODULES.build(module)
        require(isinstance(built, nn.Module), f"{module['name']} is no torch module.")
        try:
            embedder = Embedder(built, sample_rate, window or USUAL_WINDOW, is_exact=window is not None)
        except RuntimeError as error:
            raise ValueError(
                f"{module['name']} fails on a waveform. If it needs one length, give `window`. {error}"
            ) from error
        super().__init__(sample_rate, embedder.width, hop=embedder.hop)
        self.embedder = embedder
        self.fingerprint = weights_digest(embedder)

    def train(self, mode: bool = True) -> "Embedding":
        return super().train(False)

    def _analyse_batch(self, waveforms: Tensor, samples: list[int], frames: list[int]) -> Tensor:
        return self.embedder.of_batch(waveforms, samples, frames, self.count_frames(waveforms.shape[1]))


def weights_digest(module: nn.Module) -> str:
    digest = hashlib.sha256()
    for weight in module.state_dict().values():
        digest.update(weight.cpu().contiguous().flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()[:32]
