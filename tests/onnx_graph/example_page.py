"""Serves the manual's page for an exported file, and gives it files in a real browser."""

import contextlib
import functools
import os
import re
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from collect.browsing import Visitor, start_chromium, start_firefox
from helpers import ROOT
from selenium.webdriver.support.wait import WebDriverWait

EXAMPLES = dict(
    re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/export.md").read_text("utf-8"), re.DOTALL | re.MULTILINE)
)


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class ExamplePage:
    def __init__(self, folder, address, go_to, value_of, type_into):
        self.folder, self.address = folder, address
        self.go_to, self.value_of, self.type_into = go_to, value_of, type_into

    def opens(self, exported):
        """Each file gets a folder of its own, so that the browser's cache holds no other under that address."""
        site = self.folder / f"site{len(list(self.folder.iterdir()))}"
        site.mkdir()
        (site / "node_modules").symlink_to(os.environ["COVIDNET_TEST_NODE_MODULES"])
        (site / "index.html").write_text(EXAMPLES["html"], encoding="utf-8")
        shutil.copy(exported, site / "detector.onnx")
        self.go_to(f"{self.address}{site.name}/")
        self._wait_for("document.querySelectorAll('input').length")

    def says_of(self, *files):
        self.value_of("document.querySelector('form').reset() || (document.querySelector('output').textContent = '')")
        for number, file in enumerate(files, 1):
            self.type_into(f"label:nth-child({number}) input", str(Path(file).absolute()))
        return self._wait_for("document.querySelector('output').textContent")

    def _wait_for(self, expression):
        return WebDriverWait(None, 90, 0.05).until(lambda _: self.value_of(expression), expression)


def numbers_in(text):
    return {name: float(value) for name, value in re.findall(r"^(.+): (-?[\d.]+)$", text, re.MULTILINE)}


@contextlib.contextmanager
def example_page(browser_name, folder):
    if not os.environ.get("COVIDNET_TEST_NODE_MODULES"):
        pytest.skip("COVIDNET_TEST_NODE_MODULES does not name a node_modules with onnxruntime-web and mediabunny")
    with contextlib.ExitStack() as stack:
        handler = functools.partial(QuietHandler, directory=folder)
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        address = f"http://127.0.0.1:{server.server_port}/"
        if browser_name == "firefox":
            (folder / "profile").mkdir()
            firefox = stack.enter_context(start_firefox(folder / "profile"))
            go_to = functools.partial(firefox.open, text="not a diagnosis")
            yield ExamplePage(folder, address, go_to, firefox.value_of, firefox.types_into)
        else:
            visitor = Visitor(stack.enter_context(start_chromium("none.wav")), None)

            def type_into(selector, text):
                visitor.find(selector).send_keys(text)

            yield ExamplePage(folder, address, visitor.browser.get, visitor.value_of, type_into)
