"""What `predict` returns."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from covidnet.corpus.tables import format_table
from covidnet.stats.operating_points import OperatingPoint

_MOST_FAILURES_SHOWN = 5


@dataclass
class Predictions:
    """What `covidnet.predict` returns.

    Attributes:
        scores: The columns `id`, `track` and `score`, which is the mean over the fold models; and unless `check` is
            False, `usable` and `reason`. If a specificity or a sensitivity was asked for, also `decision`. A run of
            several classes gives `predicted`, and a `score:<class>` and a `decision:<class>` for each class. So
            does one of several labels. A grade gives `predicted`, and a quantity `low` and `high`. An
            unusable row has no decision and no class. If the run was trained on any of the people, `note` says so.
            With a prevalence, there is a `probability`, or a `probability:<name>` for each class, grade or label.
            A run of timed events gives a row for each event instead, with `id`, `start`, `end`, `label` and `score`.
        counts: If asked for, a row for each file, period and label: `id`, `start`, `end`, `label`, `count`.
        failed: Each file that got no score, with the reason.
        thresholds: The threshold of each track. People who lack a modality get their own, under a name such as
            `fusion of breathing, cough`. Each of several classes has its own too, as in `cough, asthma`.
    """

    scores: pd.DataFrame
    failed: list[tuple[Path, str]]
    track_ids: dict[tuple[str, str], str]
    """For a DiCOVA blind set, the id that a sample has on each track."""
    submission_ids: frozenset[str] = frozenset()
    """For DiCOVA-1's second track, the ids of its blind set, which lies among the others."""
    thresholds: dict[str, OperatingPoint] = field(default_factory=dict)
    counts: pd.DataFrame | None = None

    def _repr_html_(self) -> str:
        from covidnet.report.notebook import DISCLAIMER, as_html

        failed = [f"{path} got no score: {reason}." for path, reason in self.failed[:_MOST_FAILURES_SHOWN]]
        if len(failed) < len(self.failed):
            failed.append(f"`failed` has all {len(self.failed)} such files.")
        return as_html(self.scores if self.counts is None else self.counts, *failed, DISCLAIMER)

    def as_csv(self) -> str:
        table = self.scores if self.counts is None else self.counts
        return format_table(table.columns, table.itertuples(index=False))

    def as_dicova(self) -> dict[str, str]:
        """Gives each track's text, with a line of `<id> <score>` for each sample."""
        lines: dict[str, list[tuple[str, float]]] = {}
        for id, track, score in self.scores[["id", "track", "score"]].dropna().itertuples(index=False):
            if id in self.submission_ids or not self.submission_ids:
                lines.setdefault(track, []).append((self.track_ids.get((id, track), id), score))
        return {track: format_table(None, rows, " ") for track, rows in lines.items()}
