"""Which of a run's models are in use, and how their scores come together. No model is read here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covidnet.audio.cough_finder import CoughFinder, shipped_finder
from covidnet.config import Config
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.coughs import cough_modalities
from covidnet.corpus.splits import FINAL
from covidnet.errors import CovidnetError, command, examples, suggest
from covidnet.registry import import_paths
from covidnet.runs import FoldFolder, Run
from covidnet.runs.record import EvaluationRecord
from covidnet.stats.metrics import Array, ratio
from covidnet.targets import SampleTarget, for_whole_samples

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
        """Lists the modalities that are cut down to their coughs before they are scored."""
        modalities = dict.fromkeys(modality for track in self.tracks for modality in track.split("+"))
        return cough_modalities(modalities) if self.config.audio.keep == "coughs" else []


class ModelSet:
    """The models of a run that score new audio: those of all folds, those of one fold, or the final ones.

    All that it needs of the run's tree is read at once, since a loaded run may outlive its folder.
    """

    def __init__(self, run: Run, fold: int | None, trust: bool, final: bool = False) -> None:
        """With `final`, each system's final model stands in for that of every fold, under that fold's fusion."""
        if final and fold is not None:
            raise CovidnetError("Give --fold or --final, not both: each names the model to use.")
        self.run = run
        self.trust = trust
        self.is_final = final
        record = run.record()
        if isinstance(record, EvaluationRecord):
            raise CovidnetError(
                f"{run.path} is an evaluation, and holds no models. Use the run itself, {record.evaluated.run}."
            )
        self._fusion_rules = {part.path: _fusion_rules(part) for part in run.with_members() if part.is_fusion}
        self.systems = [_system(part, trust) for part in run.with_members() if not part.is_fusion]
        if len({tuple(config.data.features or ()) for config in self.configs}) > 1:
            raise CovidnetError(
                f"The members of {run.path} take different inputs, as a table of features and sound are. Have each "
                "predict, and give the scores to `covidnet fuse`."
            )
        self.target = record.target
        self.folds = list(range(record.folds))
        if fold is not None and fold not in self.folds:
            raise CovidnetError(f"--fold {fold}: the folds of {run.path} are 0 to {self.folds[-1]}.")
        self.folds = self.folds if fold is None else [fold]
        self.trained_tracks = sorted({track for system in self.systems for track in system.tracks})
        rules = self.fusion_rules(run)
        can_fuse = len(self.trained_tracks) > 1 and isinstance(self.target, SampleTarget)
        has_fusion = can_fuse if rules is None else FUSION in rules
        self.tracks = [*self.trained_tracks, FUSION] if has_fusion else self.trained_tracks
        self.cut_modalities = {modality for system in self.systems for modality in system.cut_modalities}
        self.finder = self._finder()

    @property
    def sample_target(self) -> SampleTarget:
        return for_whole_samples(self.target)

    @property
    def configs(self) -> list[Config]:
        return [system.config for system in self.systems]

    @property
    def takes_a_table(self) -> bool:
        return any(config.data.features for config in self.configs)

    def require_takes_sound(self) -> None:
        if self.takes_a_table:
            raise CovidnetError(
                f"{self.run.path} was trained on a table of features, and cannot take sound. "
                "Give such a table to `predict` or `evaluate`."
            )

    @cached_property
    def channels(self) -> dict[str, set[int]]:
        """Gives, for each modality, the channels that training took from files with several."""
        channels: dict[str, set[int]] = {}
        for system in self.systems:
            channels |= system.run.channels()
        return channels

    def fusion_rules(self, run: Run) -> dict[str, Any] | None:
        """Gives the rules by track for a fusion in the run's tree, and None for a system."""
        return self._fusion_rules.get(run.path)

    def system_of(self, run: Run) -> System:
        return next(system for system in self.systems if system.run.path == run.path)

    @property
    def model_numbers(self) -> list[int]:
        return [FINAL] if self.is_final else self.folds

    def model_folders(self, system: System, track: str) -> list[FoldFolder]:
        """Gives the folders of a track's models in use. Raises if one is unfinished or damaged."""
        folders = [system.run.fold(track, number) for number in self.model_numbers]
        for folder in folders:
            if self.is_final and not folder.is_intact:
                train_command = command(
                    "covidnet", "train", "--config", system.run.config_file, "--out", system.run.path
                )
                article = "a damaged" if folder.is_marked_done else "no"
                raise CovidnetError(
                    f"{system.run.path} has {article} final model for {track}. `{train_command} --final` fits it."
                )
            if not folder.is_marked_done:
                raise CovidnetError(
                    f"{folder.path} is not trained yet. Finish the run, or choose a finished fold with --fold."
                )
            if damaged := folder.damage():
                raise CovidnetError(f"{damaged} is damaged. The run's `covidnet train` command trains that fold again.")
        return folders

    def finished_folders(self, system: System) -> list[FoldFolder]:
        """Lists the finished folders of the models in use, on all tracks."""
        folders = (system.run.fold(track, number) for track in system.tracks for number in self.model_numbers)
        return [folder for folder in folders if folder.is_marked_done]

    def trained_ids(self, system: System) -> set[str]:
        """Gives the ids of the samples on which the models in use were fitted or validated."""
        if self.is_final and (samples := system.run.samples()) is not None:
            return set(samples.index)
        return {id for fold in system.run.folds() if fold.number in self.folds for id in fold.fit + fold.inner}

    @property
    def about_final(self) -> str:
        folders = [folder for system in self.systems for folder in self.finished_folders(system)]
        return folders[0].record().about if self.is_final and folders else ""

    def modalities(self, track: str | None = None) -> list[str]:
        """Lists the modalities that a track takes, or those of all tracks. Raises for an unknown track."""
        if track is not None and track not in self.tracks:
            raise CovidnetError(f"--track: {self.run.path} has no track '{track}'. {suggest(track, self.tracks)}")
        tracks = self.trained_tracks if track in (None, FUSION) else [str(track)]
        return sorted({modality for name in tracks for modality in name.split("+")})

    def scorable_tracks(self, modalities: Collection[str]) -> list[str]:
        """Lists the trained tracks that need no other modalities than these."""
        return [track for track in self.trained_tracks if set(track.split("+")) <= set(modalities)]

    def source_tracks(self, track: str, modalities: Collection[str]) -> list[str]:
        """Lists the trained tracks that make up this track's score for a person with these modalities."""
        return self.scorable_tracks(modalities) if track == FUSION else [track]

    def name_of_score(self, track: str, modalities: Collection[str]) -> str:
        """Names a track, and for a person who lacks a sound also what their fusion is made of."""
        source_tracks = self.source_tracks(track, modalities)
        is_partial = track == FUSION and source_tracks != self.trained_tracks
        return f"{FUSION} of {', '.join(source_tracks)}" if is_partial else track

    def tracks_to_score(self, modalities: Collection[str], tracks: Sequence[str]) -> list[str]:
        """Picks, of these tracks, those on which a sample with these modalities gets a score."""
        scorable = self.scorable_tracks(modalities)
        return [track for track in tracks if track in scorable or (track == FUSION and scorable)]

    def tracks_worth_listing(self, modality_sets: Iterable[Collection[str]]) -> list[str]:
        """Lists all tracks, but `fusion` only if some sample has several to fuse. Else it would say nothing new."""
        is_fused = any(len(self.scorable_tracks(modalities)) > 1 for modalities in modality_sets)
        return self.tracks if is_fused else self.trained_tracks

    def max_seconds(self, asked: float | None) -> float:
        if asked is not None and not asked >= 0:
            raise CovidnetError(f"--max-seconds: expected a length in seconds, found {asked:g}.")
        return asked or min(config.audio.max_seconds for config in self.configs)

    def combine(self, scores: Mapping[System, FoldScores]) -> FoldScores:
        """Fuses the scores of each system on each of its tracks into the run's scores."""
        return self._combined(self.run, scores)

    def _combined(self, run: Run, scores: Mapping[System, FoldScores]) -> FoldScores:
        rules_by_track = self.fusion_rules(run)
        if rules_by_track is None:
            tracks = scores[self.system_of(run)]
            return tracks | {FUSION: mean_present(np.stack(list(tracks.values()), -1))} if len(tracks) > 1 else tracks
        names = {name for rules in rules_by_track.values() for name, _ in rules["members"]}
        members = {name: self._combined(run.member(name), scores) for name in names}
        fused = {}
        for track, rules in rules_by_track.items():
            inputs = np.stack([members[name][member_track] for name, member_track in rules["members"]], -1)
            fused[track] = np.full(inputs.shape[:-1], np.nan)
            for column, fold in enumerate(self.folds):
                of_fold = inputs[..., column, :]
                if (rows := has_any(of_fold)).any():
                    fused[track][rows, ..., column] = self.sample_target.apply_fusion(
                        rules["folds"][str(fold)], of_fold[rows]
                    )
        return fused

    def _finder(self) -> CoughFinder:
        finders = [CoughFinder(system.run.finder_file) for system in self.systems if system.cut_modalities]
        if len({finder.digest for finder in finders}) > 1:
            raise CovidnetError(f"The members of {self.run.path} have different cough finders. Use each by itself.")
        return finders[0] if finders else shipped_finder()


