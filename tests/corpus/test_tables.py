import csv

import openpyxl
import pytest
from helpers import write_lines
from hypothesis import given
from hypothesis import strategies as st

from covidnet import CovidnetError
from covidnet.analysis.score_tables import read_labels, read_scores
from covidnet.corpus.fold_lists import read_fold_lists
from covidnet.corpus.tables import read_table, write_table

CLEAN = "id,label,score\n007,p,0.5\n1e5,n,0.25\nNA,p,1\nZoë,n,0\n"
EXPECTED = [["007", 1, 0.5], ["1e5", 0, 0.25], ["NA", 1, 1.0], ["Zoë", 0, 0.0]]
SAVED_AS = {
    "clean": CLEAN.encode(),
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")},
    **{repr(separator): CLEAN.replace(",", separator).encode() for separator in (";", "\t", " ", "   ", ", ", " ; ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": CLEAN.replace("0.5", '"0,5"').encode(),
    "other words": CLEAN.replace("id,label,score", " ID ,Status,PROBABILITY")
    .replace(",p,", ", Yes ,")
    .replace(",n,", ",FALSE,")
    .encode(),
    "title": f"Each id with its label and score\n\n{CLEAN}".encode(),
    "title over spaces": f"Each id with its label and score\n{CLEAN.replace(',', ' ')}".encode(),
    "stated separator": f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, variant):
    (tmp_path / "t.csv").write_bytes(SAVED_AS[variant])
    assert read_scores(tmp_path / "t.csv")[["id", "label", "score"]].to_numpy().tolist() == EXPECTED


def test_a_workbook_reads_the_same(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Scores"], [], ["id", "label", "score"], *EXPECTED):
        book.active.append(row)
    book.active["A4"], book.active["A4"].number_format = 7, "000"
    book.save(tmp_path / "t.xlsx")
    assert read_scores(tmp_path / "t.xlsx")[["id", "label", "score"]].to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    "lines", [("a 0.5", "b 1"), ("a 0,5", "b 1"), ("a,0.5", "b,1"), ("a;0,5", "b;1"), ("a, 0.5", "b, 1")]
)
def test_scores_need_no_header(lines):
    assert read_scores(write_lines("s.txt", *lines))[["id", "score"]].to_numpy().tolist() == [
        ["a", 0.5],
        ["b", 1],
    ]


def test_labels_and_fold_lists_need_no_header():
    assert read_labels(write_lines("l.txt", "a p", "b n"))["label"].to_dict() == {"a": 1, "b": 0}
    write_lines("lists/val_1.csv", "SUB_ID", "NA")
    write_lines("lists/val_2.csv", "The third fold", "a,", "b,")
    assert [fold.scored for fold in read_fold_lists(write_lines("lists/val_0.csv", "\ufeff007", "", "1e5").parent)] == [
        {"007", "1e5"},
        {"NA"},
        {"a", "b"},
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("id,label,score", "a,p,0.1", "", "b,maybe,0.2"), "row 4: unknown label 'maybe'"),
        (("id,score", "a,0,5"), "row 2: expected 2 cells"),
        (("id,status,class,score", "a,p,n,0.1"), "status, class could each be the label"),
        (("id,score,Score", "a,0.1,0.2"), "'score' twice"),
        (("id,score", '"a,0.1', "b,0.2"), "row 2: a quote"),
        (("a 0.1", "b nan", "c 1.2"), r"row 2: 2 scores .*b: 'nan', c: '1.2'"),
        (("id label fold score", "a 1 0.5"), "row 2: expected 4 cells"),
    ],
)
def test_what_is_unclear_is_refused_with_its_row(lines, message):
    with pytest.raises(CovidnetError, match=message):
        read_scores(write_lines("t.csv", *lines))


@given(ids=st.lists(st.text("=+-@'\",; a1é", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_ids_read_back_as_themselves_and_never_start_a_formula(tmp_path_factory, ids):
    path = tmp_path_factory.mktemp("t") / "t.csv"
    write_table(path, ["id", "score"], [(id, 1) for id in ids])
    assert read_table(path, ["id", "score"]).column("id") == ids
    assert not any(row[0].startswith(("=", "@", "+a", "-a")) for row in csv.reader(path.read_text().splitlines()))


def test_a_file_without_labels_is_refused():
    with pytest.raises(CovidnetError, match="holds no labels"):
        read_labels(write_lines("l.csv", "id,label", "a,"))


@pytest.mark.parametrize("name", ["=x", "+1 day", "-dose", "@site", "'=x", "''@x"])
def test_a_column_keeps_its_name_through_a_table_of_ours(tmp_path, name):
    write_table(tmp_path / "samples.csv", ["id", name], [["a", name]])
    assert "," + name + "\n" not in (tmp_path / "samples.csv").read_text()
    assert read_table(tmp_path / "samples.csv", ["id"]).rows == [{"id": "a", name: name}]


def test_a_column_of_sentences_does_not_make_the_space_the_separator():
    reason = "left out by data.filter: source is 'call-center'"
    path = write_lines("t.csv", "path,reason", *(f"raw/{index}.mp3,{reason}" for index in range(30)))
    assert read_table(path, ["path", "reason"]).column("reason") == [reason] * 30
