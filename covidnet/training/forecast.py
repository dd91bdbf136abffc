"""Says how long a run will take, from a brief trial of each system's front-end and model."""

import math
import time
from collections.abc import Mapping
from pathlib import Path

import torch

from covidnet.audio.clean import clean
from covidnet.console import say
from covidnet.corpus.corpus import Recording
from covidnet.corpus.coughs import RecordingReader, evenly
from covidnet.features.examples import Example
from covidnet.features.extraction import Extractor
from covidnet.hardware import CPU, Hardware
from covidnet.training.launch.allocation import threads_for, usable_cores
from covidnet.training.system_plan import SystemPlan, TracksAndFold

_LEAST_SECONDS_OF_SOUND = 300  # with less, the trial would be a large part of the run
_LEAST_SECONDS_SAID = 60
_RECORDINGS_TRIED = 4


def announce_duration(missing: Mapping[SystemPlan, list[TracksAndFold]], hardware: Hardware) -> None:
    """Says the time that these folds will take, if that is long and can be foreseen.

    A GPU cannot be tried here, since each worker must be the first to start CUDA. Nor can a live front-end.
    """
    systems = [system for system, models in missing.items() if models]
    is_live = any(system.config.training.features == "live" for system in systems)
    if hardware.accelerator != "cpu" or hardware.has_ranks or is_live:
        return
    if all(_seconds_of(system.recordings) < _LEAST_SECONDS_OF_SOUND for system in systems):
        return
    seconds = sum(_seconds_to_train(system, missing[system]) for system in systems)
    if seconds >= _LEAST_SECONDS_SAID:
        say(f"The features and the networks will take about {math.ceil(seconds / 60)} min on this machine.")


def _seconds_to_train(system: SystemPlan, models: list[TracksAndFold]) -> float:
    config = system.config
    tried = evenly(sorted(system.recordings, key=lambda recording: recording.seconds), _RECORDINGS_TRIED + 2)
    tried = tried[1:-1] or tried  # neither the shortest nor the longest
    extractor = Extractor(config, system.frontend, CPU.device)
    reader = RecordingReader()
    started = time.perf_counter()
    sounds = list(map(reader.read, tried))
    features = extractor(
        [clean(sound, config.audio, bool(entry.coughs)) for sound, entry in zip(sounds, tried, strict=True)]
    )
    seconds_tried = sum(sound.seconds for sound in sounds)
    cost_of_a_second = (time.perf_counter() - started) / seconds_tried
    uncached = [
        recording
        for recording, name in zip(system.recordings, system.entry_names(system.recordings), strict=True)
        if not Path(system.cache.folder, name).exists()
    ]
    frames_in_a_second = sum(map(len, features)) / seconds_tried

    def frames(example: Example) -> int:
        return math.ceil(frames_in_a_second * _seconds_of(system.tracks[example.track][example.sample.id][:1]))

    tracks, fold = models[0]
    data = system.fold_data(tracks, fold, system.examples_without_features(tracks))
    threads = threads_for(system.learner.needs(CPU, 0), len(models))
    at_once = min(len(models), config.resources.parallel_folds or max(1, usable_cores() // threads))
    all_threads = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        fold_seconds = system.learner.seconds_to_fit(data, frames, features[-1])
    finally:
        torch.set_num_threads(all_threads)
    return cost_of_a_second * _seconds_of(uncached) + fold_seconds * len(models) / at_once


def _seconds_of(recordings: list[Recording]) -> float:
    return sum(recording.seconds for recording in recordings)
