"""Against transformers itself, with small random encoders in a folder."""

import io
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soxr
import timm
import torch
import transformers
from helpers import relative_error, train_unreported, write_lines
from safetensors.torch import load_file, save_file
from torch._subclasses import FakeTensorMode
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.profiler import profile

import covidnet
from covidnet.features.extraction import frames_of
from covidnet.frontends import Pretrained
from covidnet.models import ResNet

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unreported")]

SOUND = torch.rand(1, 16000, generator=torch.Generator().manual_seed(0)) - 0.5


SIZES = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 32}
SIZES |= {"initializer_range": 0.2}
CONVOLUTIONS = SIZES | {"conv_dim": [8] * 7, "num_conv_pos_embedding_groups": 2}
LARGE = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True}
WHISPER = {"encoder_attention_heads": 2, "decoder_attention_heads": 2, "encoder_ffn_dim": 32, "decoder_ffn_dim": 32}
KINDS = {
    "whisper": ("whisper", WHISPER | {"d_model": 16, "encoder_layers": 3, "decoder_layers": 1, "init_std": 0.2}),
    "wav2vec2": ("wav2vec2", CONVOLUTIONS),
    "hubert": ("hubert", CONVOLUTIONS | {"conv_bias": True}),
    "wavlm": ("wavlm", CONVOLUTIONS),
    "wavlm_large": ("wavlm", CONVOLUTIONS | LARGE),
    "ast": ("audio-spectrogram-transformer", SIZES | {"max_length": 300}),
}
PREPROCESSORS = {
    "wavlm": transformers.Wav2Vec2FeatureExtractor(do_normalize=False),
    "ast": transformers.ASTFeatureExtractor(max_length=300, mean=-3.0, std=2.0),
}
only = partial(pytest.mark.parametrize, "folder", indirect=True)


@pytest.fixture(params=KINDS)
def folder(request, tmp_path):
    torch.manual_seed(0)
    kind, sizes = KINDS[request.param]
    model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **sizes))
    for weight in model.parameters():  # else every norm is the identity, and positions are all alike
        weight.data += 0.1 * torch.randn_like(weight)
    model.save_pretrained(tmp_path / request.param)
    if request.param in PREPROCESSORS:
        PREPROCESSORS[request.param].save_pretrained(tmp_path / request.param)
    return tmp_path / request.param


@torch.no_grad()
def test_layers_match_the_whole_model(folder):
    model = transformers.AutoModel.from_pretrained(folder).eval()
    sound = torch.cat((SOUND, 0.1 * SOUND + 0.2), 1)  # several blocks of convolution, which differ
    if folder.name == "whisper":  # which insists on 30 s
        sound = torch.nn.functional.pad(SOUND.repeat(1, 29), (400, 15599))
        inputs = transformers.WhisperFeatureExtractor()(sound[0].numpy(), sampling_rate=16000, return_tensors="pt")
        states = model.encoder(inputs.input_features, output_hidden_states=True).hidden_states
    elif folder.name == "ast":
        padded = np.pad(sound[0].numpy(), 1400)
        inputs = PREPROCESSORS["ast"](padded, sampling_rate=16000, return_tensors="pt")
        tokens = model(**inputs, output_hidden_states=True).hidden_states
        states = [layer[:, 2:].reshape(1, 12, 29, 16).mean(1)[:, :21] for layer in tokens]
    else:
        scaled = sound if folder.name == "wavlm" else (sound - sound.mean()) / sound.std()
        states = model(torch.nn.functional.pad(scaled, (200, 200)), output_hidden_states=True).hidden_states
    frontend = Pretrained(model=str(folder), layers=[0, 2])
    assert len(frontend.stem.layers) == 2
    assert relative_error(frontend(sound)[0], torch.cat((states[0], states[2]), 2)) < 1e-3
    Path("kept.pt").write_bytes(frontend.snapshot())
    assert torch.equal(Pretrained(model="kept.pt", layers=[0, 2])(sound)[0], frontend(sound)[0])


@only(["hubert"])
def test_fine_tuning_moves_the_top_layers_alone_at_their_own_rate(folder, tiny, corpus):
    keys = {"frontend.name": "pretrained", "frontend.model": str(folder), "frontend.layers": 3}
    keys |= {"frontend.trainable_layers": 1, "audio.sample_rate": "auto", "data.folds": 2, "trainer.max_epochs": 2}
    keys |= {"training.frontend_learning_rate": 1e-4, "training.scheduler": "OneCycleLR", "training.keep": "last"}
    run = covidnet.train(tiny, corpus, "run", overrides=keys, fold=0)
    trained, steps = torch.load(run.fold("audio", 0).weights), run.fold("audio", 0).record().steps
    before = Pretrained(model=str(folder), layers=3).state_dict()
    moved = {name: (trained[f"frontend.{name}"] - weight).abs().max() for name, weight in before.items()}
    assert {name.split(".")[2] for name, distance in moved.items() if distance} == {"2"}
    assert max(moved.values()) < steps * 1e-4  # Adam moves a weight by about its rate in a step
    folder.rename("elsewhere")
    expected = run.fold("audio", 0).scores()[0]
    actual = covidnet.predict(run, [corpus.parent / f"{id}.wav" for id in expected["id"]], fold=0).scores
    np.testing.assert_allclose(actual["score"], expected["score"], atol=1e-4)


