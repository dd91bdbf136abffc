"""Whatever breaks in, one sitting is one person's, what is stored is what was shown, and they have its code."""

import re
import time

import pytest
from collect.browsing import Visitor, start_chromium
from collect.sittings import all_stored, answer, stored, study_in, to_the_review
from collect.volunteer import stored_files
from selenium.webdriver import Keys

from covidnet.collect.codes import subject_id

pytestmark = [pytest.mark.xdist_group("chromium"), pytest.mark.slow]

STUDY = study_in("en", sounds=1)
CODE = r"\w{4}(?:-\w{4}){4}"


def text_of(visitor):
    return visitor.value_of("document.body.innerText")


def all_held_by(visitor):
    """Also what hidden screens and the tab's storage hold."""
    values = "[...document.querySelectorAll('input')].map((input) => input.value)"
    return visitor.value_of(f"document.body.textContent + {values} + JSON.stringify(sessionStorage)")


def to_the_sound(visitor, temperature="37,5"):
    answer(visitor, temperature)
    visitor.presses("#questions-next")
    visitor.is_at("sound")


def finishes(visitor, temperature, hertz):
    to_the_sound(visitor, temperature)
    visitor.will_sound(hertz)
    visitor.records()
    visitor.presses("#sound-next")
    return visitor.sends()


def begins_a_long_take(visitor, serve):
    visitor.will_sound(seconds=20)
    visitor.open(serve(study_in("en", max_seconds=20, sounds=1)).address)
    visitor.consents()
    to_the_sound(visitor)
    visitor.presses("#record")
    visitor.waits_for("parseFloat(document.getElementById('clock').textContent) > 0.5")


def sends_with_no_reply(visitor, link, fault):
    to_the_review(visitor, link.address, STUDY)
    link.fault = fault
    visitor.presses("#send")
    visitor.sees("it may have arrived")


def test_back_during_a_slow_send_changes_nothing(visitor, serve_badly, wait_for):
    link = serve_badly(STUDY)
    to_the_review(visitor, link.address, STUDY)
    link.fault = "slow"
    visitor.presses("#send")
    wait_for(lambda: link.held)
    visitor.browser.back()
    time.sleep(0.3)
    assert "No reply came" not in text_of(visitor) and not visitor.find("#summary button").is_enabled()
    link.release()
    visitor.sees("Thank you")
    assert all_stored() == [(subject_id(visitor.find("#code").text), "37.5", "pos", 440)]


def test_a_take_that_is_erased_does_not_reach_the_next_person(visitor, serve):
    begins_a_long_take(visitor, serve)
    visitor.erases()
    visitor.is_at("consent")
    visitor.consents()
    to_the_sound(visitor)
    assert visitor.find("#record").text == "Record" and not visitor.find("#playback").is_displayed()
    assert visitor.kept_takes() == 0


def test_two_people_in_a_duplicated_tab_are_two_subjects(visitor, serve):
    browser = visitor.browser
    visitor.open(serve(STUDY).address)
    visitor.presses("#agree")
    visitor.presses("#agree")
    first, others = browser.current_window_handle, set(browser.window_handles)
    browser.execute_script("window.open(location.href)")  # copies the tab's storage, as Duplicate does
    (second,) = set(browser.window_handles) - others
    browser.switch_to.window(second)
    visitor.is_at("consent")
    visitor.consents()
    expected = [(subject_id(finishes(visitor, "36", 600)), "36", "pos", 600)]
    browser.close()
    browser.switch_to.window(first)
    visitor.consents()
    expected.append((subject_id(finishes(visitor, "39", 800)), "39", "pos", 800))
    assert all_stored() == sorted(expected) and expected[0][0] != expected[1][0]


def test_a_code_typed_after_back_counts_on_forward(visitor, serve):
    to_the_review(visitor, serve(STUDY).address, STUDY)
    code = visitor.sends()
    visitor.keeps_the_code()
    visitor.consents()
    visitor.browser.back()
    visitor.is_at("consent")
    visitor.presses("#returning-code", code)
    visitor.browser.forward()
    visitor.is_at("questions")
    assert finishes(visitor, "36", 600) == code
    assert [sitting[0] for sitting in all_stored()] == [subject_id(code)] * 2


