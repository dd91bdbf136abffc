"""What the server stores, and what it refuses."""

import contextlib
import errno
import json
import os
import re
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from collect.volunteer import RATE, Volunteer, beep, call, connect, reply, send_code, short_study, stored_files
from helpers import load, snapshot

from covidnet.audio.made_up import made_up_cough
from covidnet.collect import bodies, receiving, throttle
from covidnet.collect.submission import parse_browser


def test_a_submission_is_stored_without_loss_and_with_its_metadata(address):
    volunteer = Volunteer(address)
    volunteer.give()
    corpus = load("study")
    assert corpus.modalities == ["breathing", "cough", "speech"]
    for recording in corpus.recordings:
        samples, rate = soundfile.read(recording.path, dtype="float32")
        assert rate == RATE and np.array_equal(samples, volunteer.takes[recording.modality])
    (sample,) = corpus.samples.values()
    expected = {"age": "34", "symptoms_fever": "yes", "symptoms_headache": "no", "test_result": "positive"}
    expected |= {"browser": "Chrome", "browser_version": "131", "platform": "Android", "device_rate": "44100"}
    assert sample.label == 1 and expected.items() <= sample.metadata.items() and "latitude" not in sample.metadata


def test_sending_twice_stores_once_and_gives_the_same_code(serve, uploads, wait_for):
    volunteer = Volunteer(serve().address)
    slow, rest = volunteer.begin()
    wait_for(uploads)
    code = volunteer.give()
    slow.send(rest)
    assert reply(slow) == volunteer.send() == (200, {"code": code, "was_stored_before": True})
    volunteer.address = serve(short_study() | {"title": "Edited"}).address
    assert volunteer.give() == code and len(load("study").samples) == 1


def test_the_code_brings_a_subject_back_and_is_stored_nowhere(address):
    code = Volunteer(address).give()
    sloppy = code.lower().replace("-", " ").replace("0", "o")
    assert send_code(address, "code", sloppy)[0] == 200 and Volunteer(address, sloppy).give() == code
    assert Volunteer(address).give() != code
    subjects = [sample.subject for sample in load("study").samples.values()]
    assert len(subjects) == 3 and len(set(subjects)) == 2
    everything = b"".join(str(path).encode() + content for path, content in snapshot("study").items())
    assert code.replace("-", "").encode() not in everything.upper().replace(b"-", b"")


def test_a_wrong_code_neither_stores_nor_deletes(address):
    Volunteer(address).give()
    before, unknown = snapshot("study"), "AAAA-AAAA-AAAA-AAAA-AAAA"
    (subject,) = Path("study/subjects").iterdir()
    assert Volunteer(address, unknown).send()[1]["cause"] == "unknown_code"
    for route in ("code", "delete"):
        statuses = [send_code(address, route, code)[0] for code in (unknown, subject.name, "..", "")]
        assert statuses == [404, 422, 422, 422]
    assert snapshot("study") == before


def test_an_upload_under_way_does_not_undo_a_deletion(address, uploads, wait_for):
    code = Volunteer(address).give()
    slow, rest = Volunteer(address, code).begin()
    wait_for(uploads)
    assert send_code(address, "delete", code)[0] == 200
    slow.send(rest)
    assert reply(slow)[0] == 404 and stored_files("study") == []


def test_what_happens_while_a_submission_is_checked_is_respected(address, monkeypatch):
    def meanwhile(action):
        waiting = [action]
        monkeypatch.setattr(receiving, "check_sound", lambda *_: waiting and waiting.pop()())

    volunteer = Volunteer(address)
    meanwhile(volunteer.give)
    receipt = volunteer.send()[1]
    assert receipt["was_stored_before"] and len(load("study").samples) == 1
    meanwhile(lambda: send_code(address, "delete", receipt["code"]))
    assert Volunteer(address, receipt["code"]).send()[0] == 404 and stored_files("study") == []


def test_answers_are_checked_against_the_study(serve):
    study = short_study()
    study["questions"].append({"name": "notes", "text": "Anything else?", "kind": "text", "required": False})
    address = serve(study).address
    for answers, message in [
        ({"gender": None}, 'gender?" is missing'),
        ({"gender": "<b>"}, "not one of its choices"),
        ({"gender": ["female"]}, "not one of its choices"),
        ({"symptoms": "fever"}, "must be a list"),
        ({"symptoms": ["fever", "none"]}, "together with another choice"),
        ({"age": "=1+1"}, "must be a number"),
        ({"age": True}, "must be a number"),
        ({"age": float("nan")}, "must be a number"),
        ({"age": 0}, "18 or more"),
        ({"age": 121}, "120 or less"),
        ({"notes": "x" * 201}, "at most 200 characters"),
        ({"notes": "red\x1b[31m"}, "plain text"),
        ({"street": "here"}, "does not ask"),
    ]:
        status, refusal = Volunteer(address, **answers).send()
        assert status == 422 and message in refusal["error"], answers
    assert stored_files("study") == []


