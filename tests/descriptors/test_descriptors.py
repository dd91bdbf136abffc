import librosa
import numpy as np
import pytest
import soundfile
import torch
import torchvggish
from helpers import AWKWARD, REFERENCE
from scipy import stats
from torchvggish.vggish_input import waveform_to_examples

import covidnet
from covidnet.descriptors import Handcrafted, Recurrence, SpectralStatistics, VGGish
from covidnet.descriptors.oracle import Oracle, best_oracle, build_oracles
from covidnet.descriptors.recurrence import MEASURES, InformationRate, measure_plot, recurrence_plot
from covidnet.descriptors.vggish import log_mel_patches

SIGNAL = soundfile.read(REFERENCE / "signal.wav", dtype="float32")[0][:66000]
VERY_SHORT = soundfile.read(AWKWARD / "very-short.wav", dtype="float32")[0]


@pytest.mark.parametrize(
    ("descriptor", "size"),
    [
        (Handcrafted(), 477),
        (Handcrafted(subset="B"), 191),
        (Handcrafted(subset="A"), 4),
        (SpectralStatistics(), 812),
        (Recurrence(), 15),
    ],
)
def test_every_value_is_named_and_finite(descriptor, size):
    assert len(set(descriptor.names)) == size
    for sound in (VERY_SHORT, VERY_SHORT[:5], np.zeros(5000)):
        values = descriptor(sound)
        assert values.shape == (size,) and np.isfinite(values).all()


def test_meisters_values_match_plain_librosa_calls():
    feature, sound = librosa.feature, {"y": SIGNAL, "sr": 48000}
    mfcc, magnitude = feature.mfcc(**sound), np.abs(librosa.stft(SIGNAL))
    series = [
        feature.rms(y=SIGNAL),
        feature.zero_crossing_rate(SIGNAL),
        feature.spectral_bandwidth(**sound),
        feature.spectral_centroid(**sound),
    ]
    series += [feature.spectral_contrast(**sound), feature.spectral_flatness(y=SIGNAL)]
    series += [
        (np.diff(magnitude / magnitude.sum(0)) ** 2).sum(0, keepdims=True),
        feature.spectral_rolloff(**sound),
    ]
    series += [
        mfcc,
        feature.delta(mfcc),
        feature.delta(mfcc, order=2),
        feature.chroma_cens(**sound),
        feature.chroma_cqt(**sound),
    ]
    series += [feature.chroma_stft(**sound), feature.tonnetz(**sound)]
    expected = [
        [r.min(), r.max(), r.mean(), np.median(r), r.var(), *np.quantile(r, [0.25, 0.75])] for s in series for r in s
    ]
    np.testing.assert_allclose(SpectralStatistics()(SIGNAL), np.ravel(expected), rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(
        SpectralStatistics(features="time")(SIGNAL), np.ravel(expected)[:14], rtol=1e-3, atol=1e-4
    )


def test_browns_values_match_librosa_and_scipy():
    values = dict(zip(Handcrafted().names, Handcrafted()(SIGNAL), strict=True))
    row = librosa.feature.mfcc(y=SIGNAL, n_mfcc=13, n_fft=2205, hop_length=1102)[3]
    expected = {"duration": len(SIGNAL) / 22050, "onsets": len(librosa.onset.onset_detect(y=SIGNAL))}
    expected |= {
        "tempo": librosa.feature.tempo(y=SIGNAL)[0],
        "mfcc_3_skew": stats.skew(row),
        "mfcc_3_iqr": stats.iqr(row),
    }
    expected |= {"mfcc_3_kurtosis": stats.kurtosis(row), "mfcc_3_rms": np.sqrt(np.mean(row**2))}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    pulsing = np.random.default_rng(0).normal(size=88200) * (1.2 + np.sin(2 * np.pi * 3 * np.arange(88200) / 22050))
    assert Handcrafted(subset="A")(pulsing)[3] == pytest.approx(3, abs=0.15)


def test_the_oracle_matches_the_vmo_package():
    reference = np.load(REFERENCE / "vmo.npz")
    rates = [oracle.information_rate for oracle in build_oracles(reference["frames"], reference["thresholds"])]
    np.testing.assert_allclose(rates, reference["information_rate"], rtol=1e-9)
    best = best_oracle(reference["frames"], reference["thresholds"])
    assert best.threshold == reference["best_threshold"]
    np.testing.assert_array_equal(
        best[:3], [reference[name] for name in ("suffix_links", "longest_repeated_suffix", "symbols")]
    )


def test_the_threshold_search_follows_the_datas_scale():
    frames = np.load(REFERENCE / "vmo.npz")["frames"]
    np.testing.assert_array_equal(best_oracle(frames).symbols, best_oracle(frames / 1000).symbols)
    assert best_oracle(frames).information_rate > 0.95 * np.load(REFERENCE / "vmo.npz")["information_rate"].max()


def test_the_plot_of_abcab():
    plot = recurrence_plot(
        Oracle(np.array([0, 0, 0, 1, 2]), np.array([0, 0, 0, 1, 2]), np.array([0, 1, 2, 0, 1]), 0, 0)
    )
    np.testing.assert_array_equal(plot, np.equal.outer(list("abcab"), list("abcab")))


def test_measures_by_hand():
    # Of 'aaaba': 17 points, 12 of them off the identity, with two diagonals of 2; four columns with a run of 3;
    # and one white run of 3.
    measures = dict(zip(MEASURES, measure_plot(np.equal.outer(list("aaaba"), list("aaaba"))), strict=True))
    expected = [17 / 25, 12 / 20, 4 / 12, 2, 2, 1 / 2, 0, (4 / 12) / (17 / 25), 12 / 17, 3, 3, 0, 3, 3, 0]
    assert measures == pytest.approx(dict(zip(MEASURES, expected, strict=True)))
    # Of 'aaaa': diagonals of 3, 3, 2 and 2.
    assert measure_plot(np.ones((4, 4), bool))[3:7] == pytest.approx([2.5, 3, 1 / 3, np.log(2)])


def test_a_long_recording_goes_in_windows():
    assert [plot.shape for plot in Recurrence(window=50).plots(SIGNAL)] == [(50, 50)] * 5
    assert InformationRate(per_frame=False)(SIGNAL) == pytest.approx(129 * InformationRate()(SIGNAL))


def test_vggish_matches_torchvggish_with_the_same_random_weights(tmp_path):
    peer = torchvggish.torchvggish.VGG(torchvggish.torchvggish.make_layers(), postprocess=False).eval()
    for weight in peer.parameters():
        if weight.ndim > 1:
            torch.nn.init.kaiming_uniform_(weight)
    torch.save(peer.state_dict(), tmp_path / "random.pth")
    vggish, patches = VGGish(weights=str(tmp_path / "random.pth")), waveform_to_examples(SIGNAL, 16000).detach()
    np.testing.assert_allclose(log_mel_patches(SIGNAL), patches[:, 0], atol=1e-4)
    with torch.no_grad():
        embeddings = peer(patches).numpy()
    np.testing.assert_allclose(vggish(SIGNAL), np.r_[embeddings.mean(0), embeddings.std(0)], atol=1e-3)
    assert len(set(vggish.names)) == 256 and np.isfinite(vggish(VERY_SHORT)).all()


@pytest.mark.parametrize(("config", "key"), [("vggish_lr", "frontend"), ("handcrafted_vggish_lr", "frontend.parts.1")])
def test_vggish_never_runs_without_its_weights(config, key):
    with pytest.raises(covidnet.CovidnetError, match=r"weights are not at absent\.pth"):
        covidnet.train(config, overrides=[f"{key}.weights=absent.pth"])
