"""A corpus is read rightly, or covidnet asks; and each key that a question offers answers it."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, load, train_unreported, write_lines, write_manifest, write_sound

import covidnet
from covidnet import CovidnetError, inspect_corpus
from covidnet.config import DataConfig
from covidnet.corpus.splits import make_folds

QUICK = ["audio.sample_rate=8000", "model.C=1", "model.gamma=1", "data.folds=2"]


def counts(path, *keys):
    summary = inspect_corpus(path, keys)
    return summary["recordings"], summary["subjects"], summary["positive"]


def question(path, *keys):
    with pytest.raises(CovidnetError, match="more than one way") as raised:
        inspect_corpus(path, keys)
    return str(raised.value)


def offered_keys(text):
    """Gives the keys in a message, as a shell would read them."""
    return [shlex.split(key)[0] for key in re.findall(r"'data\.[^']+'|data\.[\w.]+=[\w,/.-]*\w", text)]


@pytest.mark.parametrize(
    ("case", "keys", "expected"),
    [
        ("visit-ids/list.csv", [], (16, 4, 8)),
        ("folder-per-session", [], (16, 4, 8)),
        ("table-in-each-class", ["data.positive=Laryngitis"], (16, 8, 8)),
        ("physionet-appendix", [], (16, 8, 8)),
        ("row-per-rater/m.csv", [], (6, 6, 3)),
        ("nsp-files", [], (4, 4, 2)),
        ("upload-prefix/m.csv", [], (6, 6, 3)),
        ("milliseconds/m.txt", [], (8, 4, 4)),
        ("label-files", ["data.positive=wheeze"], (8, 4, 4)),
        ("bids", [], (8, 4, 4)),
    ],
)
def test_a_case_is_read_with_no_question(case, keys, expected):
    summary = inspect_corpus(CASES / case, keys)
    assert (summary["recordings"], summary["subjects"], summary["positive"]) == expected
    assert not [refusal for refusal in summary["refusals"] if "5 folds" not in refusal]  # they are too small for that
    if case in ("nsp-files", "milliseconds/m.txt"):
        assert {group["seconds"][key] for group in summary["groups"] for key in ("min", "max")} == {1}


@pytest.mark.parametrize(
    ("case", "keys", "named", "answer", "expected"),
    [
        ("folder-per-vowel", ["data.positive=Patologicas"], "VOZC0001", 0, (40, 8, 20)),
        ("two-label-tables/m.csv", [], "pcr", 1, (8, 8, 4)),
        ("unsure-labels/m.csv", ["data.positive=murmur"], "unsure", 0, (6, 6, 3)),
        ("unsure-labels/m.csv", ["data.positive=murmur"], "awaiting", 1, (8, 8, 3)),
        ("labels-in-a-cell/m.csv", ["data.positive=Cough"], "Cough,Breathing", 0, (12, 12, 8)),
        ("mistyped-class/m.csv", ["data.classes=all"], "asthmaa", 0, (15, 15, 0)),
        ("second-channel/m.csv", [], "'channel'", 0, (4, 4, 2)),
    ],
)
def test_a_case_is_a_question_whose_key_answers_it(case, keys, named, answer, expected):
    text = question(CASES / case, *keys)
    assert named in text and counts(CASES / case, *keys, offered_keys(text)[answer]) == expected


def test_the_same_people_in_two_code_pages_are_on_both_sides():
    (refusal,) = inspect_corpus(CASES / "two-code-pages")["refusals"]
    assert "8 subjects on both sides" in refusal and "Иванова" in refusal


def test_regions_in_a_cell_are_refused_for_what_they_are():
    with pytest.raises(CovidnetError, match="hold lists of regions") as raised:
        inspect_corpus(CASES / "regions-in-a-cell/m.csv", ["data.positive=wheeze"])
    assert "{" not in str(raised.value)


def test_all_that_is_open_is_asked_at_once_and_before_torch_is_imported():
    path = write_manifest("label,split,onset,duration", lambda i: f"{'abc'[i % 3]},{i % 2},0.1,0.1")
    text = question(path, "data.positive=a")
    assert all(key in text for key in ("data.negative=rest", "data.columns.split=none", "data.columns.start=none"))
    program = (
        "import sys, covidnet\n"
        "try: covidnet.train('quick', 'm.csv', overrides=['data.positive=a'])\n"
        "except covidnet.CovidnetError as error: print(error, 'torch' in sys.modules)"
    )
    answer = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert answer.stdout == f"{text} False\n"


@pytest.mark.parametrize(
    "name",
    [
        lambda person, take: f"{person:03}_{'ai'[take]}",
        lambda person, take: f"{'ai'[take]}-P{person}",
        lambda person, take: f"VOZ{person:04}{'ai'[take]}1",
        lambda person, take: f"{['ann', 'bo', 'cy', 'di'][person % 4]}{'xyz'[person // 4]}_vowel{take}",
    ],
)
def test_two_vowels_of_each_person_are_not_two_people(name):
    labels = np.random.default_rng(0).permutation(12) % 2
    for person in range(12):
        for take in range(2):
            write_sound(f"c/{'np'[labels[person]]}/{name(person, take)}.wav", rate=8000)
    assert counts("c") == (24, 12, 12) and counts("c", "data.subject_pattern=.*") == (24, 24, 12)


def test_people_in_folders_under_their_sessions():
    for index in range(16):
        write_sound(f"c/{'np'[index // 8]}/session{index % 2}/P{index // 2}/{index}.wav")
    assert counts("c", offered_keys(question("c"))[0]) == (16, 8, 8)


def test_rival_columns_of_people_are_a_question_and_nested_ones_are_not():
    rivals = write_manifest("label,donor,caller", lambda i: f"{i % 2},d{i // 3},c{i % 6}")
    assert [counts(rivals, key)[1] for key in offered_keys(question(rivals))] == [6, 8, 24]
    assert counts(write_manifest("label,donor,caller", lambda i: f"{i % 2},d{i // 2},c{i // 4}"))[1] == 6


def test_a_person_who_is_found_on_two_sides_of_a_split_is_not_trained_on():
    path = write_manifest("label,donor,split", lambda i: f"{i % 2},d{i // 2},{'test' if i > 16 else 'train'}")
    (fold,) = make_folds(load(path), DataConfig())
    assert "16" not in fold.fit + fold.inner and "17" in fold.scored


def test_an_address_that_tells_the_person_is_not_stored():
    path = write_manifest("label,email", lambda i: f"{i // 2 % 2},person{i // 2}@example.org")
    run = train_unreported("mfcc_pca_svm", path, "run", QUICK)
    assert run.scores["subject"].nunique() == 12
    assert not [file for file in run.path.rglob("*.*") if file.is_file() and b"@example" in file.read_bytes()]


@pytest.mark.parametrize("seed", range(5))
def test_an_ordinary_table_gets_no_question_and_keeps_its_people(seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(40) % 2
    columns = {
        "age": rng.integers(18, 70, 40),
        "smoker": rng.choice(["yes", "no"], 40),
        "hospital": np.where(labels, rng.choice(["north", "east"], 40), rng.choice(["south", "west"], 40)),
        "severity": labels * rng.integers(1, 5, 40),
        "symptom_onset_days": rng.integers(0, 14, 40),
        "device": rng.choice([f"A{number}0" for number in range(8)], 40),
        "temperature": rng.normal(37, 0.5, 40).round(1),
        "is_tested": rng.integers(2, size=40),
        "cough_technique": rng.choice(["training", "evaluation"], 40),
    }
    path = write_manifest(
        f"label,{','.join(columns)}",
        lambda i: ",".join(str(values[i]) for values in (labels, *columns.values())),
        40,
    )
    summary = inspect_corpus(path)
    assert (summary["subjects"], summary["given_folds"], summary["refusals"]) == (40, 0, [])


@pytest.mark.parametrize(("header", "cells"), [("is_test", "01"), ("IsTrain", ("yes", "no")), ("x", ("train", "test"))])
def test_a_column_that_plainly_is_a_split_is_used(header, cells):
    (fold,) = make_folds(load(write_manifest(f"label,{header}", lambda i: f"{i % 2},{cells[i >= 16]}")), DataConfig())
    assert sorted(map(int, fold.scored)) == list(range(16, 24))


@pytest.mark.parametrize(("header", "cells"), [("split", "01"), ("is_valid", "01"), ("phase", ("training", "testing"))])
def test_a_doubtful_split_is_a_question(header, cells):
    path = write_manifest(f"label,{header}", lambda i: f"{i % 2},{cells[i >= 16]}")
    assert f"'{header}'" in question(path) and not inspect_corpus(path, ["data.columns.split=none"])["given_folds"]


@pytest.mark.parametrize("header", ["offset,length", "onset,duration", "cough_from,cough_to"])
def test_doubtful_times_are_a_question(header):
    path = write_manifest(f"label,{header}", lambda i: f"{i % 2},0.1,0.2", 4)
    *as_times, as_metadata = offered_keys(question(path))
    seconds = [inspect_corpus(path, keys)["groups"][0]["seconds"]["max"] for keys in (as_times, [as_metadata])]
    assert seconds == [0.1 if "from" in header else 0.2, 0.3]


def test_one_candidate_for_the_label_is_taken_and_two_are_a_question():
    assert counts(write_manifest("pcr", lambda i: ("negative", "positive")[i < 5]))[2] == 5
    assert counts(write_manifest("class,target", lambda i: ("healthy,0", "covid,1")[i < 5]))[2] == 5
    rivals = write_manifest("status,pcr", lambda i: f"{('no', 'yes')[i < 20]},{('negative', 'positive')[i < 5]}")
    assert [counts(rivals, key)[2] for key in offered_keys(question(rivals))] == [20, 5]


@pytest.mark.parametrize(
    ("values", "is_asked"),
    [
        (("wheeze", "wheese"), True),
        (("crackle", "crakcle"), True),
        (("grade 1", "grade 2"), False),
        (("CAS", "DAS"), False),
    ],
)
def test_a_rarer_class_that_is_a_letter_from_another(values, is_asked):
    path = write_manifest("label", lambda i: "normal" if i < 10 else values[i > 20])
    if is_asked:
        assert values[1] in question(path, "data.classes=all")
    else:
        assert len(inspect_corpus(path, ["data.classes=all"])["class_names"]) == 3


def test_codes_that_differ_in_a_last_zero_are_two_classes():
    path = write_manifest("label", lambda i: ("1.1", "1.10", "2")[i % 3])
    assert inspect_corpus(path, {"data.classes": ["1.1", "1.10", "2"]})["class_names"] == ["1.1", "1.10", "2"]


def test_a_surveys_first_row_has_the_label_and_its_later_rows_the_files():
    rows = []
    for person in range(6):
        rows.append(f"{person},{('negative', 'positive')[person % 2]},")
        rows += [f"{person},,{write_sound(f'{chr(97 + person)}{chr(107 + take)}.wav')}" for take in range(2)]
    assert counts(write_lines("m.csv", "record_id,pcr,cough_file", *rows), "data.label=pcr") == (12, 6, 6)


def test_a_table_beside_it_is_audited_but_not_for_what_restates_the_label():
    path = write_manifest("patient_id,label", lambda i: f"p{i},{('absent', 'murmur')[i % 2]}")
    rows = [f"p{i},{20 + 30 * (i % 2) + i},{('Normal,', 'Abnormal,Holosystolic')[i % 2]}" for i in range(24)]
    write_lines("more.csv", "patient_id,Age,Outcome,Murmur timing", *rows)
    audit = covidnet.train("mfcc_pca_svm", path, "run", overrides=[*QUICK, "data.positive=murmur"]).metrics["audit"]
    flagged = {shortcut["name"] for shortcut in audit["tracks"]["audio"]["shortcuts"] if shortcut["flagged"]}
    assert flagged == {"Age"} and {"Outcome", "Murmur timing"} <= set(audit["set_apart"])
    assert "Age" in inspect_corpus(CASES / "metadata-beside/m.csv")["columns"]


def test_a_table_is_joined_to_folders_too():
    for index in range(8):
        write_sound(f"c/{'np'[index % 2]}/r{index}.wav")
    table = write_lines("elsewhere/ages.csv", "name,age", *(f"r{index},{20 + index}" for index in range(8)))
    assert counts("c", f"data.join={table.absolute()}", "data.filter.age={min: 24}") == (4, 4, 2)
    with pytest.raises(CovidnetError, match=r"absent\.csv"):
        inspect_corpus("c", ["data.join=absent.csv"])


def test_a_table_with_no_files_is_not_offered_as_the_manifest():
    write_sound("c/a.wav")
    write_lines("c/people.csv", "name,age", "ann,30")
    with pytest.raises(CovidnetError, match="no known layout") as raised:
        inspect_corpus("c")
    assert "people.csv" not in str(raised.value)


def test_what_is_not_selected_is_counted_by_its_reason(cli):
    path = write_manifest("label,site", lambda i: f"{'' if i < 3 else i % 2},{'ab'[i > 19]}")
    errors = cli("extract", "--config", "mfcc_pca_svm", "--data", path, "--out", "features", "data.filter.site=a")[2]
    assert "4 left out by data.filter" in errors and "3 no label" in errors


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("visit-ids/list.csv", []),
        ("fixed-split/folders", []),
        ("milliseconds/m.txt", []),
        ("channel-column/list.csv", []),
        ("is-test-column/m.csv", []),
        ("missing-label/list.csv", []),
        ("table-in-each-class", ["data.positive=Laryngitis"]),
    ],
)
def test_a_written_manifest_gives_the_same_corpus_with_no_keys(cli, case, keys):
    def described(corpus):
        samples = corpus.samples
        recordings = {(recording.sample, recording.modality, recording.sound_digest) for recording in corpus.recordings}
        people = {sample.id: (sample.subject, sample.label) for sample in corpus.recorded_samples}
        return recordings, people, len(samples), make_folds(corpus, DataConfig(folds=2))

    assert cli("inspect", CASES / case, "--write-manifest", "plain.csv", *keys)[0] == 0
    data = covidnet.load_config("quick", keys).data.model_dump(exclude_defaults=True)
    assert described(load("plain.csv")) == described(load(CASES / case, **data))
    Path("plain.csv").write_text(Path("plain.csv").read_text() + "my,edit\n")
    assert cli("inspect", CASES / case, "--write-manifest", "plain.csv", *keys)[0] == 2


def test_a_runs_manifest_trains_to_the_same_scores():
    run = train_unreported("mfcc_pca_svm", CASES / "table-in-each-class", "run", [*QUICK, "data.positive=Laryngitis"])
    again = train_unreported("mfcc_pca_svm", "run/manifest.csv", "again", QUICK)
    pd.testing.assert_frame_equal(again.scores, run.scores)


@pytest.mark.parametrize(
    ("header", "row", "old_key"),
    [
        ("label,donor", lambda i: f"{i % 2},d{i // 4}", "data.subject_pattern=.*"),
        ("label,is_test", lambda i: f"{i % 2},{int(i >= 16)}", "data.columns.split=none"),
        ("label,technique", lambda i: f"{i % 2},{('training', 'evaluation')[i >= 16]}", "data.columns.split=technique"),
        ("label,split", lambda i: f"{i % 2},{int(i >= 16)}", "data.columns.split=none"),
    ],
)
def test_a_run_begun_under_earlier_rules_goes_on_with_its_reading(header, row, old_key):
    """The key makes today's rules read the table as the earlier ones did, and is then taken out of the run."""
    path = write_manifest(header, row)
    run = train_unreported("mfcc_pca_svm", path, "run", [*QUICK, old_key])
    scores = run.scores
    key, _, value = old_key.partition("=")
    name = key.rpartition(".")[2]
    run.config_file.write_text(re.sub(rf"{name}: '?{re.escape(value)}'?\n", f"{name}: null\n", run.config_text()))
    record = json.loads(run.record_file.read_text())
    run.record_file.write_text(json.dumps(record | {"reading_rules": 1, "settings": {}}))
    assert value not in (run.config().data.subject_pattern, run.config().data.columns.split)
    shutil.rmtree("run/audio/fold_0")
    pd.testing.assert_frame_equal(train_unreported("mfcc_pca_svm", path, "run", QUICK).scores, scores)


