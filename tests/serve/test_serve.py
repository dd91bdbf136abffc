"""`covidnet serve`: its replies are `predict`'s, and what it cannot take it refuses in plain words."""

import http.client
import io
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from collect.browsing import Visitor, start_chromium
from helpers import AWKWARD, train_unreported, write_sound
from serve.calling import post

import covidnet
from covidnet.serve import routes, uploads

pytestmark = pytest.mark.xdist_group("served")


@pytest.fixture(scope="module")
def address(run):
    with covidnet.serve_run(run, port=0, specificity=0.8, prevalence=0.05, max_seconds=10) as server:
        yield server.address


@pytest.fixture(scope="module")
def expected(run, other_corpus):
    return covidnet.predict(run, other_corpus, specificity=0.8, prevalence=0.05).scores


def as_wav(samples, rate=16000):
    content = io.BytesIO()
    soundfile.write(content, samples, rate, format="WAV")
    return content.getvalue()


def test_twenty_callers_at_once_each_get_predicts_answer(address, expected, other_corpus):
    rows = expected[:20]
    assert address.startswith("http://127.0.0.1:") and rows["score"].round(4).nunique() > 10
    with ThreadPoolExecutor(20) as callers:
        replies = list(callers.map(lambda id: post(address, other_corpus.parent / f"{id}.wav")[1], rows["id"]))
    for column in ("score", "probability", "decision", "usable"):
        found = np.array([reply[column] for reply in replies], float)
        np.testing.assert_allclose(found, rows[column], atol=1e-5)
    words = json.dumps(next(reply for reply in replies if reply["usable"]))
    assert all(part in words for part in ("can be judged", "in 100", "The AUC is", "shortcut", "no diagnosis"))


@pytest.mark.parametrize(
    ("content", "status", "message"),
    [
        ((AWKWARD / "cut-off.flac").read_bytes(), 422, "damaged or cut off"),
        ((AWKWARD / "web-page.wav").read_bytes(), 422, "a web page"),
        ((AWKWARD / "silence.wav").read_bytes(), 422, "is silent"),
        (b"", 422, "No recording"),
        (as_wav(np.ones(8000 * 11), 8000), 413, "at most 10 seconds"),
        (as_wav(np.arange(100) / 100, 384000), 422, "2000 to 192000 Hz"),
        ({"a": b"x", "b": b"x"}, 422, "takes no"),
    ],
    ids=range(7),
)
def test_what_cannot_be_scored_is_refused_in_plain_words(address, content, status, message):
    found, reply = post(address, content)
    assert found == status and message in reply["error"]


def test_an_oversized_upload_is_refused_before_it_is_sent_or_once_it_passes_the_limit(address, monkeypatch):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=10)
    connection.request("POST", "/score", headers={"Content-Length": str(10**9)})
    reply = connection.getresponse()
    assert reply.status == 413 and "at most 50 MB" in json.load(reply)["error"]
    monkeypatch.setattr(uploads, "MOST_MEGABYTES", 0.001)
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=10)
    connection.request("POST", "/score", iter([bytes(600)] * 2))  # which states no length
    assert connection.getresponse().status == 413