@pytest.mark.parametrize("fault", ["lost", "502"])
def test_what_arrived_without_a_reply_cannot_be_retaken(visitor, serve_badly, fault):
    sends_with_no_reply(visitor, serve_badly(STUDY), fault)
    visitor.presses("#summary li:last-child button")
    visitor.sees("It had arrived after all")
    assert all_stored() == [(subject_id(visitor.find("#code").text), "37.5", "pos", 440)]


@pytest.mark.parametrize("fault", ["dropped", "late"])
def test_a_retake_replaces_what_had_not_arrived_even_if_that_comes_later(visitor, serve_badly, fault):
    sends_with_no_reply(visitor, link := serve_badly(STUDY), fault)
    visitor.presses("#summary li:last-child button")
    visitor.sees("the code that was shown is of no use")
    link.release()
    visitor.will_sound(600)
    visitor.records()
    visitor.presses("#sound-next")
    code = visitor.sends()
    assert all_stored() == [(subject_id(code), "37.5", "pos", 600)] and "after all" not in text_of(visitor)


@pytest.mark.parametrize("way", ["refresh", "back"])
def test_a_take_that_is_broken_off_is_called_so(visitor, serve, way):
    begins_a_long_take(visitor, serve)
    getattr(visitor.browser, way)()
    visitor.sees("A recording was broken off")
    assert visitor.kept_takes() == 0


@pytest.mark.parametrize("way", ["erases", "leaves_for_an_hour"])
def test_the_code_outlasts_a_lost_reply_with_the_server_out_of_reach(visitor, serve_badly, way):
    sends_with_no_reply(visitor, link := serve_badly(STUDY), "lost")
    link.fault = "dropped"
    getattr(visitor, way)()
    visitor.is_at("done")
    assert stored().subject == subject_id(re.search(CODE, text_of(visitor))[0]) and "37,5" not in all_held_by(visitor)


def test_a_restored_session_brings_nothing_back(chromium, serve, tmp_path):
    flags = (f"--user-data-dir={tmp_path / 'profile'}", "--restore-last-session")
    address = serve(STUDY).address
    with start_chromium(chromium.microphone, *flags) as browser:
        visitor = Visitor(browser, chromium.microphone)
        visitor.permit("microphone")
        visitor.will_sound()
        to_the_review(visitor, address, STUDY)
        time.sleep(3)  # until the browser has saved its session
    with start_chromium(chromium.microphone, *flags) as browser:
        for tab in browser.window_handles:
            browser.switch_to.window(tab)
            if browser.current_url.startswith(address):
                break
        visitor = Visitor(browser, chromium.microphone)
        visitor.sees("What had been entered here was removed")
        browser.refresh()
        visitor.is_at("consent")
        assert "37,5" not in all_held_by(visitor)


def test_leaving_during_a_send_and_coming_back_gives_the_code(visitor, serve_badly, wait_for):
    to_the_review(visitor, (link := serve_badly(STUDY)).address, STUDY)
    link.fault = "slow"
    visitor.presses("#send")
    wait_for(lambda: link.held)
    visitor.browser.get(link.address + "?again")
    link.release()
    visitor.is_at("done")
    assert stored().subject == subject_id(visitor.find("#code").text) and "37,5" not in all_held_by(visitor)


def test_a_sitting_whose_consent_was_unticked_can_be_erased_and_lapses(visitor, serve):
    visitor.open(serve(STUDY).address)
    visitor.consents()
    answer(visitor)
    visitor.presses("#questions-back")
    visitor.presses("#agree")
    assert visitor.find("#start-again").is_displayed()
    visitor.leaves_for_an_hour()
    assert "37,5" not in all_held_by(visitor)


def test_a_code_on_the_screen_lapses(visitor, serve):
    to_the_review(visitor, serve(STUDY).address, STUDY)
    code = visitor.sends()
    visitor.leaves_for_an_hour()
    visitor.is_at("consent")
    assert code not in all_held_by(visitor) and "has not been deleted" in text_of(visitor)


