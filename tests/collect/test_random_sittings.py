"""Seeded random sequences of taps, Back, reloads and failed replies, against a real server.

The test knows only what a volunteer would: what they did, and what the screen said.
"""

import itertools
import os
import random
import time

import pytest
from collect.sittings import all_stored, study_in

from covidnet.collect.codes import subject_id

pytestmark = [pytest.mark.xdist_group("chromium"), pytest.mark.slow]

SEEDS = range(int(os.environ.get("COVIDNET_TEST_SEQUENCES", "1")))
FAULTS = [None, "lost", "502", "dropped", "slow", "late"]
LOOK = """
  const shown = (id) => (document.getElementById(id).checkVisibility() ? document.getElementById(id).innerText : "");
  const screen = document.querySelector("main > section:not([hidden])")?.id;
  const answers = [...document.querySelectorAll("#summary dd")].map((answer) => answer.innerText);
  return { screen, answers, text: document.body.innerText, code: shown("code") || shown("likely-code") };"""


class Walk:
    def __init__(self, visitor, link, seed):
        self.visitor, self.link, self.random = visitor, link, random.Random(seed)
        self.pitches = itertools.count(300, 40)
        self.sounding = self.pitch = self.sent = None  # of the open take, of the last whole one; the last summary sent
        self.thanked, self.unsure, self.codes, self.steps = set(), set(), [], []

    def look(self):
        self.visitor.waits_for("document.querySelector('main > section:not([hidden])')")
        time.sleep(0.05)
        seen = self.visitor.browser.execute_script(LOOK)
        if seen["screen"] == "done":
            sitting = (subject_id(seen["code"]), *self.sent)
            is_thanked = "Thank you" in seen["text"]
            (self.thanked if is_thanked else self.unsure).add(sitting)
            self.codes += [seen["code"]] * is_thanked
        return seen

    def tap(self, selector):
        script = "const it = document.querySelector(arguments[0]); if (it?.checkVisibility()) it.click()"
        self.visitor.browser.execute_script(f"window.confirm = () => true; {script}", selector)

    def fill(self, selector, text):
        script = """const it = document.querySelector(arguments[0]);
          it.value = arguments[1];
          it.dispatchEvent(new Event("input", { bubbles: true }));"""
        self.visitor.browser.execute_script(script, selector, text)

    def go_on(self, seen):
        match seen["screen"]:
            case "consent":
                self.tap("#agree:not(:checked)")
                self.fill("#returning-code", self.random.choice(["", "", *self.codes[-1:]]))
                self.tap("#start")
            case "questions":
                self.fill("#question-temperature input", str(len(self.steps)))
                self.tap(f"#question-result input[value={self.random.choice(['pos', 'neg'])}]")
                self.tap("#questions-next")
            case "sound":
                self.record(seen)
            case "review":
                self.sent = (seen["answers"][0], {"Yes": "pos", "No": "neg"}[seen["answers"][1]], self.pitch)
                self.link.fault = self.random.choice(FAULTS)
                self.tap("#send")
            case "done":
                self.tap("#code-kept:not(:checked)")
                self.tap("#finish")

    def record(self, seen):
        if self.visitor.find("#record").text == "Stop":
            self.visitor.waits_for("parseFloat(document.getElementById('clock').textContent) > 0.3")
            self.tap("#record")
            self.visitor.sees("Recorded.")
            self.pitch = self.sounding
            time.sleep(0.6)  # or the next press would count as a double tap
        elif "Record again" in seen["text"] and self.random.random() < 0.7:
            self.tap("#sound-next")
        else:
            self.sounding = next(self.pitches)
            self.visitor.will_sound(self.sounding, seconds=20)
            self.tap("#record")
            self.visitor.waits_for("document.getElementById('record').innerText === 'Stop'")

    def interrupt(self, seen):
        browser = self.visitor.browser
        ways = {
            "reload": browser.refresh,
            "Back": lambda: browser.execute_script("if (history.state?.step) history.back()"),
            "Forward": lambda: browser.execute_script("history.forward()"),
            "back button": lambda: self.tap(f"#{seen['screen']}-back"),
            "change answers": lambda: self.tap("#summary li:first-child button"),
            "change take": lambda: self.tap("#summary li:last-child button"),
            "erase": lambda: self.tap("#start-again"),
            "arrival": self.link.release,
        }
        self.steps[-1] += " " + (way := self.random.choice(list(ways)))
        self.link.fault = self.random.choice([None, None, "lost", "dropped"])
        ways[way]()

    def step(self, share_of_interruptions):
        seen = self.look()
        self.steps.append(seen["screen"])
        if self.random.random() < share_of_interruptions.get(seen["screen"], 0.2):
            self.interrupt(seen)
        else:
            self.go_on(seen)
        waiting = "/Sending\\.|Waiting for the server/.test(document.body.innerText)"
        time.sleep(0.05)
        while self.visitor.value_of(waiting) and not self.link.held:
            time.sleep(0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_stored_is_what_the_summary_showed_and_the_volunteer_has_its_code(visitor, serve_badly, seed):
    walk = Walk(visitor, link := serve_badly(study_in("en", max_seconds=20, sounds=1)), seed)
    visitor.open(link.address)
    while len(walk.thanked) < 3 or walk.look()["screen"] != "done":
        walk.step({"review": 0.55})
        assert len(walk.steps) < 400, walk.steps
    link.release()
    stored = all_stored()
    assert len(set(stored)) == len(stored) and walk.thanked <= set(stored) <= walk.thanked | walk.unsure, walk.steps
