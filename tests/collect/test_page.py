"""The page, in real Chromium."""

from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from collect.browsing import INSECURE_NAME
from collect.volunteer import Volunteer, short_study, stored_files
from helpers import load
from selenium.webdriver import Keys

pytestmark = [pytest.mark.xdist_group("chromium"), pytest.mark.slow]


def small_study(min_seconds=0.2, max_seconds=0.5):
    study = short_study(min_seconds, max_seconds)
    return study | {"questions": study["questions"][-1:], "sounds": study["sounds"][:1]}


def go_to_the_sound(visitor, address, code=""):
    visitor.open(address)
    visitor.consents(code)
    visitor.presses("#question-test_result input")
    visitor.presses("#questions-next")


def test_a_whole_sitting_by_keyboard_stores_the_microphones_pitch_and_length(visitor, serve):
    visitor.open(serve(short_study(0.5, 1.8)).address)
    visitor.presses("#start")
    visitor.sees("tick the box")
    visitor.consents()
    visitor.presses("#question-age input", "7", Keys.ENTER)
    visitor.sees("a number of 18 or more")
    visitor.sees("Please answer this question")
    visitor.types(Keys.END, "1")
    for question in ("gender", "history", "in_hospital", "symptoms"):
        visitor.presses(f"#question-{question} input")
    visitor.presses("#question-symptoms [value=none]")
    visitor.presses("#question-test_result input", Keys.DOWN)
    visitor.presses("#questions-next")
    played = {"cough": (440, 0.8), "breathing": (1000, 1.0), "speech": (2500, 0.6)}
    for hertz, seconds in played.values():
        visitor.will_sound(hertz, seconds, after=0.4)
        visitor.records()
        visitor.waits_for("Math.abs(document.getElementById('playback').duration - 1.8) < 0.001")
        visitor.presses("#sound-next")
    assert len(visitor.sends()) == 24

    corpus = load("study")
    (sample,) = corpus.samples.values()
    expected = {"age": "71", "symptoms_dry_cough": "no", "symptoms_none": "yes", "label": "negative"}
    assert (expected | {"browser": "Chrome", "processing": "off"}).items() <= sample.metadata.items()
    assert corpus.modalities == sorted(played)
    for recording in corpus.recordings:
        (hertz, seconds), (samples, rate) = played[recording.modality], soundfile.read(recording.path)
        assert rate == int(sample.metadata["device_rate"]) and len(samples) == round(1.8 * rate)
        assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(hertz, rel=0.01)
        # The tone's length by its energy, so a gain or a noise filter would show too.
        assert np.square(samples).sum() / rate / (0.3**2 / 2) == pytest.approx(seconds, abs=0.05)
    assert visitor.browser.get_log("browser") == []


def test_a_bad_take_or_a_refused_microphone_gets_plain_words_and_loses_no_take(visitor, serve):
    go_to_the_sound(visitor, serve(small_study(0.3, 0.6)).address)
    visitor.presses("#sound-next")
    visitor.sees("record this sound first")
    visitor.will_sound(level=0)
    visitor.records(verdict="That was silent")
    visitor.will_sound(hertz=700)
    visitor.records()
    visitor.will_sound(level=3)
    visitor.records(verdict="clipped. Move further from the microphone. Your earlier recording is kept")
    visitor.permit("microphone", "denied")
    visitor.records(verdict="not allowed to use the microphone")
    visitor.presses("#sound-next")
    visitor.sends()
    samples, rate = soundfile.read(next(Path("study").rglob("cough.wav")))
    assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(700, rel=0.02)


def test_the_meter_moves_and_a_short_take_is_pointed_out(visitor, serve):
    go_to_the_sound(visitor, serve(small_study(20, 30)).address)
    visitor.will_sound(level=0.1, seconds=20)
    visitor.presses("#record")
    visitor.waits_for("Math.abs(document.getElementById('level').value + 20) < 1")
    visitor.types(Keys.SPACE)
    visitor.sees("too short")
    assert not visitor.find("#playback").is_displayed()


def test_a_failed_upload_and_an_edited_study_lose_no_take(visitor, serve):
    server = serve(small_study())
    go_to_the_sound(visitor, server.address)
    visitor.records()
    visitor.presses("#sound-next")
    server.stop()
    visitor.presses("#send")
    visitor.sees("could not be reached")
    serve(small_study() | {"consent": "<b>New</b> words."}, port=urlsplit(server.address).port)
    visitor.presses("#send")
    visitor.sees("<b>New</b> words.")
    for control in ("#agree", "#start", "#questions-next", "#sound-next"):
        visitor.presses(control)
    visitor.sends()
    assert [sample.label for sample in load("study").samples.values()] == [1]


def test_coming_back_with_a_coarse_location_and_then_deleting(visitor, serve):
    address = serve(small_study() | {"location": True}).address
    earlier = Volunteer(address, sounds=["cough"])
    earlier.header["answers"] = {"test_result": "negative"}
    code = earlier.give()
    visitor.permit("geolocation")
    position = {"latitude": 52.2053, "longitude": 0.7218, "accuracy": 1}
    visitor.browser.execute_cdp_cmd("Emulation.setGeolocationOverride", position)
    visitor.open(address)
    visitor.consents(code.lower())
    visitor.presses("#question-test_result input")
    visitor.presses("#share-location")
    visitor.sees("latitude 52, longitude 1.")
    visitor.presses("#questions-next")
    visitor.records()
    visitor.presses("#sound-next")
    assert visitor.sends() == code
    latitudes = {(sample.subject, sample.metadata.get("latitude")) for sample in load("study").samples.values()}
    assert {latitude for _, latitude in latitudes} == {None, "52"} and len(dict(latitudes)) == 1

    visitor.keeps_the_code()
    visitor.presses("#go-delete")
    visitor.presses("#delete-code", code[:-1], Keys.ENTER)
    visitor.sees("not a whole code")
    visitor.types(code[-1], Keys.ENTER)
    visitor.sees("have been deleted")
    assert stored_files("study") == []


def test_plain_http_from_elsewhere_is_explained(visitor, address):
    visitor.open(address.replace("127.0.0.1", INSECURE_NAME))
    assert "https://" in visitor.find("#consent-notice").text and not visitor.find("#start").is_displayed()
