"""Finds what a run's score rests on, by scoring the waveform again with parts of it removed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from covidnet.audio.bands import from_mel, to_mel
from covidnet.audio.decode import Decoded
from covidnet.audio.removal import Spectrogram, without_stretch
from covidnet.console import progress, say
from covidnet.corpus.corpus import FUSION, Corpus
from covidnet.errors import CovidnetError, examples, suggest
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predicting import files_without_a_score, warn_of_inputs
from covidnet.inference.reading import AudioReader
from covidnet.inference.sample_audio import SampleAudio, in_portions
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.report.explanation import Explanation
from covidnet.stats.fusion_rules import logit

_STEPS_IN_TIME, _WIDTHS_IN_TIME = 24, (1, 2, 4, 8)
_STEPS_IN_MELS, _WIDTHS_IN_MELS = 16, (1, 2, 4)
_SHORTEST_STEP = 0.04  # seconds
_SHORTEST_ALONE = 0.5
_AUDIBLE = 0.01  # of the peak
_MOST_RANKED = 3
_LEAST_SHARE_OF_FIRST = 0.25
_LEAST_CHANGE = 0.005


def explain_corpus(
    model_set: ModelSet, corpus: Corpus, track: str | None, max_seconds: float | None, device: str, of_class: str | None
) -> Explanation:
    target = model_set.target
    if of_class is not None:
        if len(target.outputs) == 1:
            raise CovidnetError(f"--class: {model_set.run.path} tells yes from no, and has only one score to explain.")
        if (label := target.parse_cell(of_class)) is None:
            raise CovidnetError(f"--class: the run has no class '{of_class}'. {suggest(of_class, target.names)}")
        of_class = target.names[label]
    reader = AudioReader(corpus.samples, corpus.recordings, model_set.max_seconds(max_seconds), model_set.channels)
    if len(reader.by_sample) > 1:
        raise CovidnetError(
            f"explain takes one recording, or one person's, and found {len(reader.by_sample)} "
            f"({examples(reader.by_sample)})."
        )
    (audio,), (recordings,) = reader, reader.by_sample.values()
    scorer = Scorer(model_set, list(audio.sounds), device, known=KnownAudio(model_set))
    (scored,) = scorer.score([audio])
    for path, reason in files_without_a_score(model_set, corpus, track, reader, [scored]):
        raise CovidnetError(f"{path}: {reason}.")
    for recording in recordings:
        is_stretch = recording.stretch and recording.stretch.has_times
        if is_stretch or audio.sounds[recording.modality].seconds < 2 * _SHORTEST_STEP:
            raise CovidnetError(f"{recording.path}: explain needs a whole file of {2 * _SHORTEST_STEP} s or more.")
    heard = model_set.tracks_hearing(list(audio.sounds))
    if track is None and len(heard) > 1 and FUSION not in model_set.tracks:
        raise CovidnetError(f"The run has no rule to fuse {', '.join(heard)}. Choose one with --track.")
    track = track or (FUSION if heard[1:] else heard[0])
    warn_of_inputs(scorer, [scored])
    notice = f"{scored.held_out.note.capitalize()}." if scored.held_out.note else ""
    if notice:
        say(notice)
    output = of_class or scorer.predictions(scored, track).get("predicted", "")
    probe = _Probe(scorer, audio, scored, track, output)
    parts = zip(*(probe.examine(modality) for modality in audio.sounds), strict=True)
    over_time, stretches, bands = (pd.concat(tables, ignore_index=True) for tables in parts)
    sounds = {own.modality: (own.path.name, audio.sounds[own.modality]) for own in recordings}
    reasons = scorer.unlike_the_runs(scored, track)
    return Explanation(track, probe.score, over_time, stretches, bands, sounds, output or None, notice, reasons)


class _Probe:
    """Changes one of a person's sounds at a time, and holds the others as they are."""

    def __init__(self, scorer: Scorer, audio: SampleAudio, scored: ScoredSample, track: str, output: str) -> None:
        self.ensemble, self.audio, self.held_out, self.track = scorer.ensemble, audio, scored.held_out, track
        self.unchanged = self.ensemble.system_scores([audio])
        self.place = list(scorer.model_set.target.outputs).index(output)
        self.score = float(scored.score(track).reshape(-1)[self.place])

    def examine(self, modality: str) -> list[pd.DataFrame]:
        sound = self.audio.sounds[modality]
        samples, rate, times = sound.samples, sound.sample_rate, _time_steps(sound)
        highest = min(rate, max(config.audio.rate for config in self.ensemble.model_set.configs)) / 2
        stretches = _spans(times, _WIDTHS_IN_TIME, ("start", "end"))
        bands = _spans(from_mel(np.linspace(0, to_mel(highest), _STEPS_IN_MELS + 1)), _WIDTHS_IN_MELS, ("low", "high"))
        alone, spectrogram = _windows(times), Spectrogram(samples, rate)
        foreground = spectrogram.foreground()
        with progress(f"Explaining {modality}", 2 * len(alone) + len(stretches) + len(bands)) as advance:

            def scores(table: pd.DataFrame, change: Callable[[float, float], np.ndarray]) -> np.ndarray:
                waveforms = (change(first, last) for first, last in table.iloc[:, :2].to_numpy())
                return self._scores(modality, waveforms, len(table), advance)

            alone["score"] = scores(alone, lambda start, end: samples[round(start * rate) : round(end * rate)])
            alone["so_far"] = scores(alone, lambda _, end: samples[: round(end * rate)])
            stretches["score"] = scores(stretches, lambda start, end: without_stretch(samples, rate, start, end))
            bands["score"] = scores(bands, lambda low, high: spectrogram.without_band(foreground, low, high))
        return [own.assign(modality=modality) for own in (alone, self._ranked(stretches), self._ranked(bands))]

    def _scores(
        self, modality: str, waveforms: Iterable[np.ndarray], count: int, advance: Callable[[float], None]
    ) -> np.ndarray:
        """NaN where nothing but a pause is left."""
        scores, places, found = np.full(count, np.nan), [], []
        audio, sound = self.audio, self.audio.sounds[modality]
        audible = _AUDIBLE * np.abs(sound.samples).max()

        def samples_audio() -> Iterator[SampleAudio]:
            for place, waveform in enumerate(waveforms):
                if len(waveform) and np.abs(waveform).max() > audible:  # else cleaning would turn a pause right up
                    places.append(place)
                    yield SampleAudio(audio.sample, audio.sounds | {modality: replace(sound, samples=waveform)})

        for portion in in_portions(samples_audio()):
            changed = self.ensemble.system_scores(portion, hearing=modality)
            for system, tracks in changed.items():
                for track, own in tracks.items():
                    if modality not in track.split("+"):
                        own[:] = self.unchanged[system][track]
            means = self.held_out.mean(self.ensemble.model_set.combine(changed)[self.track])
            found += means.reshape(len(portion), -1)[:, self.place].tolist()
            advance(len(portion))
        scores[places] = found
        return scores

    def _ranked(self, removals: pd.DataFrame) -> pd.DataFrame:
        """Those that stand out come first. They do not overlap, and a wider one must move the score more."""
        removals = removals.dropna().copy()
        removals["change"] = logit(removals["score"].to_numpy()) - logit(np.array(self.score))
        strength = removals["change"].abs() / np.sqrt(removals.pop("width"))
        removals = removals.loc[strength.sort_values(ascending=False, kind="stable").index]
        least = max(_LEAST_SHARE_OF_FIRST * strength.max(), _LEAST_CHANGE)
        chosen: list[tuple[float, float]] = []
        spans, ranks = removals.iloc[:, :2].to_numpy(), np.zeros(len(removals), int)
        for place, (first, last) in enumerate(spans[: int((strength >= least).sum())]):
            if len(chosen) < _MOST_RANKED and all(last <= other[0] or first >= other[1] for other in chosen):
                chosen.append((first, last))
                ranks[place] = len(chosen)
        return removals.assign(rank=ranks).iloc[np.argsort(ranks == 0, kind="stable")]


