"""The file that a cell names: on another machine, in another letter case, or not at all."""

import hashlib

import pytest
from helpers import contents, load, write_lines, write_sound

from covidnet import CovidnetError, inspect_corpus

ELSEWHERE = [
    "C:\\Users\\ann\\study\\{}",
    "\\\\server\\share\\{}",
    "/content/drive/My Drive/{}",
    "~/study/{}",
    "../input/study/{}",
    "file:///D:/my%20study/{}",
    "https://files.example/v0/{}?alt=media&token=a.b",
    "s3://bucket/{}",
]


def located(*cells, files):
    for name in files:
        write_sound(f"c/{name}")
    corpus = load(write_lines("c/m.csv", "path,label", *(f"{cell},1" for cell in cells)))
    return [corpus.shown(recording.path) for recording in corpus.recordings]


@pytest.mark.parametrize("wrong", [1, 3])
@pytest.mark.parametrize("pattern", ELSEWHERE)
def test_paths_of_another_machine(pattern, wrong):
    files = [f"p {index}/take é.wav" for index in range(3)]
    escaped = [name.replace(" ", "%20").replace("é", "%C3%A9") if "://" in pattern else name for name in files]
    assert located(*map(pattern.format, escaped[:wrong]), *files[wrong:], files=files) == files
    assert f"{wrong} paths lead to no file as they are written" in load("c").notices[0]


def test_an_address_of_a_file_on_this_machine():
    path = write_sound("my audio/a.wav").absolute()
    assert located(path.as_uri(), files=[]) == [str(path)]


def test_addresses_under_any_header():
    write_sound("a.wav")
    assert contents(load(write_lines("m.csv", "upload,label", "https://files.example/a.wav?key=1,1"))) == [
        ("a", "audio", 1)
    ]


def test_a_folder_that_was_renamed():
    files = ["audio/p0/a.wav", "audio/p1/a.wav"]
    assert located("/old/p0/a.wav", "/old/p1/a.wav", "/old/p2/a.wav", files=[*files, "audio/p3/a.wav"]) == files


@pytest.mark.parametrize(
    ("cells", "files", "expected"),
    [
        (["/old/p0/a.wav", "/old/p1/b.wav", "/old/p2/c.wav"], ["p0/a.wav", "p1/b.wav", "p9/c.wav"], 2),
        (["/old/a.wav", "/old/x/b.wav", "/old/y/b.wav"], ["a.wav", "b.wav"], 1),
        (["a.wav", "b.wav", "/old/b.wav"], ["a.wav", "b.wav"], 2),
        (["a.wav", "b.wav", "lost/c.wav"], ["a.wav", "b.wav", "c.wav"], 2),
        (["x/a.wav", "x/b.wav", "X/c.wav"], ["x/a.wav", "x/b.wav", "old/x/c.wav"], 2),
        (["aB.wav", "Ab.wav"], ["aB.wav"], 1),
        (["aB", "Ab"], ["aB.wav"], 1),
    ],
)
def test_a_lost_file_stays_lost(cells, files, expected):
    assert located(*cells, files=files) == files[:expected]
    assert {entry.reason for entry in load("c").skipped} == {"file not found"}


@pytest.mark.parametrize("cell", ["site/ann.wav", "SITE\\ANN.WAV", "ann", "site/ann", "D:\\SITE\\ann.wav"])
@pytest.mark.parametrize("others", [[], ["b.wav", "c.wav"]])
def test_letter_case(cell, others):
    assert located(cell, *others, files=["Site/Ann.Wav", *others]) == ["Site/Ann.Wav", *others]


def test_files_that_differ_only_in_case_are_not_confused():
    assert located("Ab.wav", "aB.wav", files=["aB.WAV", "Ab.WAV"]) == ["Ab.WAV", "aB.WAV"]
    with pytest.raises(CovidnetError, match=r"'ab\.wav' fits 2 files"):
        located("ab.wav", files=[])


