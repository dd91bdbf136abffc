"""A made-up volunteer, who sends what the page would."""

import http.client
import json
import secrets
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from covidnet.collect.study import EXAMPLE_FILE
from covidnet.config.plain_yaml import dump_yaml, read_yaml

RATE = 16000
SOUNDS = ("cough", "breathing", "speech")
ANSWERS = {
    "age": 34,
    "gender": "female",
    "history": ["none"],
    "in_hospital": "no",
    "symptoms": ["dry_cough", "fever"],
    "test_result": "positive",
}
ANDROID = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 Chrome/131.0.0.0 Mobile Safari/537.36"


def short_study(min_seconds=0.2, max_seconds=1):
    """The example study, with takes short enough for a test."""
    study = read_yaml(EXAMPLE_FILE)
    for sound in study["sounds"]:
        sound.update(min_seconds=min_seconds, max_seconds=max_seconds, expects_cough=False)
    return study


def write_study(folder, study):
    Path(folder).mkdir(exist_ok=True)
    (Path(folder) / "study.yaml").write_text(dump_yaml(study), encoding="utf-8")


def beep(hertz=500, seconds=0.3, seed=None):
    times = np.arange(round(seconds * RATE)) / RATE
    noise = np.random.default_rng(seed).normal(size=len(times))
    return (0.3 * np.sin(2 * np.pi * hertz * times) + 0.05 * noise).astype("<f4")


def connect(address):
    return http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)


def reply(connection):
    response = connection.getresponse()
    content = response.read()
    connection.close()
    return response.status, json.loads(content) if "json" in response.getheader("content-type") else content


def call(address, path, body=None, headers=None):
    connection = connect(address)
    connection.request("GET" if body is None else "POST", path, body, headers or {})
    return reply(connection)


def send_code(address, route, code):
    return call(address, f"/api/{route}", json.dumps({"code": code}), {"Content-Type": "application/json"})


def stored_files(folder):
    """What volunteers gave, finished or not."""
    return sorted(path for inner in ("subjects", ".incoming") for path in (Path(folder) / inner).rglob("*"))


class Volunteer:
    def __init__(self, address, code=None, sounds=SOUNDS, **answers):
        self.address, self.confirmed = address, []
        self.takes = {name: beep(3000 if answers.get("test_result") == "negative" else 500) for name in sounds}
        self.header = {
            "token": secrets.token_hex(16),
            "code": code,
            "study_version": call(address, "/api/study")[1]["version"],
            "consent": True,
            "answers": ANSWERS | answers,
        }

    def body(self):
        takes = [
            {"name": name, "rate": RATE, "frames": len(samples), "device_rate": 44100}
            | ({"is_confirmed": True} if name in self.confirmed else {})
            for name, samples in self.takes.items()
        ]
        line = json.dumps({"takes": takes} | self.header).encode() + b"\n"
        return line + b"".join(samples.astype("<f4").tobytes() for samples in self.takes.values())

    def send(self, **headers):
        headers |= {"Content-Type": "application/octet-stream", "User-Agent": ANDROID}
        return call(self.address, "/api/submit", self.body(), headers)

    def give(self):
        """Sends, and returns the code."""
        status, receipt = self.send()
        assert status == 200, receipt
        return receipt["code"]

    def begin(self, held_back=100):
        """Sends all but the end. Returns the connection, and that end."""
        body, connection = self.body(), connect(self.address)
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(len(body))}
        connection.request("POST", "/api/submit", body[:-held_back], headers)
        return connection, body[-held_back:]
