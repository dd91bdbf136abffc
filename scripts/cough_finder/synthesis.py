"""Synthetic sounds that are not coughs. Most come in bursts, as coughs do."""

import io
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import signal

from cough_finder.recordings import RATE

_WORDS = (
    *("hello", "yes", "no", "okay", "stop", "cat", "cup", "coffee", "cut", "take", "kick", "pack", "top", "hat", "hot"),
    *("huh", "hey", "who", "ha", "ho", "ah", "oh", "uh", "check", "chair", "shoe", "six", "fox", "bus", "watch"),
    *("touch", "what", "talk", "back", "bark", "duck", "dog", "test", "car", "cold", "half", "house", "quick", "river"),
)
_LANGUAGES = ("en-us", "en-gb", "hi", "ta", "es", "fr", "de", "ru", "ar", "pt", "it", "cmn", "tr")
_SPEAKERS = (
    *("m1", "m2", "m3", "m4", "m5", "m6", "m7", "f1", "f2", "f3", "f4", "f5"),
    *("croak", "whisper", "whisperf", "klatt", "klatt2", "klatt3"),
)
_VOWELS = ((750, 1200, 2600), (550, 1800, 2500), (500, 900, 2500), (600, 1300, 2500), (320, 2200, 2900))


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _times(seconds: float) -> np.ndarray:
    return np.arange(round(seconds * RATE)) / RATE


def _resonant(rng: Generator, source: np.ndarray, hertz: np.ndarray, sharpness: float) -> np.ndarray:
    centres = hertz.clip(max=0.47 * RATE)
    # A filter that is wider than a quarter of the rate is unstable.
    widths = [min(centre / sharpness * _log_uniform(rng, 0.6, 1.6), RATE / 4) for centre in centres]
    peaks = (signal.iirpeak(centre, centre / width, RATE) for centre, width in zip(centres, widths, strict=True))
    sound = np.sum([_log_uniform(rng, 0.2, 1) * signal.lfilter(*peak, source) for peak in peaks], 0)
    return sound / sound.std()


def _voice(rng: Generator, pitch: np.ndarray, breath: np.ndarray | float, formants: np.ndarray) -> np.ndarray:
    jitter = 1 + rng.uniform(0, 0.3) * signal.lfilter([0.1], [1, -0.98], rng.normal(size=len(pitch)))
    pulses = np.diff(np.floor(np.cumsum(pitch * jitter) / RATE), prepend=0)
    pulses = signal.lfilter([1], [1, -rng.uniform(0.3, 0.95)], pulses - pulses.mean())
    return _resonant(rng, pulses / (pulses.std() + 1e-9) + breath * rng.normal(size=len(pitch)), formants, 7)


def _repeated(rng: Generator, burst: Callable[[], np.ndarray], shortest: float, longest: float) -> np.ndarray:
    """Repeats a burst at a loose beat, sometimes with a pause."""
    sound = np.zeros(8 * RATE)
    period = _log_uniform(rng, shortest, longest)
    start = rng.uniform(0, 0.5)
    while start < 4:
        event = burst()[: 4 * RATE] * _log_uniform(rng, 0.5, 1)
        sound[round(start * RATE) :][: len(event)] += event
        beat = period * rng.uniform(0.85, 1.2)
        has_pause = rng.random() < 0.2
        pause = rng.uniform(0.3, 2)
        start += beat + (pause if has_pause else 0)
    return sound[: 5 * RATE]


def breathing(rng: Generator) -> np.ndarray:
    seconds = _log_uniform(rng, 0.25, 2)
    formants = np.array([600, 1500, 2600, 4500]) * _log_uniform(rng, 0.6, 1.5)

    def breath() -> np.ndarray:
        progress = np.linspace(0, 1, round(seconds * rng.uniform(0.7, 1.1) * RATE)) ** rng.uniform(0.55, 1.3)
        noise = rng.normal(size=len(progress))
        wind = signal.lfilter(*signal.butter(2, _log_uniform(rng, 60, 400), fs=RATE), noise) * rng.choice([0, 5, 30])
        return (_resonant(rng, noise, formants * rng.uniform(0.85, 1.15), 3) + wind) * np.sin(np.pi * progress) ** 2

    return _repeated(rng, breath, seconds, 1.6 * seconds)