def test_takes_are_checked_again(address):
    for samples, status, message in [
        (0 * beep(), 422, "Speech recording is silent"),
        (0.1 + beep() / 1000, 422, "silent"),
        (np.clip(4 * beep(), -1, 1), 422, "clipped"),
        (np.append(beep(), np.nan), 422, "not sound"),
        (beep(seconds=0.19), 422, "at least 0.2 s"),
        (beep(seconds=1.01), 413, "at most 1 s"),
    ]:
        volunteer = Volunteer(address)
        volunteer.takes["speech"] = samples
        actual_status, refusal = volunteer.send()
        assert actual_status == status and message in refusal["error"]
    assert stored_files("study") == []
    volunteer.takes["speech"] = beep(seconds=1) / 50  # as quiet as breathing, and as long as it may be
    assert volunteer.give()


def test_a_submission_that_is_not_what_the_page_sends_is_refused(address):
    takes = json.loads(Volunteer(address).body().partition(b"\n")[0])["takes"]
    for change, status, message in [
        ({"consent": False}, 422, "consent"),
        ({"token": "../../outside"}, 400, "at token"),
        ({"study_version": "other"}, 409, "study has been changed"),
        ({"location": {"latitude": 1.0, "longitude": 2.0}}, 422, "does not ask for a location"),
        ({"takes": takes[:2]}, 422, "one recording of each"),
        ({"takes": [takes[0] | {"name": "../outside"}, *takes[1:]]}, 422, "one recording of each"),
        ({"takes": [takes[0] | {"rate": 192000}, *takes[1:]]}, 400, "96000"),
        ({"takes": [takes[0] | {"frames": 4000}, *takes[1:]]}, 400, "should have 54,400 bytes"),
    ]:
        volunteer = Volunteer(address)
        volunteer.header |= change
        actual_status, refusal = volunteer.send()
        assert actual_status == status and message in refusal["error"]
    binary = {"Content-Type": "application/octet-stream"}
    assert [call(address, "/api/submit", body, binary)[0] for body in (b"", b"{}", b"\xff\n")] == [400] * 3
    assert call(address, "/api/submit", Volunteer(address).body(), {"Content-Type": "text/plain"})[0] == 415
    assert stored_files("study") == []


def test_a_location_is_stored_coarse(serve):
    volunteer = Volunteer(serve(short_study() | {"location": True}).address)
    volunteer.header["location"] = {"latitude": 52.2053, "longitude": -3.7218}
    volunteer.give()
    (record,) = Path("study").rglob("sitting.json")
    assert json.loads(record.read_bytes())["location"] == {"latitude": 52, "longitude": -4}


def test_sizes_are_limited(address):
    """A stated length is refused before the body arrives."""
    binary = {"Content-Type": "application/octet-stream"}
    as_json = {"Content-Type": "application/json"}
    for path, headers, body in [
        ("/api/submit", binary | {"Content-Length": "2000000"}, b""),
        ("/api/submit", binary, b" " * (2**17 + 1)),
        ("/api/delete", as_json | {"Content-Length": "2000"}, b""),
        ("/api/code", as_json | {"Transfer-Encoding": "chunked"}, b"7d0\r\n" + b" " * 2000 + b"\r\n"),
    ]:
        assert call(address, path, body, headers)[0] == 413
    volunteer = Volunteer(address)
    volunteer.takes["cough"] = beep(seconds=5)
    assert volunteer.send()[0] == 413
    with contextlib.closing(connect(address)) as connection:
        with contextlib.suppress(ConnectionError):
            connection.request("POST", "/api/submit", iter([b" " * 2_000_000]), binary)  # with no length stated
        assert reply(connection) == (413, b"Content Too Large")
    assert stored_files("study") == []


def test_an_early_answer_reaches_a_proxy_that_is_still_sending(serve):
    volunteer = Volunteer(serve(short_study(max_seconds=120) | {"limits": {"submissions_per_minute": 3}}).address)
    volunteer.give()
    volunteer.takes["cough"] = np.zeros(4_000_000)  # more than the sockets' buffers hold
    assert volunteer.send(Connection="close")[1]["was_stored_before"]
    volunteer.header |= {"token": 32 * "0", "study_version": "other"}
    assert volunteer.send(Connection="close")[1]["cause"] == "study_changed"
    assert volunteer.send(Connection="close")[1]["cause"] == "busy"


def test_rates_are_limited_for_a_minute(serve, monkeypatch):
    address = serve(short_study() | {"limits": {"submissions_per_minute": 2, "codes_per_minute": 1}}).address
    code, _ = Volunteer(address).give(), Volunteer(address).give()
    status, refusal = Volunteer(address).send()
    assert status == 429 and "2 submissions a minute" in refusal["error"]
    assert [send_code(address, route, code)[0] for route in ("code", "delete")] == [200, 429]
    monkeypatch.setattr("limits.storage.memory.time", SimpleNamespace(time=lambda: time.time() + 60))
    assert Volunteer(address).give() and send_code(address, "delete", code)[0] == 200


