"""A user's own tables and folders, in their many shapes."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import contents, load, write_lines, write_sound

import covidnet
from covidnet import CovidnetError, inspect_corpus
from covidnet.audio import stretches
from covidnet.config import DataConfig
from covidnet.corpus.splits import make_folds

QUICK = ["audio.sample_rate=auto", "model.C=1", "model.gamma=1", "data.folds=2"]


def manifest(header, row, count=12, name="m.csv"):
    """`row` makes a row's other cells from its number."""
    return write_lines(name, header, *(f"{write_sound(f'{i}.wav', i % 2)},{row(i)}" for i in range(count)))


def subjects(corpus):
    return {sample.subject for sample in corpus.samples.values()}


def sides(path, **settings):
    (fold,) = make_folds(load(path, **settings), DataConfig(**settings))
    return set(fold.fit), set(fold.inner), set(fold.scored)


@pytest.mark.parametrize(
    "header", ["spk_id", "Speaker", "PatientID", "client_id", "participant", "Patient No.", "SUBJECT-ID", "SUB_ID"]
)
def test_the_person_under_the_usual_headers(header):
    corpus = load(manifest(f"path,id,{header},label", lambda i: f"clip{i},p{i % 4},{i % 2}"))
    assert subjects(corpus) == {"p0", "p1", "p2", "p3"} and len(corpus.samples) == 12


def test_the_likely_column_of_people_is_taken_and_a_key_names_it():
    path = manifest("path,id,donor,room,label", lambda i: f"clip{i},d{i % 4},r{i % 3},{i % 2}")
    (notice,) = inspect_corpus(path)["notices"]
    assert "'donor'" in notice and "room" not in notice
    assert inspect_corpus(path, ["data.columns.subject=Donor"])["subjects"] == 4
    with pytest.raises(CovidnetError, match=r"data\.columns\.subject.*no column 'doner'.*donor"):
        inspect_corpus(path, ["data.columns.subject=doner"])


def test_sounds_are_paired_within_a_label_and_a_visit():
    rows = ["ann,cough,1,a", "ann,cough,0,b", "ann,speech,0,b", "bo,cough,0,a", "bo,cough,0,b", "bo,speech,0,b"]
    corpus = load(manifest("path,subject,modality,label,visit", rows.__getitem__, 6))
    assert [r.sample for r in corpus.recordings] == ["ann", "ann#2", "ann#2", "bo", "bo#2", "bo#2"]


def test_figures_by_subject_are_of_their_mean_scores():
    rows = ["a1,a,1,0.9", "a2,a,1,0.1", "a3,a,1,0.8", "b,b,0,0.5", "c,c,0,0.7"]
    metrics = covidnet.score(write_lines("s.csv", "id,subject,label,score", *rows))["tracks"]["audio"]
    assert (metrics["auc"], metrics["by_subject"]["auc"]) == (pytest.approx(4 / 6), 0.5)


