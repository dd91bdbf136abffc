"""The folder as a corpus: while it is served, after the study is edited, and in later releases."""

import errno
import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from collect.volunteer import Volunteer, send_code, short_study, stored_files
from helpers import ROOT, contents, load, snapshot, write_lines, write_sound

import covidnet
from covidnet.cache.snapshots import Snapshot
from covidnet.collect.codes import subject_id
from covidnet.corpus.screened_files import ScreenedFiles
from covidnet.features.dataset import Dataset
from covidnet.resources import cache_folder

pytestmark = pytest.mark.slow

STORED = ROOT / "tests/collect/stored_format_1"
STORED_CODE = "RVNQ-HBWB-RP8Q-WFBC-GK1M"  # of its subject with two sittings


def snapshots():
    gc.collect()
    return list((cache_folder() / "snapshots").glob("*"))


def test_training_follows_at_once_while_people_come_and_go(serve, monkeypatch):
    study = short_study()
    study["sounds"] = study["sounds"][:1]
    study["questions"].append({"name": "notes", "text": "Anything else?", "kind": "text"})
    address = serve(study).address

    def give(result):
        notes = "=SUM(1)" if result == "positive" else "<script>x</script>"
        return Volunteer(address, sounds=["cough"], test_result=result, notes=notes).give()

    def come_and_go_before_the_features(*arguments):
        assert send_code(address, "delete", codes[0])[0] == 200 and give("positive")
        return examples(*arguments)

    codes, examples = [give(result) for result in ["positive", "negative"] * 10 + ["untested"] * 2], Dataset.examples
    monkeypatch.setattr(Dataset, "examples", come_and_go_before_the_features)
    run = covidnet.train("mfcc_pca_svm", "study", "run", overrides=["data.folds=2"])
    assert run.metrics["tracks"]["cough"]["auc"] == 1
    assert set(run.scores["subject"]) == set(map(subject_id, codes[:20]))
    assert [path.startswith("subjects/") and "no label" in reason for path, reason in run.skipped()] == [True] * 2
    assert {"label", "test_result"} <= set(run.record().audit.set_apart)
    table, page = Path("run/samples.csv").read_text(), Path("run/report.html").read_text()
    assert ",'=SUM(1)," in table and ",=SUM" not in table
    assert "&lt;script&gt;x" in page and "<script>x" not in page
    assert len(covidnet.predict(run, "study").scores) == 22  # the unlabelled too


def test_a_deletion_leaves_nothing_of_that_person(address):
    Volunteer(address).give()
    before, files = snapshot("study"), stored_files("study")
    code = Volunteer(address).give()
    Volunteer(address, code, test_result="untested").give()
    assert covidnet.inspect_corpus("study")["subjects"] == 2
    assert send_code(address, "delete", code) == (200, {"deleted": True})
    marks = list(Path("study/.deleted").iterdir())  # against a sitting's being sent again
    assert [(mark.read_bytes(), subject_id(code) in mark.name) for mark in marks] == [(b"", False)] * 2
    shutil.rmtree("study/.deleted")
    assert snapshot("study") == before and stored_files("study") == files and not snapshots()
    assert send_code(address, "code", code)[0] == 404


def test_a_reader_sees_no_half_of_an_upload_or_of_a_deletion(address, monkeypatch, uploads, wait_for):
    def delete_after_one_sound(self, path):
        kept = keep(self, path)
        if subject_id(leaving) in path.parts:
            send_code(address, "delete", leaving)
        return kept

    staying, leaving, keep = Volunteer(address).give(), Volunteer(address).give(), Snapshot.keep
    slow, _ = Volunteer(address).begin()
    wait_for(uploads)
    monkeypatch.setattr(Snapshot, "keep", delete_after_one_sound)
    corpus = load("study")
    slow.close()
    assert [sample.subject for sample in corpus.samples.values()] == [subject_id(staying)]
    assert len(corpus.recordings) == 3 and not corpus.unused_files()


def test_a_snapshot_is_a_copy_on_another_disk_and_goes_with_its_last_recording(address, monkeypatch):
    def no_links(*_):
        raise OSError(errno.EXDEV, "another disk")

    code = Volunteer(address).give()
    abandoned = write_sound(cache_folder() / f"snapshots/{'0' * 32}/subjects/cough.wav")
    monkeypatch.setattr(os, "link", no_links)
    recording = load("study").recordings[0]
    send_code(address, "delete", code)
    assert covidnet.inspect_corpus("study")["recordings"] == 0
    assert snapshots() and recording.path.exists() and not abandoned.exists()
    del recording
    assert not snapshots()


