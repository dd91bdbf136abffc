"""Real Chromium with a WAV file for a microphone, worked by keyboard alone."""

import shutil

import numpy as np
import pytest
import soundfile
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

MICROPHONE_RATE = 44100
INSECURE_NAME = "study.test"  # leads to this machine, but is not localhost to the browser


def start_chromium(microphone):
    program, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs Chromium and its chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless",
        "--no-sandbox",  # it cannot have one as root
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--no-proxy-server",
        f"--host-resolver-rules=MAP {INSECURE_NAME} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}%noloop",
    ):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Visitor:
    def __init__(self, browser, microphone):
        self.browser, self.microphone = browser, microphone

    def open(self, address):
        self.browser.get(address)
        self.sees("Before you start")

    def permit(self, name, setting="granted"):
        self.browser.execute_cdp_cmd("Browser.setPermission", {"permission": {"name": name}, "setting": setting})

    def will_sound(self, hertz=440, seconds=3.0, level=0.3, after=0.0):
        """Chromium plays the file anew each time that the microphone is opened, then repeats its last 10 ms."""
        tone = level * np.sin(2 * np.pi * hertz * np.arange(round(seconds * MICROPHONE_RATE)) / MICROPHONE_RATE)
        samples = np.pad(np.clip(tone, -1, 1), (round(after * MICROPHONE_RATE), MICROPHONE_RATE // 10))
        soundfile.write(self.microphone, samples, MICROPHONE_RATE, "PCM_16")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def value_of(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def waits_for(self, expression):
        WebDriverWait(self.browser, 30, 0.03).until(lambda _: self.value_of(expression), expression)

    def sees(self, text):
        self.waits_for(f"document.body.innerText.includes({text!r})")

    def types(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tabs_to(self, selector):
        for _ in range(60):
            if self.value_of(f"document.activeElement.matches({selector!r})"):
                return
            self.types(Keys.TAB)
        pytest.fail(f"The Tab key does not reach {selector}")

    def presses(self, selector, *keys):
        self.tabs_to(selector)
        self.types(*keys or [Keys.SPACE])

    def consents(self, code=""):
        self.presses("#agree")
        self.presses("#returning-code", code, Keys.ENTER)
        self.sees("About you")

    def records(self, verdict="Recorded."):
        """Until the take ends by itself."""
        self.presses("#record")
        self.sees(verdict)

    def sends(self):
        self.presses("#send")
        self.sees("Thank you")
        return self.find("#code").text
