"""One person under two ids is kept together, or else it is said that they may not be."""

import shutil
import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, load, write_lines, write_manifest, write_sound

import covidnet
from covidnet import inspect_corpus
from covidnet.config import DataConfig
from covidnet.corpus.loading import fingerprint
from covidnet.corpus.splits import make_folds

QUICK = ["audio.sample_rate=8000", "model.C=1", "model.gamma=1", "data.folds=2"]


def notices(path, *keys):
    return " ".join(inspect_corpus(path, keys)["notices"])


def people(path, *keys):
    return inspect_corpus(path, keys)["subjects"]


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("id,modality,label,code", lambda i: f"v{i // 2},{'ab'[i % 2]},{i // 4 % 2},{i // 4 * 7}", "code"),
        ("id,modality,label,tag", lambda i: f"v{i // 2},{'ab'[i % 2]},{i // 2 % 2},T{i // 4}", "tag"),
        ("uuid,label,childNo", lambda i: f"v{i},{i % 2},{i // 2}", "childNo"),
        ("participant_id,label,donor", lambda i: f"v{i},{i % 2},{i // 3}", "donor"),
        ("subject,label,hospital_no", lambda i: f"v{i},{i % 2},{max(i, 2) // 3 if i < 6 else i}", "hospital_no"),
        ("subject,label,x", lambda i: f"v{i},{i // 2 % 2},{i // 2}", "x"),
    ],
)
def test_a_column_that_looks_like_people_is_taken(header, row, column):
    path = write_manifest(header, row)
    assert people(path) == pd.read_csv(path)[column].nunique() and f"'{column}'" in notices(path)
    first = header.partition(",")[0]
    assert people(path, f"data.columns.subject={first}") == pd.read_csv(path)[first].nunique()


def test_with_no_such_column_an_id_is_still_not_taken_on_trust():
    path = write_manifest("id,modality,label", lambda i: f"v{i // 2},{'ab'[i % 2]},{i // 2 % 2}")
    assert "Each 'id' is taken for a person" in notices(path) and not notices(path, "data.columns.subject=id")