@pytest.mark.parametrize("layers", [[3], [0, 1, 3]])
def test_fine_tuning_computes_the_frozen_layers_once_for_each_clip(folder, layers):
    keys = {"frontend": {"name": "pretrained"}, "audio.sample_rate": 16000, "normalise": "none"}
    config, clips = covidnet.load_config("mel_bilstm", keys), [SOUND[0], SOUND[0, :9000]]
    tuned = Pretrained(model=str(folder), layers=layers, trainable_layers=2)
    expected = frames_of(Pretrained(model=str(folder), layers=layers), clips, config)
    calls = []
    tuned.stem.layers[0].register_forward_hook(lambda *_: calls.append(1))
    for _ in range(3):
        features = frames_of(tuned, [clip.clone() for clip in clips], config)
        torch.cat(features).square().sum().backward()
        torch.testing.assert_close(features, expected, atol=1e-4, rtol=1e-4)
    assert len(calls) == 2
    assert {name.split(".")[2] for name, weight in tuned.named_parameters() if weight.grad is not None} == {"1", "2"}


def test_clips_do_not_depend_on_their_batch_and_stay_frozen(folder):
    frontend, lengths = Pretrained(model=str(folder), layers=2).train(), [16000, 9000, 100]
    together, frames = frontend(SOUND.repeat(3, 1), lengths)
    assert frames.tolist() == ([11, 6, 1] if folder.name == "ast" else [51, 29, 1]) and not together.requires_grad
    for row, length in enumerate(lengths):
        assert relative_error(together[row, : frames[row]], frontend(SOUND[:, :length])[0][0]) < 1e-4
    for hard in (torch.zeros(1, 5000), SOUND.repeat(1, 31)):
        assert frontend(hard)[0].isfinite().all()


def test_runs_on_fake_cuda_tensors(folder):
    frontend = Pretrained(model=str(folder))
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        frontend._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        assert frontend(torch.empty(2, 9000, device="cuda"), [9000, 4000])[0].device.type == "cuda"


@only(["whisper", "wav2vec2"])
@pytest.mark.parametrize("joined", [False, True])
def test_a_run_predicts_once_the_encoder_is_gone(folder, corpus, joined):
    keys = {
        "frontend.name": "pretrained",
        "frontend.model": str(folder),
        "audio.sample_rate": 16000,
        "data.folds": 2,
    }
    if joined:
        encoders = [{"name": "pretrained", "model": str(folder), "layers": layer} for layer in (2, 1)]
        parts = [encoders[0], {"name": "joined", "parts": [{"name": "logmel", "hop": 320}, encoders[1]]}]
        keys |= {"frontend.name": "joined", "frontend.parts": parts}
        del keys["frontend.model"]
    run = train_unreported("mfcc_pca_svm", corpus, "run", overrides=keys)
    folder.rename("elsewhere")
    expected = run.scores.query("fold == 1")
    actual = covidnet.predict(run, [corpus.parent / f"{id}.wav" for id in expected["id"]], fold=1).scores
    np.testing.assert_allclose(actual["score"], expected["score"], atol=1e-4)


@only(["whisper"])
def test_wrong_settings_are_refused(folder):
    with pytest.raises(ValueError, match="trainable_layers is from 0 to 2"):
        Pretrained(model=str(folder), layers=[1, 2], trainable_layers=3)
    with pytest.raises(ValueError, match="layers 0 to 3"):
        Pretrained(model=str(folder), layers=4)
    with pytest.raises(ValueError, match=r"audio\.sample_rate=16000"):
        Pretrained(44100, model=str(folder))
    with pytest.raises(ValueError, match=r"speed=4 needs a lower rate\. Set audio\.sample_rate=4000"):
        Pretrained(8000, model=str(folder), speed=4)


