"""The LightningModule around any detector."""

from typing import Any

import lightning
import torch
from torch import Tensor
from torch.nn import functional

from covidnet.pipeline.features import frames_of
from covidnet.pipeline.neural.chunks import chunk_starts
from covidnet.pipeline.neural.detector import Detector, at_least


class System(lightning.LightningModule):
    def __init__(self, detector: Detector) -> None:
        super().__init__()
        self.detector, self.config = detector, detector.config

    def training_step(self, batch: dict[str, Any]) -> Tensor:
        torch.manual_seed(batch["seed"])  # so that dropout and masks are the same after a restart
        chunks = batch["chunks"] if "chunks" in batch else self._live_chunks(batch)
        chunks, labels = self.detector.standardise(chunks), batch["labels"]
        chunks = mask(mask(chunks, 1, self.config.augment.time_mask), 2, self.config.augment.frequency_mask)
        return functional.binary_cross_entropy_with_logits(self.detector(chunks), labels)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        training, frontend = self.config.training, self.detector.frontend
        groups: list[dict[str, Any]] = [{"params": list(self.detector.classifier.parameters())}]
        if kernels := [weight for weight in (frontend.parameters() if frontend else ()) if weight.requires_grad]:
            groups.append({"params": kernels, "lr": training.frontend_learning_rate, "weight_decay": 0})
        # Lightning cannot clip the gradients of a fused optimiser.
        fused = not self.config.trainer.get("gradient_clip_val")
        return torch.optim.Adam(groups, training.learning_rate, weight_decay=training.weight_decay, fused=fused)

    def _live_chunks(self, batch: dict[str, Any]) -> Tensor:
        assert self.detector.frontend is not None
        length = self.config.training.chunk_frames
        recordings = frames_of(self.detector.frontend, batch["waveforms"], self.config)
        return torch.stack(
            [
                at_least(frames[start : start + length], length)
                for frames, places in zip(recordings, batch["places"], strict=True)
                for start in chunk_starts(len(frames), places, self.config)
            ]
        )


def mask(chunks: Tensor, axis: int, widest: int) -> Tensor:
    """Zeroes one random stretch of up to `widest` along the axis in each chunk."""
    if not widest:
        return chunks
    size, device = chunks.shape[axis], chunks.device
    widths = torch.randint(min(widest, size) + 1, (len(chunks), 1), device=device)
    starts = (torch.rand(len(chunks), 1, device=device) * (size - widths + 1)).long()
    steps = torch.arange(size, device=device)
    return chunks.masked_fill(((steps >= starts) & (steps < starts + widths)).unsqueeze(3 - axis), 0)
