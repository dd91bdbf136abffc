"""The command itself, in a process of its own."""

import contextlib
import http.client
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pytest
import soundfile
from collect.volunteer import Volunteer, call, reply, short_study, write_study
from helpers import ROOT, load, snapshot

from covidnet.collect.codes import subject_id

pytestmark = pytest.mark.slow


@pytest.fixture
def command():
    write_study("study", short_study())
    arguments = [sys.executable, "-m", "covidnet", "collect", Path("study").absolute(), "--port", "0"]
    with subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        yield process, process.stdout.readline().strip()
        process.kill()


def test_fifty_at_once_with_the_server_killed_in_their_midst(command, serve, uploads, wait_for):
    def finish(connection, rest):
        with contextlib.suppress(OSError, http.client.HTTPException), contextlib.closing(connection):
            connection.send(rest)
            return reply(connection)[1]["code"]

    process, address = command
    volunteers = [Volunteer(address, test_result=("positive", "negative")[n % 2]) for n in range(50)]
    begun = [volunteer.begin() for volunteer in volunteers]
    wait_for(lambda: len(uploads()) == 50)
    with ThreadPoolExecutor(4) as pool:  # few at a time, so that the kill finds some at every stage
        finishing = {pool.submit(finish, *begun[n]): volunteers[n] for n in range(45)}
        for count, _ in enumerate(as_completed(finishing), 1):
            if count == 15:
                process.kill()
    process.wait()
    for connection, _ in begun:
        connection.close()

    acknowledged = {subject_id(done.result()): volunteer for done, volunteer in finishing.items() if done.result()}
    corpus = load("study")
    assert 15 <= len(acknowledged) <= len(corpus.samples) < 50 and uploads()
    assert len(corpus.recordings) == 3 * len(corpus.samples) and not corpus.unused_files()
    paths = {
        (corpus.samples[recording.sample].subject, recording.modality): recording.path
        for recording in corpus.recordings
    }
    for subject, volunteer in acknowledged.items():
        for sound, samples in volunteer.takes.items():
            assert np.array_equal(soundfile.read(paths[subject, sound], dtype="float32")[0], samples)

    address = serve().address
    assert not uploads()
    for volunteer in volunteers:
        volunteer.address = address
        volunteer.give()
    assert len(load("study").samples) == 50


def test_no_address_is_logged_or_kept_and_a_signal_stops_it_cleanly(command, uploads, wait_for):
    process, address = command
    assert Volunteer(address).send(**{"X-Forwarded-For": "127.9.8.7"})[0] == 200
    assert Volunteer(address, age=1).send()[0] == 422 and call(address, "/absent")[0] == 404
    broken, _ = Volunteer(address).begin()
    wait_for(uploads)
    broken.close()
    process.terminate()
    output, errors = process.communicate(timeout=30)
    assert process.returncode == 0 and not output and "Traceback" not in errors
    everything = errors.encode() + b"".join(snapshot("study").values())
    assert b"127.0.0.1" not in everything and b"127.9.8.7" not in everything
    assert not Path("study/.incoming").exists()
