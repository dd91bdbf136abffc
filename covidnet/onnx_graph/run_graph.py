"""One track of a run as a whole graph, from its waveform to its score."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import or_
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx
from ndonnx import Array

from covidnet.config import Config
from covidnet.corpus.corpus import FUSION
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import is_trainable
from covidnet.frontends import FRONTENDS
from covidnet.inference.calibrations import Calibrations
from covidnet.inference.model_set import ModelSet, System
from covidnet.inference.out_of_distribution.checker import Checker
from covidnet.inference.out_of_distribution.distribution import REASONS
from covidnet.inference.predictors import Predictors
from covidnet.onnx_graph import checking, cleaning
from covidnet.onnx_graph.arrays import reshaped
from covidnet.onnx_graph.frontends import DEFINITIONS
from covidnet.onnx_graph.fusion import fused
from covidnet.onnx_graph.interface import Inputs, constant_outputs, predicted_outputs
from covidnet.onnx_graph.models import (
    ESTIMATORS,
    Networks,
    estimator_score,
    model_input,
    support_vector_bytes,
    training_vectors_in,
)
from covidnet.registry import JOINED
from covidnet.runs import FoldFolder, Run
from covidnet.stored_models.encoders import pretrained_parts, stored_frontend
from covidnet.stored_models.estimator import StoredEstimator
from covidnet.stored_models.network import load_detector
from covidnet.targets import Predictor, for_whole_samples
from covidnet.targets.probabilities import Prevalence

FAULTS = ("no sound", *REASONS)
"""What each element of the output `reasons` stands for."""


class RunGraph:
    """Builds the graph of one track. Making one refuses a run that cannot be exported."""

    def __init__(self, model_set: ModelSet, track: str | None, prevalence: Prevalence | None = None) -> None:
        self.modalities = model_set.modalities(track)
        if track is None and len(model_set.tracks) > 1:
            message = f"The run has the tracks {', '.join(model_set.tracks)}. Choose one with --track."
            if FUSION in model_set.tracks:
                message += " With `fusion`, the file has an input for each sound."
            raise CovidnetError(message)
        self.model_set = model_set
        self.track = track or model_set.tracks[0]
        self.checker = Checker(model_set)
        self.probabilities = None
        if prevalence is not None:
            self.probabilities = Calibrations(model_set).at(prevalence, self.track, self.modalities)
        source_tracks = set(model_set.trained_tracks if self.track == FUSION else [self.track])
        self.systems = [system for system in model_set.systems if source_tracks & set(system.tracks)]
        self._refuse(lambda system: _obstacles(system.config, model_set.finished_folders(system)))
        self._frontends = {system: stored_frontend(system.run, system.config) for system in self.systems}
        self._refuse(lambda system: _encoder_obstacles(self._frontends[system]))
        self.rate = max(system.config.audio.rate for system in self.systems)
        if len(self.modalities) == 1:
            self.input_names = {self.modalities[0]: "waveform"}
        else:
            self.input_names = {modality: f"waveform_{modality}" for modality in self.modalities}
        folders: dict[System, list[FoldFolder]] = {system: [] for system in self.systems}
        for system in self.systems:
            for name in sorted(source_tracks & set(system.tracks)):
                folders[system] += model_set.model_folders(system, name)
        self._estimators = {
            folder.path: StoredEstimator(
                system.config, folder, for_whole_samples(system.run.target), model_set.trust
            ).fitted
            for system in self.systems
            for folder in folders[system]
            if not folder.holds_network
        }
        self.support_vectors = sum(map(training_vectors_in, self._estimators.values()))
        self.least_bytes = sum(self._weight_bytes(system, folders[system]) for system in self.systems)
        self._scores: dict[tuple[System, str], list[Array]] = {}
        self._networks: dict[System, Networks] = {}

    def build(self) -> onnx.ModelProto:
        inputs = Inputs(self.input_names, self.rate)
        self._sounds = {modality: _Sound(self, modality, inputs) for modality in self.modalities}
        score = _mean(
            [self._score(self.model_set.run, self.track, fold_index) for fold_index in range(len(self.model_set.folds))]
        )
        can_score = ~reduce(or_, (sound.is_refused for sound in self._sounds.values()))
        reasons = reduce(or_, (ndx.stack(sound.faults()) for sound in self._sounds.values()))
        is_usable = ~ndx.any(reasons)
        target = self.model_set.target
        score = reshaped(ndx.where(can_score, score, np.nan), len(target.outputs))
        outputs = {"score": score, "usable": is_usable[None].astype(ndx.int32), "reasons": reasons.astype(ndx.int32)}
        if self.predictor:
            outputs |= predicted_outputs(self.predictor, target.names, score, is_usable)
        if self.probabilities:
            chances = self.probabilities(score[None, :], ndx)[0, :].astype(ndx.float32)
            outputs["probability"] = reshaped(ndx.where(is_usable, chances, np.nan), len(self.probabilities.names))
        return inputs.model_with(outputs | constant_outputs(self.model_set, self.modalities))

    @cached_property
    def predictor(self) -> Predictor | None:
        return Predictors(self.model_set).of(self.track)

    def _weight_bytes(self, system: System, folders: list[FoldFolder]) -> int:
        frontend = self._frontends[system]
        # A front-end that was trained lies in each network's own file.
        shared = 0 if is_trainable(frontend) else sum(4 * weight.numel() for weight in frontend.parameters())
        if folders[0].holds_network:
            return shared + sum(folder.weights.stat().st_size for folder in folders)
        return shared + sum(support_vector_bytes(self._estimators[folder.path]) for folder in folders)

    def _refuse(self, obstacles: Callable[[System], Iterator[str]]) -> None:
        messages = [
            f"{system.config.name} cannot be exported: {obstacle}."
            for system in self.systems
            for obstacle in obstacles(system)
        ]
        if messages:
            raise CovidnetError(" ".join(messages))

    def _score(self, run: Run, track: str, fold_index: int) -> Array:
        """Gives the score of one of the folds in use, as `ModelSet.combine` does."""
        target = self.model_set.sample_target
        if (rules_by_track := self.model_set.fusion_rules(run)) is not None:
            rules = rules_by_track[track]
            members = [
                self._score(run.member(name), member_track, fold_index) for name, member_track in rules["members"]
            ]
            return fused(target, rules["folds"][str(self.model_set.folds[fold_index])], ndx.stack(members, axis=1))
        system = self.model_set.system_of(run)
        if track == FUSION:
            return _mean([self._score(run, name, fold_index) for name in system.tracks])
        if (system, track) not in self._scores:
            order = ndx.asarray([list(run.target.outputs).index(name) for name in target.outputs])
            self._scores[system, track] = [ndx.take(scores, order) for scores in self._models(system, track)]
        return self._scores[system, track][0 if self.model_set.is_final else fold_index]

    def _models(self, system: System, track: str) -> Iterator[Array]:
        config = system.config
        target = system.run.target
        folders = self.model_set.model_folders(system, track)
        frontend = self._frontends[system]
        waveforms = [self._sounds[modality].cleaned_for(system) for modality in track.split("+")]

        def features(chosen_frontend: Any) -> Array:
            return ndx.concat([model_input(chosen_frontend, waveform, config) for waveform in waveforms], axis=1)

        shared = None if is_trainable(frontend) else features(frontend)
        for folder in folders:
            if folder.holds_network:
                detector = load_detector(config, frontend, folder, target)
                if system not in self._networks:
                    self._networks[system] = Networks(detector)
                yield self._networks[system].score(detector, features(detector.frontend) if shared is None else shared)
            else:
                assert shared is not None
                yield reshaped(estimator_score(self._estimators[folder.path], shared), -1)


class _Sound:
    """One of the file's inputs."""

    def __init__(self, graph: RunGraph, modality: str, inputs: Inputs) -> None:
        self.graph = graph
        self.modality = modality
        self.rate = inputs.rates[modality]
        self.samples, self.is_sound = cleaning.centred(inputs.waveforms[modality], self.rate)

    @cached_property
    def is_cough(self) -> Array:
        return checking.cough_frames(self.samples, self.rate.hertz, self.graph.model_set.finder)

    @cached_property
    def coughs(self) -> Array:
        return checking.only_coughs(self.samples, self.rate.hertz, self.is_cough)

    @property
    def is_refused(self) -> Array:
        is_cut = self.modality in self.graph.model_set.cut_modalities
        return ~self.is_sound | ~ndx.any(self.is_cough) if is_cut else ~self.is_sound

    def cleaned_for(self, system: System) -> Array:
        is_cut = self.modality in system.cut_modalities
        return cleaning.cleaned(self.coughs if is_cut else self.samples, self.rate, system.config.audio, is_cut)

    def faults(self) -> list[Array]:
        checker = self.graph.checker
        if (distribution := checker.distributions.get(self.modality)) is None:
            unchecked = [ndx.asarray(False)] * (len(REASONS) - 1)
            return [~self.is_sound, self.is_refused & self.is_sound, *unchecked]
        lacks_cough = ~ndx.any(self.is_cough) if distribution.needs_cough else self.is_refused
        samples = self.coughs if self.modality in checker.cut_modalities else self.samples
        others = checking.faults(samples, self.rate.hertz, distribution)
        return [~self.is_sound, *(fault & self.is_sound for fault in (lacks_cough, *others))]


