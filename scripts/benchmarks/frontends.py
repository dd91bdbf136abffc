"""Each front-end beside its peer, and on a long recording."""

import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import librosa
import numpy as np
import torch
from scipy import fft, signal
from spafe.features.rplp import rplp

from benchmarks import torch_peers
from benchmarks.measuring import DEVICE, Timings, format_spread, load_clips, print_header, print_row, time_in_turns
from benchmarks.torch_peers import RATE, Work, batched_and_per_clip
from covidnet.frontends import FRONTENDS

_SPREAD = "Median of the rounds (least to greatest)"


def compare(audio: Path | None) -> None:
    sounds = load_clips(audio, 24)
    seconds = sum(map(len, sounds)) / RATE
    tensors = [torch.from_numpy(sound).to(DEVICE) for sound in sounds]
    padded = torch.nn.utils.rnn.pad_sequence(tensors, batch_first=True)
    lengths = [len(samples) for samples in sounds]

    def per_clip(function: Callable[[Any], object], inputs: list[Any]) -> Work:
        return lambda: [function(clip) for clip in inputs]

    contests: list[tuple[list[str], str, list[Work]]] = [
        (
            ["logmel"],
            "torchaudio or librosa",
            [*batched_and_per_clip(torch_peers.log_mel(), tensors), per_clip(_librosa_mel, sounds)],
        ),
        (["mfcc"], "torchaudio", batched_and_per_clip(torch_peers.mfcc(), tensors)),
        (["fbcqt", "cqcc"], "nnAudio CQT2010v2", batched_and_per_clip(torch_peers.cqt(), tensors)),
        (["tecc"], "SciPy oaconvolve", [per_clip(partial(_scipy_teager, amplitude=False), sounds)]),
        (["iacc"], "SciPy oaconvolve", [per_clip(partial(_scipy_teager, amplitude=True), sounds)]),
        (["rasta_plp"], "spafe rplp", [per_clip(partial(rplp, fs=RATE, order=20, nfft=2048, nfilts=27), sounds)]),
    ]
    print_header(
        f"Static features of {len(sounds)} clips, {seconds:.0f} s in all; ms for a second of sound. {_SPREAD}",
        ["Front-end", "Ours", "Peer", "Its time", "Ratio", "Rounds", "Our peak MB", "Its peak MB"],
    )
    for names, peer, works in contests:
        frontends = [FRONTENDS.build({"name": name, "deltas": 0}, sample_rate=RATE).to(DEVICE) for name in names]
        calls = [partial(frontend, padded, lengths) for frontend in frontends]
        with torch.inference_mode(), warnings.catch_warnings(action="ignore"):
            timings = time_in_turns(*calls, *works, rounds=9, patience=12)
        peer_timings = min(timings[len(names) :], key=lambda way: way.median)
        for name, our_timings in zip(names, timings, strict=False):
            times = [
                format_spread([1000 * elapsed / seconds for elapsed in side.seconds], 2)
                for side in (our_timings, peer_timings)
            ]
            peaks = [round(side.megabytes) for side in (our_timings, peer_timings)]
            print_row(
                name, times[0], peer, times[1], _ratios(peer_timings, our_timings), len(our_timings.seconds), *peaks
            )


def long_recording(audio: Path | None) -> None:
    print_header(
        f"One long recording, with default settings, each front-end in a new process. {_SPREAD}",
        ["Front-end", "1 min, s", "10 min, s", "Ratio", "Peak MB at 10 min"],
    )
    for name in ("logmel", "mfcc", "cqt", "fbcqt", "cqcc", "tecc", "iacc", "rasta_plp", "nnaudio_cqt"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            long, short = pool.apply(_ten_minutes_and_one, (name,))
        print_row(
            name,
            format_spread(short.seconds, 3),
            format_spread(long.seconds, 2),
            _ratios(long, short),
            round(long.megabytes),
        )


def _ten_minutes_and_one(name: str) -> list[Timings]:
    frontend = FRONTENDS.build({"name": name}, sample_rate=RATE).to(DEVICE)
    sound = torch.rand(1, 600 * RATE, device=DEVICE) - 0.5
    with torch.inference_mode():
        frontend(sound[:, :RATE])
        return time_in_turns(partial(frontend, sound), partial(frontend, sound[:, : 60 * RATE]), rounds=5, patience=3)


def _ratios(numerator: Timings, denominator: Timings) -> str:
    """Formats the ratios of the times, taken round by round since the machine's speed drifts."""
    return format_spread([top / bottom for top, bottom in zip(numerator.seconds, denominator.seconds, strict=True)], 1)


def _librosa_mel(sound: np.ndarray) -> np.ndarray:
    return np.log(librosa.feature.melspectrogram(y=sound, sr=RATE, n_fft=1024, hop_length=441, n_mels=64) + 1e-6)


def _scipy_teager(sound: np.ndarray, amplitude: bool) -> np.ndarray:
    """Computes the same filters and measures as TECC or IACC, a band at a time, in float32."""

    def energy(x: np.ndarray) -> np.ndarray:
        return x[1:-1] ** 2 - x[:-2] * x[2:]

    edges = np.linspace(10, RATE / 2, 42) if amplitude else np.geomspace(710, RATE / 2 + 700, 42) - 700
    sound = np.pad(sound, 560)
    sound = sound[1:] - np.float32(0.97) * sound[:-1] if amplitude else sound
    bands = []
    for low, centre, high in np.lib.stride_tricks.sliding_window_view(edges, 3):
        decay = np.pi * (high - low) / 2 / RATE / np.sqrt(2 * np.log(2))
        times = np.arange(-int(4 / decay), int(4 / decay) + 1)
        kernel = np.exp(-((decay * times) ** 2)) * np.cos(2 * np.pi * centre / RATE * times)
        band = signal.oaconvolve(sound, kernel.astype(np.float32), "same")
        measure = np.abs(energy(band))
        if amplitude:
            measure = 2 * measure[1:-1] / np.sqrt(np.maximum(energy(band[2:] - band[:-2]), 1e-12))
        bands.append(np.lib.stride_tricks.sliding_window_view(measure, 1103)[::441].mean(1))
    return fft.dct(np.log(np.stack(bands, 1) + 1e-12), norm="ortho")
