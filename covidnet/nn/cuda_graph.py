"""Replays a network's training step from a CUDA graph.

A small network's step is hundreds of brief kernels, and a GPU mostly waits for them to be launched. A graph launches
them all at once, and gives the very same values.
"""

import gc
from collections.abc import Callable
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from covidnet.nn.base_detector import BaseDetector

_AUTOCAST_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


class CudaGraph(lightning.Callback):
    """Gives a `DetectorModule` its `graphed_detector` while it trains, if every step does the same work."""

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        training = module.config.training
        detector = module.detector
        is_padded = training.whole_recordings and not training.loop_short and not module.config.has_events
        if detector.has_built_in_network and detector.frontend is None and not is_padded:
            chunks = torch.randn(training.batch_size, training.chunk_length, len(detector.mean), device=module.device)
            module.graphed_detector = graphed(detector, chunks, trainer.precision)

    def on_train_end(self, trainer: lightning.Trainer, module: Any) -> None:
        module.graphed_detector = None


def graphed(detector: BaseDetector, chunks: Tensor, precision: str) -> Callable[[Tensor], Tensor]:
    """Records the detector's forward and backward pass on chunks of this shape, and leaves its state as it was."""
    gc.collect()  # freeing an earlier fold's graph would spoil the recording
    buffers = [buffer.clone() for buffer in detector.buffers()]
    replay: Any = torch.cuda.make_graphed_callables(_InPrecision(detector, precision), (chunks,))
    for buffer, before in zip(detector.buffers(), buffers, strict=True):
        buffer.copy_(before)
    return replay.forward  # as a module, it would become a part of whichever module keeps it


class _InPrecision(nn.Module):
    def __init__(self, detector: BaseDetector, precision: str) -> None:
        super().__init__()
        self.detector = detector
        self.dtype = _AUTOCAST_TYPES.get(precision)

    def forward(self, chunks: Tensor) -> Tensor:
        with torch.autocast("cuda", self.dtype, enabled=self.dtype is not None, cache_enabled=False):
            return self.detector(chunks)
