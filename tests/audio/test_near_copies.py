"""Copies are made as users make them, with a resampler and real encoders."""

import io
import itertools
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import soxr
from helpers import train_unreported, write_lines
from scipy.signal import lfilter

import covidnet
from covidnet.audio.decode import Decoded, decode
from covidnet.audio.near_copies import KnownSketches, near_copies
from covidnet.audio.sketch import sketch_of

pytestmark = pytest.mark.slow

RATE = 16000


def cough(seed, seconds=2.0):
    """Bursts of noise through one throat, the same for everybody, and at much the same times."""
    rng, times = np.random.default_rng(seed), np.arange(int(seconds * RATE)) / RATE
    envelope = np.exp(-9 * ((times - 0.1 * rng.random()) % 0.45)) + 0.01
    sound = lfilter([1], [1, -1.7, 0.8], rng.normal(size=len(times))) * envelope
    return 0.8 * sound / np.abs(sound).max()


def encoded(sound, codec, container, rate, bits):
    content = io.BytesIO()
    with av.open(content, "w", format=container) as file:
        stream = file.add_stream(codec, rate=rate, layout="mono")
        stream.bit_rate = bits
        frame = av.AudioFrame.from_ndarray(soxr.resample(sound, RATE, rate).astype("f4")[None], "flt", "mono")
        frame.sample_rate = rate
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return content.getvalue()


def sketch(sound, rate=RATE):
    if isinstance(sound, bytes):
        return sketch_of(decode(io.BytesIO(sound), 60))
    return sketch_of(Decoded(sound.astype("f4"), rate, 1, ""))


COPIES = {
    "trimmed": lambda sound: sketch(sound[5003:19000]),
    "padded": lambda sound: sketch(np.pad(sound, (12345, 50000))),
    "quiet and inverted": lambda sound: sketch(np.round(-300 * sound) / 32768),
    "resampled": lambda sound: sketch(soxr.resample(sound[77:], RATE, 11025), 11025),
    "telephone MP3": lambda sound: sketch(encoded(sound[1234:], "libmp3lame", "mp3", 8000, 16000)),
    "AAC": lambda sound: sketch(encoded(0.5 * sound[:25000], "aac", "adts", 44100, 48000)),
    "Opus": lambda sound: sketch(encoded(sound[999:], "libopus", "ogg", 48000, 24000)),
}


@pytest.fixture(scope="module")
def originals():
    return [sketch(cough(seed)) for seed in range(200)]


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_each_copy_is_paired_with_its_original_and_nothing_else(originals, copy):
    copies = [copy(cough(seed)) for seed in range(10)]
    assert near_copies(originals + copies) == [(seed, 200 + seed) for seed in range(10)]


@pytest.mark.parametrize("count", [1, 60])
def test_few_and_many_new_recordings_are_looked_up_alike(originals, count):
    new = {f"new {seed}": COPIES["trimmed"](cough(seed)) for seed in range(199, 199 - count, -1)}
    new |= {"other": sketch(cough(1000)), "other's twin": sketch(cough(1000)[500:])}
    copies = KnownSketches({str(seed): original for seed, original in enumerate(originals)}).copies_of(new)
    assert copies == {f"new {seed}": [str(seed)] for seed in range(200 - count, 200)}


def partials(pitch, times):
    phase = 2 * np.pi * np.cumsum(pitch * np.ones(len(times))) / RATE
    return sum(np.sin(number * phase) / number for number in range(1, 14)) / 3


LOOKALIKES = {
    "tones": lambda rng, t: np.sin(2 * np.pi * rng.uniform(439, 441) * t) * np.sin(np.pi * t / t[-1]),
    "beeps": lambda rng, t: np.sin(2 * np.pi * 500 * t) * (np.sin(2 * np.pi * 7 * t) > 0),
    "hums": lambda rng, t: partials(rng.uniform(118, 122), t),
    "vowels": lambda rng, t: partials(rng.uniform(110, 130) * (1 + 0.02 * np.sin(31 * t + rng.uniform(0, 6))), t),
    "heartbeats": lambda rng, t: np.exp(-40 * ((t + 0.3) % rng.uniform(0.5, 0.55))) * np.sin(2 * np.pi * 60 * t),
}


