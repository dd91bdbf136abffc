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
from covidnet.inference.audio_reader import AudioReader
from covidnet.inference.known_audio import KnownAudio
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predicting import files_without_a_score, warn_of_inputs
from covidnet.inference.sample_audio import SampleAudio, in_portions
from covidnet.inference.scoring import ScoredSample, Scorer
from covidnet.label_text import class_key
from covidnet.report.explanation import Explanation
from covidnet.stats.fusion_rules import logit
from covidnet.targets.numeric import Numeric

_STEPS_IN_TIME, _WIDTHS_IN_TIME = 24, (1, 2, 4, 8)
_STEPS_IN_MELS, _WIDTHS_IN_MELS = 16, (1, 2, 4)
_SHORTEST_STEP = 0.04  # seconds
_SHORTEST_WINDOW = 0.5  # seconds
_AUDIBLE = 0.01  # of the peak
_MOST_RANKED = 3
_LEAST_SHARE_OF_FIRST = 0.25
_LEAST_CHANGE = 0.005  # in log-odds, or in a number's unit


def explain_corpus(
    model_set: ModelSet, corpus: Corpus, track: str | None, max_seconds: float | None, device: str, of_class: str | None
) -> Explanation:
    target = model_set.sample_target
    if of_class is not None:
        if len(target.outputs) == 1:
            raise CovidnetError(f"--class: {model_set.run.path} has only one score to explain.")
        names = {class_key(name): name for name in target.names}
        if class_key(of_class) not in names:
            raise CovidnetError(f"--class: the run has no class '{of_class}'. {suggest(of_class, target.names)}")
        of_class = names[class_key(of_class)]
    reader = AudioReader(corpus.samples, corpus.recordings, model_set.max_seconds(max_seconds), model_set.channels)
    if len(reader.by_sample) > 1:
        raise CovidnetError(
            f"explain takes one recording, or one person's, and found {len(reader.by_sample)} "
            f"({examples(reader.by_sample)})."
        )
    (audio,) = reader
    (recordings,) = reader.by_sample.values()
    scorer = Scorer(model_set, list(audio.sounds), device, known=KnownAudio(model_set))
    (scored,) = scorer.score([audio])
    for path, reason in files_without_a_score(model_set, corpus, track, reader, [scored]):
        raise CovidnetError(f"{path}: {reason}.")
    for recording in recordings:
        is_stretch = recording.stretch and recording.stretch.has_times
        if is_stretch or audio.sounds[recording.modality].seconds < 2 * _SHORTEST_STEP:
            raise CovidnetError(f"{recording.path}: explain needs a whole file of {2 * _SHORTEST_STEP} s or more.")
    scorable_tracks = model_set.scorable_tracks(list(audio.sounds))
    if track is None and len(scorable_tracks) > 1 and FUSION not in model_set.tracks:
        raise CovidnetError(f"The run has no rule to fuse {', '.join(scorable_tracks)}. Choose one with --track.")
    track = track or (FUSION if len(scorable_tracks) > 1 else scorable_tracks[0])
    warn_of_inputs(scorer, [scored])
    notice = f"{scored.held_out.note.capitalize()}." if scored.held_out.note else ""
    if notice:
        say(notice)
    output = of_class or target.output_to_explain(scored.score(track), scorer.predictions(scored, track))
    probe = _Probe(scorer, audio, scored, track, output)
    parts = zip(*(probe.examine(modality) for modality in audio.sounds), strict=True)
    over_time, stretches, bands = (pd.concat(tables, ignore_index=True) for tables in parts)
    sounds = {recording.modality: (recording.path.name, audio.sounds[recording.modality]) for recording in recordings}
    reasons = scorer.out_of_distribution_reasons(scored, track)
    return Explanation(
        track, probe.score, over_time, stretches, bands, sounds, output or None, notice, reasons, probe.is_number
    )


