"""Each fast front-end against its plain definition, which ONNX Runtime runs."""

import ndonnx as ndx
import numpy as np
import onnxruntime
import pytest
import soxr
import torch
from helpers import relative_error

from covidnet.audio.clean import clean
from covidnet.audio.decode import Decoded
from covidnet.audio.made_up import made_up_cough
from covidnet.config import AudioConfig
from covidnet.frontends import CQCC, CQT, FBCQT, IACC, MFCC, TECC, Joined, LogMel, RastaPLP, Rhythm, Spectrogram
from covidnet.onnx_graph.arrays import fourier
from covidnet.onnx_graph.cleaning import cleaned
from covidnet.onnx_graph.frontends import features_of
from covidnet.onnx_graph.resampling import Rate, at_rate

pytestmark = pytest.mark.slow


def compiled(function):
    samples = ndx.argument(shape=("samples",), dtype=ndx.float32)
    session = onnxruntime.InferenceSession(ndx.build({"in": samples}, {"out": function(samples)}).SerializeToString())
    return lambda values: session.run(None, {"in": values.astype(np.float32)})[0]


def known(rate):
    return Rate(ndx.asarray(rate), rate)


def sound(count, rate):
    rng = np.random.default_rng(count)
    return (np.resize(np.pad(made_up_cough(rate, rng), (0, rate // 3)), count) + rng.normal(0, 0.003, count)).astype(
        "f"
    )


@pytest.mark.parametrize(
    ("frontend", "longest"),
    [
        (LogMel(), 2),
        (Joined([MFCC(16000, deltas=1), RastaPLP(16000), Spectrogram(16000)]), 7),
        (RastaPLP(8000, order=8, rasta=False, center=False), 1),
        (CQT(8000, bins_per_octave=12), 2),
        (FBCQT(), 3),
        (CQCC(4000, bins_per_octave=24), 75),  # which is taken in pieces
        (TECC(), 1.5),
        (IACC(16000, n_filters=12, n_coefficients=12), 3),
        (Rhythm(4000), 25),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, torch.nn.Module) else "",
)
def test_the_fast_front_end_gives_its_definitions_values_at_any_length(frontend, longest):
    plain, rate = compiled(lambda samples: features_of(frontend, samples)), frontend.sample_rate
    for count in (1, frontend.hop, 5 * frontend.hop - 1, round(longest * rate)):
        samples = sound(count, rate)
        fast = frontend(torch.from_numpy(samples)[None])[0][0].numpy()
        np.testing.assert_allclose(fast, plain(samples), atol=2e-4 * max(np.abs(fast).max(), 1))


def test_the_dft_by_matrices_is_numpys():
    samples = sound(7 * 4 * 9, 8000)
    parts = compiled(lambda waveform: ndx.concat(fourier(waveform[None, :], 2 * waveform[None, :], 7, 4, 9)))(samples)
    np.testing.assert_allclose(parts[0] + 1j * parts[1], np.fft.fft(samples * (1 + 2j)), atol=1e-4)


@pytest.mark.parametrize(("rate", "new_rate"), [(44100, 16000), (48000, 16000), (16000, 4000)])
def test_the_resampler_is_soxrs(rate, new_rate):
    plain = compiled(
        lambda waveform: cleaned(waveform, known(rate), AudioConfig(sample_rate=new_rate, activity_threshold=0))
    )
    for count in (50, 1001, rate + 7):
        expected = soxr.resample(samples := sound(count, rate), rate, new_rate)
        np.testing.assert_allclose(plain(samples), expected / np.abs(expected).max(), atol=1e-5)


@pytest.mark.parametrize("new_rate", [4000, 44100])
def test_the_resampler_takes_any_rate_as_an_input(new_rate):
    samples, given = ndx.argument(shape=("n",), dtype=ndx.float32), ndx.argument(shape=(), dtype=ndx.int64)
    model = ndx.build({"in": samples, "rate": given}, {"out": at_rate(samples, Rate(given, new_rate), new_rate)})
    session = onnxruntime.InferenceSession(model.SerializeToString())
    for rate in (4000, 8000, 11025, 16001, 44100, 48000, 96000):
        for count in (1, 50, rate // 4 + 7):
            noise = (np.random.default_rng(count).normal(size=count) * np.hanning(count)).astype("f")
            (found,) = session.run(None, {"in": noise, "rate": np.array(rate)})
            expected = soxr.resample(noise, rate, new_rate)
            assert len(found) == max(len(expected), 1)
            if count > 50:  # a rare rate borrows a common one's filter, whose edge may differ by a hundredth
                assert relative_error(found, expected) < (3e-3 if rate == 16001 else 1e-5), rate


@pytest.mark.parametrize("trim", ["everywhere", "ends"])
def test_cleaning_keeps_the_very_same_samples(trim):
    config = AudioConfig(sample_rate=8000, trim=trim, activity_threshold=0.05, activity_margin=0.02)
    samples = np.pad(sound(20000, 8000), 900)
    expected = clean(Decoded(samples, 8000, 1, ""), config)
    assert len(expected) < len(samples) - 1400
    np.testing.assert_allclose(
        compiled(lambda waveform: cleaned(waveform, known(8000), config))(samples), expected, atol=1e-7
    )
