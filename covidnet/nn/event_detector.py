"""Wraps a network that scores each frame with all that it needs to find events in a recording."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from covidnet.audio.windows import WindowGrid
from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.features.examples import FoldData, labels_of
from covidnet.hardware import full_precision
from covidnet.models import MODELS
from covidnet.nn.base_detector import BaseDetector
from covidnet.nn.event_chunks import frame_labels
from covidnet.stats import event_metrics
from covidnet.stats.event_decoding import Decoder, HeldOut, decoders_to_try, learn_decoder
from covidnet.targets import UNKNOWN, Events
from covidnet.targets.event_tallies import Matched
from covidnet.targets.timeline import UNLABELLED, Timeline

LONGEST_DISTANCE = 10.0  # the logarithm of a number of frames, so that no distance overflows

MOST_FRAMES_POOLED = 32
_LEAST_EVENT_FRAMES = 2.0
_NO_EVENT = -30.0  # a logit whose loss is 0 outside an event


@dataclass(frozen=True)
class EventScale:
    """The lengths by which a fold's network is built, in seconds."""

    frame: float
    medians: Sequence[float]  # of each label's fitted events


def event_scale_of(data: FoldData) -> EventScale:
    assert isinstance(data.target, Events)
    return EventScale(data.frame_seconds, data.target.median_seconds(labels_of(data.fit)).tolist())


class EventDetector(BaseDetector):
    """Scores a recording that is given as the features [frames, dim] of each of its windows.

    Its scores are [frames, labels, 1], with the probability that a frame lies in an event; or [frames, labels, 3], if
    the network also gives the frames back to that event's start and on to its end.
    """

    def __init__(
        self, config: Config, dim: int, target: Events, scale: EventScale, classifier: nn.Module | None = None
    ) -> None:
        medians = np.maximum(scale.medians, _LEAST_EVENT_FRAMES * scale.frame)
        if classifier is None:
            spec = config.model.model_dump()
            offered = {"output_dim": len(target.names), "event_frames": float(medians.min() / scale.frame)}
            supplied = {name: value for name, value in offered.items() if MODELS.takes(spec["name"], name)}
            classifier = MODELS.build(spec, input_dim=dim, **supplied)
        super().__init__(config, dim, None, classifier)
        self.target = target
        self.event_scale = EventScale(scale.frame, medians.tolist())
        self.grid = WindowGrid(scale.frame)
        self.decoders: list[Decoder] = []

    @cached_property
    def scores_per_label(self) -> int:
        return self.score_window(np.zeros((1, len(self.mean)), np.float32)).shape[-1]

    def _in_shape(self, logits: object, chunks: Tensor) -> Tensor:
        """Gives [batch, frames, labels, 1 or 3]. The logits of a network that pools frames are repeated."""
        batch, frames = chunks.shape[:2]
        labels = len(self.target.names)
        shape = list(logits.shape) if isinstance(logits, Tensor) else []
        is_by_frame = shape[2:] == [labels] or (labels == 1 and len(shape) == 2)
        has_enough = is_by_frame and shape[0] == batch and frames // MOST_FRAMES_POOLED <= shape[1] <= frames
        if not isinstance(logits, Tensor) or not (has_enough or shape == [batch, frames, labels, 3]):
            raise CovidnetError(
                "For timed events, the network must give a logit for each frame and label. For an input of "
                f"{list(chunks.shape)}, that is the shape {[batch, frames, labels]}, and it gave "
                f"{shape or type(logits).__name__}. Start from events.yaml."
            )
        logits = logits.float().reshape(batch, shape[1], labels, -1)
        if shape[1] == frames:
            return logits
        return logits[:, torch.arange(frames, device=logits.device) * shape[1] // frames]

    def loss_of(self, loss: nn.Module, logits: Tensor, labels: Tensor) -> Tensor:
        """Adds to the frames' loss by how little each frame's idea of its event overlaps the true one."""
        is_known = labels[..., 0] != UNKNOWN
        is_inside = labels[..., 0].clamp(min=0)
        total = loss(logits[..., 0].where(is_known, _NO_EVENT), is_inside).mean()
        if logits.shape[-1] > 1:
            said, true = logits[..., 1:].clamp(max=LONGEST_DISTANCE).exp(), labels[..., 1:]
            overlaps = torch.minimum(said, true).sum(-1) / torch.maximum(said, true).sum(-1).clamp(min=1e-6)
            total = total + (is_inside * (1 - overlaps)).mean()
        return total / is_known.float().mean().clamp(min=1e-3)

    def score(self, recordings: Iterable[Iterable[np.ndarray]], stride: int | None = None) -> list[np.ndarray]:
        return [self.grid.joined(map(self.score_window, windows)) for windows in recordings]

    @torch.no_grad()
    def score_window(self, features: np.ndarray) -> np.ndarray:
        was_training = self.training
        if was_training:
            self.eval()
        frames = self.standardise(self.frames(features))
        padded = nn.functional.pad(frames, (0, 0, 0, max(MOST_FRAMES_POOLED - len(frames), 0)))
        with torch.autocast(frames.device.type, enabled=False), full_precision():
            logits = self(padded[None])[0, : len(frames)]
        if was_training:
            self.train()
        scores = torch.cat((logits[..., :1].sigmoid(), logits[..., 1:].clamp(max=LONGEST_DISTANCE).exp()), -1)
        return scores.cpu().numpy()

    def learn_decoders(
        self, labels: Sequence[Timeline], scores: Sequence[np.ndarray], subjects: Sequence[object], in_full: bool = True
    ) -> None:
        """Learns each label's decoder from held-out recordings. Unless `in_full`, only the usual smoothing is tried."""
        self.decoders = []
        for index, (name, median) in enumerate(zip(self.target.names, self.event_scale.medians, strict=True)):
            tried = list(decoders_to_try(median, has_votes=self.scores_per_label > 1))
            held_out = HeldOut(
                [frames[:, index] for frames in scores],
                [label.of(name) for label in labels],
                [label.of(UNLABELLED) for label in labels],
                subjects,
                self.event_scale.frame,
                self.config.events.collar,
            )
            self.decoders.append(
                learn_decoder(held_out, tried if in_full else tried[:1], median) if labels else tried[0]
            )

    def events(self, frames: np.ndarray) -> tuple[Timeline, Timeline]:
        if not self.decoders:
            self.learn_decoders([], [], [])
        return self.target.decode(frames, self.decoders, self.event_scale.frame)

    def judge(self, labels: Sequence[Timeline], scores: Sequence[np.ndarray], may_learn: bool) -> tuple[float, float]:
        if may_learn:
            self.learn_decoders(labels, scores, range(len(labels)), in_full=False)
        counts = np.zeros(3)
        loss = known = 0.0
        for truth, frames in zip(labels, scores, strict=True):
            found, _ = self.events(frames)
            for name in self.target.names:
                matched = Matched.of(truth, found, name, self.config.events.collar)
                counts += (matched.matches >= 0).sum(), len(matched.true), len(matched.found)
            true_events = self.target.in_frames(truth, self.event_scale.frame)
            for first in range(0, len(frames), self.grid.length):
                part = frames[first : first + self.grid.length, :, 0]
                inside = frame_labels(true_events, first + np.arange(len(part)), part.shape[1])[..., 0]
                chances = np.where(inside == 1, part, 1 - part)[inside != UNKNOWN]
                loss -= np.log(chances.clip(min=1e-7)).sum()
                known += chances.size
        return float(event_metrics.f1(*counts)), float(loss / known) if known else math.nan