def knocks(rng: Generator) -> np.ndarray:
    """Synthesises knocks, which also stand for steps, claps, keys, and a door or a pan."""
    modes = np.array([_log_uniform(rng, 80, 6000) for _ in range(rng.integers(2, 9))])
    decay, sharpness = _log_uniform(rng, 0.003, 0.06), _log_uniform(rng, 1, 150)
    tail, room = _log_uniform(rng, 0.005, 0.2), _log_uniform(rng, 0.03, 0.2)

    def knock() -> np.ndarray:
        times = _times(0.8)
        noise = rng.normal(size=len(times)) * (np.exp(-times / decay) + tail * np.exp(-times / room))
        return _resonant(rng, noise, modes * rng.uniform(0.95, 1.05), sharpness)

    return _repeated(rng, knock, 0.1, 1.5)


def calls(rng: Generator) -> np.ndarray:
    """Synthesises a bark, a crow or a cry, whose pitch rises and falls."""
    seconds, pitch, breath = _log_uniform(rng, 0.1, 1.2), _log_uniform(rng, 200, 900), _log_uniform(rng, 0.05, 1)
    formants = np.array([650, 1200, 2400]) * _log_uniform(rng, 0.7, 1.8)

    def call() -> np.ndarray:
        progress = np.linspace(0, 1, round(seconds * rng.uniform(0.8, 1.2) * RATE))
        arch = np.sin(np.pi * progress ** rng.uniform(0.4, 1)).clip(0)
        voice = _voice(rng, pitch * (1 + rng.uniform(0.1, 0.6) * (arch - 1)), breath, formants)
        return voice * arch ** rng.uniform(1, 2)

    return _repeated(rng, call, 1.3 * seconds, 4 * seconds)


def laughter(rng: Generator) -> np.ndarray:
    pitch = _log_uniform(rng, 120, 450)
    formants = np.array(_VOWELS[rng.integers(len(_VOWELS))]) * rng.uniform(0.9, 1.25)

    def syllable() -> np.ndarray:
        progress = np.linspace(0, 1, round(rng.uniform(0.1, 0.2) * RATE))
        breath = rng.uniform(0.1, 0.5) + 2 * np.abs(progress - 0.5) ** 2
        voice = _voice(rng, pitch * rng.uniform(0.85, 1.2) * (1.1 - 0.25 * progress), breath, formants)
        return voice * (0.05 + np.sin(np.pi * progress) ** 3)

    return _repeated(rng, syllable, 0.17, 0.28)


def snoring(rng: Generator) -> np.ndarray:
    """Synthesises snoring, which also stands for a held vowel, a creak or an engine."""
    seconds, pitch = _log_uniform(rng, 0.6, 3), _log_uniform(rng, 20, 260)
    formants = np.array(_VOWELS[rng.integers(len(_VOWELS))]) * _log_uniform(rng, 0.3, 1.3)

    def snore() -> np.ndarray:
        shape = signal.windows.tukey(round(seconds * RATE), _log_uniform(rng, 0.03, 1))
        return _voice(rng, pitch * (0.9 + 0.1 * shape), _log_uniform(rng, 0.02, 1), formants) * shape

    return _repeated(rng, snore, seconds, 2 * seconds)


