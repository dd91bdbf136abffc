"""Each front-end against a toolbox, a peer library, a closed form or a plain version."""

import librosa
import numpy as np
import pytest
import soundfile
import torch
import torchaudio
from helpers import REFERENCE, relative_error
from nnAudio.features.cqt import CQT2010v2
from scipy.fft import dct
from scipy.signal import fftconvolve

from covidnet.frontends import CQCC, CQT, FBCQT, IACC, MFCC, TECC, LogMel, NnAudioCQT, RastaPLP, Spectrogram
from covidnet.frontends.teager import instantaneous_amplitude, teager_energy

RATE = 44100
SIGNAL = soundfile.read(REFERENCE / "signal.wav", dtype="float32")[0]
AWAY_FROM_THE_EDGES = slice(40, 361)


def features(frontend, signal=SIGNAL):
    with torch.no_grad():
        return frontend(torch.as_tensor(signal, dtype=torch.float32)[None])[0][0].T.numpy()


def tone(hertz, amplitude=0.5, seconds=1.0):
    return amplitude * np.cos(2 * np.pi * hertz * np.arange(int(seconds * RATE)) / RATE)


def test_cqt_and_cqcc_match_the_toolbox():
    reference = np.load(REFERENCE / "cqt.npz")
    np.testing.assert_allclose(CQT().frequencies, reference["frequencies"], rtol=1e-6)
    assert (
        relative_error(features(CQT())[:, AWAY_FROM_THE_EDGES], reference["magnitude"][:, AWAY_FROM_THE_EDGES]) < 0.06
    )
    actual, expected = features(CQCC(deltas=0))[:, AWAY_FROM_THE_EDGES], reference["cqcc"][:, AWAY_FROM_THE_EDGES]
    assert min(np.corrcoef(pair)[0, 1] for pair in zip(actual, expected, strict=True)) > 0.98
    assert relative_error(actual, expected) < 0.01


@pytest.mark.parametrize("kind", [CQT, NnAudioCQT])
def test_a_sine_at_a_bins_centre_gives_its_amplitude(kind):
    frontend = kind(bins_per_octave=24)
    magnitudes = features(frontend, tone(frontend.frequencies[120], 0.3, 2))
    assert magnitudes[:, 90].argmax() == 120 and magnitudes[120, 90] == pytest.approx(0.3, rel=0.02)


def test_fbcqt_sums_cqt_power_under_linear_triangles():
    hertz, power = CQT().frequencies, features(CQT()).astype(float) ** 2
    edges = np.linspace(hertz[0], RATE / 2, 65)
    weights = np.maximum(0, 1 - np.abs(hertz - edges[1:-1, None]) / (edges[1] - edges[0]))
    spans = np.r_[hertz[1] - hertz[0], (hertz[2:] - hertz[:-2]) / 2, hertz[-1] - hertz[-2]]
    np.testing.assert_allclose(features(FBCQT(deltas=0)), np.log(weights * spans @ power + 1e-9), atol=2e-3)


@pytest.mark.parametrize(("rasta", "name"), [(True, "rasta_plp"), (False, "plp")])
def test_rasta_plp_matches_rastamat(rasta, name):
    reference = np.load(REFERENCE / "rasta_plp.npz")[name]
    np.testing.assert_allclose(features(RastaPLP(center=False, rasta=rasta)), reference, atol=1e-3, rtol=0)


def test_log_mel_and_the_spectrogram_match_librosa():
    mel = librosa.feature.melspectrogram(y=SIGNAL, sr=RATE, n_fft=1024, hop_length=441, n_mels=64, htk=True, norm=None)
    np.testing.assert_allclose(features(LogMel(deltas=0)), np.log(mel + 1e-6), atol=1e-3)
    power = np.abs(librosa.stft(SIGNAL, n_fft=512, hop_length=441)) ** 2
    np.testing.assert_allclose(features(Spectrogram(window=512)), np.log(power + 1e-6), atol=5e-3)


def test_mfcc_matches_torchaudio():
    settings = {"n_fft": 2048, "win_length": 1103, "hop_length": 441, "n_mels": 40, "pad_mode": "constant"}
    peer = torchaudio.transforms.MFCC(RATE, 20, log_mels=True, melkwargs=settings)
    np.testing.assert_allclose(features(MFCC(deltas=0)), peer(torch.from_numpy(SIGNAL)), atol=1e-3)


