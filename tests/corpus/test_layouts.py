import gzip
import io
import json
import shutil
import tarfile
from pathlib import Path

import pytest
import soundfile
from helpers import contents, load, snapshot, write_lines, write_sound

from covidnet import CovidnetError, inspect_corpus
from covidnet.corpus.readers import coswara_archives


def reasons(corpus):
    return {entry.path.name: entry.reason for entry in corpus.skipped}


def test_dicova_2_from_its_parent_with_a_missing_modality():
    root = Path("downloads/Dev")
    write_lines(root / "metadata.csv", "SUB_ID COVID_STATUS GENDER", "a p m", "b n f")
    for name in ("cough/a", "cough/b", "speech/a", "speech/stray"):
        write_sound(root / f"AUDIO/{name}.flac")
    write_sound("downloads/Test/AUDIO/cough/x.flac")
    for name, id in {"train_0": "a", "val_0": "b", "train_1": "b", "val_1": "a"}.items():
        write_lines(root / f"LISTS/{name}.csv", id)
    corpus = load("downloads")
    assert (corpus.layout, contents(corpus)) == (
        "DiCOVA-2",
        [("a", "cough", 1), ("a", "speech", 1), ("b", "cough", 0)],
    )
    assert [fold.scored for fold in corpus.given_folds] == [{"b"}, {"a"}]
    assert [path.stem for path in corpus.audio_without_rows] == ["stray"]
    assert reasons(corpus) == {"b.flac": "file not found"}


@pytest.mark.parametrize(
    ("key", "pattern", "modality"),
    [("File_name", "{}.flac", "cough"), ("ID", "breathing-deep/{}_breathing-deep.flac", "breathing")],
)
def test_both_tracks_of_dicova_1(key, pattern, modality):
    write_lines("d/metadata.csv", f"{key},Covid_status", "a,p", "b,n", "c,?")
    for id in "abc":
        write_sound(f"d/AUDIO/{pattern.format(id)}")
    write_lines("d/LISTS/train_fold_1.txt", "a")
    write_lines("d/LISTS/val_fold_1.txt", "b")
    corpus = load("d")
    assert (corpus.layout, contents(corpus)) == ("DiCOVA-1", [("a", modality, 1), ("b", modality, 0)])
    assert corpus.given_folds[0].training == {"a"}


@pytest.mark.parametrize(
    ("name", "lines", "layout"),
    [
        ("test_metadata.csv", ["File_name,Covid_status", "a,?"], "DiCOVA blind set"),
        ("metadata.csv", ["COUGH_ID FUSION_ID COVID_STATUS", "a f p"], "DiCOVA blind set"),
        ("metadata.csv", ["file,status", "AUDIO/a.flac,p"], "manifest"),
    ],
)
def test_what_lies_beside_a_folder_called_audio(name, lines, layout):
    write_sound("d/AUDIO/a.flac")
    corpus = load(write_lines(f"d/{name}", *lines).parent)
    assert (corpus.layout, len(corpus.recordings)) == (layout, 1)


@pytest.mark.parametrize("folder", ["c", "c/public_dataset"])
def test_coughvid(folder):
    rows = [
        "0,a,0.9,COVID-19",
        "1,b,0.95,healthy",
        "2,c,0.1,healthy",
        "3,d,0.9,",
        "4,e,0.9,symptomatic",
        "5,f,1,healthy",
    ]
    write_lines("c/metadata_compiled.csv", ",uuid,cough_detected,status", *rows)
    for id in "abcde":
        write_sound(f"{folder}/{id}.webm")
    assert contents(load("c")) == [("a", "cough", 1), ("b", "cough", 0)]
    assert load("c").rows_without_audio == ["f"]
    wider = load("c", coughvid={"min_cough_detected": 0}, negative=["healthy", "symptomatic"])
    assert [id for id, *_ in contents(wider)] == ["a", "b", "c", "e"]


