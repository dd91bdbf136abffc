"""Networks that pool over time, on padded batches and on whole recordings."""

import numpy as np
import pytest
import soundfile
import torch
from helpers import train_unreported, write_lines
from torch._subclasses import FakeTensorMode

import covidnet
from covidnet.features.components import build_frontend
from covidnet.features.extraction import frames_of
from covidnet.models import MODELS
from covidnet.models.pooling import TimePooling
from covidnet.nn.chunks import batch_of
from covidnet.nn.detector import Detector
from covidnet.nn.module import at_random_levels
from covidnet.targets import target_of_classes

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow]

POOLINGS = ["mean", "mean_max", "statistics", "attention"]
LENGTHS = torch.tensor([37, 1, 2, 3, 18, 36])


def detector_of(tiny, *keys):
    return Detector(covidnet.load_config(tiny, ["training.whole_recordings=true", *keys]), 12, None).eval()


@pytest.mark.parametrize("pooling", POOLINGS)
@pytest.mark.parametrize("name", ["temporal_cnn", "bilstm", "bigru"])
def test_padding_changes_no_logit_and_gets_no_gradient(name, pooling):
    torch.manual_seed(0)
    model = MODELS.build({"name": name, "pooling": pooling}, input_dim=5)
    padded = (3 * torch.randn(6, 40, 5)).requires_grad_()
    if name == "temporal_cnn":
        for _ in range(20):  # so that batch norm is no longer the identity
            model(padded + 1)
    together = model.eval()(padded, LENGTHS)
    alone = torch.cat([model(recording[None, :length]) for recording, length in zip(padded, LENGTHS, strict=True)])
    torch.testing.assert_close(together, alone, atol=1e-5, rtol=1e-4)
    together.sum().backward()
    assert padded.grad.isfinite().all() and not padded.grad[torch.arange(40) >= LENGTHS[:, None]].any()


def test_poolings_by_hand():
    states, lengths = torch.tensor([[[1.0], [7.0], [99.0]]]), torch.tensor([2])
    assert TimePooling("mean_max", 1)(states, lengths).tolist() == [[4, 7]]
    assert TimePooling("statistics", 1)(states, lengths)[0].tolist() == pytest.approx([4, 3], abs=1e-4)
    attention = TimePooling("attention", 1)
    attention.attention = torch.nn.Identity()
    assert attention(states, lengths).item() == pytest.approx(1 + 6 / (1 + np.exp(-6)))


@pytest.mark.parametrize("name", ["temporal_cnn", "time_frequency_cnn", "dnn"])
def test_padded_batches_on_fake_cuda_tensors(tiny, name):
    detector = detector_of(tiny, f"model.name={name}")
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
        detector._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        assert detector(torch.empty(2, 9, 12, device="cuda"), [9, 4]).device.type == "cuda"


def test_a_network_that_takes_no_lengths_gets_recordings_repeated(tiny):
    detector, frames = detector_of(tiny, "model.name=dnn"), torch.randn(1, 4, 12)
    padded = torch.nn.functional.pad(frames, (0, 0, 0, 4))
    torch.testing.assert_close(detector(padded, [4]), detector(frames.repeat(1, 2, 1)))


def test_a_short_recording_is_looped_from_its_position_and_scored_from_its_start(tiny):
    detector = detector_of(tiny, "model.name=time_frequency_cnn", "training.loop_short=true", "training.chunk_frames=6")
    chunks = [torch.arange(4.0)[:, None], torch.arange(6.0)[:, None]]
    batch = batch_of(chunks, np.array([[0.8], [0.5]]), detector.config.training)
    assert list(batch) == ["chunks"] and batch["chunks"][..., 0].tolist() == [[3, 0, 1, 2, 3, 0], [0, 1, 2, 3, 4, 5]]
    frames = np.random.default_rng(0).normal(size=(4, 12)).astype(np.float32)
    assert detector.score([frames]) == detector.score([frames[[0, 1, 2, 3, 0, 1]]])


