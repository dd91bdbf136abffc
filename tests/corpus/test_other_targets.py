"""Reading quantities, grades and several labels, as people type them."""

import numpy as np
import pytest
from helpers import load, write_lines, write_manifest, write_sound

from covidnet import CovidnetError, inspect_corpus
from covidnet.config import DataConfig
from covidnet.corpus.splits import make_folds


def labels(cells, header="label", **keys):
    """Gives each row's label, or None where it is left out."""
    corpus = load(write_manifest(f"id,{header}", lambda i: f"s{i},{cells[i]}", len(cells)), **keys)
    return [corpus.samples[f"s{index}"].label for index in range(len(cells))]


def quoted(*cells):
    return [f'"{cell}"' for cell in cells]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("37,5", "38", "36.25"), [37.5, 38, 36.25]),
        (("12 kg", "13kg", "14.5 KG", "15"), [12, 13, 14.5, 15]),
        (("2.1 L/s", "3 L/s"), [2.1, 3]),
        (("95 %", "97%"), [95, 97]),
        (("-1", "\N{MINUS SIGN}2", "0", "1e2"), [-1, -2, 0, 100]),
        (("1", "", "N/A", "not done", "2"), [1, None, None, None, 2]),
        (("1,250.5", "980", "2,100"), [1250.5, 980, 2100]),
        (("1.250,5", "980", "2.100"), [1250.5, 980, 2100]),
        (("1 250", "980"), [1250, 980]),
        (("3,250", "2,9"), [3.25, 2.9]),
        (("3.250", "2.900", "3"), [3.25, 2.9, 3]),
        (("98", "99", "97", "100"), [98, 99, 97, 100]),
    ],
)
def test_a_quantity_is_read_as_it_was_meant(cells, expected):
    assert labels(quoted(*cells), target="continuous") == expected


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (("<0.5", "1", "2"), "<0.5"),
        (("12 kg", "30 lb"), "several units"),
        (("1,250", "980"), "thousands"),
        (("1.250", "37,5"), "thousands"),
        (("1.871", "959", "3.229"), "thousands"),
        (("3", "4", "-999"), "-999"),
        (("3", "4", "-1"), "missing value"),
        (("3", "1:30"), "row 3"),
        (("3", "2-4"), "2-4"),
        (("3", "1.2.3"), "1.2.3"),
        (("3", "heavy"), "heavy"),
    ],
)
def test_a_doubtful_quantity_is_asked_about(cells, cause):
    with pytest.raises(CovidnetError, match=cause):
        labels(quoted(*cells), target="continuous")


@pytest.mark.parametrize(("cell", "expected"), [("<0.5", [[1, 2, None]]), ("-999", [[1, 2, None], [1, 2, -999]])])
def test_the_keys_that_a_question_offers_answer_it(cell, expected):
    with pytest.raises(CovidnetError) as asked:
        labels(["1", "2", cell], target="continuous")
    lowest = [float(word.partition("=")[2].rstrip(".")) for word in str(asked.value).split() if ".min=" in word]
    assert [labels(["1", "2", cell], target="continuous", filter={"label": {"min": low}}) for low in lowest] == expected


def test_a_blank_can_be_the_lowest_grade():
    cells = ["II", "", "I", "N/A"]
    assert labels(cells, target="ordinal", classes="blank,I,II") == [2, 0, 1, None]
    assert labels(cells, target="ordinal", classes="I,II") == [1, None, 0, None]
    with pytest.raises(CovidnetError, match=r"from the lowest in data.classes"):
        labels(cells, target="ordinal")


def test_numbered_grades_keep_their_distances():
    assert labels(["10", "9", "12"], target="ordinal") == [1, 0, 3]
    assert load("m.csv", target="ordinal").target.offset == 9


def test_labels_in_columns_and_in_lists_are_the_same():
    expected = [(1, 0), (0, 0), (0, 1), (1, 1), (-1, 1), None]
    columns = ["yes,no", "0,0", "No,Present", "1.0,TRUE", ",1", "NA,"]
    assert labels(columns, "AS,MR", target="multilabel", label="AS, mr") == expected
    lists = quoted("AS", "", "mr", "MR; AS", "AS?|MR", "N/A")
    assert labels(lists, target="multilabel", classes="AS,MR") == expected


def test_columns_of_ticks_are_a_question():
    ticks = ["x,", ",x", ",", "x,x"]
    with pytest.raises(CovidnetError, match=r"data.negative=rest"):
        labels(ticks, "a,b", target="multilabel", label="a,b")
    assert labels(ticks, "a,b", target="multilabel", label="a,b", negative="rest") == [(1, 0), (0, 1), (0, 0), (1, 1)]


def test_rows_of_one_sample_must_agree_in_every_label():
    rows = [f"{write_sound(f'{index}.wav')},s,{'ab'[index]},1,{index}" for index in range(2)]
    with pytest.raises(CovidnetError, match="another subject or label"):
        load(write_lines("m.csv", "path,id,modality,AS,MR", *rows), target="multilabel", label="AS,MR")


def test_a_mistyped_label_in_a_list_is_a_question():
    with pytest.raises(CovidnetError, match="mistyped 'wheeze'"):
        labels(["wheeze", "crackle"] * 5 + ["wheze;crackle"], target="multilabel")


def test_a_column_of_people_is_found_beside_a_quantity():
    path = write_manifest("label,donor", lambda i: f"{60 + i * 1.5},d{i // 3}")
    assert inspect_corpus(path, ["data.target=continuous"])["subjects"] == 8


def test_each_fold_gets_the_whole_range_of_a_quantity_and_its_share_of_a_rare_label():
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(size=100))
    path = write_manifest("label,a,b", lambda i: f"{values[i]:.6f},{i % 2},{int(i < 10)}", 100)
    corpus = load(path, target="continuous")
    for fold in make_folds(corpus, DataConfig()):
        scored = np.array([corpus.samples[id].label for id in fold.scored])
        assert np.histogram(scored, np.quantile(values.round(6), np.linspace(0, 1, 6)))[0].tolist() == [4] * 5
    corpus = load(path, target="multilabel", label="a,b")
    for fold in make_folds(corpus, DataConfig()):
        assert sum(corpus.samples[id].label[1] for id in fold.scored) == 2


@pytest.mark.parametrize(
    "keys",
    [
        ["data.target=continuous", "data.label=kg"],
        ["data.target=ordinal", "data.label=grade", "data.classes=blank,low,high"],
        ["data.target=multilabel", "data.label=a,b"],
    ],
)
def test_a_written_manifest_has_the_same_labels(cli, keys):
    def row(i):
        return f"{i}.5 kg,{('', 'low', 'high')[i % 3]},{i % 2},{('', 0, 1, 1)[i % 4]}"

    path = write_manifest("kg,grade,a,b", row)
    status, output, errors = cli("inspect", path, "--write-manifest", "plain.csv", *keys)
    assert status == 0 and "24 usable recordings" in output
    offered = errors.rpartition("plain.csv ")[2].rstrip(".\n").split()
    first, second = (
        load(table, **dict(key.removeprefix("data.").split("=") for key in used))
        for table, used in ((path, keys), ("plain.csv", offered))
    )
    assert first.target == second.target
    assert [sample.label for sample in first.recorded_samples] == [sample.label for sample in second.recorded_samples]


@pytest.mark.parametrize("keys", [{"target": "continuous", "classes": "1,2"}, {"target": "ordinal", "positive": "1"}])
def test_keys_of_another_target_are_refused(keys):
    with pytest.raises(CovidnetError, match=r"cannot be used with data.target"):
        labels(["1", "2"], **keys)