def test_too_many_requests_and_another_sites_page_are_refused(run, monkeypatch):
    monkeypatch.setattr(routes, "REQUESTS_A_MINUTE", 2)
    with covidnet.serve_run(run, port=0) as server:
        sound = write_sound("a.wav", seconds=0.5)
        assert post(server.address, sound, {"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert [post(server.address, sound)[0] for _ in range(3)] == [200, 200, 429]


def test_a_large_upload_never_touches_the_disk_and_nothing_is_logged(address, monkeypatch, capfd):
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    noise = np.random.default_rng(0).normal(0, 0.1, (48000 * 9, 2))
    status, reply = post(address, {"file": as_wav(noise, 48000)})
    assert status == 200 and reply["usable"] == 0 and reply["decision"] is reply["probability"] is None
    assert "far longer" in reply["words"]["details"][0] and capfd.readouterr() == ("", "")


def test_a_reply_does_not_tell_that_someone_took_part(address, run, corpus):
    (row,) = covidnet.predict(run, corpus.parent / "s03.wav").scores.itertuples()
    _, reply = post(address, corpus.parent / "s03.wav")
    assert "trained on" in row.note and reply["score"] == pytest.approx(row.score, abs=1e-5)
    assert "trained on" not in json.dumps(reply) and str(run.path) not in json.dumps(reply)


def test_a_recording_that_every_model_was_trained_on_is_judged_like_any_other(run, corpus):
    sound = corpus.parent / f"{run.folds()[0].fit[0]}.wav"
    (row,) = covidnet.predict(run, sound, fold=0).scores.itertuples()
    with covidnet.serve_run(run, port=0, fold=0) as server:
        _, reply = post(server.address, sound)
    assert row.reason == "trained on" and reply["score"] == pytest.approx(row.score, abs=1e-5)
    assert (reply["usable"], reply["reason"]) == (1, "")


def test_several_sounds_are_fused_and_one_gets_its_own_track(three_track_run, three_sounds):
    files = {name: three_sounds.parent / name / "demo003.flac" for name in ("cough", "speech")}
    scores = covidnet.predict(three_track_run, [f"{name}={file}" for name, file in files.items()]).scores
    with covidnet.serve_run(three_track_run, port=0) as server:
        replies = [post(server.address, given)[1] for given in (files, {"cough": files["cough"]})]
        assert "under the name of its sound" in post(server.address, files["cough"])[1]["error"]
    assert [reply["track"] for reply in replies] == ["fusion", "cough"]
    for reply in replies:
        assert reply["score"] == pytest.approx(scores.set_index("track")["score"][reply["track"]], abs=1e-5)


def test_a_run_that_takes_metadata_gets_it_from_the_form(corpus):
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1", "inputs.metadata=age,site"]
    run = train_unreported("mfcc_pca_svm", corpus, "run", keys)
    sound = write_sound("a.wav", seconds=0.5)
    expected = covidnet.load(run).score(*soundfile.read(sound), metadata={"age": 55, "site": "b"})
    with covidnet.serve_run(run, port=0) as server:
        assert post(server.address, {"file": sound, "age": "55", "site": "b"})[1]["score"] == pytest.approx(expected)
        assert 'also takes "site"' in post(server.address, {"file": sound, "age": "55"})[1]["error"]
        _, reply = post(server.address, {"file": sound, "age": "old", "site": ""})
    assert reply["usable"] == 0 and "answer for age" in " ".join(reply["words"]["details"])


@pytest.mark.slow
def test_the_page_scores_a_file_and_a_recording_and_keeps_no_stale_result(address, expected, other_corpus):
    row = expected[expected["usable"] == 1].iloc[0]
    microphone = Path("microphone.wav").absolute()
    with start_chromium(microphone) as browser:
        visitor = Visitor(browser, microphone)
        visitor.has_phone(360, 700)
        browser.get(address)
        visitor.find("input[type=file]").send_keys(str(other_corpus.parent / f"{row['id']}.wav"))
        visitor.sees(f"Its score is {row['score']:.3f}")
        assert visitor.value_of("document.documentElement.scrollWidth") == 360
        Path("huge.wav").write_bytes(bytes(51 * 10**6))
        for file, message in ((AWKWARD / "web-page.wav", "a web page"), (Path("huge.wav").absolute(), "too large")):
            visitor.find("input[type=file]").send_keys(str(file))
            visitor.sees(message)
            assert not visitor.find("#result").is_displayed()
        visitor.permit("microphone")
        visitor.will_sound(seconds=5)
        visitor.presses(".record")
        visitor.waits_for("parseFloat(document.querySelector('.level span').textContent) > 2")
        visitor.presses(".record")
        visitor.sees("This recording cannot be judged")
        assert "Its score" not in visitor.find("main").text