def test_an_upload_that_stalls_or_breaks_leaves_nothing_and_frees_its_place(address, monkeypatch, uploads, wait_for):
    monkeypatch.setattr(throttle, "MOST_AT_ONCE", 1)
    broken, _ = Volunteer(address).begin()
    wait_for(uploads)
    assert "at once" in Volunteer(address).send()[1]["error"]
    broken.close()
    wait_for(lambda: not uploads())
    with monkeypatch.context() as patch:
        patch.setattr(bodies, "LONGEST_PAUSE_SECONDS", 0.1)
        assert reply(Volunteer(address).begin()[0])[0] == 408
    assert stored_files("study") == [] and Volunteer(address).give()


def test_everything_is_flushed_to_disk_before_the_receipt(address, monkeypatch):
    flushed = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    Volunteer(address).give()
    assert {path.stat().st_ino for path in [Path("study/subjects"), *stored_files("study")]} == flushed


def test_a_full_disk_is_an_error_that_loses_nothing(address, monkeypatch, capsys):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    volunteer = Volunteer(address, Volunteer(address).give())
    before = snapshot("study")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_room)
        status, refusal = volunteer.send()
    assert status == 507 and "disk is full" in refusal["error"] and "disk is full" in capsys.readouterr().err
    assert snapshot("study") == before
    assert volunteer.give() and len(load("study").samples) == 2


def test_no_route_serves_what_is_stored(address):
    Volunteer(address).give()
    names = [path.relative_to("study").as_posix() for path in Path("study").rglob("*")]
    assert {call(address, prefix + name)[0] for name in names for prefix in ("/", "/../", "/api/")} == {404}


def test_the_page_may_load_nothing_from_another_host(address):
    connection = connect(address)
    connection.request("GET", "/")
    response = connection.getresponse()
    assert response.getheader("Content-Security-Policy").startswith("default-src 'self';")
    assert not re.search(rb'(src|href)="(\w+:)?//', response.read())
    connection.close()


@pytest.mark.parametrize(
    ("user_agent", "expected"),
    [
        ("Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) Version/17.5 Safari/604.1", ("Safari", "17", "iOS")),
        ("Mozilla/5.0 (Windows NT 10.0) Chrome/126.0.0.0 Safari/537.36 Edg/125.0", ("Edge", "125", "Windows")),
        ("Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0", ("Firefox", "128", "Linux")),
        ("=1+1", ("other", "", "other")),
    ],
)
def test_only_the_kind_of_browser_is_kept(user_agent, expected):
    assert tuple(parse_browser(user_agent).model_dump().values()) == expected


def test_a_take_with_no_cough_is_asked_for_again_and_may_still_be_sent(serve):
    study = short_study()
    study["sounds"][0]["expects_cough"] = True
    volunteer = Volunteer(address := serve(study).address)
    status, reply = volunteer.send()
    assert (status, reply["cause"], reply["sound"]) == (422, "no_cough", "cough") and stored_files("study") == []
    volunteer.confirmed = ["cough"]
    volunteer.give()
    other = Volunteer(address)
    other.takes["cough"] = np.pad(0.5 * made_up_cough(RATE, np.random.default_rng(0)), 3000)
    other.give()


def test_what_was_deleted_is_not_stored_again_even_by_another_server(serve):
    volunteer = Volunteer(serve().address)
    assert send_code(volunteer.address, "delete", volunteer.give())[0] == 200
    volunteer.address = serve().address
    status, reply = volunteer.send()
    assert (status, reply["cause"]) == (410, "was_deleted") and stored_files("study") == []
    assert Volunteer(volunteer.address).give()


@pytest.mark.parametrize(("parts", "status"), [((0.2, 8), 422), ((3, 0.9, 1.2), 200), ((4.9, 4.2, 0.2), 200)])
def test_seconds_of_a_muted_microphone_do_not_count(serve, parts, status):
    """The parts are of sound and of nothing, in turn."""
    study = short_study()
    study["sounds"][0].update(min_seconds=5, max_seconds=10)
    volunteer = Volunteer(serve(study).address)
    stretches = [beep(seconds=seconds) for seconds in parts]
    for muted in stretches[1::2]:
        muted[:] = 0
    volunteer.takes["cough"] = np.concatenate(stretches)
    assert volunteer.send()[0] == status


def test_settling_gives_the_code_of_what_is_stored_and_shuts_out_what_is_under_way(address, uploads, wait_for):
    def settle(volunteer):
        body = json.dumps({"token": volunteer.header["token"]})
        return call(address, "/api/settle", body, {"Content-Type": "application/json"})

    slow = Volunteer(address)
    connection, rest = slow.begin()
    wait_for(uploads)
    assert settle(slow) == (200, {"code": None})
    connection.send(rest)
    assert reply(connection)[1]["cause"] == "was_deleted" and stored_files("study") == []
    code = (volunteer := Volunteer(address)).give()
    assert settle(volunteer) == (200, {"code": code})