def test_a_random_level_does_to_both_views_what_a_gain_would(tiny):
    config = covidnet.load_config(tiny, ["normalise=both", "augment.level=0.5"])
    torch.manual_seed(0)
    sound, frontend = torch.randn(8000), build_frontend(config)
    (frames,) = frames_of(frontend, [sound], config)
    torch.testing.assert_close(frames[:, 12:].std(0, correction=0), torch.ones(12))
    changed = at_random_levels(frames.expand(2000, -1, -1), config)
    offsets = (changed - frames)[:, 0, 0]
    assert offsets.std() == pytest.approx(0.5, rel=0.05)
    (louder,) = frames_of(frontend, [sound * (offsets[0] / 2).exp()], config)
    torch.testing.assert_close(changed[0], louder, atol=1e-4, rtol=0)


def test_shares_by_the_square_root():
    labels = np.repeat([0, 1, 2], [100, 25, 1])
    assert target_of_classes("abcd").batch_shares(labels, "square_root") * 16 == pytest.approx([10, 5, 1, 0])


def test_a_score_ignores_the_other_recordings_and_ten_minutes_go_in_pieces(tiny):
    detector, seen = detector_of(tiny, "model.name=temporal_cnn"), []
    detector.classifier.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].shape[:2].numel()))
    rng = np.random.default_rng(0)
    recordings = [rng.normal(size=(frames, 12)).astype(np.float32) for frames in (50, 50, 1, 60001, 300)]
    together = detector.score(recordings)
    assert max(seen) <= 6000 and sum(seen) == sum(map(len, recordings))
    np.testing.assert_allclose(together, [detector.score([recording])[0] for recording in recordings], atol=1e-6)
    assert together[4] == pytest.approx(detector(torch.from_numpy(recordings[4])[None]).sigmoid().item(), abs=1e-6)


@pytest.fixture(scope="module")
def brief_sign(tmp_path_factory):
    """Noise of many lengths, with one short beep somewhere: high in a positive, and low in a negative."""
    folder, rng, rows = tmp_path_factory.mktemp("brief"), np.random.default_rng(0), ["path,label"]
    for index in range(120):
        sound = 0.05 * rng.normal(size=rng.integers(4000, 12000))
        start = rng.integers(len(sound) - 240)
        sound[start : start + 240] += 0.3 * np.sin(2 * np.pi * (1500 if index % 2 else 400) * np.arange(240) / 4000)
        soundfile.write(folder / f"{index}.wav", sound, 4000)
        rows.append(f"{index}.wav,{index % 2}")
    return write_lines(folder / "manifest.csv", *rows)


@pytest.mark.parametrize("more", ["", "training.features=live", "data.shuffle_labels=true"])
def test_a_brief_sign_is_found_and_shuffled_labels_stay_at_chance(brief_sign, more):
    keys = "data.folds=2 frontend.n_mels=4 frontend.deltas=0 model.channels=16 model.pooling=mean_max"
    keys += " trainer.max_epochs=2 training.chunk_frames=1000 training.batch_size=16 augment.frequency_mask=0 "
    run = train_unreported("mel_temporal_cnn", brief_sign, overrides=(keys + more).split())
    auc = run.metrics["tracks"]["audio"]["auc"]
    assert auc == pytest.approx(0.5, abs=0.15) if "shuffle" in more else auc > 0.95
    assert run.fold("audio", 0).record().steps == 50


@pytest.mark.parametrize("more", ["", "training.features=live", "data.shuffle_labels=true"])
def test_the_quick_config_finds_it_too(brief_sign, more):
    keys = "data.folds=2 model.channels=4 model.width=8 trainer.max_epochs=1 training.min_batches=60 "
    keys += "training.batch_size=8 training.learning_rate=0.02 frontend.n_mels=8 "
    auc = train_unreported("quick", brief_sign, overrides=(keys + more).split()).metrics["tracks"]["audio"]["auc"]
    assert auc == pytest.approx(0.5, abs=0.15) if "shuffle" in more else auc > 0.95
