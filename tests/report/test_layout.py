"""The pages in real Chromium, at a laptop's width and a phone's."""

import shutil
from pathlib import Path

import pytest
from collect.browsing import start_chromium

import covidnet

pytestmark = [pytest.mark.xdist_group("chromium"), pytest.mark.pictures, pytest.mark.slow]

# What reaches past the window, or past the box that it was given.
CUT_OFF = """
document.querySelectorAll("details").forEach(part => part.open = true);
const past = (part, box) => part.getBoundingClientRect().right > box.getBoundingClientRect().right + 1;
return [...document.querySelectorAll("td, th, img, pre, p")]
    .filter(part => past(part, part.closest("figure, body")) || part.scrollWidth > part.clientWidth + 1)
    .map(part => part.outerHTML.slice(0, 120));
"""
EXPLANATIONS = "return [...document.querySelectorAll('table')].map(table => table.nextElementSibling.textContent)"


@pytest.fixture(scope="module")
def pages(three_track_run, run, shallow_run, other_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    copy = shutil.copytree(three_track_run.path, folder / "a_run_whose_name_is_long_and_has_no_space_in_it")
    return [
        covidnet.fuse([three_track_run, copy], folder / "fused").report,
        covidnet.evaluate(run, other_corpus, folder / "tested").report,
        covidnet.write_report([run, shallow_run], out=folder / "comparison.html"),
    ]


def test_nothing_is_cut_off_and_each_table_says_how_to_read_it(pages):
    with start_chromium(Path("unused.wav")) as browser:
        for width in (1280, 768, 360):
            size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            for page in pages:
                browser.get(page.as_uri())
                assert browser.execute_script(CUT_OFF) == [], (width, page)
                sentences = browser.execute_script(EXPLANATIONS)
                assert sentences and all(sentence.endswith(".") for sentence in sentences)
