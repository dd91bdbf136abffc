"""Meister's values beside plain librosa calls, and the oracle beside the vmo package. One thread each."""

import contextlib
import io
from pathlib import Path

import librosa
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measuring import Cost, clips, cost, print_header, print_row, race
from covidnet.descriptors import Recurrence, SpectralStatistics
from covidnet.descriptors.base import summarise
from covidnet.descriptors.meister import STATISTICS
from covidnet.descriptors.oracle import best_oracle


def compare(audio: Path | None) -> None:
    print_header("Descriptors", ["Ours", "Seconds", "Peer", "Its seconds", "Ratio", "Our peak MB"])
    sounds, meister = clips(audio, 4, 48000), SpectralStatistics()
    with threadpool_limits(1):
        _row(
            "812 values, 4 clips",
            "librosa",
            *race(lambda: list(map(meister, sounds)), lambda: list(map(_plain, sounds)), rounds=3),
        )
        frames = librosa.feature.mfcc(y=np.concatenate(clips(audio, 4, 22050))[: 4 * 22050], n_mfcc=13).T.astype(float)
        try:
            from vmo.VMO.oracle import find_threshold
        except ImportError:
            print_row("oracle", "", "vmo is not installed", "", "", "")
        else:
            with contextlib.redirect_stdout(io.StringIO()):
                ours, theirs = race(
                    lambda: best_oracle(frames, np.arange(5, 205, 5)),
                    lambda: find_threshold(frames, r=(5, 205, 5), dim=13),
                )
            _row(f"oracle, 40 thresholds, {len(frames)} frames", "vmo", ours, theirs)
        long = np.resize(np.concatenate(clips(audio, 24, 22050)), 600 * 22050)
        spent = cost(lambda: Recurrence()(long))
        print_row("recurrence, ten minutes", f"{spent.seconds:.3f}", "", "", "", round(spent.megabytes))


def _row(name: str, peer: str, ours: Cost, theirs: Cost) -> None:
    print_row(
        name,
        f"{ours.seconds:.3f}",
        peer,
        f"{theirs.seconds:.3f}",
        f"{theirs.seconds / ours.seconds:.1f} x",
        round(ours.megabytes),
    )


def _plain(y: np.ndarray, sr: int = 48000) -> np.ndarray:
    of = librosa.feature
    series = [of.rms(y=y), of.zero_crossing_rate(y), of.spectral_flatness(y=y), of.mfcc(y=y, sr=sr)]
    series += [of.delta(of.mfcc(y=y, sr=sr), order=order, mode="nearest") for order in (1, 2)]
    series += [f(y=y, sr=sr) for f in (of.spectral_bandwidth, of.spectral_centroid, of.spectral_contrast)]
    series += [f(y=y, sr=sr) for f in (of.spectral_rolloff, of.chroma_cens, of.chroma_cqt, of.chroma_stft, of.tonnetz)]
    series += [(np.diff(librosa.util.normalize(np.abs(librosa.stft(y)), norm=1)) ** 2).sum(0, keepdims=True)]
    return np.concatenate([summarise(own, STATISTICS) for own in series])