def heartbeat(rng: Generator) -> np.ndarray:
    """Synthesises heartbeats with a murmur, and the rubbing of a stethoscope, which passes little above 1 kHz."""
    gap, murmur, pitch = rng.uniform(0.15, 0.32), _log_uniform(rng, 0.003, 0.6), _log_uniform(rng, 40, 200)

    def beat() -> np.ndarray:
        times = _times(0.6)
        thumps = sum(np.exp(-(((times - at) / rng.uniform(0.012, 0.03)) ** 2)) for at in (0.05, 0.05 + gap))
        noise = rng.normal(size=len(times))
        between = murmur * _resonant(rng, noise, np.array([3 * pitch]), 1.5) * ((times > 0.05) & (times < 0.05 + gap))
        return _resonant(rng, noise, np.array([pitch]), 2) * thumps + between

    sound = _repeated(rng, beat, 0.4, 1) + knocks(rng) * rng.choice([0, 0.02, 0.2])
    return signal.sosfilt(signal.butter(rng.integers(2, 7), _log_uniform(rng, 250, 1000), fs=RATE, output="sos"), sound)


def machines(rng: Generator) -> np.ndarray:
    """Synthesises tones, sweeps and noise, steady or switched on and off."""
    seconds = _log_uniform(rng, 0.08, 4)
    hertz = _log_uniform(rng, 100, 5000)
    is_noise = rng.random() < 0.5
    times = _times(seconds)
    sweep = rng.choice([1, _log_uniform(rng, 0.3, 1.5)])
    sharpness = _log_uniform(rng, 0.4, 4)
    tone = np.tanh(_log_uniform(rng, 0.1, 10) * signal.chirp(times, hertz, seconds, hertz * sweep))
    shape = signal.windows.tukey(len(times), _log_uniform(rng, 0.005, 0.5))

    def burst() -> np.ndarray:
        noise = _resonant(rng, rng.normal(size=len(times)), np.array([hertz]), sharpness)
        return (noise if is_noise else tone) * shape

    return _repeated(rng, burst, 1.2 * seconds, 4 * seconds)


def water(rng: Generator) -> np.ndarray:
    """Synthesises drops, rain or a crackling fire."""
    low = _log_uniform(rng, 300, 2500)

    def drop() -> np.ndarray:
        times = _times(0.1)
        hertz = low * _log_uniform(rng, 1, 2.5)
        chirp = signal.chirp(times, hertz, 0.1, hertz * rng.uniform(1, 1.25))
        return chirp * np.exp(-times / _log_uniform(rng, 5e-4, 0.03))

    return _repeated(rng, drop, 0.005, 0.8)


EVERYDAY = (breathing, breathing, knocks, knocks, calls, calls, laughter, snoring, heartbeat, machines, water)


def _text(rng: Generator) -> str:
    first = rng.integers(1, 15)
    pause = rng.choice([" ", ", ", ". ", "! "])
    return pause.join(map(str, range(first, first + 6)) if rng.random() < 0.5 else rng.choice(_WORDS, 7))


def formant_speech(rng: Generator) -> np.ndarray:
    """Synthesises speech with eSpeak NG, in many languages and voices."""
    voice = f"{rng.choice(_LANGUAGES)}+{rng.choice(_SPEAKERS)}"
    manner = ["-s", rng.integers(110, 240), "-p", rng.integers(15, 95), "-g", rng.choice([0, 10, 40])]
    command = ["espeak-ng", "--stdout", "-v", voice, *map(str, manner), _text(rng)]
    samples, rate = soundfile.read(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
    return soxr.resample(samples, rate, RATE)


def neural_speech(rng: Generator, model: Path, count: int) -> Iterator[np.ndarray]:
    """Yields speech from one of Piper's voices, with pauses between its phrases."""
    from piper import PiperVoice, SynthesisConfig

    voice = PiperVoice.load(model)
    for _ in range(count):
        parts = []
        pause = np.zeros(round(rng.uniform(0, 0.5) * RATE))
        for phrase in voice.synthesize(_text(rng), SynthesisConfig(length_scale=rng.uniform(0.6, 1.2))):
            parts += [soxr.resample(phrase.audio_float_array, phrase.sample_rate, RATE), pause]
        yield np.concatenate(parts)
