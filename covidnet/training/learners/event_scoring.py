"""Scores a fold whose network finds timed events."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from covidnet.features.examples import Example, features_of, labels_of
from covidnet.nn.event_detector import EventDetector
from covidnet.runs.fold import EventSettings
from covidnet.training.learners.base import FoldPlan


def score_events(
    fold: FoldPlan, kept: EventDetector, without_inner: EventDetector
) -> tuple[pd.DataFrame, pd.DataFrame, EventSettings]:
    """Learns the decoders on the inner split, and gives the scored and the inner table, and the settings to store."""
    data = fold.data

    def frames_of(detector: EventDetector, examples: Sequence[Example]) -> Iterator[np.ndarray]:
        store = features_of(examples)
        for index in range(len(store)):
            (frames,) = detector.score([store.windows(index, detector.grid.length)])
            fold.require_finite(frames)
            yield frames

    def table(examples: list[Example], scores: Iterator[np.ndarray] | list[np.ndarray]) -> pd.DataFrame:
        recordings = [(example.path, example.seconds) for example in examples]
        events = list(map(kept.events, scores))
        return fold.table_with(examples, kept.target.as_columns(recordings, events, data.config.events.collar))

    inner_scores = list(frames_of(without_inner, data.inner))
    kept.learn_decoders(list(labels_of(data.inner)), inner_scores, [example.sample.subject for example in data.inner])
    settings = EventSettings(
        frame_seconds=kept.event_scale.frame,
        median_seconds=list(kept.event_scale.medians),
        decoders=[] if fold.is_final else kept.decoders,
    )
    return table(data.scored, frames_of(kept, data.scored)), table(data.inner, inner_scores), settings
