"""What every front-end must do."""

import numpy as np
import pytest
import soxr
import torch
from helpers import relative_error
from torch._subclasses import FakeTensorMode

from covidnet.config import load_config
from covidnet.errors import CovidnetError
from covidnet.features.components import resolve
from covidnet.features.extraction import frames_of
from covidnet.frontends import FRONTENDS, blocks

SPECS = {name: {"name": name} for name in FRONTENDS.entries if name not in ("joined", "pretrained", "embedding")}
SPECS["nnaudio_cqt"] |= {"bins_per_octave": 12}
SPECS["trainable"] = {
    "name": "fbcqt",
    "backend": "nnaudio",
    "trainable": True,
    "bins_per_octave": 12,
    "n_filters": 8,
}
SPECS["joined"] = {"name": "joined", "parts": [{"name": "mfcc"}, {"name": "rasta_plp", "deltas": 1}]}


@pytest.fixture(params=SPECS)
def spec(request):
    return SPECS[request.param]


@pytest.fixture
def frontend(spec):
    return FRONTENDS.build(spec, sample_rate=44100)


def noise(*shape):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(0)) * 2 - 1


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 48000])
def test_frame_count_at_each_rate(spec, rate):
    frontend = FRONTENDS.build(spec, sample_rate=rate)
    expected = [1, 1, 1] if spec["name"] == "rhythm" else [21, 20, 1]
    lengths = [20 * frontend.hop, 20 * frontend.hop - 1, 1]
    features, frames = frontend(noise(3, lengths[0]), torch.tensor(lengths))
    assert frames.tolist() == expected
    assert features.shape == (3, expected[0], frontend.dim)
    assert features.isfinite().all()


def test_a_gpus_way_gives_the_same_values_and_gradients(spec, monkeypatch):
    lengths = [30000, 29000, 9011, 900]
    batch = noise(4, 30000)
    batch[2, 9011:] = torch.nan

    def values_and_gradient():
        sound = batch.clone().requires_grad_()
        features, _ = FRONTENDS.build(spec, sample_rate=16000)(sound, lengths)
        (features * noise(*features.shape)).sum().backward()
        return features.detach(), sound.grad

    expected = values_and_gradient()
    monkeypatch.setattr(blocks, "_DEVICES_WITH_CHEAP_CALLS", ())
    values, gradient = values_and_gradient()
    assert relative_error(values, expected[0]) < 1e-5 and relative_error(gradient, expected[1]) < 1e-3


def test_a_clip_does_not_depend_on_its_batch_or_its_padding(frontend):
    batch, lengths = noise(4, 90000), [90000, 20011, 19000, 900]
    together, frames = frontend(batch, lengths)
    for row, length in enumerate(lengths):
        alone = frontend(batch[row : row + 1, :length])[0][0]
        assert (together[row, : frames[row]] - alone).norm() <= 1e-4 * alone.norm()
        assert not together[row, frames[row] :].any()


@pytest.mark.parametrize("cheap", [("cpu",), ()])
@pytest.mark.parametrize("name", ["logmel", "mfcc", "spectrogram", "cqt", "fbcqt", "cqcc", "tecc", "iacc", "rasta_plp"])
def test_the_padding_is_zero_without_deltas_too(name, cheap, monkeypatch):
    monkeypatch.setattr(blocks, "_DEVICES_WITH_CHEAP_CALLS", cheap)
    features, frames = FRONTENDS.build({"name": name, "deltas": 0})(noise(3, 9000), [8000, 7000, 900])
    assert not any(clip[count:].any() for clip, count in zip(features, frames, strict=True))


def test_telephone_audio_does_not_depend_on_its_batch_after_normalisation(frontend):
    config = load_config("mel_bilstm", ["normalise=file" if frontend.count_frames(44100) > 1 else "normalise=none"])
    bursts = noise(8000).numpy() * np.hanning(8000).astype(np.float32)
    clip = torch.from_numpy(soxr.resample(bursts, 8000, 44100))
    with torch.no_grad():
        alone, together = (
            frames_of(frontend, [clip], config)[0],
            frames_of(frontend, [noise(50000), clip], config)[1],
        )
    assert relative_error(together, alone) < 1e-3


def test_a_lone_frame_is_never_normalised_by_itself():
    keys = ["audio.sample_rate=4000", "model.name=temporal_cnn"]
    assert resolve(load_config("rhythm", keys))[0].normalise == "training"
    with pytest.raises(CovidnetError, match="would erase"):
        resolve(load_config("rhythm", [*keys, "normalise=file"]))