def _fusion_rules(run: Run) -> dict[str, Any]:
    if score_files := [name for name in run.member_names if not run.member(name).exists]:
        raise CovidnetError(
            f"{run.path} holds no models for '{score_files[0]}', so it cannot predict. Fuse runs, not score files."
        )
    if not run.rules_file.exists():
        raise CovidnetError(f"{run.path} is not finished. Give its command again to go on.")
    return run.rules()


def _system(run: Run, trust: bool) -> System:
    if run.is_evaluation:
        raise CovidnetError(f"{run.path} is an evaluation, and holds no models, so its fusion cannot predict.")
    (config,) = run.config().systems
    if (outside := import_paths([config.frontend.model_dump(), config.model.model_dump()])) and not trust:
        raise CovidnetError(
            f"{run.path} names code from outside covidnet ({examples(outside)}), which opening it would run. "
            "Give --trust if you trust whoever made it."
        )
    return System(run, config, run.tracks)


def mean_present(scores: Array) -> Array:
    """Averages over the last axis, leaving out NaN. The result is NaN where all values are."""
    return ratio(np.nansum(scores, -1), np.isfinite(scores).sum(-1))


def has_any(scores: Array) -> Array:
    """Tells for each sample whether it has any score."""
    return np.isfinite(scores).any(tuple(range(1, scores.ndim)))
