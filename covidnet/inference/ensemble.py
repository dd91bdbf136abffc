"""All of a run's models, which score decoded sound."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from covidnet.audio.clean import clean
from covidnet.audio.cough_finder import Cough, CoughFinder, only_coughs
from covidnet.audio.decode import Decoded
from covidnet.corpus.corpus import Sample
from covidnet.hardware import choose_device, share_cores
from covidnet.inference.run_tree import FoldScores, RunTree, System, mean_present
from covidnet.inference.system_models import SystemModels
from covidnet.resources import in_groups, in_threads

_SECONDS_AT_A_TIME = 600

FeatureBlocks = Callable[[SystemModels, str, list[int]], Iterable[list[np.ndarray]]]
"""Gives a system's features for a track, of the samples in these rows, some at a time."""


@dataclass
class Sitting:
    """One sample's sounds, by modality."""

    sample: Sample
    sounds: dict[str, Decoded]
    _coughs: dict[str, list[Cough]] = field(default_factory=dict)

    def coughs(self, modality: str, finder: CoughFinder) -> list[Cough]:
        if modality not in self._coughs:
            self._coughs[modality] = finder.find(self.sounds[modality])
        return self._coughs[modality]

    def lacking_coughs(self, tree: RunTree) -> list[str]:
        """The sounds that the run cannot score, since it hears only coughs."""
        return [own for own in self.sounds if own in tree.cut_modalities and not self.coughs(own, tree.finder)]


class Ensemble:
    def __init__(self, tree: RunTree, modalities: Collection[str], device: str) -> None:
        share_cores()
        chosen = choose_device(device)
        self.tree = tree
        self.models = {
            system: SystemModels(tree, system, modalities, chosen)
            for system in tree.systems
            if set(system.tracks) & set(tree.tracks_hearing(modalities))
        }

    def score(self, sittings: Sequence[Sitting]) -> dict[str, np.ndarray]:
        """By track, each sitting's mean over the fold models; NaN where it lacks the track's sounds."""
        return self.mean_of_folds(self.system_scores(sittings))

    def scores_by_fold(self, sittings: Sequence[Sitting]) -> FoldScores:
        return self.tree.combine(self.system_scores(sittings))

    def mean_of_folds(self, scores: dict[System, FoldScores]) -> dict[str, np.ndarray]:
        return {track: mean_present(own) for track, own in self.tree.combine(scores).items()}

    def system_scores(self, sittings: Sequence[Sitting], hearing: str | None = None) -> dict[System, FoldScores]:
        """With `hearing`, only the tracks that hear that modality are scored."""

        def features(models: SystemModels, track: str, rows: list[int]) -> list[list[np.ndarray]]:
            return [_features(models, track, [sittings[row] for row in rows], self.tree.finder)]

        heard = [own.sounds.keys() - own.lacking_coughs(self.tree) for own in sittings]
        return self.score_features([own.sample for own in sittings], heard, features, hearing)

    def score_features(
        self,
        samples: Sequence[Sample],
        heard: Sequence[Collection[str]],
        features: FeatureBlocks,
        hearing: str | None = None,
    ) -> dict[System, FoldScores]:
        """Has each model score each sample that it can. `heard` has each sample's modalities."""
        shape = (len(samples), *self.tree.classes.shape, len(self.tree.folds))
        scores = {system: {track: np.full(shape, np.nan) for track in system.tracks} for system in self.tree.systems}
        for system, models in self.models.items():
            for track in models.scorers:
                needed = track.split("+")
                rows = [row for row, modalities in enumerate(heard) if set(needed) <= set(modalities)]
                for block in features(models, track, rows) if rows and hearing in (None, *needed) else ():
                    own, rows = rows[: len(block)], rows[len(block) :]
                    scores[system][track][own] = models.score(track, block, [samples[row] for row in own])
        return scores


def _features(models: SystemModels, track: str, sittings: list[Sitting], finder: CoughFinder) -> list[np.ndarray]:
    audio, parts = models.system.config.audio, []
    for modality in track.split("+"):
        sounds = [sitting.sounds[modality] for sitting in sittings]
        if is_cut := modality in models.system.cut_modalities:
            sounds = [only_coughs(own.sounds[modality], own.coughs(modality, finder)) for own in sittings]
        parts.append(models.features(list(in_threads(partial(clean, config=audio, is_cut_to_coughs=is_cut), sounds))))
    return [np.hstack(own) for own in zip(*parts, strict=True)]


def in_portions(sittings: Iterable[Sitting]) -> Iterator[list[Sitting]]:
    """Some minutes of sound at a time, so that memory stays flat."""
    return in_groups(sittings, lambda own: sum(sound.seconds for sound in own.sounds.values()), _SECONDS_AT_A_TIME)
