"""Real Chromium with a WAV file for a microphone, and real Firefox with its own tone for one."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
import soundfile
from selenium import webdriver
from selenium.common import JavascriptException, TimeoutException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

MICROPHONE_RATE = 44100
INSECURE_NAME = "study.test"  # leads to this machine, but is not localhost to the browser


def start_chromium(microphone, *more_flags):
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
        *more_flags,
    ):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Visitor:
    def __init__(self, browser, microphone):
        self.browser, self.microphone = browser, microphone

    def open(self, address):
        self.browser.get(address)
        self.is_at("consent")

    def is_at(self, screen):
        self.waits_for(f"document.querySelector('main > section:not([hidden])')?.id === {screen!r}")

    def has_phone(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def edge_of(self, selector):
        """Gives the position of an element's right edge."""
        return self.value_of(f"document.querySelector({selector!r}).getBoundingClientRect().right")

    def taps_twice(self, selector):
        self.browser.execute_script(f"document.querySelector({selector!r}).scrollIntoView({{ block: 'nearest' }})")
        box = self.value_of(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        pointer = {
            "x": box["x"] + box["width"] / 2,
            "y": box["y"] + box["height"] / 2,
            "button": "left",
            "clickCount": 1,
        }
        began = time.time()
        for delay in (0, 0.15):  # each with its own time, so that a busy machine does not part them
            time.sleep(delay)
            for kind in ("mousePressed", "mouseReleased"):
                self.browser.execute_cdp_cmd(
                    "Input.dispatchMouseEvent", pointer | {"type": kind, "timestamp": began + delay}
                )

    def kept_takes(self):
        return self.value_of("""new Promise((resolve) => {
          indexedDB.open("covidnet /").onsuccess = ({ target }) => {
            const counting = target.result.transaction("takes").objectStore("takes").count();
            counting.onsuccess = () => resolve(counting.result);
          };
        })""")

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
        """Polls inside the page, which saves a call to the driver each time. A reload only starts it again."""
        script = f"""const done = arguments[0], deadline = performance.now() + 5000;
          (function poll() {{
            if ({expression}) done(true);
            else if (performance.now() > deadline) done(false);
            else setTimeout(poll, 10);
          }})();"""
        interruptions = (JavascriptException, TimeoutException)
        wait = WebDriverWait(self.browser, 30, 0.03, interruptions)
        wait.until(lambda _: self.browser.execute_async_script(script), expression)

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
        self.is_at("questions")

    def records(self, verdict="Recorded."):
        """Records until the take ends by itself."""
        self.presses("#record")
        self.sees(verdict)

    def sends(self):
        self.presses("#send")
        self.sees("Thank you")
        return self.find("#code").text

    def erases(self):
        self.presses("#start-again")
        self.browser.switch_to.alert.accept()

    def leaves_for_an_hour(self):
        self.browser.execute_script("const now = Date.now; Date.now = () => now() + 3_700_000")
        self.browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")

    def keeps_the_code(self):
        self.presses("#code-kept")
        self.presses("#finish")
        self.is_at("consent")


@contextlib.contextmanager
def start_firefox(profile):
    """Debian has no driver for it, so this speaks its own protocol, Marionette."""
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not program or not shutil.which("pulseaudio"):
        pytest.skip("needs Firefox and PulseAudio")
    settings = {
        "marionette.port": 0,
        "media.navigator.streams.fake": True,
        "media.navigator.permission.disabled": True,
        "network.dns.forceResolve": "127.0.0.1",  # so that it calls nobody
        "network.proxy.type": 0,
    }
    (profile / "user.js").write_text("".join(f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in settings.items()))
    port, speaker = profile / "MarionetteActivePort", profile / "pulse"
    environment = os.environ | {"HOME": str(profile), "PULSE_RUNTIME_PATH": str(speaker)}
    # Firefox handles no sound until it has somewhere to play it.
    with _running(
        environment, "pulseaudio", "-n", "--exit-idle-time=-1", "-Lmodule-null-sink", "-Lmodule-native-protocol-unix"
    ):
        WebDriverWait(None, 60, 0.1).until(lambda _: (speaker / "native").exists())
        with _running(environment, program, "--headless", "--marionette", "--profile", profile):
            WebDriverWait(None, 60, 0.1).until(lambda _: port.exists() and port.read_text())
            with socket.create_connection(("127.0.0.1", int(port.read_text())), 60) as connection:
                yield _Firefox(connection.makefile("rwb"))


@contextlib.contextmanager
def _running(environment, *command):
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


class _Firefox:
    def __init__(self, stream):
        self.stream = stream
        self.double_tap_ends = 0
        self._reply()
        self.call("NewSession")

    def _reply(self):
        return json.loads(self.stream.read(int(b"".join(iter(lambda: self.stream.read(1), b":")))))

    def call(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self.stream.write(b"%d:%b" % (len(message), message))
        self.stream.flush()
        *_, error, result = self._reply()
        assert not error, error
        return result.get("value")

    def open(self, address, text="Before you start"):
        self.call("Navigate", url=address)
        self.sees(text)

    def value_of(self, expression):
        return self.call("ExecuteScript", script=f"return {expression}", args=[])

    def reload(self):
        self.call("Refresh")

    def sees(self, text):
        shown = {"script": "return document.body.innerText", "args": []}
        with contextlib.suppress(Exception):
            WebDriverWait(None, 30, 0.05).until(lambda _: text in self.call("ExecuteScript", **shown))
        page = self.call("ExecuteScript", **shown)
        assert text in page, page

    def _find(self, selector):
        return next(iter(self.call("FindElement", using="css selector", value=selector).values()))

    def clicks(self, *selectors):
        for selector in selectors:
            element = self._find(selector)
            is_button = self.call("GetElementTagName", id=element) == "button"
            time.sleep(max(0, self.double_tap_ends - time.monotonic()))
            self.call("ElementClick", id=element)
            if is_button:  # the page ignores a click that follows at once
                self.double_tap_ends = time.monotonic() + 0.6

    def types_into(self, selector, text):
        self.call("ElementSendKeys", id=self._find(selector), text=text)
