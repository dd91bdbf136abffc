"""A coarse spectrogram that is the same at any sample rate, so that the code that uses it needs no resampler."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft


def to_mel(hertz: np.ndarray | float) -> np.ndarray:
    return 2595 * np.log10(1 + np.asarray(hertz) / 700)


def from_mel(mels: np.ndarray | float) -> np.ndarray:
    return 700 * (10 ** (np.asarray(mels) / 2595) - 1)


# The cough finder's weights and the runs' stored summaries depend on these values.
BANDS = 40
EDGES = from_mel(np.linspace(to_mel(40), to_mel(7600), BANDS + 2))  # in Hz; each band's triangle spans 3 edges
FRAME_SECONDS = 0.016

_FRAMES_AT_A_TIME = 256


def hop_at(rate: int) -> int:
    """Returns the number of samples from one frame to the next. A frame's window is twice as long."""
    return max(round(FRAME_SECONDS * rate), 1)


def fft_size(rate: int) -> int:
    return 1 << (2 * hop_at(rate) - 1).bit_length()


def window_at(rate: int) -> np.ndarray:
    return np.hanning(2 * hop_at(rate) + 2)[1:-1].astype(np.float32) / hop_at(rate)


@functools.lru_cache(8)
def filter_bank(rate: int) -> np.ndarray:
    """Returns the matrix [bins, bands] that gives each band's mean power.

    Frequencies above half the sample rate count as silent.
    """
    hertz = np.fft.rfftfreq(fft_size(rate), 1 / rate)
    triangles = np.stack([np.interp(hertz, EDGES[band : band + 3], (0, 1, 0)) for band in range(BANDS)], 1)
    return (triangles * 2 * hertz[1] / (EDGES[2:] - EDGES[:-2])).astype(np.float32)


def power_spectra(samples: np.ndarray, rate: int) -> Iterator[np.ndarray]:
    """Yields the power spectra as blocks [frames, bins]."""
    hop = hop_at(rate)
    window = window_at(rate)
    padded = np.pad(samples, (hop // 2, -len(samples) % hop + hop - hop // 2))
    frames = sliding_window_view(padded, 2 * hop)[::hop]
    for first in range(0, len(frames), _FRAMES_AT_A_TIME):
        spectra = rfft(frames[first : first + _FRAMES_AT_A_TIME] * window, fft_size(rate))
        yield spectra.real**2 + spectra.imag**2


def band_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """Returns the power in each band, as [frames, bands]."""
    return np.concatenate([spectra @ filter_bank(rate) for spectra in power_spectra(samples, rate)])
