"""Measures how many near copies are found, what else is linked, and how long that takes."""

import io
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import av
import numpy as np
import soxr

from benchmarks.measuring import print_header, print_row
from covidnet.audio.decode import Decoded, decode, decode_file
from covidnet.audio.facts import measure
from covidnet.audio.near_copies import near_copies
from covidnet.audio.sketch import BITS, Sketch, sketch_of
from covidnet.corpus.audio_files import audio_in
from covidnet.errors import UnusableAudio

_COPY_COUNT = 100
_CORPUS_SIZES = (20_000, 200_000)


def trial(audio: Path | None) -> None:
    if audio is None:
        print("\n`copies` needs real recordings: give --audio.")
        return
    paths, sketches, seconds = _sketch_all(audio)
    print(f"\nSketching takes {seconds[1] / seconds[0]:.2f} times as long as decoding and measuring.")
    pairs = near_copies(sketches)
    print_header(f"{len(pairs)} links among {len(paths)} distinct recordings", ["One", "The other", "Correlation"])
    for pair in pairs:
        first, second = (paths[index] for index in pair)
        print_row(first.name, second.name, f"{max(_correlation(first, second), _correlation(second, first)):.2f}")
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(paths))[:_COPY_COUNT].tolist()
    print_header(f"Of {len(chosen)} copies", ["Copy", "Found", *(f"Among {count:,}" for count in _CORPUS_SIZES)])
    fillers = _unrelated_sketches(_CORPUS_SIZES[-1], sketches, rng)
    times = []
    wanted = {(index, len(sketches) + number) for number, index in enumerate(chosen)}
    for name, copy in _copiers(rng).items():
        with_copies = sketches + [sketch_of(copy(decode_file(paths[index], 600))) for index in chosen]
        found_counts = []
        for count in (0, *_CORPUS_SIZES):
            started = time.perf_counter()
            found_counts.append(
                len(wanted.intersection(near_copies(with_copies + fillers[: max(count - len(with_copies), 0)])))
            )
            times.append(time.perf_counter() - started)
        print_row(name, *found_counts)
    medians = np.median(np.reshape(times, (-1, len(found_counts))), 0)
    print_row("Seconds for the search", *(f"{median:.1f}" for median in medians))


def _sketch_all(folder: Path) -> tuple[list[Path], list[str], np.ndarray]:
    by_digest = {}
    seconds = np.zeros(2)
    for path in audio_in(folder):
        started = time.perf_counter()
        try:
            sound = decode_file(path, 600)
        except UnusableAudio:
            continue
        digest = measure(sound)["sound"]
        measured = time.perf_counter()
        by_digest[digest] = path, sketch_of(sound)
        seconds += measured - started, time.perf_counter() - measured
    return [path for path, _ in by_digest.values()], [sketch for _, sketch in by_digest.values()], seconds


def _correlation(first: Path, second: Path) -> float:
    """Returns the best correlation of the first file's loudest quarter second with any part of the second.

    This checks a link without using sketches.
    """
    sounds = (decode_file(path, 600) for path in (first, second))
    first_samples, second_samples = (
        soxr.resample(sound.samples, sound.sample_rate, 4000).astype(float) for sound in sounds
    )
    size = min(1000, len(first_samples), len(second_samples))
    energies = [np.convolve(samples**2, np.ones(size), "valid") for samples in (first_samples, second_samples)]
    part = first_samples[energies[0].argmax() :][:size]
    return float(np.max(np.abs(np.correlate(second_samples, part)) / np.sqrt(energies[0].max() * energies[1] + 1e-12)))


def _copiers(rng: np.random.Generator) -> dict[str, Callable[[Decoded], Decoded]]:
    def trimmed(share: float, sound: Decoded) -> Decoded:
        """Keeps a share of the sound, at a random position that includes its loudest moment."""
        count = int(share * len(sound.samples))
        loudest = int(np.abs(sound.samples).argmax())
        start = rng.integers(max(0, loudest - count + 1), min(loudest, len(sound.samples) - count) + 1)
        return Decoded(sound.samples[start : start + count], sound.sample_rate, 1, "")

    def quiet(sound: Decoded) -> Decoded:
        samples = soxr.resample(trimmed(0.8, sound).samples, sound.sample_rate, 11025)
        return Decoded(np.round(samples / np.abs(samples).max() * 1000), 11025, 1, "")

    def coded(codec: str, container: str, rate: int, bits: int, sound: Decoded) -> Decoded:
        samples = soxr.resample(trimmed(0.8, sound).samples, sound.sample_rate, rate)
        content = io.BytesIO()
        with av.open(content, "w", format=container) as file:
            stream = file.add_stream(codec, rate=rate, layout="mono")
            assert isinstance(stream, av.AudioStream)
            stream.bit_rate = bits
            frame = av.AudioFrame.from_ndarray(0.8 * samples[None] / np.abs(samples).max(), "flt", "mono")
            frame.sample_rate = rate
            file.mux([*stream.encode(frame), *stream.encode(None)])
        return decode(io.BytesIO(content.getvalue()), 600)

    return {
        "Trimmed to a half": partial(trimmed, 0.5),
        "Trimmed to a fifth": partial(trimmed, 0.2),
        "Resampled to 11 kHz, at -30 dB": quiet,
        "MP3, 64 kbit/s": partial(coded, "libmp3lame", "mp3", 44100, 64000),
        "MP3, 16 kbit/s at 8 kHz": partial(coded, "libmp3lame", "mp3", 8000, 16000),
        "AAC, 32 kbit/s": partial(coded, "aac", "adts", 22050, 32000),
        "Opus, 24 kbit/s": partial(coded, "libopus", "ogg", 48000, 24000),
        "Opus, 12 kbit/s": partial(coded, "libopus", "ogg", 16000, 12000),
    }


def _unrelated_sketches(count: int, like: list[str], rng: np.random.Generator) -> list[str]:
    """Returns sketches with the anchor times of the corpus, and random bits."""
    made = []
    for index in range(count):
        sketch = Sketch.parse(like[index % len(like)])
        bits = rng.integers(2**64, size=(len(sketch.times), BITS // 64), dtype=np.uint64)
        made.append(str(sketch._replace(bits=bits)))
    return made