@pytest.mark.parametrize("sound", LOOKALIKES.values(), ids=LOOKALIKES)
def test_sounds_that_are_only_alike_are_no_copies(sound):
    rng, times = np.random.default_rng(0), np.arange(2 * RATE) / RATE
    sounds = [sound(rng, times) + noise * rng.normal(size=len(times)) for noise in (0.003, 0.03) for _ in range(20)]
    assert near_copies(list(map(sketch, sounds))) == []


@pytest.mark.parametrize("count", [8, 40])
def test_a_prompt_before_every_cough_links_nobody_and_hides_no_copy(count):
    sounds = [np.r_[cough(999), cough(seed, 1.2)] for seed in range(count)]
    assert near_copies([*map(sketch, sounds), sketch(0.5 * sounds[7][100:])]) == [(7, count)]


def test_nor_does_a_prompt_that_drowns_the_cough():
    assert near_copies([sketch(np.r_[cough(999, 1.0), cough(seed, 1.0) / 300]) for seed in range(40)]) == []


def test_fifty_copies_of_one_take_are_all_connected():
    pairs, reached = near_copies([sketch(cough(0)[40 * first :]) for first in range(50)]), {0}
    for _, pair in itertools.product(range(50), pairs):
        reached |= set(pair) if reached & set(pair) else set()
    assert len(reached) == 50


@pytest.mark.parametrize("samples", [1, 2, 100])
def test_a_recording_may_be_too_short_for_a_sketch(samples):
    short = sketch(np.linspace(1, 0.5, samples))
    assert near_copies([short, short]) == [] and near_copies([]) == []


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    """Files 20 to 25 are copies of 0 to 5, the last under the other label, and each in the other given fold."""
    folder = tmp_path_factory.mktemp("copied")
    for seed in range(20):
        soundfile.write(folder / f"{seed}.wav", cough(seed), RATE)
    for seed in range(6):
        (folder / f"{20 + seed}.wav").write_bytes(encoded(cough(seed)[3000:], "libmp3lame", "mp3", 8000, 24000))
    rows = (f"{index}.wav,{(index + (index == 25)) % 2},{(index // 2 + index // 20) % 2}" for index in range(26))
    return write_lines(folder / "m.csv", "path,label,fold", *rows)


QUICK = ["audio.sample_rate=8000", "model.C=1", "model.gamma=1"]


@pytest.mark.parametrize("keys", [[], ["data.protocol=kfold", "data.folds=2", "data.repeats=2"]])
def test_copies_are_never_on_two_sides_and_are_listed(cli, copied, keys):
    status, output, _ = cli("train", "--config", "mfcc_pca_svm", "--data", copied, "--out", "run", *QUICK, *keys)
    run = covidnet.Run("run")
    assert status == 0 and "6 pairs of near copies, 1 under opposite labels" in output
    assert run.scores["id"].nunique() == 26 and ("own split has some of these people" in output) == (not keys)
    for fold, seed in itertools.product(run.folds(), range(6)):
        assert sum(bool({str(seed), str(20 + seed)} & set(side)) for side in (fold.fit, fold.inner, fold.scored)) == 1
    for listing in (Path("run/links.csv").read_text(), run.report.read_text(), cli("inspect", copied)[1]):
        assert all(f"{seed}.wav" in listing for seed in (0, 5, 20, 25))


def test_a_run_knows_copies_of_what_it_was_trained_on_without_its_corpus(cli, tiny, copied):
    header, *rows = (row.rpartition(",")[0] for row in copied.read_text().splitlines())
    trained = write_lines(copied.with_name("a.csv"), header, *rows[:14])
    new = write_lines(copied.with_name("b.csv"), header, *rows[14:])
    run = train_unreported(tiny, trained, "run", overrides=["trainer.max_epochs=1", "data.folds=2"])
    trained.unlink()
    tested = covidnet.evaluate(run, new, "tested")
    assert sorted(tested.scores["id"]) == list(map(str, range(14, 20)))
    assert [reason for _, reason in tested.skipped()].count("the run was trained on a copy of this audio") == 6
    noted = covidnet.predict(run, new).scores.query("note != ''")
    assert len(noted) == 6 and set(noted["id"]).isdisjoint(tested.scores["id"])
    with pytest.raises(covidnet.CovidnetError, match=r"saw subjects or audio .*\(sound"):
        covidnet.train(tiny, new, "tuned", overrides=["init.run=run", "data.folds=2"])
