"""The voice measures, on made-up vowels whose jitter, shimmer and noise are known."""

import numpy as np
import opensmile
import pandas as pd
import pytest
import soundfile

import covidnet
from covidnet.descriptors import EGeMAPS, Praat

RATE = 22050


def vowel(f0=125, jitter=0.0, shimmer=0.0, hnr_db=60, seed=0, seconds=1.0):
    """Gives pulses that fade before the next, and the local jitter and shimmer of their periods and heights."""
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    periods = (1 + jitter * rng.normal(size=round(f0 * seconds) - 2)) / f0
    heights = 1 + shimmer * rng.normal(size=len(periods))
    since = (times - np.cumsum(periods)[:, None]).clip(0, 1)
    ringing = sum(np.exp(-2000 * since) * since * np.sin(2 * np.pi * hertz * since) for hertz in (700, 1200))
    sound = heights @ ringing
    sound += rng.normal(0, sound.std() * 10 ** (-hnr_db / 20), len(sound))
    known = [np.abs(np.diff(values)).mean() / values.mean() for values in (periods, heights)]
    return 0.5 * sound / np.abs(sound).max(), *known


def measured(descriptor, sound):
    return dict(zip(descriptor.names, descriptor(sound), strict=True))


@pytest.mark.parametrize(("f0", "jitter", "shimmer"), [(110, 0.005, 0.02), (150, 0.02, 0.01), (220, 0.01, 0.06)])
def test_jitter_shimmer_and_f0_are_those_that_were_put_in(f0, jitter, shimmer):
    sound, true_jitter, true_shimmer = vowel(f0, jitter, shimmer)
    found = measured(Praat(RATE), sound)
    assert found["f0_mean_hz"] == pytest.approx(f0, rel=0.01)
    assert found["jitter_local"] == pytest.approx(true_jitter, rel=0.05)
    assert found["jitter_seconds"] == pytest.approx(true_jitter / f0, rel=0.05)
    assert found["shimmer_local"] == pytest.approx(true_shimmer, rel=0.1)


def test_noise_sets_the_hnr_and_lowers_the_cpps():
    clear, hoarse = (measured(Praat(RATE), vowel(hnr_db=hnr)[0]) for hnr in (25, 10))
    assert (clear["hnr_db"], hoarse["hnr_db"]) == pytest.approx((25, 10), abs=1.5)
    assert clear["cpps_db"] > hoarse["cpps_db"] + 1


def test_egemaps_is_opensmiles_even_at_full_scale():
    sound = np.abs(vowel(jitter=0.01, hnr_db=30)[0]).max() ** -1 * vowel(jitter=0.01, hnr_db=30)[0].astype(np.float32)
    sound *= np.sign(sound[np.abs(sound).argmax()])
    soundfile.write("vowel.wav", (sound * 32768).clip(max=32767).astype(np.int16), RATE)
    smile = opensmile.Smile(opensmile.FeatureSet.eGeMAPSv02, opensmile.FeatureLevel.Functionals)
    np.testing.assert_allclose(EGeMAPS(RATE)(sound), smile.process_file("vowel.wav").iloc[0], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("descriptor", "f0", "kept"),
    [(Praat, "f0_mean_hz", "voiced_share"), (EGeMAPS, "F0semitoneFrom27.5Hz_sma3nz_amean", "loudness_sma3_amean")],
)
def test_without_a_voiced_frame_values_are_missing(descriptor, f0, kept):
    found = measured(descriptor(RATE), np.random.default_rng(0).normal(0, 0.1, RATE))
    assert np.isnan(found[f0]) and np.isfinite(found[kept])
    assert np.isnan(descriptor(RATE)(np.ones(20))).all()


@pytest.mark.usefixtures("unreported")
def test_each_fold_fills_missing_values_from_its_own_training_side():
    sounds = [vowel(110 + 5 * seed, 0.003 + 0.02 * (seed % 2), 0.02, 30, seed, 0.3)[0] for seed in range(24)]
    sounds[0] = np.random.default_rng(0).normal(0, 0.1, RATE // 2)
    frame = pd.DataFrame({"waveform": sounds, "sample_rate": RATE, "label": np.arange(24) % 2})
    run = covidnet.train("voice_lr", frame, "run", overrides=["data.folds=2", "model.C=1"])
    assert run.metrics["tracks"]["audio"]["auc"] > 0.9 and len(run.scores) == 24
    values = covidnet.Features("voice_lr").fit_transform(frame)
    fold = next(fold for fold in run.folds() if "0" in fold.scored)
    trained = values[list(map(int, fold.fit + fold.inner))]
    with np.errstate(invalid="ignore"):
        expected = (np.median(trained, 0) - trained.mean(0)) / trained.std(0)
    is_missing = np.isnan(values[0])
    filled = covidnet.load(run, fold=fold.number).embed(sounds[0], RATE)
    np.testing.assert_allclose(filled[is_missing], expected[is_missing], atol=1e-3)
    with pytest.raises(covidnet.CovidnetError, match="need a scikit-learn model"):
        covidnet.train("voice_lr", frame, "other", overrides=["model.name=dnn"])