def test_people_without_a_result_are_kept_unlabelled(cli, address):
    Volunteer(address, test_result="untested").give()
    status, output, _ = cli("inspect", "study")
    assert status == 0 and "1 of 1 sittings have no label" in output and "3 x no label" in output
    relabelled = load("study", label="test_result", positive=["untested"])
    assert [label for *_, label in contents(relabelled)] == [1] * 3 and "label" not in relabelled.columns


def test_editing_the_study_loses_no_earlier_answer(serve):
    Volunteer(serve().address).give()
    (earlier,) = load("study").samples.values()
    edited = short_study() | {"consent": "Other words."}
    edited["questions"] = [{"name": "pcr", "text": "Your PCR?", "choices": ["Found", "Not found"]}]
    edited["label"] = {"question": "pcr", "positive": "Found", "negative": "Not found"}
    edited["sounds"] = [{"name": "vowel", "prompt": "Say aah.", "min_seconds": 0.2}]
    volunteer = Volunteer(serve(edited).address, sounds=["vowel"])
    volunteer.header["answers"] = {"pcr": "Not found"}
    volunteer.give()
    corpus = load("study")
    assert corpus.samples[earlier.id] == earlier and set(corpus.labelling.restated_by) == {"pcr", "test_result"}
    assert sorted(row[1:] for row in contents(corpus)) == [("breathing", 1), ("cough", 1), ("speech", 1), ("vowel", 0)]
    assert "edited while collecting" in corpus.notices[0]
    wording = json.loads(Path(f"study/studies/{earlier.metadata['study_version']}.json").read_bytes())
    assert wording["consent"].startswith("EXAMPLE ONLY")


def test_damage_and_strays_are_named():
    shutil.copytree(STORED, "study")
    first, second = sorted(Path("study/subjects", subject_id(STORED_CODE)).iterdir())
    write_lines(first / "sitting.json", "{")
    (second / "cough.wav").unlink()
    write_sound("study/extra.wav")
    found = {Path("study", path): reason for path, reason in load("study").unused_files()}
    assert "damaged" in found[first / "sitting.json"] and found[second / "cough.wav"] == "file not found"
    assert {first / "cough.wav", Path("study/extra.wav")} <= set(found)


def test_a_stored_collection_opens_without_the_extra():
    program = f"""
import json, sys
sys.modules.update(starlette=None, uvicorn=None)
import covidnet
print(json.dumps(covidnet.inspect_corpus({str(STORED)!r})))
"""
    found = json.loads(subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True).stdout)
    assert [found[key] for key in ("recordings", "positive", "subjects")] == [3, 2, 2] and len(found["skipped"]) == 1
    commonest = {name: column["commonest"] for name, column in found["columns"].items()}
    assert commonest["symptoms_fever"] == {"yes": 3} and commonest["latitude"] == {"52": 1}
    assert commonest["device_rate"] == {"44100": 3}


def test_a_stored_collection_is_served_again_and_its_codes_still_work():
    with covidnet.serve_study(shutil.copytree(STORED, "study"), port=0) as server:
        assert Volunteer(server.address, STORED_CODE, ["cough"]).give() == STORED_CODE
        assert covidnet.inspect_corpus("study")["samples"] == 4
        assert send_code(server.address, "delete", STORED_CODE)[0] == 200
    assert covidnet.inspect_corpus("study")["samples"] == 1


def test_a_later_format_is_neither_read_nor_written():
    write_lines(shutil.copytree(STORED, Path("study")) / "covidnet-collection.json", '{"format_version": 2}')
    for use in (covidnet.inspect_corpus, lambda folder: covidnet.serve_study(folder, port=0).stop()):
        with pytest.raises(covidnet.CovidnetError, match="Upgrade covidnet"):
            use("study")


def test_a_live_collection_is_decoded_once_and_a_deleted_file_is_forgotten(monkeypatch):
    shutil.copytree(ROOT / "tests/collect/stored_format_1", "study")
    Path("study/.incoming").mkdir()  # as while a server runs, so that each command reads its own snapshot
    subject = Path(load("study").recordings[0].path).parents[1].name
    monkeypatch.setattr("covidnet.audio.stretches.decode_file", None)
    assert not [entry for entry in load("study").skipped if entry.cause == "unusable"]
    index = ScreenedFiles(cache_folder(), Path("study").absolute()).path
    assert subject in index.read_text()
    shutil.rmtree(f"study/subjects/{subject}")
    load("study")
    assert subject not in index.read_text()
