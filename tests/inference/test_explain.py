import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import AWKWARD, train_unreported, write_lines, write_sound

import covidnet
from covidnet.audio.removal import Spectrogram

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow]

RATE, PITCH, TONE_SECONDS = 16000, 2500, 0.25


def planted(path, seed, at=None, wait=0.0):
    """Two seconds of noise after a silent wait, with a low hum that says nothing, and perhaps the tone."""
    rng, times = np.random.default_rng(seed), np.arange(2 * RATE) / RATE

    def tone(hertz, start):
        return 0.15 * np.sin(2 * np.pi * hertz * times) * ((times >= start) & (times < start + TONE_SECONDS))

    sound = 0.05 * rng.normal(size=len(times)) + tone(400, rng.uniform(0, 1.7)) + (0 if at is None else tone(PITCH, at))
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, np.r_[np.zeros(int(wait * RATE)), sound - sound.mean()], RATE)
    return path


@pytest.fixture(scope="module", params=["network", "svm"])
def tone_run(request, tiny, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("tones"), np.random.default_rng(0)
    for seed in range(40):
        planted(
            folder / "np"[seed % 2] / f"{seed}.wav",
            seed,
            rng.uniform(0, 1.7) if seed % 2 else None,
            rng.uniform(0.1, 1),
        )
    keys = ["data.folds=2", f"audio.sample_rate={RATE}"]
    if request.param == "network":
        run = train_unreported(tiny, folder, folder / ".run", overrides=[*keys, "trainer.max_epochs=8"])
    else:
        run = train_unreported("mfcc_pca_svm", folder, folder / ".run", overrides=keys)
    assert run.metrics["tracks"]["audio"]["auc"] > 0.9
    return run


@pytest.mark.xdist_group("planted tone")
@pytest.mark.parametrize(("at", "wait"), [(0.3, 0.2), (1.4, 1.5)])
def test_it_points_at_a_planted_tone_in_the_time_of_the_original_file(tone_run, at, wait):
    file, start, end = planted("new.wav", 100, at, wait), wait + at, wait + at + TONE_SECONDS
    explanation = covidnet.explain(tone_run, file)
    stretch, band = explanation.stretches.iloc[0], explanation.bands.iloc[0]
    assert explanation.score == pytest.approx(covidnet.predict(tone_run, file).scores["score"].item(), abs=1e-6)
    assert start < (stretch["start"] + stretch["end"]) / 2 < end and stretch["end"] - stretch["start"] < 0.4
    assert band["low"] < PITCH < band["high"] < 1.5 * band["low"]
    assert stretch["change"] < 0 and band["change"] < 0
    apart = explanation.bands.query("high < 1500 or low > 4000")
    assert apart["change"].abs().max() < 0.4 * abs(band["change"])
    so_far = explanation.over_time.set_index("end")["so_far"]
    assert so_far.iloc[-1] == pytest.approx(explanation.score, abs=1e-3)
    assert not (so_far[:start] > explanation.score - 0.1).any()


def test_removing_a_band_takes_out_a_tone_and_leaves_the_rest():
    times, noise = np.arange(RATE) / RATE, 0.01 * np.random.default_rng(0).normal(size=RATE)
    low, high = (0.3 * np.sin(2 * np.pi * hertz * times) for hertz in (500, 3000))
    spectrogram = Spectrogram((noise + low + high).astype(np.float32), RATE)
    left = spectrogram.without_band(spectrogram.foreground(), 2700, 3300)
    assert np.std(left - noise - low) < 0.02 * np.std(high)
    quiet = Spectrogram(noise.astype(np.float32), RATE)
    assert np.std(quiet.without_band(quiet.foreground(), 0, RATE) - noise) < 0.15 * np.std(noise)


@pytest.mark.pictures
def test_the_page_is_offline_holds_the_whole_sound_and_says_what_it_is_not(cli, run):
    file = planted("<b>.wav", 0, 1, wait=1)
    status, output, _ = cli("explain", run.path, file, "--out", "why.html")
    page = Path("why.html").read_text()
    assert status == 0 and all("what the model uses, not what the disease sounds like" in t for t in (page, output))
    assert "<b>" not in page and set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    sound, rate = soundfile.read(io.BytesIO(base64.b64decode(re.search(r'audio/wav;base64,([^"]+)', page)[1])))
    assert rate == RATE and np.corrcoef(sound, soundfile.read(file)[0])[0, 1] > 0.9999
    assert cli("explain", run.path, AWKWARD / "phone.m4a", "--out", "why.html")[0] == 0


@pytest.mark.pictures
def test_a_persons_fusion_score_is_explained_sound_by_sound(three_track_run):
    files = [f"cough={write_sound('a.wav', 1)}", f"speech={write_sound('b.wav')}"]
    both, alone = covidnet.explain(three_track_run, files, "why.html"), covidnet.explain(three_track_run, files[:1])
    assert (both.track, alone.track) == ("fusion", "cough") and Path("why.html").read_text().count("<audio") == 2
    speech = 2 * both.score - alone.score
    in_fusion, expected = (
        explanation.bands.query("modality == 'cough'").sort_values(["low", "high"]) for explanation in (both, alone)
    )
    np.testing.assert_allclose(in_fusion["score"], (expected["score"] + speech) / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("audio", "out", "message"),
    [
        ("silence.wav", "why.html", "silent"),
        ("absent.wav", "why.html", "not found"),
        ("", "why.html", "one recording"),
        ("clean.wav", "mine.html", "may not be covidnet's"),
        ("clean.wav", "why.wav", "the name of a page"),
    ],
)
def test_what_cannot_be_explained_writes_nothing(cli, run, audio, out, message):
    before = write_lines("mine.html", "<p>notes").read_text()
    status, _, errors = cli("explain", run.path, AWKWARD / audio, "--out", out)
    assert status == 2 and message in errors
    assert [path.read_text() for path in Path().iterdir()] == [before]
