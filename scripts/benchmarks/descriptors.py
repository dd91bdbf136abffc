"""Meister's values beside plain librosa calls, and the oracle beside the vmo package. One thread each."""

import contextlib
import io
from pathlib import Path

import librosa
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measuring import Cost, best_costs, load_clips, measure_cost, print_header, print_row
from covidnet.descriptors import Recurrence, SpectralStatistics
from covidnet.descriptors.base import summarise
from covidnet.descriptors.meister import STATISTICS
from covidnet.descriptors.oracle import best_oracle


def compare(audio: Path | None) -> None:
    print_header("Descriptors", ["Ours", "Seconds", "Peer", "Its seconds", "Ratio", "Our peak MB"])
    sounds = load_clips(audio, 4, 48000)
    meister = SpectralStatistics()
    with threadpool_limits(1):
        _print_comparison(
            "812 values, 4 clips",
            "librosa",
            *best_costs(lambda: list(map(meister, sounds)), lambda: list(map(_plain_librosa, sounds)), rounds=3),
        )
        sound = np.concatenate(load_clips(audio, 4, 22050))[: 4 * 22050]
        frames = librosa.feature.mfcc(y=sound, n_mfcc=13).T.astype(float)
        try:
            from vmo.VMO.oracle import find_threshold
        except ImportError:
            print_row("oracle", "", "vmo is not installed", "", "", "")
        else:
            with contextlib.redirect_stdout(io.StringIO()):
                our_cost, peer_cost = best_costs(
                    lambda: best_oracle(frames, np.arange(5, 205, 5)),
                    lambda: find_threshold(frames, r=(5, 205, 5), dim=13),
                )
            _print_comparison(f"oracle, 40 thresholds, {len(frames)} frames", "vmo", our_cost, peer_cost)
        long = np.resize(np.concatenate(load_clips(audio, 24, 22050)), 600 * 22050)
        spent = measure_cost(lambda: Recurrence()(long))
        print_row("recurrence, ten minutes", f"{spent.seconds:.3f}", "", "", "", round(spent.megabytes))


def _print_comparison(name: str, peer: str, our_cost: Cost, peer_cost: Cost) -> None:
    print_row(
        name,
        f"{our_cost.seconds:.3f}",
        peer,
        f"{peer_cost.seconds:.3f}",
        f"{peer_cost.seconds / our_cost.seconds:.1f} x",
        round(our_cost.megabytes),
    )


def _plain_librosa(y: np.ndarray, sr: int = 48000) -> np.ndarray:
    feature = librosa.feature
    series = [feature.rms(y=y), feature.zero_crossing_rate(y), feature.spectral_flatness(y=y), feature.mfcc(y=y, sr=sr)]
    series += [feature.delta(feature.mfcc(y=y, sr=sr), order=order, mode="nearest") for order in (1, 2)]
    spectral = (
        feature.spectral_bandwidth,
        feature.spectral_centroid,
        feature.spectral_contrast,
        feature.spectral_rolloff,
    )
    tonal = (feature.chroma_cens, feature.chroma_cqt, feature.chroma_stft, feature.tonnetz)
    series += [function(y=y, sr=sr) for function in spectral + tonal]
    series += [(np.diff(librosa.util.normalize(np.abs(librosa.stft(y)), norm=1)) ** 2).sum(0, keepdims=True)]
    return np.concatenate([summarise(rows, STATISTICS) for rows in series])