@pytest.mark.parametrize(
    ("name", "header", "cells"),
    [("meta.csv", "file,split", ("train", "test")), ("meta.csv", "file,is_test", "01"), ("splits.csv", "file,x", "ab")],
)
def test_a_split_in_a_table_beside_it_is_a_question_even_under_a_filter(name, header, cells):
    path = write_manifest("label,sex", lambda i: f"{i % 2},{'fm'[i % 3 == 0]}")
    write_lines(name, header, *(f"{i}.wav,{cells[i >= 16]}" for i in range(24)))
    assert name in question(path, "data.filter.sex=f") and counts(path, "data.protocol=kfold")[0] == 24


def test_a_flag_for_each_side_is_a_question():
    assert question(
        write_manifest("label,is_train,is_val,is_test", lambda i: f"{i % 2},{i < 12},{12 <= i < 16},{i >= 16}")
    )


def test_a_written_manifest_keeps_the_answers_and_does_not_disturb_its_corpus():
    path = write_manifest(
        "status,split,donor,start,end", lambda i: f"{i % 2},{('train', 'test')[i > 15]},d{i // 2},0,0.1"
    )
    keys = ["data.columns.split=none", "data.columns.start=none", "data.subject_pattern=.*"]
    before = inspect_corpus(path, keys, write_manifest="plain.csv")
    for summary in (inspect_corpus("plain.csv"), inspect_corpus(path, keys)):
        assert (summary["subjects"], summary["given_folds"], summary["groups"]) == (24, 0, before["groups"])