def _time_steps(sound: Decoded) -> np.ndarray:
    """Edges from the first sound to the last, so that a long wait does not make the steps coarse."""
    loud = np.flatnonzero(np.abs(sound.samples) > _AUDIBLE * np.abs(sound.samples).max()) / sound.sample_rate
    start, end = max(loud[0] - _SHORTEST_STEP, 0), min(loud[-1] + _SHORTEST_STEP, sound.seconds)
    return np.linspace(start, end, int(np.clip((end - start) / _SHORTEST_STEP, 2, _STEPS_IN_TIME)) + 1)


def _spans(edges: np.ndarray, widths: Iterable[int], names: tuple[str, str]) -> pd.DataFrame:
    """Spans of each width, in steps, that overlap by half. None takes more than half of the whole."""
    steps, rows = len(edges) - 1, []
    for width in (own for own in widths if 2 * own <= steps):
        firsts = sorted({*range(0, steps - width, max(width // 2, 1)), steps - width})
        rows += [(edges[first], edges[first + width], width) for first in firsts]
    return pd.DataFrame(rows, columns=[*names, "width"])


def _windows(edges: np.ndarray) -> pd.DataFrame:
    whole = edges[-1] - edges[0]
    length = min(max(whole / 6, _SHORTEST_ALONE), whole / 2)
    starts = np.linspace(edges[0], edges[-1] - length, len(edges) - 1)
    return pd.DataFrame({"start": starts, "end": starts + length})