@pytest.mark.parametrize(("keep_level", "expected"), [(False, "file"), (True, "training")])
def test_a_kept_level_is_not_normalised_away_by_default(keep_level, expected):
    config = load_config("mel_bilstm", ["normalise=auto", f"audio.keep_level={keep_level}"])
    assert resolve(config)[0].normalise == expected


def test_values_and_gradients_are_finite_on_hard_sounds(frontend):
    sounds = noise(4, 13000)
    sounds[0], sounds[1, 3000:9000], sounds[2] = 0, 0, (50 * sounds[2]).clamp(-1, 1)
    features, _ = frontend(sounds.requires_grad_(), [13000, 13000, 13000, 882])
    features.square().sum().backward()
    assert features.isfinite().all()
    assert sounds.grad.isfinite().all() and sounds.grad[2].any()


def test_autocast_changes_nothing(frontend):
    with torch.autocast("cpu", torch.bfloat16):
        cast = frontend(noise(2, 9000))[0]
    assert cast.dtype == torch.float32 and torch.equal(cast, frontend(noise(2, 9000))[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.zeros(900),), r"\[batch, samples\]"),
        ((torch.zeros(1, 2, 900),), r"\[batch, samples\]"),
        ((torch.zeros(1, 900, dtype=torch.int16),), "floating-point"),
        ((np.zeros((1, 900)),), "torch tensor"),
        ((torch.zeros(1, 900), [901]), "lengths"),
        ((torch.zeros(2, 900), torch.tensor([0.5, 1.0])), "lengths"),
    ],
)
def test_wrong_input_is_refused(frontend, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        frontend(*arguments)


@pytest.mark.slow
def test_runs_on_fake_cuda_tensors(frontend):
    """Fake tensors refuse to mix devices, and have no values to read back."""
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        frontend._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        features, frames = frontend(torch.empty(3, 30000, device="cuda"), [30000, 29000, 900])
    assert features.device.type == "cuda" and frames.device.type == "cpu"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_real_gpu_agrees_with_the_cpu(frontend):
    with torch.no_grad():
        expected = frontend(noise(2, 30000), [30000, 9000])[0]
        assert relative_error(frontend.cuda()(noise(2, 30000).cuda(), [30000, 9000])[0].cpu(), expected) < 2e-3


def test_deltas_follow_the_static_values_and_match_torchaudio():
    from torchaudio.functional import compute_deltas

    static, first, second = FRONTENDS.build({"name": "mfcc"})(noise(1, 9000))[0].transpose(1, 2).chunk(3, 1)
    assert torch.equal(static, FRONTENDS.build({"name": "mfcc", "deltas": 0})(noise(1, 9000))[0].transpose(1, 2))
    torch.testing.assert_close(first, compute_deltas(static))
    torch.testing.assert_close(second, compute_deltas(first))


@pytest.mark.parametrize("name", ["fbcqt", "cqcc", "cqt", "nnaudio_cqt", "iacc"])
def test_by_default_no_band_tells_whether_a_file_was_resampled(name):
    """Noise that has been to another rate and back has lost the top of its spectrum, and nothing else."""
    native = noise(1, 16000) * torch.hann_window(16000)
    resampled = torch.from_numpy(soxr.resample(soxr.resample(native[0].numpy(), 16000, 48000), 48000, 16000))[None]

    def change(**keys):
        frontend = FRONTENDS.build({"name": name, "deltas": 0, **keys}, sample_rate=16000)
        return relative_error(frontend(resampled)[0], frontend(native)[0])

    assert change() < change(f_max=None) / 20


def test_default_sizes():
    sizes = {
        "logmel": 192,
        "mfcc": 60,
        "cqt": 863,
        "fbcqt": 189,
        "cqcc": 60,
        "tecc": 120,
        "iacc": 120,
        "rasta_plp": 20,
    }
    assert {name: FRONTENDS.find(name)().dim for name in sizes} == sizes


def test_grants_80_values_are_named():
    names = FRONTENDS.build({"name": "joined", "parts": [{"name": "mfcc"}, {"name": "rasta_plp"}]}).names
    assert len(set(names)) == 80 and names[::20] == ["mfcc_0", "mfcc_delta_0", "mfcc_delta2_0", "rastaplp_0"]


def test_parts_with_different_hops_cannot_be_joined():
    with pytest.raises(ValueError, match="one hop"):
        FRONTENDS.build({"name": "joined", "parts": [{"name": "mfcc"}, {"name": "logmel", "hop": 512}]})