def test_cambridge_pairs_sittings_and_keeps_a_users_together():
    android = "k/covidandroidwithcough"
    for name in (
        "breath/breaths_u_1_10",
        "cough/cough_u_1_11",
        "breath/breaths_u_1_20",
        "cough/cough_u_1_21",
        "cough/cough_u_1_21.wav_aug_1",
    ):
        write_sound(f"{android}/{name}.wav")
    pairs = {f"breaths_u_1_{time}.wav": f"cough_u_1_{time + 1}.wav" for time in (10, 20)}
    write_lines("k/android_breath2cough.json", json.dumps(pairs))
    for group in ("healthywebnosymp", "healthywebwithcough", "asthmawebwithcough", "covidwebnocough"):
        write_sound(f"k/{group}/{group[:-3]}/audio_file_cough.wav")
    for task, others in {
        1: ["covidwebnocough", "healthywebnosymp"],
        2: ["healthywebwithcough"],
        3: ["asthmawebwithcough"],
    }.items():
        corpus = load("k", cambridge={"task": task})
        android = [recording for recording in corpus.recordings if "android" in recording.sample]
        assert (
            len(android),
            len({recording.sample for recording in android}),
            {corpus.samples[recording.sample].subject for recording in android},
        ) == (4, 2, {"u_1"})
        assert [(id.split("/")[0], label) for id, _, label in contents(corpus) if "web" in id] == [
            (g, g.startswith("covid")) for g in others
        ]


def test_class_folders_with_the_same_stems():
    for name in ("Positive/1.wav", "negative/1.wav", "negative/2.WAV", "negative/._2.wav"):
        write_sound(f"own/{name}")
    assert contents(load("own")) == [
        ("2", "audio", 0),
        ("Positive/1.wav", "audio", 1),
        ("negative/1.wav", "audio", 0),
    ]


def test_a_manifest_from_windows(tmp_path):
    write_sound("m/звук/кашель.wav"), write_sound("m/b.wav")
    (tmp_path / "m/list.csv").write_bytes(
        "File;Status\r\n.\\звук\\кашель.wav;Positive\r\n.\\b.wav;0\r\n".encode("cp1251")
    )
    assert [label for *_, label in contents(load("m"))] == [0, 1]


def test_any_column_can_be_the_label_or_a_filter(corpus):
    chosen = load(corpus, label="Site", positive=["A"], filter={"age": {"min": 30, "max": 50}, "site": ["a", "b"]})
    expected = [(f"s{i:02}", "audio", int(i % 3 == 0)) for i in range(31) if i % 3 < 2 and 10 <= i * 13 % 40 <= 30]
    assert contents(chosen) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a.wav,p,1", "b.wav,maybe,2"], "row 3: unknown label 'maybe'"),
        (["a.wav,p,1", "b.wav,n,"], "row 3: 'id' is empty"),
        ([",p,1"], "row 2: 'path' is empty"),
    ],
)
def test_a_faulty_manifest_is_refused_with_its_row(rows, message):
    with pytest.raises(CovidnetError, match=message):
        load(write_lines("m.csv", "path,label,id", *rows))


def test_copies_count_once_and_conflicting_copies_not_at_all():
    soundfile.write("copy.flac", *soundfile.read(write_sound("a.wav"), dtype="int16"))
    shutil.copy(write_sound("b.wav"), "rival.wav")
    corpus = load(write_lines("m.csv", "path,label", "a.wav,p", "copy.flac,p", "b.wav,p", "rival.wav,n"))
    assert contents(corpus) == [("a", "audio", 1)]
    assert reasons(corpus) == {
        "copy.flac": "duplicate: same audio as a.wav",
        "b.wav": "duplicate with conflicting labels: same audio as rival.wav",
        "rival.wav": "duplicate with conflicting labels: same audio as b.wav",
    }


def test_a_second_look_decodes_nothing(corpus, monkeypatch):
    first = inspect_corpus(corpus)
    monkeypatch.setattr("covidnet.audio.stretches.decode_file", None)
    assert inspect_corpus(corpus) == first
    assert (first["recordings"], first["positive"]) == (31, 15)