@pytest.mark.parametrize(
    "names", [("train", "val", "test"), ("Training", "dev", "eval"), ("TRAIN_set", "Validation", "Testing")]
)
@pytest.mark.parametrize("shape", ["column", "fold column", "above", "below", "tables", "tables in folders", "paths"])
def test_a_fixed_split_in_any_shape(shape, names):
    rows = []
    for index in range(12):
        side, kind = names[index // 4], ("healthy", "covid")[index % 2]
        folder = {"above": f"{side}/{kind}", "below": f"{kind}/{side}"}.get(shape, side if "s" in shape[-1] else "all")
        rows.append((side, write_sound(f"c/{folder}/{index}.wav").relative_to("c"), kind))
    if "column" in shape:
        write_lines(
            "c/m.csv", f"{'fold' if 'fold' in shape else 'Subset'},path,label", *(",".join(map(str, r)) for r in rows)
        )
    elif shape == "paths":
        write_lines("c/m.csv", "name,label", *(f"{path.name},{kind}" for _, path, kind in rows))
    for name in names if "tables" in shape else ():
        lines = [f"{path if shape == 'tables' else path.name},{kind}" for side, path, kind in rows if side == name]
        write_lines(f"c/{name}.csv" if shape == "tables" else f"c/{name}/metadata.csv", "file_name,label", *lines)
    assert sides("c") == tuple({str(i) for i in range(start, start + 4)} for start in (0, 4, 8))


def test_without_val_the_inner_split_comes_from_train_and_other_rows_are_listed():
    path = manifest("path,label,split", lambda i: f"{i % 2},{'train' if i < 10 else 'test' if i < 14 else ''}", 15)
    fit, inner, scored = sides(path)
    assert fit | inner == set(map(str, range(10))) and len(inner) == 2 and len(scored) == 4
    assert [(entry["path"], entry["reason"]) for entry in inspect_corpus(path)["skipped"]] == [
        ("14.wav", "on no side of the corpus's split")
    ]
    assert len(make_folds(load(path, protocol="kfold"), DataConfig(protocol="kfold"))) == 5


@pytest.mark.parametrize("other", ["val", "test"])
def test_a_person_on_two_sides_is_named(other):
    names = ["train"] * 4 + ["val"] * 4 + ["test"] * 4
    path = manifest(
        "path,label,split,speaker", lambda i: f"{i % 2},{names[i]},{'zoe' if i in (0, names.index(other)) else i}"
    )
    with pytest.raises(CovidnetError, match=r"1 subjects on both sides.*zoe"):
        sides(path)


def test_test_rows_without_labels_are_no_side():
    names = ["train"] * 8 + ["val"] * 2 + ["test"] * 2
    assert sides(manifest("path,label,split", lambda i: f"{i % 2 if i < 10 else '?'},{names[i]}"))[2] == {"8", "9"}


def test_one_name_in_two_sides_folders_is_two_files():
    for name in (f"c/{side}/{kind}/1{kind[0]}.wav" for side in ("train", "test") for kind in ("sick", "well")):
        write_sound(name)
    assert load("c", positive=["sick"]).given_folds[0].scored == {"test/1s", "test/1w"}


@pytest.mark.parametrize("name", ["m.jsonl", "m.parquet", "m.json"])
def test_json_lines_and_parquet(name):
    records = [
        {"audio_filepath": str(write_sound(f"{i}.wav")), "label": bool(i), "age": [None, 30.0][i]} for i in (0, 1)
    ]
    if name.endswith("parquet"):
        pd.DataFrame(records, index=[7, 3]).to_parquet(name)
    else:
        write_lines(name, *map(json.dumps, records))
    corpus = load(name)
    assert contents(corpus) == [("0", "audio", 0), ("1", "audio", 1)]
    assert corpus.samples["1"].metadata == {"label": "True", "age": "30"} and corpus.samples["0"].metadata["age"] == ""


def test_a_bad_json_line_is_named():
    with pytest.raises(CovidnetError, match="row 2: expected a JSON object"):
        load(write_lines("m.jsonl", '{"path": "a.wav", "label": 1}', '{"path": '))


def test_tables_are_joined_by_themselves_or_by_name():
    manifest("file,patient", lambda i: f"p{i // 2}", 6, "clips.csv")
    write_lines("people.csv", "Patient,status,age", "p0,covid,31", "p1,healthy,40", "p9,covid,50")
    for path, keys in ((".", []), ("clips.csv", []), ("clips.csv", ["data.join=people.csv", "data.join_on=patient"])):
        summary = inspect_corpus(path, keys)
        assert (summary["recordings"], summary["positive"], summary["joined_tables"]) == (
            4,
            2,
            {"people.csv": "patient"},
        )
        assert [entry["path"] for entry in summary["skipped"]] == ["4.wav", "5.wav"]
    write_lines("people.csv", "patient,status", "p0,covid", "p0,healthy")
    with pytest.raises(CovidnetError, match="row 3: 'p0' is repeated"):
        load("clips.csv", join=["people.csv"], join_on="patient")


def test_names_without_folder_or_suffix_and_one_that_fits_two_files():
    write_sound("audio/x/a.1.wav"), write_sound("audio/y/b.flac")
    path = write_lines("m.csv", "clip,label", "a.1,p", "b,n")
    assert contents(load(path)) == [("a.1", "audio", 1), ("b", "audio", 0)]
    write_sound("old/b.wav")
    with pytest.raises(CovidnetError, match=r"'b' fits 2 files \(audio/y/b.flac, old/b.wav\).*data.audio_folder"):
        load(path)
    assert len(load(path, audio_folder="audio").recordings) == 2


def test_a_lost_file_is_not_replaced_by_another_of_its_name():
    for name in ("a/1", "a/2", "b/3"):
        write_sound(f"{name}.wav")
    summary = inspect_corpus(write_lines("m.csv", "path,label", "a/1.wav,1", "a/2.wav,0", "a/3.wav,0").parent)
    assert [entry["path"] for entry in summary["skipped"]] == ["a/3.wav"] and summary["audio_without_rows"] == [
        "b/3.wav"
    ]


def test_an_unknown_header_is_quoted_with_the_key():
    with pytest.raises(CovidnetError, match=r"header is: what we took, class\. Name the column with data.columns.path"):
        load(write_lines("m.csv", "what we took,class", "day 1 take 0 of many,covid"))


def test_metadata_beside_a_folder_called_audio_keeps_its_people():
    rows = [f"{write_sound(f'audio/{i}.wav').stem},{i % 2},s{i % 2}" for i in range(4)]
    assert subjects(load(write_lines("metadata.csv", "filename,label,spk_id", *rows).parent)) == {"s0", "s1"}


def test_links_are_followed_without_looping():
    write_sound("elsewhere/day/a.wav"), write_sound("elsewhere/b.wav"), write_sound("c/negative/n.wav")
    Path("c/positive").mkdir()
    for link, target in {"ann": "elsewhere/day", "b.wav": "elsewhere/b.wav", "up": "c", "gone.wav": "nowhere"}.items():
        Path("c/positive", link).symlink_to(Path(target).absolute())
    Path("elsewhere/day/again").symlink_to(Path("c/positive").absolute())
    corpus = load("c")
    assert contents(corpus) == [("a", "audio", 1), ("b", "audio", 1), ("n", "audio", 0)]
    assert corpus.unused_files() == [("positive/gone.wav", "file not found")]


def test_whatever_might_be_audio_is_used_or_listed(monkeypatch):
    for name in ("positive/no suffix", "positive/a.dat", "negative/b.wav", "loose.wav"):
        write_sound(f"c/{name}")
    Path("c/negative/samples.raw").write_bytes(os.urandom(100) + b"\0")
    write_lines("c/negative/README", "Notes")
    assert contents(load("c")) == [("a", "audio", 1), ("b", "audio", 0), ("no suffix", "audio", 1)]
    assert load("c").unused_files() == [
        ("loose.wav", "no row or class folder has it"),
        ("negative/samples.raw", "not in a known audio format"),
    ]


@pytest.mark.parametrize("broken", ["covidnet.audio.decode._with_soundfile", "covidnet.corpus.screening.measure"])
def test_no_exception_from_one_file_ends_the_corpus(monkeypatch, broken):
    path = write_lines("m.csv", "path,label", f"{write_sound(f'{broken}.wav')},1")
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    assert "ZeroDivisionError" in inspect_corpus(path)["skipped"][0]["reason"]


class TestStretches:
    @staticmethod
    def long_file(name, label=0):
        """Its nth second is a tone of 200 (n + 1) Hz."""
        times = np.arange(8000) / 8000
        tones = [(0.5 + 0.1 * label) * np.sin(2 * np.pi * 200 * (n + 1) * times) for n in range(6)]
        noise = 0.01 * np.random.default_rng(list(name.encode())).normal(size=48000)
        soundfile.write(name, np.concatenate(tones) + noise, 8000)

    @pytest.mark.parametrize("suffix", ["wav", "ogg"])
    @pytest.mark.parametrize(
        ("header", "first", "second"),
        [
            ("start,end", "1,2", "4,5"),
            ("offset,duration", "1,1", "4,1"),
            ("onset,offset", "0:01,0:02", "00:00:04.0,0:05"),
            ("duration,start,stop", "1,8000,16000", "1,32000,40000"),
            ("start_ms,end_ms", "1000,2000", "4000,5000"),
            ("start_sample,end_sample", "8000,16000", "32000,40000"),
        ],
    )
    def test_each_row_gives_its_own_second(self, header, first, second, suffix):
        self.long_file(f"a.{suffix}")
        path = write_lines("m.csv", f"path,{header},label", f"a.{suffix},{first},0", f"a.{suffix},{second},1")
        keys = ["frontend.name=spectrogram", "audio.sample_rate=8000", "normalise=none", "audio.max_seconds=2"]
        index = pd.read_csv(covidnet.extract("mel_bilstm", path, "out", overrides=keys))
        spectra = [np.load(f"out/{name}") for name in index["features"]]
        assert [spectrum.mean(0).argmax() * 8000 / 256 for spectrum in spectra] == pytest.approx([400, 1000], abs=16)
        assert set(index["frames"]) == {101} and set(index["subject"]) == {"a"}

    def test_a_compressed_file_is_decoded_once_a_pass_and_predicts_as_it_trained(self, monkeypatch):
        decode, decoded = stretches.decode_file, []
        monkeypatch.setattr(
            stretches, "decode_file", lambda path, *rest: decoded.append(path.name) or decode(path, *rest)
        )
        for index in range(8):
            self.long_file(f"{index}.ogg", index % 2)
        rows = [f"{i}.ogg,{start},{start + 0.3 + 0.1 * start},{i % 2}" for start in range(5) for i in range(8)]
        run = covidnet.train("mfcc_pca_svm", write_lines("m.csv", "path,start,end,label", *rows), overrides=QUICK)
        passes = ["screening", "features", "coughs", "traits"]
        assert sorted(decoded) == sorted(f"{index}.ogg" for index in range(8) for _ in passes)
        expected = run.scores.query("fold == 0").set_index("id")["score"]
        predicted = covidnet.predict(run, "m.csv", fold=0).scores.set_index("id")["score"]
        np.testing.assert_allclose(predicted[expected.index], expected, atol=1e-5)
        assert len(decoded) == 40

    def test_times_that_name_no_stretch(self):
        self.long_file("a.wav")
        whole = load(write_lines("m.csv", "path,label", "a.wav,1")).recordings
        for times in ("0,6", "2020-05-01,2020-05-09", "1600000000,1600000006", ","):
            assert load(write_lines("m.csv", "path,start,end,label", f"a.wav,{times},1")).recordings == whole
        (beyond,) = load(write_lines("m.csv", "path,start,end,label", "a.wav,8000,16000,1")).skipped
        assert "ends at 6.00 s" in beyond.reason and "from 8000 to 16000" in beyond.reason
        assert load("m.csv", time_unit="samples").recordings[0].facts["duration"] == 1
        with pytest.raises(CovidnetError, match="row 2: start '3' and end '2' are not a stretch"):
            load(write_lines("m.csv", "path,start,end,label", "a.wav,3,2,1"))


def test_resuming_a_run_whose_corpus_is_now_read_otherwise_says_what_changed(cli, unreported):
    path = manifest("path,site,label", lambda i: f"p{i % 8},{i % 2}", 16)
    run = covidnet.train("mfcc_pca_svm", path, "run", overrides=QUICK)
    command = ("train", "--config", "mfcc_pca_svm", "--data", path, "--out", "run", *QUICK)
    run.update_record(decoding=None)  # as an earlier release left it
    assert cli(*command)[0] == 0
    table = Path("run/samples.csv").read_text()
    Path("run/samples.csv").write_text(table.replace(",0.3,", ",0.6,", 1))
    assert "the audio of 1 samples has another length (0)" in cli(*command)[2]
    path.write_text(path.read_text().replace("site", "spk_id"))
    status, _, errors = cli(*command)
    assert status == 2 and "there were 16 subjects, and are now 8" in errors
    assert len(covidnet.predict(run, "0.wav").scores) == 1


@pytest.mark.parametrize(
    ("header", "values"),
    [("split", ("train-clean", "test1")), ("Usage", ("Training", "test")), ("set", ("trainval", "public_test"))],
)
def test_sides_among_other_words_or_under_any_header(header, values):
    assert sides(manifest(f"path,label,{header}", lambda i: f"{i % 2},{values[i >= 8]}"))[2] == {"8", "9", "10", "11"}


def test_audio_in_a_column_that_is_not_used_gets_a_notice():
    summary = inspect_corpus(manifest("path,label,other_file", lambda i: f"{i % 2},x.wav"))
    assert summary["recordings"] == 12 and "Not used: the audio under other_file" in " ".join(summary["notices"])


@pytest.mark.parametrize(
    ("header", "cells"),
    [("start,end", "0.1,0.4"), ("start_time,end_time", "10:15:00,10:15:09")],
)
def test_times_that_describe_a_whole_file_do_not_cut_it(header, cells):
    assert (
        load(manifest(f"path,{header},label", lambda _: f"{cells},1", 2)).recordings
        == load(manifest("path,label", lambda _: 1, 2)).recordings
    )


def test_a_yes_or_no_is_no_person_and_a_rival_column_is_named():
    assert len(subjects(load(manifest("path,patient,spk_id,label", lambda i: f"{'yn'[i % 2]},s{i % 4},{i % 2}")))) == 4
    with pytest.raises(CovidnetError, match=r"data\.columns\.subject=PatientNo.*data\.columns\.subject=user"):
        inspect_corpus(manifest("path,user,PatientNo,label", lambda i: f"nurse{i % 3},{i % 4},{i % 2}"))


def test_one_name_under_each_sounds_folder():
    for name in ("cough/a", "cough/b", "breath/a", "breath/b"):
        write_sound(f"{name}.wav")
    corpus = load(write_lines("m.csv", "patient,cough,breath,label", "x,a,a,1", "y,b,b,0"))
    assert {(r.modality, r.path.parent.name) for r in corpus.recordings} == {("cough", "cough"), ("breath", "breath")}


@pytest.mark.parametrize(
    "pattern", ["{side}/audio/{kind}", "{side}/cough/{kind}", "{kind}_{side}", "{side}-set-{kind}", "{kind}/wav/{side}"]
)
@pytest.mark.parametrize("kinds", [("negative", "positive"), ("non_covid", "covid"), ("well", "sick")])
def test_sides_and_classes_in_other_folders(pattern, kinds):
    for index in range(12):
        write_sound(f"c/{pattern.format(side=('train', 'val', 'test')[index // 4], kind=kinds[index % 2])}/{index}.wav")
    settings = {"positive": ["sick"]} if "sick" in kinds else {}
    assert sides("c", **settings) == tuple({str(i) for i in range(start, start + 4)} for start in (0, 4, 8))
    assert {int(id): label for id, _, label in contents(load("c", **settings))} == {i: i % 2 for i in range(12)}


def test_a_positive_test_beside_the_healthy_is_no_side():
    write_sound("c/positive_test/a.wav"), write_sound("c/healthy/b.wav")
    for corpus in (load("c"), load("c", positive=["positive_test"])):
        assert contents(corpus) == [("a", "audio", 1), ("b", "audio", 0)] and not corpus.given_folds


@pytest.mark.parametrize("pattern", ["{sound}/{who}", "{sound}/{who}_{sound}", "audio/{sound}/{who}/{sound}"])
def test_a_folder_for_each_sound_in_a_class(pattern):
    for kind, who in (("positive", "a"), ("positive", "bo"), ("negative", "cy")):
        for sound in ("breathing-deep", "cough"):
            write_sound(f"c/{kind}/{pattern.format(sound=sound, who=who)}.wav")
    corpus = load("c")
    people = {"a": 1, "bo": 1, "cy": 0}
    assert contents(corpus) == [(who, sound, people[who]) for who in people for sound in ("breathing-deep", "cough")]
    assert subjects(corpus) == set(people) and "kinds of sound" in corpus.notices[0]


def test_one_name_in_two_classes_is_two_people():
    for name in ("positive/cough", "positive/speech", "negative/cough"):
        write_sound(f"c/{name}/1.wav")
    assert contents(load("c")) == [("negative/1", "cough", 0), ("positive/1", "cough", 1), ("positive/1", "speech", 1)]


@pytest.mark.parametrize(("in_manifest", "in_joined"), [("{}.0", "{}"), ("{}", "{}.0")])
def test_a_key_that_pandas_made_a_float(in_manifest, in_joined):
    path = manifest("file,patient,age", lambda i: f"{in_manifest.format(i)},{in_manifest.format(30)}", 3)
    rows = [
        f"{in_joined.format(key)},{label},{in_joined.format(30)}"
        for key, label in (("1", "p"), ("0", "n"), ("02", "p"))
    ]
    write_lines("people.csv", "patient,label,age", *rows)
    assert contents(load(path)) == [("0", "audio", 0), ("1", "audio", 1)]


@pytest.mark.parametrize("name", ["m.csv", "train.csv"])
@pytest.mark.parametrize("last", ["1,train", "?,test"])
def test_a_split_of_only_train_is_said(name, last):
    path = manifest("path,label,split", lambda i: f"{i % 2},train" if i < 3 else last, 4, name)
    assert "one side only (train)" in load(path).notices[0]
    assert not load(path, protocol="kfold").notices and not load(path, columns={"split": "none"}).notices


def test_a_side_of_a_split_may_say_which_it_is():
    for side in ("train", "test"):
        write_lines(f"{side}.csv", "path,label,split", f"{write_sound(f'{side}.wav')},1,{side}")
    assert load(".").has_fixed_split and not load(".").notices


@pytest.mark.parametrize(("header", "cells"), [("start_ms,duration_s", "100,0.15"), ("start_s,duration_ms", "0.1,150")])
def test_each_time_goes_by_the_unit_in_its_own_header(header, cells):
    (recording,) = load(write_lines("list.csv", f"path,label,{header}", f"{write_sound('a.wav')},1,{cells}")).recordings
    assert (recording.span.start, recording.span.end) == pytest.approx((0.1, 0.25))


def test_predict_says_what_it_assumed_of_a_table(cli, shallow_run):
    write_sound("A.WAV")
    status, _, errors = cli("predict", shallow_run.path, write_lines("list.csv", "path", "a.wav"))
    assert status == 0 and "in any letter case" in errors
