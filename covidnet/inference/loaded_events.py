"""What `covidnet.load` returns for a run of timed events."""

import math
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from covidnet.analysis.event_tables import event_rows
from covidnet.audio.decode import Decoded
from covidnet.audio.waveforms import as_sound, is_batch, one_for_each
from covidnet.console import warn
from covidnet.errors import CovidnetError
from covidnet.inference.event_finder import EventFinder, held_out_for
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet


class LoadedEvents:
    """A run of timed events, in memory. `predict`, `score` and `threshold` are public, and any thread may call them.

    Attributes:
        tracks: The names that its methods take as their `track`.
        classes: The labels of the events.
    """

    def __init__(self, model_set: ModelSet, device: str, check: bool) -> None:
        self.tracks = list(model_set.trained_tracks)
        self.classes = model_set.target.class_names
        self._model_set = model_set
        self._channels = model_set.channels
        self._finder = EventFinder(model_set, self.tracks, device, check)
        self._known = KnownAudio(model_set)

    def __repr__(self) -> str:
        return f"<{self._model_set.run.path}, loaded; events: {self._model_set.target}>"

    def predict(self, waveform: Any, sample_rate: Any, track: str | None = None) -> Any:
        """Finds the events that `covidnet predict` would find in a file that holds this sound.

        Args:
            waveform: An array or tensor of any length: [samples], [channels, samples] or [samples, channels]. Or a
                list of those.
            sample_rate: In Hz; for a list, perhaps a list.
            track: The kind of sound, if the run has several.

        Returns:
            A table with each event's `start` and `end` in seconds, its `label` and its `score`. For a list, a list.
        """
        track = self._track(track)
        tables = []
        for sound in self._sounds(waveform, sample_rate, track):
            searched = self._finder.search([sound], track, self._held_out_folds(sound))
            for warning in self._finder.warnings([("", track, searched)]):
                warn(warning)
            tables.append(event_rows([("", searched.found.events)]).drop(columns="id"))
        return tables if is_batch(waveform) else tables[0]

    def score(self, waveform: Any, sample_rate: Any, track: str | None = None) -> Any:
        """Gives each frame's probability of lying in an event.

        Args:
            waveform: As for `predict`.
            sample_rate: As for `predict`.
            track: As for `predict`.

        Returns:
            A table with a column for each label, whose index is the time in seconds. For a list, a list.
        """
        track = self._track(track)
        tables = []
        for sound in self._sounds(waveform, sample_rate, track):
            frames = self._finder.frames([sound], track, self._held_out_folds(sound))[..., 0]
            times = pd.Index(np.arange(len(frames)) * self._finder.grid.frame_seconds, name="seconds")
            tables.append(pd.DataFrame(frames, times, self.classes))
        return tables if is_batch(waveform) else tables[0]

    def probability(self, *_: Any, **__: Any) -> NoReturn:
        raise CovidnetError("A prevalence is for classes, grades and labels, and this run finds timed events.")

    def embed(self, *_: Any, **__: Any) -> NoReturn:
        raise CovidnetError("A run of timed events has no embedding of a recording. `score` gives each frame's scores.")

    def threshold(self, *, track: str | None = None) -> dict[str, float]:
        """Gives the score that an event of each label must reach.

        Args:
            track: As for `predict`.

        Returns:
            The thresholds by label.
        """
        decoders = self._finder.decoders(self._track(track))
        return {name: decoder.threshold for name, decoder in zip(self._finder.target.names, decoders, strict=True)}

    def _track(self, track: str | None) -> str:
        if track not in self.tracks and (track is not None or len(self.tracks) > 1):
            raise CovidnetError(f"The run was trained on {', '.join(self.tracks)}. Say which this is with `track`.")
        return track or self.tracks[0]

    def _sounds(self, waveform: Any, sample_rate: Any, track: str) -> list[Decoded]:
        waveforms = list(waveform) if is_batch(waveform) else [waveform]
        rates = one_for_each(sample_rate, len(waveforms), "sample rate")
        try:
            return [
                as_sound(samples, rate, math.inf, self._channels.get(track, ()), may_be_silent=True)
                for samples, rate in zip(waveforms, rates, strict=True)
            ]
        except CovidnetError as problem:
            raise CovidnetError(f"The waveform cannot be searched: {problem}.") from problem

    def _held_out_folds(self, sound: Decoded) -> tuple[int, ...]:
        held_out = held_out_for(sound, self._known)
        if held_out.note:
            warn(f"{held_out.note}.")
        return held_out.folds