class TestCoswara:
    @pytest.fixture(autouse=True)
    def clone(self):
        statuses = {"Ab": "positive_mild", "aB": "healthy", "c": "recovered_full", "absent": "healthy"}
        write_lines(
            "co/combined_data.csv",
            "id,a,covid_status,g,fever",
            *(f"{id},30,{s},male," for id, s in statuses.items()),
        )
        write_lines(
            "co/annotations/cough-heavy_labels.csv",
            "FILENAME, QUALITY",
            "Ab_cough-heavy,0",
            "aB_cough-heavy,2",
        )
        self.pack("20200101", ["Ab", "c"])
        self.pack("20200102", ["aB"])

    def pack(self, day, ids):
        packed = io.BytesIO()
        with tarfile.open(fileobj=packed, mode="w") as archive:
            for name in (f"{day}/{id}/{sound}.wav" for id in ids for sound in ("cough-heavy", "vowel-a")):
                archive.add(write_sound(f"source/{name}"), name)
            for name in ("../../../escaped.wav", "/escaped.wav"):
                archive.addfile(tarfile.TarInfo(name))
        content = gzip.compress(packed.getvalue())
        Path("co", day).mkdir()
        for letter, start in zip("abc", range(0, len(content), len(content) // 3 + 9), strict=True):
            Path("co", day, f"{day}.tar.gz.a{letter}").write_bytes(content[start : start + len(content) // 3 + 9])

    def test_a_fresh_clone(self, tmp_path):
        corpus = load("co")
        assert contents(corpus) == [("Ab", "cough", 1), ("aB", "cough", 0)]
        assert corpus.samples["Ab"].metadata == {
            "age": "30",
            "covid_status": "positive_mild",
            "gender": "male",
            "fever": "False",
        }
        assert corpus.rows_without_audio == ["absent"]
        assert not list(tmp_path.rglob("escaped.wav"))

    def test_settings(self):
        assert contents(load("co", coswara={"sounds": ["cough-heavy"], "min_quality": 1})) == [("aB", "cough", 0)]
        recovered = load("co", positive=["recovered_full"], coswara={"sounds": ["vowel-a"]})
        assert contents(recovered) == [("aB", "vowel-a", 0), ("c", "vowel-a", 1)]

    @pytest.mark.parametrize(("part", "content"), [("aa", None), ("ab", None), ("ac", None), ("ab", b"cut short")])
    def test_a_bad_part_is_named_and_the_other_days_serve(self, part, content):
        path = Path(f"co/20200101/20200101.tar.gz.{part}")
        path.write_bytes(content) if content else path.unlink()
        corpus = load("co")
        assert list(reasons(corpus)) == [path.name] and contents(corpus) == [("aB", "cough", 0)]

    @pytest.mark.parametrize("left", ["nothing", "one person", "a cut file"])
    def test_a_day_that_is_empty_or_half_unpacked(self, left):
        day = Path(shutil.copytree("source/20200101", "co/Extracted_data/20200101"))
        for person in {"nothing": ["Ab", "c"], "one person": ["Ab"]}.get(left, ()):
            shutil.rmtree(day / person)
        if left == "a cut file":
            (day / "Ab/cough-heavy.wav").write_bytes((day / "Ab/cough-heavy.wav").read_bytes()[:3000])
        unpacked_by_user = snapshot(day)
        for _ in range(2):
            assert [(recording.sample, recording.facts["duration"]) for recording in load("co").recordings] == [
                ("Ab", 0.3),
                ("aB", 0.3),
            ]
        assert unpacked_by_user.items() <= snapshot(day).items()

    def test_a_day_that_the_user_unpacked_is_used_and_one_without_anything_is_named(self):
        shutil.copytree("source/20200101", "co/Extracted_data/20200101")
        Path("co/Extracted_data/20200303").mkdir()
        corpus = load("co")
        assert corpus.shown(corpus.recordings[0].path) == "Extracted_data/20200101/Ab/cough-heavy.wav"
        assert "neither audio nor an archive" in reasons(corpus)["20200303"]

    def test_an_interrupted_unpacking_goes_on_with_the_day_it_was_at(self, monkeypatch):
        extract, days = coswara_archives._extract, []

        def interrupted_once(parts, staging):
            days.append(parts[0].parent.name)
            contents = extract(parts, staging)
            if len(days) == 2:
                raise KeyboardInterrupt
            return contents

        monkeypatch.setattr(coswara_archives, "_extract", interrupted_once)
        with pytest.raises(KeyboardInterrupt):
            load("co")
        assert len(load("co").recordings) == 2 and days == ["20200101", "20200102", "20200102"]
