"""Timed labels from a table, from Audacity's files, from CirCor and from SPRSound."""

import json
from pathlib import Path

import pytest
from helpers import load, write_lines, write_sound

import covidnet

EVENTS = {"a": [(0.1, 0.3, "cough"), (0.2, 0.6, "wheeze")], "b": [], "c": [(0.0, 0.5, "?"), (0.7, 0.7, "cough")]}
TABLE = ("a.wav,0.1,0.3,cough", "b.wav,,,", "c.wav,0,0.5,?", "a.wav,0.2,0.6,wheeze", "c.wav,0.7,0.7,cough")


def events_of(path, **keys):
    corpus = load(path, target="events", **keys)
    return {sample.id: [event[:3] for event in sample.label.events] for sample in corpus.recorded_samples}


@pytest.fixture(autouse=True)
def sounds(in_empty_folder):
    for name in "abc":
        write_sound(f"corpus/{name}.wav", seconds=1, rate=8000)


@pytest.mark.parametrize(
    "lines",
    [
        ("path,start,end,label", *TABLE),
        ("filename\tonset\toffset\tevent_label", *(row.replace(",", "\t") for row in TABLE)),
        ("File;Start;End;Event", *(row.replace(",", ";").replace("0.", "0,") for row in TABLE)),
        ("path,start,end,label,event_id,note", *(f"{row},{index},n{index}" for index, row in enumerate(TABLE))),
        ("path,start,end,label", *TABLE, TABLE[0], "a.wav,0.1,0.3,Cough", "a.wav,,,", "b.wav,0,1,none"),
        (
            *("path,start_ms,duration_ms,label", "a.wav,100,200,cough", "a.wav,200,400,wheeze", "b.wav,,,N/A"),
            *("c.wav,0,500,?", "c.wav,700,0,cough"),
        ),
        (
            *("path,start_sample,end_sample,label", "a.wav,800,2400,cough", "a.wav,1600,4800,wheeze", "b.wav,,,"),
            *("c.wav,0,4000,?", "c.wav,5600,5600,cough"),
        ),
    ],
    ids=["plain", "DCASE", "decimal commas", "columns of events", "repeats", "milliseconds", "samples"],
)
def test_a_table_as_people_write_it(lines):
    assert events_of(write_lines("corpus/timed.csv", *lines)) == events_of("corpus") == EVENTS


def test_the_manifest_that_is_written_gives_the_same_events_and_folds():
    rows = [f"{row},{fold}" for row, fold in zip(TABLE, (0, -1, 1, 0, 1), strict=True)]
    table = write_lines("corpus/timed.csv", "path,start,end,label,fold", *rows)
    summary = covidnet.inspect_corpus(table, ["data.target=events"], write_manifest="plain.csv")
    assert "cough (2), wheeze (1) as the events" in summary["classes"] and summary["recordings"] == 3
    assert events_of("plain.csv") == EVENTS
    for path in (table, "plain.csv"):
        folds = load(Path(path).absolute(), target="events").given_folds
        assert [(fold.training, fold.scored) for fold in folds] == [({"b", "c"}, {"a"}), ({"a", "b"}, {"c"})]


def test_audacitys_files_where_an_empty_one_is_no_event_and_a_missing_one_no_label():
    write_lines("corpus/a.txt", "0.100000\t0.300000\tcough 0.97", "\\\t100.0\t900.0", "0,2\t0,6\twheeze")
    write_lines("corpus/b.txt")
    write_lines("corpus/c.txt", "0\t0.5\t?", "0.7\t0.7\tcough")
    write_sound("corpus/d.wav", seconds=1)
    assert events_of("corpus") == EVENTS
    assert [entry.reason for entry in load("corpus", target="events").skipped] == ["none of it is labelled"]
    assert events_of("corpus", classes=["wheeze"])["a"] == [(0.2, 0.6, "wheeze")]


def test_events_without_a_name_are_of_one_kind():
    write_lines("corpus/a.txt", "0.1\t0.3\t", "0.5\t0.6")
    assert events_of("corpus") == {"a": [(0.1, 0.3, "event"), (0.5, 0.6, "event")]}
    table = write_lines("corpus/t.csv", "path,start,end,status", "a.wav,0.1,0.3,p", "b.wav,,,n")
    assert events_of(table) == {"a": [(0.1, 0.3, "event")], "b": []}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (("path,start,end,label", "a.wav,0.1,0.3,cough", "b.wav,,,cough"), "row 3: the event 'cough' needs a start"),
        (("path,start,end,label", "a.wav,0.4,0.3,cough"), "not a stretch of time"),
        (("path,start,end,label,subject", "a.wav,0,1,x,ann", "a.wav,0,1,y,bob"), "differ in 'subject'"),
        (("path,start,end,label,fold", "a.wav,0,1,x,0", "a.wav,0,1,y,1"), "differ in 'fold'"),
        (("path,label", "a.wav,p", "b.wav,n"), "has no timed events"),
    ],
)
def test_what_cannot_be_meant_is_refused(lines, cause):
    with pytest.raises(covidnet.CovidnetError, match=cause):
        events_of(write_lines("corpus/t.csv", *lines))


def test_times_in_an_unstated_unit_are_not_taken_for_seconds():
    table = write_lines("corpus/t.csv", "path,start,end,label", "a.wav,100,300,x", "b.wav,200,500,x", "c.wav,,,")
    assert "data.time_unit" in covidnet.inspect_corpus(table, ["data.target=events"])["refusals"][0]
    assert events_of(table, time_unit="milliseconds")["b"] == [(0.2, 0.5, "x")]


def test_circor_has_each_files_sounds_and_all_else_is_unlabelled():
    write_lines("circor/training_data.csv", "Patient ID,Murmur,Additional ID", "11,Absent,12", "12,Absent,11")
    for name in ("11_AV", "11_MV_1", "11_MV_2", "12_Phc"):
        write_sound(f"circor/training_data/{name}.wav", seconds=1, rate=4000)
        if name != "11_MV_1":
            states = ("0\t0.1\t0", "0.1\t0.2\t1", "0.2\t0.4\t2", "0.4\t0.5\t3", "0.5\t0.7\t4", "0.7\t0.8\t28")
            write_lines(f"circor/training_data/{name}.tsv", *states)
    expected = [(0, 0.1, "?"), (0.1, 0.2, "S1"), (0.4, 0.5, "S2"), (0.7, 1, "?")]
    assert events_of("circor") == dict.fromkeys(("11_AV", "11_MV_2", "12_Phc"), expected)
    assert len(load("circor", target="events").recorded_subjects) == 1


def test_sprsound_has_wheezes_and_crackles_or_its_own_types():
    events = [{"start": "100", "end": "400", "type": "Wheeze+Crackle"}, {"start": 500, "end": 900, "type": "Normal"}]
    for name, record in (("1_2.0_0_p1_1", "CAS & DAS"), ("2_2.0_0_p1_2", "Poor Quality")):
        write_sound(f"spr/train_wav/{name}.wav", seconds=1)
        write_lines(
            f"spr/train_json/{name}.json", json.dumps({"record_annotation": record, "event_annotation": events})
        )
    assert events_of("spr") == {"1_2.0_0_p1_1": [(0.1, 0.4, "crackle"), (0.1, 0.4, "wheeze")]}
    assert events_of("spr", label="type") == {"1_2.0_0_p1_1": [(0.1, 0.4, "Wheeze+Crackle"), (0.5, 0.9, "Normal")]}
