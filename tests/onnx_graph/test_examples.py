"""The manual's examples of an exported file: without torch, and in real Chromium."""

import functools
import os
import re
import shutil
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from collect.browsing import Visitor, start_chromium
from helpers import ROOT, write_sound

import covidnet

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("exported")]

EXAMPLES = dict(
    re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/export.md").read_text("utf-8"), re.DOTALL | re.MULTILINE)
)


def test_in_python_without_torch(run, exported):
    shutil.copy(exported, "detector.onnx")
    expected = covidnet.predict(run, write_sound("cough.wav", 1, 0, rate=44100)).scores["score"][0]
    program = f"import sys; sys.modules.update(torch=None, covidnet=None)\n{EXAMPLES['py']}\nprint(score[0])"
    assert float(subprocess.check_output([sys.executable, "-c", program])) == pytest.approx(expected, abs=1e-3)


def test_in_a_browser(run, exported, other_corpus):
    if not os.environ.get("COVIDNET_TEST_NODE_MODULES"):
        pytest.skip("COVIDNET_TEST_NODE_MODULES does not name a node_modules with onnxruntime-web")
    Path("node_modules").symlink_to(os.environ["COVIDNET_TEST_NODE_MODULES"])
    Path("index.html").write_text(EXAMPLES["html"], encoding="utf-8")
    shutil.copy(exported, "detector.onnx")
    checked = covidnet.predict(run, other_corpus).scores.query("usable == 1").iloc[:2]
    shown = {other_corpus.parent / f"{row.id}.wav": row.score for row in checked.itertuples()}
    server = ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=Path.cwd()))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with server, start_chromium("none.wav") as browser:
        visitor = Visitor(browser, None)
        for path, score in (shown | {write_sound("long.wav", seconds=9).absolute(): None}).items():
            browser.get(f"http://127.0.0.1:{server.server_port}/")
            visitor.find("input").send_keys(str(path))
            visitor.waits_for("document.querySelector('output').textContent")
            text = visitor.find("output").text
            assert "cannot be judged" in text if score is None else float(text) == pytest.approx(score, abs=1e-3)
        server.shutdown()