def test_the_rest_is_negative_among_lists_of_codes():
    path = write_manifest("label", lambda i: ("1", "2", '"1,3"')[i % 3])
    assert counts(path, "data.positive=1", "data.negative=rest")[2] == 16


def test_a_test_result_is_not_the_label_while_another_column_may_be():
    assert "data.label=tb" in question(write_manifest("tb,hiv", lambda i: f"{i % 2},{('negative', 'positive')[i < 5]}"))


def test_codes_that_merely_repeat_are_kept_together_and_the_doubt_remains():
    summary = inspect_corpus(write_manifest("label,form_id", lambda i: f"{i % 2},{i // 2}"))
    assert summary["subjects"] == 12 and not summary["has_subject_ids"]


@pytest.mark.usefixtures("unreported")
def test_a_question_of_evaluate_is_answered_beside_the_runs_keys():
    path = write_manifest("finding,usage", lambda i: f"{('normal', 'murmur')[i % 2]},{('train', 'test')[i > 15]}")
    keys = ["data.label=finding", "data.positive=murmur", "data.columns.split=usage"]
    run = train_unreported("mfcc_pca_svm", path, "run", [*QUICK, *keys])
    rows = [f"{write_sound(f'new/n{i}.wav').name},{('normal', 'murmur', 'unsure')[i % 3]},test" for i in range(12)]
    new = write_lines("new/m.csv", "path,finding,usage", *rows)
    with pytest.raises(CovidnetError, match="unsure"):
        covidnet.evaluate(run, new, "tested")
    assert len(covidnet.evaluate(run, new, "tested", overrides=["data.negative=normal"]).scores) == 8


def test_a_status_is_only_set_apart_if_it_holds_labels():
    def set_apart(values):
        return load(write_manifest("label,status", lambda i: f"{i % 2},{values[i % 2]}")).labelling.restated_by

    assert set_apart(("outpatient", "inpatient")) == () and set_apart(("negative", "positive")) == ("status",)


def test_an_earlier_run_is_refused_a_new_split_and_does_not_ignore_it():
    path = write_manifest("label", lambda i: i % 2)
    train_unreported("mfcc_pca_svm", path, "run", QUICK).update_record(reading_rules=1)
    lists = write_lines("lists/test.txt", *(f"{index}.wav" for index in range(16, 24)))
    with pytest.raises(CovidnetError, match="other recordings, labels or folds"):
        train_unreported("mfcc_pca_svm", path, "run", [*QUICK, f"data.split_lists={lists}"])