def test_a_double_tap_leaves_a_box_ticked(visitor, serve):
    visitor.open(serve(STUDY).address)
    visitor.taps_twice("#agree")
    assert visitor.find("#agree").is_selected()


def test_start_and_delete_say_that_they_wait_and_a_deletion_leaves_only_its_confirmation(
    visitor, serve_badly, wait_for
):
    def waits_after(*keys):
        link.fault = "slow"
        visitor.presses(*keys)
        visitor.sees("Waiting for the server")
        wait_for(lambda: link.held)
        link.release()

    to_the_review(visitor, (link := serve_badly(STUDY)).address, STUDY)
    code = visitor.sends()
    visitor.keeps_the_code()
    visitor.presses("#agree")
    waits_after("#returning-code", code, Keys.ENTER)
    visitor.is_at("questions")
    answer(visitor, "38,25")
    visitor.presses("#questions-back")
    visitor.presses("#go-delete")
    waits_after("#delete-code", code, Keys.ENTER)
    visitor.is_at("deleted")
    assert code not in all_held_by(visitor) and "38,25" not in all_held_by(visitor) and stored_files("study") == []
    visitor.browser.refresh()
    visitor.is_at("deleted")


def test_a_code_can_still_be_typed_after_a_failed_send(visitor, serve_badly):
    sends_with_no_reply(visitor, serve_badly(STUDY), "dropped")
    for screen, before in (("review", "sound"), ("sound", "questions"), ("questions", "consent")):
        visitor.presses(f"#{screen}-back")
        visitor.is_at(before)
    assert visitor.find("#returning-code").is_displayed()


def test_a_retake_after_no_cough_was_heard_is_checked(visitor, serve):
    study = study_in("en", sounds=1)
    study["sounds"][0]["expects_cough"] = True
    to_the_review(visitor, serve(study).address, study)
    visitor.presses("#send")
    visitor.sees("No cough was heard")
    visitor.records()
    visitor.presses("#sound-next")
    visitor.presses("#send")
    visitor.sees("No cough was heard")
    assert all_stored() == []


@pytest.mark.parametrize("typed", ["37'5", "37,5\u00ba"])
def test_a_temperature_as_people_write_it(visitor, serve, typed):
    visitor.open(serve(STUDY).address)
    visitor.consents()
    finishes(visitor, typed, 440)
    assert stored().metadata["temperature"] == "37.5"


def test_two_readings_of_a_number_do_not_look_alike(visitor, serve):
    visitor.open(serve(STUDY).address)
    visitor.consents()
    answer(visitor, "10.000")
    visitor.presses("#questions-next")
    offered = "[...document.querySelectorAll('#question-temperature button')].map((button) => button.innerText)"
    assert visitor.value_of(offered) == ["10000", "10"]


def test_in_arabic_a_telephone_number_reads_in_order_and_a_column_keeps_its_marks(visitor, serve):
    fever = "\u062d\u0645\u0651\u0649"
    study = study_in("ar", sounds=1)
    study["consent"] += " +44 20 7946 0958"
    study["questions"].append({"name": "symptoms", "text": fever, "kind": "several", "choices": [fever, "x"]})
    visitor.open(serve(study).address)
    lefts = visitor.browser.execute_script("""
      const texts = document.createTreeWalker(document.getElementById("consent-text"), NodeFilter.SHOW_TEXT);
      while (texts.nextNode() && !texts.currentNode.data.includes("7946"));
      return ["44", "20", "7946", "0958"].map((group) => {
        const [range, node] = [new Range(), texts.currentNode];
        range.setStart(node, node.data.indexOf(group));
        range.setEnd(node, node.data.indexOf(group) + 1);
        return range.getBoundingClientRect().left;
      });""")
    assert lefts == sorted(lefts)
    visitor.consents()
    visitor.presses("#question-symptoms input")
    to_the_sound(visitor)
    visitor.presses("#record")
    visitor.waits_for("!document.getElementById('playback').hidden")
    visitor.presses("#sound-next")
    visitor.presses("#send")
    visitor.is_at("done")
    assert stored().metadata[f"symptoms_{fever}"] == "yes"
