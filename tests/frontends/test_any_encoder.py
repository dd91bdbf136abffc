"""Any model of transformers, against that model itself with small random weights; and any torch module."""

from pathlib import Path

import numpy as np
import pytest
import soxr
import torch
import transformers
from helpers import relative_error, train_unreported, write_lines

import covidnet
from covidnet.frontends import Embedding, Pretrained

pytestmark = pytest.mark.slow

SOUND = torch.rand(1, 16000, generator=torch.Generator().manual_seed(0)) - 0.5
SIZES = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 32}
CONVOLUTIONS = SIZES | {"conv_dim": [8] * 7, "num_conv_pos_embedding_groups": 2}
SWIN = {"depths": [1, 1, 1, 1], "num_attention_heads": [1, 1, 2, 2], "patch_embeds_hidden_size": 4, "hidden_size": 32}
SEQUENCES = {f"{side}_{key}": size for side in ("encoder", "decoder") for key, size in (("layers", 2), ("ffn_dim", 32))}
CODEC = {"hidden_size": 16, "num_filters": 2, "codebook_size": 8, "num_lstm_layers": 1}
# Each kind's settings, its feature extractor, and the seconds from one frame to the next
KINDS = {
    "data2vec-audio": (CONVOLUTIONS, lambda: transformers.Wav2Vec2FeatureExtractor(), 0.02),
    "wav2vec2-conformer": (CONVOLUTIONS, lambda: transformers.Wav2Vec2FeatureExtractor(), 0.02),
    "wav2vec2-bert": (SIZES, lambda: transformers.SeamlessM4TFeatureExtractor(), 0.02),
    "speech_to_text": (
        SEQUENCES | {"d_model": 16, "conv_channels": 8, "vocab_size": 9},
        lambda: transformers.Speech2TextFeatureExtractor(),
        0.04,
    ),
    "clap": (
        {"audio_config": SWIN, "text_config": SIZES | {"vocab_size": 9}},
        lambda: transformers.ClapFeatureExtractor(truncation="rand_trunc"),
        10,
    ),
    "encodec": (CODEC, lambda: transformers.EncodecFeatureExtractor(), 1 / 75),
}


def saved(kind, folder):
    sizes, extractor, _ = KINDS[kind]
    torch.manual_seed(0)
    model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **sizes)).eval()
    model.save_pretrained(folder)
    extractor().save_pretrained(folder)
    return model, extractor()


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_a_model_gets_its_own_extractors_input(kind):
    model, extractor = saved(kind, "encoder")
    rate = extractor.sampling_rate
    sound = torch.from_numpy(soxr.resample(SOUND[0].numpy(), 16000, rate))[None]
    inputs = extractor(sound[0].numpy(), sampling_rate=rate, return_tensors="pt")
    if kind == "clap":
        expected = model.audio_model(**inputs, output_hidden_states=True).hidden_states[1].mean((2, 3))[:, None]
    elif kind == "encodec":
        expected = model.encoder(inputs["input_values"]).mT
    else:
        network = model.encoder if kind == "speech_to_text" else model
        expected = network(**inputs, output_hidden_states=True).hidden_states[1]
    frontend = Pretrained(rate, model="encoder", layers=1)
    features, _ = frontend(sound)
    assert frontend.hop / rate == pytest.approx(KINDS[kind][2]) and 0 <= features.shape[1] - expected.shape[1] <= 2
    assert relative_error(features[:, : expected.shape[1]], expected) < 1e-5

    Path("kept.pt").write_bytes(frontend.snapshot())
    kept = Pretrained(rate, model="kept.pt", layers=1)
    assert kept.fingerprint == frontend.fingerprint and torch.equal(kept(sound)[0], features)
    together, frames = frontend(sound.repeat(3, 11), [11 * rate, rate, 50])
    assert together.isfinite().all() and torch.equal(together[1, : frames[1]], features[0])


def test_a_run_resamples_for_it_and_predicts_once_it_is_gone(corpus):
    saved("encodec", "encoder")
    keys = {"frontend.name": "pretrained", "frontend.model": "encoder", "audio.sample_rate": "auto", "data.folds": 2}
    run = train_unreported("mfcc_pca_svm", corpus, "run", overrides=keys)
    with pytest.raises(ValueError, match="trainable_layers is for these kinds"):
        Pretrained(model="encoder", trainable_layers=1)
    Path("encoder").rename("elsewhere")
    expected = run.scores.query("fold == 1")
    actual = covidnet.predict(run, [corpus.parent / f"{id}.wav" for id in expected["id"]], fold=1).scores
    np.testing.assert_allclose(actual["score"], expected["score"], atol=1e-4)


def test_a_model_of_text_is_refused():
    transformers.BertModel(transformers.BertConfig(vocab_size=9, **SIZES)).save_pretrained("text")
    with pytest.raises(ValueError, match="cannot use 'text'"):
        Pretrained(model="text")


MODULES = """
import torch

class Frames(torch.nn.Conv1d):
    def __init__(self, width=6):
        super().__init__(1, width, 80, 40)

    def forward(self, waveforms):
        return super().forward(waveforms[:, None]).abs().mT

class Peak(torch.nn.Module):
    def forward(self, waveforms):
        return waveforms.reshape(1, 8000).amax(1, keepdim=True)
"""


def test_any_module_gives_frames_or_one_for_each_window(corpus):
    write_lines("own_encoders.py", MODULES)
    ramp = torch.arange(1, 20001.0)[None]
    peaks = Embedding(module={"name": "own_encoders.Peak"}, window=0.5)
    assert peaks(ramp)[0].flatten().tolist() == [8000, 16000, 20000] and peaks(ramp[:, :9])[0].tolist() == [[[9]]]
    with pytest.raises(ValueError, match="If it needs one length, give `window`"):
        Embedding(module={"name": "own_encoders.Peak"})

    frontend = Embedding(module={"name": "own_encoders.Frames"})
    long = SOUND.repeat(1, 25)
    features, expected = frontend(long)[0], frontend.embedder.module(long)
    is_same = (features[0, : expected.shape[1]] - expected[0]).abs().amax(1) < 1e-5
    assert frontend.hop == 40 and (~is_same).sum() <= 2  # where the pieces meet

    keys = {"frontend": {"name": "embedding", "module": {"name": "own_encoders.Frames", "width": 4}}, "data.folds": 2}
    run = train_unreported("mfcc_pca_svm", corpus, "run", overrides=keys)
    with pytest.raises(covidnet.CovidnetError, match="--trust"):
        covidnet.load(run)
    first = run.scores.iloc[0]
    predicted = covidnet.predict(run, corpus.parent / f"{first['id']}.wav", trust=True).scores
    assert run.metrics["tracks"]["audio"]["auc"] == 1 and predicted["score"][0] == pytest.approx(
        first["score"], abs=1e-4
    )
