"""Each front-end's plain definition: from one recording's samples to [frames, values].

The filters and other constants come from the fast front-end. Tests check that the two give the same values.
"""

import math
from collections.abc import Callable
from typing import Any

import ndonnx as ndx
import numpy as np
import torch
from ndonnx import Array
from torch import Tensor, nn

from covidnet.frontends import (
    CQCC,
    CQT,
    FBCQT,
    IACC,
    MFCC,
    TECC,
    Joined,
    LogMel,
    Pretrained,
    RastaPLP,
    Rhythm,
    Spectrogram,
)
from covidnet.frontends.constant_q import BAND_FLOOR, BIN_FLOOR
from covidnet.frontends.encoders import RATE
from covidnet.frontends.mel import FLOOR
from covidnet.frontends.rasta_plp import POLE
from covidnet.frontends.rhythm import COMPRESSION, LEAST_ENERGY
from covidnet.frontends.spectral_cqt import SIZE_STEPS
from covidnet.frontends.teager import AMPLITUDE_FLOOR, ENERGY_FLOOR
from covidnet.onnx_graph.arrays import (
    ceil_div,
    correlation,
    excerpt,
    floats,
    floor_div,
    fourier,
    framed,
    in_pieces,
    length,
    log10,
    matmul,
    power_spectra,
    reshaped,
    rows,
    squared,
)
from covidnet.onnx_graph.resampling import resampled
from covidnet.onnx_graph.torch_graphs import TorchGraph

# How many frames, bands and samples the Gabor filters process at a time.
_GABOR_FRAMES, _GABOR_BANDS, _GABOR_BLOCK = 128, 5, 64


def features_of(frontend: Any, samples: Array) -> Array:
    frames = 1 + floor_div(length(samples), frontend.hop)
    layers = [DEFINITIONS[type(frontend)](frontend, samples, frames)]
    for _ in range(frontend.deltas):
        steps = ndx.arange(length(layers[0]))
        near = {lag: rows(layers[-1], ndx.clip(steps + lag, 0, length(steps) - 1)) for lag in (-2, -1, 1, 2)}
        layers.append((near[1] - near[-1] + 2 * (near[2] - near[-2])) / 10)
    return reshaped(ndx.concat(layers, axis=1), -1, frontend.dim)


def _band_powers(frontend: Any, samples: Array, frames: Array) -> Array:
    tapered = framed(samples, frontend.first_sample, frames, frontend.n_fft, frontend.hop) * floats(frontend.taper)
    return matmul(power_spectra(tapered, frontend.n_fft), floats(frontend.filters[::2]))


def _log_bands(frontend: Any, samples: Array, frames: Array) -> Array:
    return ndx.log(_band_powers(frontend, samples, frames) + FLOOR)


def _mfcc(frontend: MFCC, samples: Array, frames: Array) -> Array:
    return matmul(_log_bands(frontend, samples, frames), floats(frontend.dct))


def _rasta_plp(frontend: RastaPLP, samples: Array, frames: Array) -> Array:
    if not frontend.center:
        frames = 1 + floor_div(ndx.maximum(length(samples) - frontend.window, 0), frontend.hop)
    bands = ndx.log(_band_powers(frontend, samples, frames) + floats(frontend.band_floor))
    steps = ndx.arange(frames)

    def earlier(values: Array, lag: int) -> Array:
        return rows(values, ndx.maximum(steps - lag, 0))

    if frontend.rasta:
        slope = 0.2 * (bands - earlier(bands, 4)) + 0.1 * (earlier(bands, 1) - earlier(bands, 3))
        bands = ndx.where(steps[:, None] >= 4, slope, 0.0)
        for lag in (2**doubling for doubling in range(9)):  # one pole; the first frame is zero
            bands = bands + POLE**lag * earlier(bands, lag)
    auditory = ndx.exp(0.33 * (bands + floats(frontend.loudness)))
    lags = matmul(floats(frontend.autocorrelation), auditory.mT).astype(ndx.float64)
    predictor = lags[:1, :] * 0 + 1
    error = lags[:1, :]
    for order in range(1, frontend.order + 1):  # Levinson and Durbin
        overlap = ndx.sum(predictor * rows(lags, np.arange(order, 0, -1)), axis=0, keepdims=True)
        reflection = ndx.clip(-overlap / error, -0.99999, 0.99999)
        longer = ndx.concat([predictor, error * 0])
        predictor = longer + reflection * longer[::-1, :]
        error = error * (1 - squared(reflection))
    weighted = -predictor[1:2, :]  # n c[n], the newest first
    for n in range(2, frontend.order + 1):
        newest = -n * predictor[n : n + 1, :] - ndx.sum(predictor[1:n, :] * weighted, axis=0, keepdims=True)
        weighted = ndx.concat([newest, weighted])
    cepstrum = ndx.concat([ndx.log(error), weighted[::-1, :] / np.arange(1.0, frontend.order + 1)[:, None]])
    return cepstrum.mT.astype(ndx.float32) * floats(frontend.lifter)


