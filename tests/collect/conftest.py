import contextlib
import time
from pathlib import Path

import pytest
from collect.bad_link import bad_link_to
from collect.browsing import Visitor, start_chromium
from collect.volunteer import short_study, write_study

import covidnet


@pytest.fixture
def serve():
    """Serves a study from the folder study/, in place of the one before."""
    with contextlib.ExitStack() as running:

        def start(study=None, **options):
            running.close()
            write_study("study", study or short_study())
            return running.enter_context(covidnet.serve_study("study", **{"port": 0} | options))

        yield start


@pytest.fixture
def serve_badly(serve):
    with contextlib.ExitStack() as running:
        yield lambda study: running.enter_context(bad_link_to(serve(study).address))


@pytest.fixture
def address(serve):
    return serve().address


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 30
        while not (result := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture
def uploads():
    return lambda: list(Path("study/.incoming").iterdir())


@pytest.fixture(scope="package")
def chromium(tmp_path_factory):
    microphone = tmp_path_factory.mktemp("microphone") / "sound.wav"
    with start_chromium(microphone) as browser:
        yield Visitor(browser, microphone)


@pytest.fixture
def visitor(chromium):
    """In a new tab."""
    browser, old = chromium.browser, chromium.browser.current_window_handle
    browser.switch_to.new_window("tab")
    new = browser.current_window_handle
    browser.switch_to.window(old)
    browser.close()
    browser.switch_to.window(new)
    browser.get_log("browser")
    chromium.permit("microphone")
    chromium.will_sound()
    return chromium
