"""What `predict` returns."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from covidnet.data.tables import format_table
from covidnet.scoring.operating_points import OperatingPoint


@dataclass
class Predictions:
    scores: pd.DataFrame
    """`id`, `track` and `score`: the mean over the fold models. With a rate asked for, also `decision`."""
    failed: list[tuple[Path, str]]
    """Each file that got no score, with the reason."""
    track_ids: dict[tuple[str, str], str]
    """For a DiCOVA blind set, the id that a sample has on each track."""
    submission_ids: frozenset[str] = frozenset()
    """For DiCOVA-1's second track, the ids of its blind set, which lies among the others."""
    thresholds: dict[str, OperatingPoint] = field(default_factory=dict)
    """By track; for those who lack a modality, under a name such as `fusion of breathing, cough`."""

    def as_csv(self) -> str:
        return format_table(self.scores.columns, self.scores.itertuples(index=False))

    def as_dicova(self) -> dict[str, str]:
        """For each track, a line of `<id> <score>` for each sample."""
        lines: dict[str, list[tuple[str, float]]] = {}
        for id, track, score in self.scores[["id", "track", "score"]].itertuples(index=False):
            if id in self.submission_ids or not self.submission_ids:
                lines.setdefault(track, []).append((self.track_ids.get((id, track), id), score))
        return {track: format_table(None, own, " ") for track, own in lines.items()}