@only(["whisper"])
@pytest.mark.parametrize(
    ("rate", "speed", "times"), [(4000, "stethoscope", 4), (4000, "auto", 2), (8000, "auto", 1), (4000, 1, 1)]
)
@torch.no_grad()
def test_a_low_rate_is_heard_as_if_played_faster_and_resampled(folder, rate, speed, times):
    # Faded, and with nothing near the top of its band, where resamplers differ.
    sound = soxr.resample(SOUND[0, : rate * 3 // 4].numpy(), 3, 4) * np.hanning(rate).astype(np.float32)
    frontend, played = Pretrained(rate, model=str(folder), speed=speed), soxr.resample(sound, rate * times, 16000)
    expected = Pretrained(model=str(folder))(torch.from_numpy(played)[None])[0]
    together = frontend(torch.stack((torch.from_numpy(sound), SOUND[0, :rate])), [rate, rate // 3])[0]
    assert frontend.hop == 0.02 * rate * times and relative_error(together[:1], expected) < 0.01
    alone = frontend(SOUND[:, : rate // 3])[0]
    torch.testing.assert_close(together[1:, : alone.shape[1]], alone, atol=1e-4, rtol=1e-4)


@only(["whisper", "wav2vec2", "wavlm"])
@pytest.mark.parametrize("fault", ["renamed", "resized", "spare"])
def test_weights_that_do_not_match_the_architecture_are_refused(folder, fault):
    weights, snapshot = load_file(folder / "model.safetensors"), Pretrained(model=str(folder)).snapshot()
    stored = torch.load(io.BytesIO(snapshot))
    for state in (weights, stored["weights"]):
        name = next(name for name in state if "decoder" not in name and "layers.0" in name and "q_proj.weight" in name)
        if fault == "resized":
            state[name] = state[name][1:].clone()
        else:
            state[name + "_2"] = state.pop(name) if fault == "renamed" else state[name].clone()
    save_file(weights, folder / "model.safetensors", {"format": "pt"})
    torch.save(stored, "frontend.pt")
    for model in (str(folder), "frontend.pt"):
        with pytest.raises(ValueError, match=r"do not match its architecture.*q_proj"):
            Pretrained(model=model)


@only(["wavlm", "ast"])
def test_a_batch_stays_within_its_memory_where_a_gpu_would_take_all_at_once(folder, monkeypatch):
    monkeypatch.setattr("covidnet.frontends.blocks._CPU_ELEMENTS", 2**25)
    keys = {"frontend": {"name": "pretrained", "model": str(folder), "layers": 2}, "audio.sample_rate": 16000}
    frontend, clips = Pretrained(model=str(folder), layers=2), [SOUND[0].repeat(8 if "lm" in folder.name else 1)] * 12

    def largest_step_and_features(megabytes):
        config = covidnet.load_config("mel_bilstm", keys | {"resources.batch_memory_mb": megabytes})
        # With attention written out, as on a GPU that has no fused kernel for it.
        with torch.no_grad(), sdpa_kernel(SDPBackend.MATH), profile(profile_memory=True) as recorded:
            features = frames_of(frontend, clips, config)
        return max(event.self_cpu_memory_usage for event in recorded.events()) / 2**20, features

    (unbounded, expected), (bounded, actual) = map(largest_step_and_features, (512, 7))
    assert bounded <= 7 < unbounded
    torch.testing.assert_close(actual, expected, atol=1e-4, rtol=1e-4)


@pytest.fixture
def downloaded(monkeypatch):
    """Puts a folder into the hub's cache under a name. Nothing can be connected to, and each try is noted."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(Path("hub").absolute()))
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        raise RuntimeError("the hub was asked")

    monkeypatch.setattr("socket.getaddrinfo", refuse)
    monkeypatch.setattr("socket.socket.connect", refuse)

    def download(name, folder, absent=()):
        model, commit = Path("hub", f"models--{name.replace('/', '--')}"), "0" * 40
        shutil.copytree(folder, model / "snapshots" / commit)
        write_lines(model / "refs/main").write_text(commit)
        for file in absent:
            write_lines(model / ".no_exist" / commit / file)

    yield download
    assert not tries


@only(["whisper", "hubert", "wavlm"])
def test_an_encoder_that_is_cached_does_not_ask_the_hub(folder, downloaded):
    downloaded("lab/encoder", folder, absent=["preprocessor_config.json"] if folder.name == "hubert" else [])
    by_name, by_folder = (Pretrained(16000, model=model, layers=[1]) for model in ("lab/encoder", str(folder)))
    assert by_name.fingerprint == by_folder.fingerprint and torch.equal(by_name(SOUND)[0], by_folder(SOUND)[0])


def test_nor_does_an_image_network(downloaded):
    weights = timm.create_model("resnet10t").state_dict()
    save_file(weights, write_lines("resnet/model.safetensors"))
    downloaded(timm.get_pretrained_cfg("resnet10t").hf_hub_id, "resnet")
    loaded = ResNet(64, backbone="resnet10t").backbone.state_dict()
    assert torch.equal(loaded["layer1.0.conv1.weight"], weights["layer1.0.conv1.weight"])