class _Probe:
    """Changes one of a person's sounds at a time, and holds the others as they are."""

    def __init__(self, scorer: Scorer, audio: SampleAudio, scored: ScoredSample, track: str, output: str) -> None:
        self.ensemble = scorer.ensemble
        self.audio = audio
        self.held_out = scored.held_out
        self.track = track
        self.is_number = isinstance(scorer.model_set.sample_target, Numeric)
        self.unchanged = self.ensemble.system_scores([audio])
        self.output_index = list(scorer.model_set.target.outputs).index(output)
        self.score = float(scored.score(track).reshape(-1)[self.output_index])

    def examine(self, modality: str) -> list[pd.DataFrame]:
        """Gives three tables of scores: of each window alone, without each stretch, and without each band."""
        sound = self.audio.sounds[modality]
        samples, rate = sound.samples, sound.sample_rate
        times = _time_steps(sound)
        highest = min(rate, max(config.audio.rate for config in self.ensemble.model_set.configs)) / 2
        stretches = _spans(times, _WIDTHS_IN_TIME, ("start", "end"))
        bands = _spans(from_mel(np.linspace(0, to_mel(highest), _STEPS_IN_MELS + 1)), _WIDTHS_IN_MELS, ("low", "high"))
        windows = _windows(times)
        spectrogram = Spectrogram(samples, rate)
        foreground = spectrogram.foreground()
        with progress(f"Explaining {modality}", 2 * len(windows) + len(stretches) + len(bands)) as advance:

            def scores(table: pd.DataFrame, change: Callable[[float, float], np.ndarray]) -> np.ndarray:
                waveforms = (change(first, last) for first, last in table.iloc[:, :2].to_numpy())
                return self._scores(modality, waveforms, len(table), advance)

            windows["score"] = scores(windows, lambda start, end: samples[round(start * rate) : round(end * rate)])
            windows["so_far"] = scores(windows, lambda _, end: samples[: round(end * rate)])
            stretches["score"] = scores(stretches, lambda start, end: without_stretch(samples, rate, start, end))
            bands["score"] = scores(bands, lambda low, high: spectrogram.without_band(foreground, low, high))
        return [table.assign(modality=modality) for table in (windows, self._ranked(stretches), self._ranked(bands))]

    def _scores(
        self, modality: str, waveforms: Iterable[np.ndarray], count: int, advance: Callable[[float], None]
    ) -> np.ndarray:
        """Scores the person with each waveform in place of one sound. Gives NaN where only silence is left."""
        scores = np.full(count, np.nan)
        audible_rows = []
        audible_scores = []
        audio = self.audio
        sound = audio.sounds[modality]
        audible = _AUDIBLE * np.abs(sound.samples).max()

        def samples_audio() -> Iterator[SampleAudio]:
            for row, waveform in enumerate(waveforms):
                if len(waveform) and np.abs(waveform).max() > audible:  # else cleaning would amplify the silence
                    audible_rows.append(row)
                    yield SampleAudio(audio.sample, audio.sounds | {modality: replace(sound, samples=waveform)})

        for portion in in_portions(samples_audio()):
            changed = self.ensemble.system_scores(portion, only_modality=modality)
            for system, tracks in changed.items():
                for track, track_scores in tracks.items():
                    if modality not in track.split("+"):
                        track_scores[:] = self.unchanged[system][track]
            means = self.held_out.mean(self.ensemble.model_set.combine(changed)[self.track])
            audible_scores += means.reshape(len(portion), -1)[:, self.output_index].tolist()
            advance(len(portion))
        scores[audible_rows] = audible_scores
        return scores

    def _ranked(self, removals: pd.DataFrame) -> pd.DataFrame:
        """Ranks the removals that stand out, and puts them first.

        Those do not overlap, and a wider one must move the score more.
        """
        removals = removals.dropna().copy()
        scores = removals["score"].to_numpy()
        removals["change"] = scores - self.score if self.is_number else logit(scores) - logit(np.array(self.score))
        least_change = _LEAST_CHANGE * min(abs(self.score), 1) if self.is_number else _LEAST_CHANGE
        strength = removals["change"].abs() / np.sqrt(removals.pop("width"))
        removals = removals.loc[strength.sort_values(ascending=False, kind="stable").index]
        least = max(_LEAST_SHARE_OF_FIRST * strength.max(), least_change)
        chosen: list[tuple[float, float]] = []
        spans = removals.iloc[:, :2].to_numpy()
        ranks = np.zeros(len(removals), int)
        for row, (first, last) in enumerate(spans[: int((strength >= least).sum())]):
            if len(chosen) < _MOST_RANKED and all(last <= other[0] or first >= other[1] for other in chosen):
                chosen.append((first, last))
                ranks[row] = len(chosen)
        return removals.assign(rank=ranks).iloc[np.argsort(ranks == 0, kind="stable")]


def _time_steps(sound: Decoded) -> np.ndarray:
    """Gives the steps' edges from the first sound to the last, so that long silence does not make them coarse."""
    loud = np.flatnonzero(np.abs(sound.samples) > _AUDIBLE * np.abs(sound.samples).max()) / sound.sample_rate
    start, end = max(loud[0] - _SHORTEST_STEP, 0), min(loud[-1] + _SHORTEST_STEP, sound.seconds)
    return np.linspace(start, end, int(np.clip((end - start) / _SHORTEST_STEP, 2, _STEPS_IN_TIME)) + 1)


def _spans(edges: np.ndarray, widths: Iterable[int], names: tuple[str, str]) -> pd.DataFrame:
    """Lists spans of each width, in steps, that overlap by half. No span takes more than half of the whole."""
    steps = len(edges) - 1
    rows = []
    for width in widths:
        if 2 * width > steps:
            continue
        firsts = sorted({*range(0, steps - width, max(width // 2, 1)), steps - width})
        rows += [(edges[first], edges[first + width], width) for first in firsts]
    return pd.DataFrame(rows, columns=[*names, "width"])


def _windows(edges: np.ndarray) -> pd.DataFrame:
    whole = edges[-1] - edges[0]
    length = min(max(whole / 6, _SHORTEST_WINDOW), whole / 2)
    starts = np.linspace(edges[0], edges[-1] - length, len(edges) - 1)
    return pd.DataFrame({"start": starts, "end": starts + length})