def test_nnaudio_front_end_matches_nnaudio_and_trains_its_kernels():
    frontend = NnAudioCQT(bins_per_octave=12, trainable=True)
    settings = {"bins_per_octave": 12, "pad_mode": "constant", "earlydownsample": False, "verbose": False}
    peer = CQT2010v2(RATE, 512, frontend.frequencies[0], n_bins=frontend.dim, **settings)
    followed_by_silence = torch.from_numpy(np.pad(SIGNAL, (0, 2 * RATE)))
    expected = peer(followed_by_silence, normalization_type="wrap")[0, :, : 1 + len(SIGNAL) // 512]
    assert relative_error(features(frontend), expected) < 1e-4
    frontend(torch.from_numpy(SIGNAL[None, :9000]))[0].sum().backward()
    assert [bool(kernel.grad.any()) for kernel in frontend.parameters()] == [True, True]


def test_a_hop_that_nnaudio_cannot_do_is_refused_with_the_nearest():
    with pytest.raises(ValueError, match="nearest is hop=512"):
        NnAudioCQT(hop=441)


@pytest.mark.parametrize("hertz", [60, 300, 4000, 15000])
@pytest.mark.parametrize("depth", [0, 0.5])
def test_teager_energy_and_amplitude_match_their_closed_forms(hertz, depth):
    envelope = 0.5 + tone(1, 0.5 * depth)
    signal, sine = torch.from_numpy(envelope * tone(hertz, 1)), np.sin(2 * np.pi * hertz / RATE)
    tolerance = 2e-3 if depth else 1e-5
    np.testing.assert_allclose(teager_energy(signal), (envelope[1:-1] * sine) ** 2, rtol=tolerance)
    np.testing.assert_allclose(instantaneous_amplitude(signal, sine / 10), envelope[2:-2], rtol=10 * tolerance)


@pytest.mark.parametrize("band", [0, 1, 5, 30])
def test_tecc_recovers_a_tones_energy_in_float32(band):
    frontend = TECC(deltas=0)
    hertz = frontend.frequencies[band]
    log_energies = dct(features(frontend, tone(hertz)), 3, axis=0, norm="ortho")
    np.testing.assert_allclose(
        np.exp(log_energies[band, 20:80]), (0.5 * np.sin(2 * np.pi * hertz / RATE)) ** 2, rtol=0.01
    )


def plain_gabor_cepstra(signal, edges, amplitude):
    def energy(x):
        return x**2 - np.roll(x, 1) * np.roll(x, -1)

    padded = np.pad(signal.astype(float), 5000)
    bands = []
    if amplitude:
        padded -= 0.97 * np.roll(padded, 1)
    for low, centre, high in zip(edges, edges[1:], edges[2:], strict=False):
        decay, times = np.pi * (high - low) / 2 / np.sqrt(2 * np.log(2)), np.arange(-4000, 4001) / RATE
        kernel = np.exp(-((decay * times) ** 2)) * np.cos(2 * np.pi * centre * times)
        band = fftconvolve(padded, kernel / (kernel @ np.cos(2 * np.pi * centre * times)), "same")
        measure = np.abs(energy(band))
        if amplitude:
            band_energy = np.maximum(energy(band), 0)
            min_sine = np.sin(2 * np.pi * centre / RATE) / 10
            below = np.maximum(energy(np.roll(band, -1) - np.roll(band, 1)), 4 * min_sine**2 * band_energy)
            measure = 2 * band_energy / np.sqrt(below + 1e-24)
        bands.append([measure[n - 551 : n + 552].mean() for n in range(5000, 5001 + len(signal), 441)])
    cepstra = dct(np.log(np.array(bands) + (1e-6 if amplitude else 1e-12)), axis=0, norm="ortho")
    return cepstra - cepstra.mean(1, keepdims=True) if amplitude else cepstra


def test_tecc_and_iacc_match_a_plain_float64_version():
    mel_edges = librosa.mel_frequencies(42, fmin=10, fmax=RATE / 2, htk=True)
    assert relative_error(features(TECC(deltas=0)), plain_gabor_cepstra(SIGNAL, mel_edges, False)) < 1e-4
    assert (
        relative_error(features(IACC(deltas=0)), plain_gabor_cepstra(SIGNAL, np.linspace(10, RATE / 2, 42), True))
        < 1e-3
    )
