"""The trained systems in a run, and how their scores come together. No model is read here."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from covidnet.analysis.fusion_rules import apply_stored
from covidnet.analysis.metrics import Array, ratio
from covidnet.analysis.track_metrics import in_track_order
from covidnet.audio.cough_finder import CoughFinder, shipped_finder
from covidnet.config import Config
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.coughs_and_traits import cough_modalities
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, command, examples, suggest
from covidnet.registry import import_paths
from covidnet.runs import FoldFolder, Run

FoldScores = dict[str, Array]
"""By track: [samples, folds], or [samples, classes, folds]; with NaN where a sample has no score."""


@dataclass(eq=False)
class System:
    """A run that holds models itself."""

    run: Run
    config: Config
    tracks: list[str]

    @property
    def cut_modalities(self) -> list[str]:
        """Those of which it hears only the coughs."""
        heard = dict.fromkeys(modality for track in self.tracks for modality in track.split("+"))
        return cough_modalities(heard) if self.config.audio.keep == "coughs" else []


@dataclass
class Fusion:
    members: dict[str, "System | Fusion"]
    rules: dict[str, Any] = field(repr=False)


class RunTree:
    def __init__(self, run: Run, fold: int | None, trust: bool, final: bool = False) -> None:
        """With `final`, each system's final model stands in for that of every fold, under that fold's fusion."""
        if final and fold is not None:
            raise CovidnetError("Give --fold or --final, not both: each names the model to use.")
        self.run, self.trust, self.is_final, self.systems = run, trust, final, list[System]()
        self.root, self.classes = self._read(run), run.classes
        self.folds = list(range(run.record()["folds"]))
        if fold is not None and fold not in self.folds:
            raise CovidnetError(f"--fold {fold}: the folds of {run.path} are 0 to {self.folds[-1]}.")
        self.folds = self.folds if fold is None else [fold]
        self.trained_tracks = sorted({track for system in self.systems for track in system.tracks})
        has_fusion = FUSION in self.root.rules if isinstance(self.root, Fusion) else len(self.trained_tracks) > 1
        self.tracks = in_track_order([*self.trained_tracks, *[FUSION] * has_fusion])
        self.cut_modalities = {modality for system in self.systems for modality in system.cut_modalities}
        self.finder = self._finder()

    @property
    def configs(self) -> list[Config]:
        return [system.config for system in self.systems]

    @cached_property
    def channels(self) -> dict[str, set[int]]:
        """For each modality, the channels that training took from files with several."""
        return {modality: taken for system in self.systems for modality, taken in system.run.channels().items()}

    def with_folds(self, folds: Collection[int]) -> "RunTree":
        """Gives the same run with only these folds' models in use."""
        limited = copy.copy(self)
        limited.folds = sorted(folds)
        return limited

    @property
    def model_numbers(self) -> list[int]:
        return [FINAL] if self.is_final else self.folds

    def model_folders(self, system: System, track: str) -> list[FoldFolder]:
        """Each is whole."""
        folders = [system.run.fold(track, number) for number in self.model_numbers]
        for folder in folders:
            if self.is_final and not folder.is_intact:
                again = command("covidnet", "train", "--config", system.run.config_file, "--out", system.run.path)
                lack = "a damaged" if folder.is_marked_done else "no"
                raise CovidnetError(f"{system.run.path} has {lack} final model for {track}. `{again} --final` fits it.")
            if not folder.is_marked_done:
                raise CovidnetError(
                    f"{folder.path} is not trained yet. Finish the run, or choose a finished fold with --fold."
                )
            if damaged := folder.damage():
                raise CovidnetError(f"{damaged} is damaged. The run's `covidnet train` command trains that fold again.")
        return folders

    def finished_folders(self, system: System) -> list[FoldFolder]:
        """Of the models in use, on any track."""
        folders = (system.run.fold(track, number) for track in system.tracks for number in self.model_numbers)
        return [folder for folder in folders if folder.is_marked_done]

    def trained_ids(self, system: System) -> set[str]:
        """The samples that shaped the models in use."""
        if self.is_final and (samples := system.run.samples()) is not None:
            return set(samples.index)
        return {id for fold in system.run.folds() if fold.number in self.folds for id in fold.fit + fold.inner}

    @property
    def about_final(self) -> str:
        folders = [folder for system in self.systems for folder in self.finished_folders(system)]
        return folders[0].record()["about"] if self.is_final and folders else ""

    def modalities(self, track: str | None = None) -> list[str]:
        """Those that a track hears, or all."""
        if track is not None and track not in self.tracks:
            raise CovidnetError(f"--track: {self.run.path} has no track '{track}'. {suggest(track, self.tracks)}")
        tracks = self.trained_tracks if track in (None, FUSION) else [str(track)]
        return sorted({modality for own in tracks for modality in own.split("+")})

    def tracks_hearing(self, modalities: Collection[str]) -> list[str]:
        """The trained tracks that need no more than these."""
        return [track for track in self.trained_tracks if set(track.split("+")) <= set(modalities)]

    def max_seconds(self, asked: float | None) -> float:
        if asked is not None and not asked >= 0:
            raise CovidnetError(f"--max-seconds: expected a length in seconds, found {asked:g}.")
        return asked or min(config.audio.max_seconds for config in self.configs)

    def combine(self, scores: Mapping[System, FoldScores]) -> FoldScores:
        """The run's scores, from those of each system on each of its tracks."""
        return self._combined(self.root, scores)

    def _combined(self, node: System | Fusion, scores: Mapping[System, FoldScores]) -> FoldScores:
        if isinstance(node, System):
            own = scores[node]
            return own | {FUSION: mean_present(np.stack(list(own.values()), -1))} if len(own) > 1 else own
        members = {name: self._combined(member, scores) for name, member in node.members.items()}
        fused = {}
        for track, rules in node.rules.items():
            inputs = np.stack([members[name][own] for name, own in rules["members"]], -1)
            fused[track] = np.full(inputs.shape[:-1], np.nan)
            for column, fold in enumerate(self.folds):
                of_fold = inputs[..., column, :]
                if (rows := has_any(of_fold)).any():
                    scored = apply_stored(rules["folds"][str(fold)], of_fold[rows], self.classes.names)
                    fused[track][rows, ..., column] = scored
        return fused

    def _finder(self) -> CoughFinder:
        kept = [CoughFinder(system.run.finder_file) for system in self.systems if system.cut_modalities]
        if len({finder.digest for finder in kept}) > 1:
            raise CovidnetError(f"The members of {self.run.path} have different cough finders. Use each by itself.")
        return kept[0] if kept else shipped_finder()

    def _read(self, run: Run) -> System | Fusion:
        record = run.record()
        if "evaluated" in record:
            raise CovidnetError(
                f"{run.path} is an evaluation, and holds no models. Use the run itself, {record['evaluated']['run']}."
            )
        if "members" in record:
            if bare := [name for name in record["members"] if not run.member(name).exists]:
                raise CovidnetError(
                    f"{run.path} holds no models for '{bare[0]}', so it cannot predict. Fuse runs, not score files."
                )
            if not run.rules_file.exists():
                raise CovidnetError(f"{run.path} is not finished. Give its command again to go on.")
            return Fusion({name: self._read(run.member(name)) for name in record["members"]}, run.rules())
        config = run.config()
        assert isinstance(config, Config)
        if (outside := import_paths([config.frontend.model_dump(), config.model.model_dump()])) and not self.trust:
            raise CovidnetError(
                f"{run.path} names code from outside covidnet ({examples(outside)}), which opening it would run. "
                "Give --trust if you trust whoever made it."
            )
        self.systems.append(System(run, config, record["tracks"]))
        return self.systems[-1]


def mean_present(scores: Array) -> Array:
    """Over the last axis; NaN where all are."""
    return ratio(np.nansum(scores, -1), np.isfinite(scores).sum(-1))


def has_any(scores: Array) -> Array:
    """Whether each sample has a score."""
    return np.isfinite(scores).any(tuple(range(1, scores.ndim)))
