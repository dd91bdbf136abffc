"""The scores that a run's models gave to people whom they were not fitted on, as arrays that its fusion takes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from covidnet.corpus.splits import seen_before
from covidnet.errors import CovidnetError
from covidnet.inference.model_set import FoldScores, ModelSet, System, has_any
from covidnet.stats.mean_of_models import simulate_means
from covidnet.targets import for_whole_samples


class StoredScores:
    """Reads each system's out-of-fold and inner scores.

    `scored` and `inner` have a row for each of the `samples`. For a final model, they are on that model's scale.
    """

    def __init__(self, model_set: ModelSet) -> None:
        self.model_set = model_set
        self.samples = model_set.run.scores.drop_duplicates("id").set_index("id")
        if (inner := model_set.run.inner_scores) is not None:  # under a fixed split, these people are never scored
            self.samples = pd.concat([self.samples, inner.set_index("id")]).loc[lambda rows: ~rows.index.duplicated()]
        self.scored: dict[System, FoldScores] = {}
        self.inner: dict[System, FoldScores] = {}
        for system in model_set.systems:
            scores = system.run.scores
            inner = system.run.inner_scores
            if inner is None:
                inner = scores[:0]
            self.scored[system] = {}
            self.inner[system] = {}
            for track in system.tracks:
                both = np.stack([self._by_fold(scores, track), self._by_fold(inner, track)])
                if model_set.is_final:
                    both = _on_the_final_scale(model_set, system, track, both)
                self.scored[system][track], self.inner[system][track] = both
        self._is_unseen = np.ones(len(self.samples), bool)
        # A published split may score people whom it also trains on, and new people get other scores than those.
        if model_set.run.record().people_on_both_sides and (samples := model_set.run.samples()) is not None:
            seen_ids = seen_before(model_set.run.folds(), samples["subject"].to_dict())
            self._is_unseen = ~self.samples.index.isin(seen_ids)

    def of_people_with(self, modalities: Collection[str], track: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Gives the samples that stand for new people with these sounds, with their out-of-fold and inner scores.

        The scores are [samples, outputs, folds].
        """
        source_tracks = self.model_set.source_tracks(track, modalities)
        shape = (len(self.samples), -1, len(self.model_set.folds))
        scored, inner = (
            self._with_only(source_tracks, side, track).reshape(shape) for side in (self.scored, self.inner)
        )
        rows = has_any(scored) & self._is_unseen
        return self.samples[rows], scored[rows], inner[rows]

    def draws(self, scored: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """Simulates, in order, what the models in use would give to new people like these [samples, folds]."""
        if self.model_set.is_final:
            # The scores of one model spread as those of each fold's model do, and not as their mean.
            scored = inner = scored[np.isfinite(scored)][:, None]
        return simulate_means(scored, inner)

    def _with_only(self, source_tracks: Collection[str], scores: dict[System, FoldScores], track: str) -> np.ndarray:
        """Gives the run's scores for the samples that have all of these tracks, as if they had no others."""
        needed = [values for tracks in scores.values() for name, values in tracks.items() if name in source_tracks]
        is_complete = np.isfinite(needed).all(0)
        kept = {}
        for system, tracks in scores.items():
            kept[system] = {
                name: np.where(is_complete & (name in source_tracks), values, np.nan) for name, values in tracks.items()
            }
        return self.model_set.combine(kept)[track]

    def _by_fold(self, rows: pd.DataFrame, track: str) -> np.ndarray:
        target = self.model_set.sample_target
        table = rows[rows["track"] == track].pivot(index="id", columns="fold", values=target.score_columns())
        columns = pd.MultiIndex.from_product([target.score_columns(), self.model_set.folds])
        scores = table.reindex(index=self.samples.index, columns=columns).to_numpy(float)
        return scores.reshape(len(scores), *target.output_shape, -1)


def _on_the_final_scale(model_set: ModelSet, system: System, track: str, scores: np.ndarray) -> np.ndarray:
    """Moves each fold's scores to the final model's scale. They are [tables, samples, *output_shape, folds].

    Thresholds and predictors are learned from the folds' scores, and must also suit the final model's.
    """
    (final_folder,) = model_set.model_folders(system, track)
    if final_folder.holds_network:
        return scores
    from covidnet.stored_models.estimator import StoredEstimator

    target = for_whole_samples(system.run.target)  # a member of a fusion may have the classes in another order
    final = StoredEstimator(system.config, final_folder, target, model_set.trust)
    if final.fitted.head.has_steady_scale:
        return scores
    moved = scores.copy()
    for column, fold in enumerate(model_set.folds):
        folder = system.run.fold(track, fold)
        if not folder.is_intact:
            raise CovidnetError(
                f"{folder.path} is missing or damaged. The run's `covidnet train` command trains it again."
            )
        rescale = StoredEstimator(system.config, folder, target, model_set.trust).rescaling_to(final)
        for table in moved[..., column]:
            table[:] = model_set.sample_target.reorder(rescale(target.reorder(table, model_set.sample_target)), target)
    return moved