@pytest.mark.parametrize("header", ["id", "subject"])
@pytest.mark.parametrize(
    ("beside", "row"), [("id,patient_id", "v{i},p{person}"), ("path,speaker", "{i}.wav,p{person}")]
)
def test_the_person_in_a_table_beside_it_is_taken(header, beside, row):
    path = write_manifest(f"{header},label", lambda i: f"v{i},{i % 2}")
    write_lines("people.csv", beside.replace("id,", f"{header},"), *(row.format(i=i, person=i // 3) for i in range(24)))
    assert people(path) == 8 and "people.csv" in inspect_corpus(path)["joined_tables"]


def test_a_table_beside_class_folders_and_a_part_of_the_files_names_tell_the_person():
    for index in range(24):
        write_sound(f"named/{'np'[index // 3 % 2]}/p{index // 3}_take{index % 3}.wav")
        write_sound(f"listed/{'np'[index % 2]}/{index}.wav")
    assert people("named") == 8 and people("listed") == 24
    write_lines("listed/notes.csv", "file,speaker", *(f"{i}.wav,s{i // 3}" for i in range(24)))
    assert people("listed") == 8


@pytest.mark.parametrize(("pattern", "message"), [("(", "regular expression"), ("K1", "finds nothing in 8 of the 16")])
def test_a_pattern_that_does_not_fit_is_refused(pattern, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        inspect_corpus(CASES / "folder-per-session", [f"data.subject_pattern={pattern}"])


def test_a_second_id():
    summary = inspect_corpus(CASES / "second-id/list.csv")
    assert summary["subjects"] == 6 and "'Additional ID'" in summary["notices"][0]
    assert [(link["subject"], link["other"]) for link in summary["links"]] == [("701", "705"), ("702", "706")]


@pytest.mark.parametrize(
    ("column", "id", "cell"),
    [
        ("Additional ID", lambda i: i + 1, lambda i: f"{(i + 20) % 40 + 1}.0" if i % 20 < 4 else ""),
        ("previous_id", lambda i: i + 1, lambda i: i - 19 if 20 <= i < 24 else "NA"),
        ("other_ids", lambda i: f"V{i}", lambda i: f"\"['V{i - 20}', 'X{i}']\"" if 20 <= i < 24 else ""),
        ("previous_id", lambda i: f"V{i}", lambda i: f"X{i % 20}" if i % 20 < 4 else 0),
        ("note", lambda i: f"P{i:03}", lambda i: f"p{i - 20}" if 20 <= i < 24 else ""),
        ("x", lambda i: 5000 + 3 * i, lambda i: 5000 + 3 * (i - 20 * (20 <= i < 24))),
    ],
)
def test_other_forms_of_a_second_id(column, id, cell):
    corpus = load(write_manifest(f"subject,label,{column}", lambda i: f"{id(i)},{i % 2},{cell(i)}", 40))
    people = [corpus.samples[str(i)].subject for i in range(40)]
    assert len(set(people)) == 36 and people[:4] == people[20:24]


@pytest.mark.parametrize(
    ("column", "id", "cell"),
    [
        ("matched_control", lambda i: f"V{i}", lambda i: f"V{(i + 20) % 40}" if i % 20 < 4 else ""),
        ("notes", lambda i: f"V{i}", lambda i: f"same as V{i - 20}" if 20 <= i < 24 else "quiet room"),
        ("related_record", lambda i: i + 1, lambda i: i - 19 if 20 <= i < 24 else ""),
    ],
)
def test_ids_that_may_be_another_persons_are_kept_together_unless_a_key_parts_them(column, id, cell):
    path = write_manifest(f"subject,label,{column}", lambda i: f"{id(i)},{i % 2},{cell(i)}", 40)
    assert people(path) == 36 and f"'{column}' links" in notices(path)
    assert people(path, "data.columns.other_id=none") == 40


@pytest.mark.parametrize(
    ("id", "count"), [(lambda i: f"K{i // 2}_visit{i % 2}", 12), (lambda i: f"K{i % 21}" + "_2" * (i > 20), 21)]
)
def test_a_subject_column_whose_ids_end_in_a_visit(id, count):
    path = write_manifest("subject,label", lambda i: f"{id(i)},{i % 2}")
    assert people(path) == count


def test_settling_a_doubt_needs_no_new_training(cli):
    path = write_manifest("id,modality,label", lambda i: f"v{i // 2},{'ab'[i % 2]},{i // 2 % 2}")
    command = ("train", "--config", "mfcc_pca_svm", "--data", path, "--out", "run", *QUICK)
    assert "is taken for a person" in cli(*command)[1]
    status, output, errors = cli(*command, "data.columns.subject=id")
    assert status == 0 and "keeping 4 of 4" in errors and "is taken for a person" not in output


def test_numbers_that_only_happen_to_be_ids_link_nobody_and_raise_no_doubt():
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.integers(18, 60, 60),
        "days": [rng.integers(1, 30) if i % 7 == 0 else "" for i in range(60)],
        "days_since_first_visit": rng.integers(1, 60, 60),
        "health_id": rng.permutation(60) + 1,
        "patient_bmi": rng.integers(18, 35, 60),
        "icd": [f"J{i % 10}" for i in range(60)],
        "row": range(60),
        "order": rng.permutation(60) + 1,
        "countdown": range(60, 0, -1),
        "site_id": rng.integers(1, 5, 60),
        "ct": [20 + i % 11 if i % 2 else "" for i in range(60)],
        "date": [f"2021-03-{1 + i % 20:02}" for i in range(60)],
    }
    path = write_manifest(
        f"subject,label,{','.join(columns)}",
        lambda i: ",".join(map(str, (i + 1, i % 2, *(cells[i] for cells in columns.values())))),
        60,
    )
    summary = inspect_corpus(path)
    assert (summary["subjects"], summary["notices"], summary["links"]) == (60, [], [])


@pytest.mark.parametrize(
    ("one", "other", "subjects"),
    [
        ("Ann", "ann", 3),
        ("0041", "41", 3),
        ("41.0", "41", 3),
        ("P007", "p7", 3),
        ("José", unicodedata.normalize("NFD", "José"), 3),
        ("\uff14\uff11", "41", 3),
        ("ann\u200b", "ann", 3),
        ("2.02103E+13", "20210301123456", 3),
        ("1.2345E+4", "12345", 3),
        ("20210300000000", "20210301123456", 3),
        ("1234567890123450000", "1234567890123456789", 3),
        ("P-01", "p 1", 3),
        ("1-11", "11-1", 4),
        ("1.01", "1.1", 4),
        ("410", "41", 4),
        ("12e3", "12000", 4),
        ("2.02103E+13", "20210401123456", 4),
    ],
)
def test_two_spellings_of_an_id(one, other, subjects):
    summary = inspect_corpus(write_manifest("subject,label", lambda i: f"{(one, other, 'x', 'y')[i]},{i // 2}", 4))
    assert summary["subjects"] == subjects and len(summary["links"]) == 4 - subjects


def test_a_rounded_id_that_fits_several_is_kept_with_all_of_them():
    ids = ["2.02103E+13", "20210301123456", "20210302123456", "7"]
    text = notices(write_manifest("subject,label", lambda i: f"{ids[i]},{i % 2}", 4))
    assert people("m.csv") == 2 and ids[1] in text and ids[2] in text


def test_lost_zeros_keep_two_scored_people_out_of_training():
    summary, (fold,) = inspect_corpus(CASES / "id-lost-zeros"), make_folds(load(CASES / "id-lost-zeros"), DataConfig())
    assert (
        summary["subjects"] == 10 and "'0041' and '41'" in summary["notices"][0] and "(0, 1)" in summary["notices"][1]
    )
    assert sorted(fold.fit + fold.inner) == list("234567") and sorted(fold.scored) == ["10", "11", "8", "9"]


def test_links_can_be_turned_off_and_are_then_still_said():
    summary = inspect_corpus(CASES / "second-id/list.csv", ["data.link_subjects=false"])
    assert summary["subjects"] == 8 and "may be too good" in summary["notices"][0]


@pytest.mark.parametrize(
    ("start", "subjects", "phrase"), [(0.5, 1, "overlap."), (0.9, 2, "overlap a little"), (1, 2, "")]
)
def test_stretches_of_one_file_under_two_ids(start, subjects, phrase):
    shutil.copy(write_sound("a.wav", seconds=2), "twin.wav")
    rows = "a.wav,ann,0,0,1", f"twin.wav,bo,1,{start},{start + 1}"
    summary = inspect_corpus(write_lines("m.csv", "path,subject,label,start,end", *rows), ["data.columns.start=start"])
    assert summary["subjects"] == subjects and [phrase in notice for notice in summary["notices"]] == [True] * bool(
        phrase
    )


def test_a_corpus_that_was_read_rightly_keeps_its_fingerprint():
    """As the release with run format 2 read them."""
    released = {
        "speaker-column": "3d1d8dd6",
        "segments": "48d290e3",
        "fixed-split/folders": "31dc9965",
        "one-extra-cough": "f41fff6e",
        "column-per-sound/list.csv": "29ba99c3",
        "dicova1-overlapping": "8a5e083d",
        "bare-names": "c5421ef9",
    }
    assert {name: fingerprint(load(CASES / name))[:8] for name in released} == released


def test_inspect_shows_every_reason_for_which_training_would_stop(cli):
    path = write_manifest("subject,label,split", lambda i: f"p{i % 5},0,{'test' if i > 7 else 'train'}", 10)
    path.write_text(path.read_text() + "".join(f"gone{i}.wav,q{i},1,train\n" for i in range(11)))
    refusals = inspect_corpus(path)["refusals"]
    assert len(refusals) == 3
    for refusal, reason in zip(refusals, ("are unusable", "on both sides", "no positive subject"), strict=True):
        assert reason in refusal and f"Training would be refused: {refusal}" in cli("inspect", path)[1]
    assert refusals[0] in cli("train", "--config", "mfcc_pca_svm", "--data", path)[2]
    assert not inspect_corpus(CASES / "fixed-split/list.csv")["refusals"]