def _constant_q(frontend: Any, samples: Array, frames: Array, from_power: Callable[[Array], Array]) -> Array:
    """Computes the constant-Q power, and applies `from_power` to it.

    Each bin is a Hann window on the spectrum of the whole clip, or of a long piece of it.
    """
    transform = frontend.transform
    hop = frontend.hop
    is_whole = frames + transform.padding_frames <= transform.largest_size
    context = ndx.where(is_whole, 0, ndx.asarray(transform.context_frames))
    step = ceil_div(frames, ceil_div(frames, transform.largest_size - 2 * context))
    needed = ndx.where(is_whole, frames + transform.padding_frames, step + 2 * context)
    choices = np.array([(2**octave, steps) for octave in range(20) for steps in SIZE_STEPS[:-1]])
    unit, steps = rows(ndx.asarray(choices), ndx.sum((ndx.asarray(choices.prod(1)) < needed).astype(ndx.int64)))
    size = unit * steps  # in frames

    def power(first: Array, count: Array) -> Array:
        piece = excerpt(samples, (first - context) * hop, size * hop)[None, :]
        spectrum = [part[0, :] for part in fourier(piece, piece * 0, hop, unit, steps)]
        real, imaginary = fourier(*_folded(spectrum, transform, size)[::-1], unit, steps)  # swapped, for the inverse
        return from_power((squared(real) + squared(imaginary)).mT[context : context + count, :])

    return in_pieces(frames, step, power, frontend.dim // (frontend.deltas + 1))


def _folded(spectrum: list[Array], transform: Any, size: Array) -> list[Array]:
    """Windows the spectrum for each bin, and wraps the result around to [bins, size].

    Its inverse DFT then has a value for each hop.
    """
    total = size * transform.hop
    scale = total.astype(ndx.float64) / transform.sample_rate
    centres = ndx.asarray(transform.frequencies[:, None]) * scale
    widths = ndx.asarray(transform.widths[:, None]) * scale
    starts = ndx.ceil(centres - widths / 2)
    offsets = (starts - centres).astype(ndx.float32)
    widths = widths.astype(ndx.float32)
    wraps = np.ceil(transform.widths * transform.hop / transform.sample_rate)
    sums: list[Array] = []
    for wrap in range(int(wraps.max())):
        wide = int(np.argmax(wraps > wrap))  # the first bin that reaches this far
        steps = ndx.arange(wrap * size, (wrap + 1) * size)
        indices = starts.astype(ndx.int64)[wide:, :] + steps
        inside = ndx.clip(indices, 0, floor_div(total, 2))
        position = ndx.minimum((offsets[wide:, :] + steps.astype(ndx.float32)) / widths[wide:, :], 0.5)
        windows = ndx.where(indices == inside, 1 + ndx.cos(2 * math.pi * position), 0.0) / total.astype(ndx.float32)
        parts = [rows(part, inside) * windows for part in spectrum]
        if sums:
            sums = [ndx.concat([old[:wide, :], old[wide:, :] + new]) for old, new in zip(sums, parts, strict=True)]
        else:
            sums = parts
    return sums


def _cqt(frontend: CQT, samples: Array, frames: Array) -> Array:
    return _constant_q(frontend, samples, frames, lambda power: ndx.sqrt(power + 1e-24))


def _fbcqt(frontend: FBCQT, samples: Array, frames: Array) -> Array:
    filters = floats(frontend.filters)
    return _constant_q(frontend, samples, frames, lambda power: ndx.log(matmul(power, filters) + BAND_FLOOR))


def _cqcc(frontend: CQCC, samples: Array, frames: Array) -> Array:
    cepstrum = floats(frontend.cepstrum)
    return _constant_q(frontend, samples, frames, lambda power: matmul(ndx.log(power + BIN_FLOOR), cepstrum))


def _gabor_means(frontend: Any, samples: Array, frames: Array, measure: Callable[[Array, slice], Array]) -> Array:
    """Returns each frame's mean of `measure` in each band.

    The measure takes [samples, bands], and loses two samples at each end.

    It is computed in float64, since a low band's Teager energy is a small difference of large terms.
    """
    bank = frontend.bank
    count = length(samples) + 1
    precise = samples.astype(ndx.float64)
    emphasised = excerpt(precise, 0, count) - frontend.pre_emphasis * excerpt(precise, -1, count)

    def means(first: Array, frames: Array) -> Array:
        start = first * bank.hop - bank.window // 2
        count = (frames - 1) * bank.hop + bank.window
        parts = []
        for low in range(0, len(bank.angles), _GABOR_BANDS):
            bands = slice(low, low + _GABOR_BANDS)
            values = measure(_gabor(emphasised, start - 2, count + 4, bank.angles[bands], bank.decays[bands]), bands)
            indices = ndx.arange(frames)[:, None] * bank.hop + np.arange(bank.window)
            parts.append(ndx.mean(rows(values.astype(ndx.float32), indices), axis=1))
        return ndx.concat(parts, axis=1)

    return in_pieces(frames, _GABOR_FRAMES, means, len(bank.angles))


def _gabor(samples: Array, start: Array, count: Array, angles: np.ndarray, decays: np.ndarray) -> Array:
    """Convolves with exp(-(decay n)^2) cos(angle n), a block of samples at a time, and returns [count, bands]."""
    reach = math.ceil(4 / decays.min())
    times = np.arange(-reach - _GABOR_BLOCK, reach + _GABOR_BLOCK)[:, None]
    kernels = np.exp(-((decays * times) ** 2)) * np.cos(angles * times)
    kernels /= (kernels * np.cos(angles * times)).sum(0)
    span = _GABOR_BLOCK + 2 * reach
    matrix = rows(ndx.asarray(kernels), ndx.asarray(np.arange(span))[:, None] + np.arange(_GABOR_BLOCK, 0, -1))
    blocks = framed(samples, start - reach, ceil_div(count, _GABOR_BLOCK), span, _GABOR_BLOCK)
    return reshaped(matmul(blocks, reshaped(matrix, span, -1)), -1, len(angles))[:count, :]


def _teager(signal: Array) -> Array:
    return squared(signal[1:-1, :]) - signal[:-2, :] * signal[2:, :]


def _tecc(frontend: TECC, samples: Array, frames: Array) -> Array:
    energy = _gabor_means(frontend, samples, frames, lambda signal, _: ndx.abs(_teager(signal[1:-1, :])))
    return matmul(ndx.log(energy + ENERGY_FLOOR), floats(frontend.dct))


def _iacc(frontend: IACC, samples: Array, frames: Array) -> Array:
    def amplitude(signal: Array, bands: slice) -> Array:
        energy = ndx.maximum(_teager(signal[1:-1, :]), 0.0)
        floor = 4 * np.square(frontend.min_sines[bands]) * energy
        return 2 * energy / ndx.sqrt(ndx.maximum(_teager(signal[2:, :] - signal[:-2, :]), floor) + 1e-24)

    logs = ndx.log(_gabor_means(frontend, samples, frames, amplitude) + AMPLITUDE_FLOOR)
    cepstra = matmul(logs, floats(frontend.dct))
    return cepstra - ndx.mean(cepstra, axis=0)


def _whisper(frontend: Any, samples: Array, frames: Array) -> Array:
    stem, hop = frontend.stem, frontend.hop
    example = torch.zeros(1, stem.config.num_mel_bins, 40)
    layers = TorchGraph(_WhisperLayers(stem, frontend.chosen), example, {2: 2 * torch.export.Dim("frames", max=1500)})

    def upsample(impulses: np.ndarray) -> np.ndarray:
        return frontend.upsample(torch.from_numpy(impulses)).numpy()

    def states(first: Array, count: Array) -> Array:
        clip = excerpt(samples, first * hop, ndx.minimum(count * hop, length(samples) - first * hop))
        factor = stem.hop // hop
        if factor > 1:
            upsampled = resampled(clip, RATE // factor, RATE, upsample)
            clip = upsampled[: factor * length(clip)]
        spectra = power_spectra(framed(clip, -200, 2 * count, 400, 160) * floats(stem.window), 400)
        logs = log10(ndx.maximum(matmul(spectra, floats(stem.filters)), 1e-10))
        return layers(((ndx.maximum(logs, ndx.max(logs) - 8) + 4) / 4).mT[None, ...])

    size = ceil_div(frames, ceil_div(frames, stem.max_frames))
    return in_pieces(frames, size, states, frontend.dim // (frontend.deltas + 1))


class _WhisperLayers(nn.Module):
    def __init__(self, stem: Any, chosen: list[int]) -> None:
        super().__init__()
        self.stem, self.chosen = stem, chosen

    def forward(self, bands: Tensor) -> Tensor:
        states = self.stem.through_layers(self.stem.embed(bands)[None], None)
        return torch.cat([states[layer][0] for layer in self.chosen], 1)


def _rhythm(frontend: Rhythm, samples: Array, frames: Array) -> Array:
    envelopes = ndx.exp(COMPRESSION * _log_bands(frontend.bands, samples, frames))
    centred = envelopes - ndx.mean(envelopes, axis=0)
    bands = []
    for band in range(frontend.bands.dim):
        padded = excerpt(centred[:, band], 0, frames + len(frontend.to_lags) - 1)
        products = correlation(padded, centred[:, band])[None, :]
        bands.append(matmul(products / (products[:, :1] + LEAST_ENERGY), floats(frontend.to_lags)))
    return ndx.concat(bands, axis=1)


def _joined(frontend: Joined, samples: Array, _: Array) -> Array:
    return ndx.concat([features_of(part, samples) for part in frontend.parts], axis=1)


DEFINITIONS: dict[type, Callable[[Any, Array, Array], Array]] = {
    LogMel: _log_bands,
    Spectrogram: _log_bands,
    MFCC: _mfcc,
    RastaPLP: _rasta_plp,
    CQT: _cqt,
    FBCQT: _fbcqt,
    CQCC: _cqcc,
    TECC: _tecc,
    IACC: _iacc,
    Rhythm: _rhythm,
    Pretrained: _whisper,
    Joined: _joined,
}
