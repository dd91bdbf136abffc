"""The page as a volunteer meets it: on a phone, in their own language, with a clumsy thumb and a bad connection."""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from collect.browsing import start_firefox
from collect.sittings import answer, stored, study_in, to_the_review
from collect.volunteer import stored_files
from helpers import load
from selenium.webdriver import Keys

from covidnet.collect import codes
from covidnet.collect.phrases import shipped

pytestmark = [pytest.mark.xdist_group("chromium"), pytest.mark.slow]


@pytest.mark.parametrize(("language", "typed"), [("es", "37,5"), ("ar", "\u0663\u0667\u066b\u0665")])
def test_a_whole_sitting_shows_no_english(visitor, serve, language, typed):
    say, seen = shipped(language), []

    def look(name):
        labels = "[...document.querySelectorAll('[aria-label]')].map((element) => element.ariaLabel).join(' ')"
        seen.append(visitor.value_of(f"document.title + ' ' + document.body.innerText + {labels}"))
        assert visitor.value_of("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("COVIDNET_TEST_PICTURES"):
            visitor.browser.save_screenshot(f"{folder}/{language}-{len(seen)}-{name}.png")

    visitor.has_phone(412, 780)
    visitor.open(serve(study_in(language)).address)
    visitor.presses("#start")
    look("consent")
    visitor.presses("#agree")
    visitor.presses("#returning-code", "ABC", Keys.ENTER)
    visitor.sees(say["not_a_code"])
    visitor.types(*[Keys.BACKSPACE] * 3, Keys.ENTER)
    visitor.presses("#questions-next")
    visitor.sees(say["please_answer"])
    answer(visitor, typed)
    look("questions")
    question, choice = (visitor.edge_of(f"#question-result {tag}") for tag in ("legend", "input"))
    assert (question > 300, choice > 300) == (language == "ar",) * 2
    visitor.presses("#questions-next")
    visitor.will_sound(level=0)
    visitor.records(say["silent"])
    visitor.will_sound()
    for _ in range(2):
        visitor.records(say["recorded"])
        look("sound")
        visitor.presses("#sound-next")
    look("review")
    visitor.presses("#send")
    visitor.is_at("done")
    look("code")
    words = set(re.findall(r"[a-z]{3,}", " ".join(seen).replace(visitor.find("#code").text, "").lower()))
    english = set(re.findall(r"[a-z]{3,}", " ".join([*shipped("en").values(), "cough breath"]).lower()))
    assert not words & english and stored().metadata["temperature"] == "37.5"


@pytest.mark.parametrize("size", [(412, 780), (375, 553), (320, 640)])
def test_every_button_tapped_twice_and_a_reload_at_every_step(visitor, serve, size):
    def twice(selector, screen):
        visitor.taps_twice(selector)
        visitor.is_at(screen)
        visitor.browser.refresh()
        visitor.is_at(screen)

    visitor.has_phone(*size)
    visitor.will_sound(seconds=20)
    visitor.open(serve(study_in("en", max_seconds=20, sounds=1)).address)
    visitor.find("#agree").click()
    twice("#start", "questions")
    assert not visitor.value_of("document.querySelector('#question-list :checked')")
    answer(visitor)
    twice("#questions-back", "consent")
    twice("#start", "questions")
    twice("#questions-next", "sound")
    visitor.taps_twice("#record")
    visitor.waits_for("parseFloat(document.getElementById('clock').textContent) > 0.7")
    visitor.taps_twice("#record")
    visitor.sees("Recorded.")
    seconds = visitor.find("#clock").text
    assert visitor.find("#record").text == "Record again"
    twice("#sound-back", "questions")
    twice("#questions-next", "sound")
    twice("#sound-next", "review")
    twice("#review-back", "sound")
    twice("#sound-next", "review")
    twice("#summary button", "questions")
    twice("#questions-next", "review")
    assert stored_files("study") == [] and {"37.5", "Yes", seconds} <= set(visitor.find("#summary").text.split("\n"))
    twice("#send", "done")
    code = visitor.find("#code").text
    for selector in ("#copy", "#finish"):
        twice(selector, "done")
    visitor.browser.back()
    assert visitor.find("#code").text == code and stored().subject == codes.subject_id(code)
    assert visitor.kept_takes() == 0 and "37,5" not in visitor.value_of("JSON.stringify(sessionStorage)")
    visitor.find("#code-kept").click()
    twice("#finish", "consent")
    assert code not in visitor.value_of("JSON.stringify(sessionStorage)") and not visitor.find("#agree").is_selected()


def test_back_goes_one_step_back_and_nothing_outlasts_an_hour_or_starting_again(visitor, serve):
    address = serve(study := study_in("en")).address
    to_the_review(visitor, address, study)
    for step in (4, 3, 2, 1):
        visitor.browser.back()
        visitor.sees(f"Step {step} of 5")
    for _ in range(4):
        visitor.browser.forward()
    visitor.is_at("review")
    assert visitor.kept_takes() == 2
    visitor.leaves_for_an_hour()
    visitor.is_at("consent")
    assert visitor.kept_takes() == 0 and "37,5" not in visitor.value_of("JSON.stringify(sessionStorage)")
    to_the_review(visitor, address, study)
    visitor.erases()
    visitor.is_at("consent")
    assert visitor.kept_takes() == 0 and "37,5" not in visitor.value_of("JSON.stringify(sessionStorage)")


def test_numbers_and_texts_are_stored_as_they_were_meant(visitor, serve):
    visitor.open(serve(study_in("en", sounds=1)).address)
    meanings = {"37,5": [37.5], "7,5": [7.5], "\u0663\u0665": [35], "\u0969\u096b.\u096b": [35.5], "0,125": [0.125]}
    meanings |= {"\u22122": [-2], ",5": [0.5], "1,500": [1500, 1.5], "1.234": [1234, 1.234], "1,2340": [1.234]}
    meanings |= {typed: [] for typed in ("1.234,5", "1 000", "1e3", "-", "abc", "3-4")}
    read = "const { readings } = await import('./numbers.js'); return arguments[0].map((typed) => readings(typed))"
    readings = visitor.browser.execute_script(f"return (async () => {{ {read} }})()", list(meanings))
    assert [[reading["value"] for reading in each] for each in readings] == list(meanings.values())
    visitor.consents()
    answer(visitor, "1,500")
    visitor.find("#question-remarks input").send_keys("x" * 203)
    visitor.presses("#questions-next")
    visitor.sees("That has 203 characters")
    visitor.presses("#question-temperature .message button:last-child")
    visitor.find("#question-remarks input").send_keys(*[Keys.BACKSPACE] * 3, Keys.ENTER)
    visitor.records()
    visitor.presses("#sound-next")
    visitor.sends()
    assert (stored().metadata["temperature"], stored().metadata["remarks"]) == ("1.5", "x" * 200)


def test_a_lost_reply_is_called_so_and_trying_again_settles_it(visitor, serve_badly):
    link = serve_badly(study := study_in("en", sounds=1))
    to_the_review(visitor, link.address, study)
    link.fault = "lost"
    visitor.presses("#send")
    visitor.sees("it may have arrived")
    visitor.browser.refresh()
    visitor.sees("it may have arrived")
    code = visitor.sends()
    assert stored().subject == codes.subject_id(code)
    visitor.keeps_the_code()
    visitor.consents(code)
    visitor.sees("Your code was accepted")
    visitor.presses("#questions-back")
    visitor.presses("#go-delete")
    link.fault = "lost"
    visitor.presses("#delete-code", code, Keys.ENTER)
    visitor.sees("it may have been deleted")
    visitor.types(Keys.ENTER)
    visitor.sees("your earlier try deleted it")
    assert stored_files("study") == []


def test_what_is_reworded_is_asked_again_and_a_take_with_no_cough_may_be_sent(visitor, serve):
    server = serve(study := study_in("en"))
    to_the_review(visitor, server.address, study)
    study["questions"][0]["text"], study["sounds"][1]["prompt"] = "In Fahrenheit?", "Hold your breath."
    study["sounds"][0]["expects_cough"] = True
    serve(study, port=urlsplit(server.address).port)
    visitor.presses("#send")
    visitor.sees("has been changed")
    visitor.consents()
    assert visitor.find("#question-temperature input").get_attribute("value") == ""
    visitor.find("#question-temperature input").send_keys("99", Keys.ENTER)
    visitor.presses("#sound-next")
    visitor.presses("#sound-next")
    visitor.sees("record this sound first")
    visitor.records()
    visitor.presses("#sound-next")
    visitor.presses("#send")
    visitor.sees("No cough was heard")
    visitor.presses("#sound-next")
    visitor.sends()
    assert stored().metadata["temperature"] == "99"


def test_a_muted_microphone_and_one_that_never_comes(visitor, serve):
    study = study_in("en", max_seconds=1.5, sounds=1)
    study["sounds"][0]["min_seconds"] = 1
    visitor.open(serve(study).address)
    visitor.consents()
    answer(visitor)
    visitor.presses("#questions-next")
    visitor.will_sound(seconds=0.2)
    visitor.records("stopped working during that recording")
    visitor.browser.execute_script("navigator.mediaDevices.getUserMedia = () => new Promise(() => {})")
    visitor.records("Waiting for the microphone")
    assert visitor.find("#sound-next").is_enabled()
    visitor.presses("#sound-back")
    visitor.is_at("questions")


def test_a_sitting_in_firefox(serve, tmp_path):
    address = serve(study_in("en", sounds=1)).address
    with start_firefox(tmp_path) as firefox:
        firefox.open(address)
        firefox.clicks("#agree", "#start")
        firefox.types_into("#question-temperature input", "37,5")
        firefox.clicks("#question-result input", "#questions-next", "#record")
        firefox.sees("Recorded.")
        firefox.reload()
        firefox.sees("Record again")
        firefox.clicks("#sound-next", "#send")
        firefox.sees("Thank you")
    assert {"temperature": "37.5", "browser": "Firefox"}.items() <= stored().metadata.items()
    assert Path(load("study").recordings[0].path).stat().st_size > 30000