@pytest.mark.parametrize("nothing", ["", "N/A", "NaN", "[]", "{}", "null", "-"])
def test_rows_without_an_upload_are_listed_and_may_be_empty_otherwise(nothing):
    rows = [f"{write_sound('a.wav')},ann,cough,1", *[f"{nothing},,,0"] * 2]
    result = inspect_corpus(write_lines("m.csv", "upload,subject,modality,label", *rows))
    assert (result["recordings"], result["rows_without_audio"], result["skipped"]) == (1, ["row 3", "row 4"], [])
    assert "(row 3, row 4)" in result["notices"][0]


def test_a_file_may_be_called_na():
    assert located("NA", "b", files=["NA.wav", "b.wav"]) == ["NA.wav", "b.wav"]


@pytest.mark.parametrize(
    "row", ["{}.wav,{}", "{1},{0}.wav", "{} {}", "{1}\t{0}", "{}.wav;ann;{};31", "{}.wav,audio,{}", "{}.wav,7,7,{}"]
)
@pytest.mark.parametrize("labels", [("1", "-1"), ("covid", "healthy"), ("murmur", "absent")])
def test_a_table_without_a_header(row, labels):
    rows = [row.format(write_sound(f"k{index}.wav").stem, labels[index % 2]) for index in range(4)]
    corpus = load(write_lines("m.txt", *rows), positive=["murmur"] * ("murmur" in labels) or None)
    assert contents(corpus) == [(f"k{index}", "audio", 1 - index % 2) for index in range(4)]
    assert "has no header" in corpus.notices[0]


def test_without_a_header_a_first_row_is_listed_though_its_file_is_lost():
    write_sound("k1.wav"), write_sound("k2.wav")
    assert load(write_lines("m.csv", "k0,1", "k1,0", "k2,1")).unused_files() == [("k0", "file not found")]


def test_without_a_header_a_slip_in_the_labels_is_named():
    with pytest.raises(CovidnetError, match="row 3: unknown label 'nn'"):
        load(write_lines("m.csv", "a.wav,p", "b.wav,n", "c.wav,nn"))


def test_without_a_header_the_label_is_not_guessed():
    path = write_lines("m.csv", f"{write_sound('a.wav')},ann,1,0", f"{write_sound('b.wav')},ann,1,1")
    with pytest.raises(CovidnetError, match=r"no header, and column_3, column_4 could each be the label"):
        load(path)
    corpus = load(path, label="column_4", columns={"subject": "column_2"})
    assert [(sample.subject, sample.label) for sample in corpus.samples.values()] == [("ann", 0), ("ann", 1)]


@pytest.mark.parametrize("suffix", ["", ".wav"])
@pytest.mark.parametrize(("header", "label"), [("0,1", "1"), ("clip,1", "1"), ("clip,result", "result")])
def test_an_odd_header_is_still_a_header(header, label, suffix):
    write_sound("k1.wav"), write_sound("k2.wav")
    corpus = load(write_lines("m.csv", header, f"k1{suffix},0", f"k2{suffix},1"), label=label)
    assert contents(corpus) == [("k1", "audio", 0), ("k2", "audio", 1)] and not corpus.skipped


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("SHA256SUMS.txt", "{} RECORDS"),
        ("md5.txt", "{}  a.wav"),
        ("checksums.csv", "a.wav,{}"),
        ("manifest.txt", "{} *a.wav"),
        ("files.txt", "SHA256 (a.wav) = {}"),
    ],
)
def test_a_list_of_checksums_is_no_manifest(name, line):
    write_sound("c/a.wav")
    write_lines(f"c/{name}", line.format(hashlib.sha256().hexdigest()))
    with pytest.raises(CovidnetError, match=r"no known layout\. Expected"):
        load("c")
    with pytest.raises(CovidnetError, match="list of checksums"):
        load(f"c/{name}")