def _mean(scores: list[Array]) -> Array:
    return ndx.mean(ndx.stack(scores), axis=0)


def _obstacles(config: Config, folders: list[FoldFolder]) -> Iterator[str]:
    yield from _frontend_obstacles(config.frontend.model_dump())
    if any(folder.estimator.exists() for folder in folders) and config.model.name not in ESTIMATORS:
        yield f"its model is {config.model.name}, and of scikit-learn's only {', '.join(ESTIMATORS)} can be"
    if config.inputs.metadata:
        yield f"it takes metadata ({examples(config.inputs.metadata)}), and the file takes sound alone"


def _frontend_obstacles(spec: dict[str, Any]) -> Iterator[str]:
    name = spec["name"]
    if name == JOINED:
        yield from itertools.chain(*map(_frontend_obstacles, spec["parts"]))
    elif FRONTENDS.entries.get(name) not in DEFINITIONS:
        known = ", ".join(key for key, kind in FRONTENDS.entries.items() if kind in DEFINITIONS)
        yield f"its front-end is {name}, and only these can be: {known}"
    elif spec.get("backend") == "nnaudio":
        yield f"its {name} has the backend nnaudio, and only the spectral one can be"


def _encoder_obstacles(frontend: Any) -> Iterator[str]:
    for kind in {part.stem.config.model_type for part in pretrained_parts(frontend).values()} - {"whisper"}:
        yield f"its encoder is {kind}, and only Whisper can be"
