"""Cutting the work into blocks, pieces and bands changes no value."""

import numpy as np
import pytest
import torch
from helpers import relative_error
from scipy.signal import fftconvolve
from torchaudio.functional import compute_deltas

from covidnet.frontends import CQT, IACC, TECC, LogMel, blocks, deltas, spectral_cqt
from covidnet.frontends.gabor_band import gabor_band
from covidnet.frontends.segments import GatheredSegments, Segments


def noise(*shape):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(0)) * 2 - 1


@pytest.mark.parametrize(
    ("size", "stride", "lead"), [(16, 5, 8), (16, 5, 0), (4, 9, 2), (8, 8, 7), (6, 1, 3), (3, 2, 9)]
)
@pytest.mark.parametrize("at_a_time", [1, 7, 1000])
@pytest.mark.parametrize("is_gathered", [False, True])
def test_segments_are_slices_of_each_clip_in_silence(size, stride, lead, at_a_time, is_gathered):
    waveforms, samples, counts = noise(4, 90), [90, 1, 37, 60], [19, 1, 12, 2]
    cuts = {"size": size, "stride": stride, "lead": lead, "at_a_time": at_a_time}
    if is_gathered:
        segments = GatheredSegments(waveforms, samples, counts, **cuts)
        batch = segments.to_batch(segments.blocks(), 20)
    else:
        segments = Segments(waveforms, samples, counts, **cuts, multiple=2)
        batch = segments.to_batch(map(torch.cat, segments.blocks()), 20)
    assert batch.shape == (4, 20, size)
    for waveform, length, count, clip in zip(waveforms.numpy(), samples, counts, batch, strict=True):
        padded = np.pad(waveform[:length], (lead, 200))
        np.testing.assert_array_equal(clip[:count], [padded[n * stride : n * stride + size] for n in range(count)])
        assert not clip[count:].any()


@pytest.mark.parametrize("angle", [0.01, 0.09, 0.4, 1.6, 3.1])
@pytest.mark.parametrize("decay", [0.004, 0.008, 0.017, 0.035, 0.07, 0.15])
def test_a_gabor_band_is_a_convolution_at_any_decimation(angle, decay):
    sound, times = noise(2, 4096), np.arange(-1000, 1001)
    kernel = np.exp(-((decay * times) ** 2)) * np.cos(angle * times)
    expected = fftconvolve(sound.double(), kernel[None] / (kernel @ np.cos(angle * times)), "valid")
    actual = gabor_band(angle, decay, 4096, slice(1000, 3096))(torch.fft.fft(sound))
    assert relative_error(actual, expected) < 3e-6


@pytest.mark.parametrize("kind", [LogMel, TECC, IACC])
def test_a_broken_clip_does_not_reach_its_neighbours(kind):
    batch = noise(3, 5000)
    batch[1] = torch.nan
    assert kind()(batch)[0][::2].isfinite().all()


@pytest.mark.parametrize("kind", [LogMel, TECC, IACC])
def test_gradients_match_finite_differences(kind):
    """On tones, whose energies stay clear of the corners of the bounds."""
    frontend = kind(8000, f_min=1000, f_max=3000, deltas=1)
    time = torch.arange(800)
    sound = sum(torch.cos(angle * time + angle**2 * 50) for angle in np.linspace(0.8, 2.3, 4))[None] * 0.1
    sound = (sound + 0.05 * noise(1, 800)).requires_grad_()
    direction = sound.detach() * torch.linspace(-1, 1, 800)
    weights = noise(1, 11, frontend.dim)

    def loss(waveform):
        return (frontend(waveform)[0] * weights).sum()

    loss(sound).backward()
    with torch.no_grad():
        expected = (loss(sound + 0.01 * direction) - loss(sound - 0.01 * direction)) / 0.02
    assert float((sound.grad * direction).sum()) == pytest.approx(float(expected), rel=0.02)


@pytest.mark.parametrize("needs_gradient", [False, True])
def test_deltas_in_blocks_match_torchaudio(monkeypatch, needs_gradient):
    monkeypatch.setattr(blocks, "_CPU_ELEMENTS", 1)
    monkeypatch.setattr(deltas, "_MIN_FRAMES_AT_A_TIME", 7)
    static, frames = noise(4, 30, 3).requires_grad_(needs_gradient), [30, 15, 13, 1]
    for actual, clip, count in zip(deltas.append_deltas(static, frames, 2), static, frames, strict=True):
        first = compute_deltas(clip[:count].T)
        torch.testing.assert_close(actual[:count].T, torch.cat((clip[:count].T, first, compute_deltas(first))))


@pytest.mark.parametrize("always_fresh_bytes", [1, 2**25])
def test_the_constant_q_transform_in_pieces_matches_one_fft(monkeypatch, always_fresh_bytes):
    sounds, lengths = noise(2, 240000), [240000, 230000]
    whole = CQT(8000, bins_per_octave=24)(sounds, lengths)[0]
    monkeypatch.setattr(spectral_cqt, "_WHOLE_SECONDS", 1)
    monkeypatch.setattr(blocks, "_ALWAYS_FRESH_BYTES", always_fresh_bytes)
    frontend = CQT(8000, bins_per_octave=24)
    assert len(list(frontend.transform(sounds))) > 1
    assert relative_error(frontend(sounds, lengths)[0], whole) < 1e-4
