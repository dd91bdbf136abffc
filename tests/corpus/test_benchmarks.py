"""Made-up copies of the challenges' corpora, and splits that a user brings as lists."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import load, write_corpus, write_lines, write_sound
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet.config import DataConfig
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.splits import make_folds
from covidnet.resources import cache_folder
from covidnet.targets import target_of_classes

QUICK = ["audio.sample_rate=16000", "model.C=1", "model.gamma=1"]
EVENTS = ["Normal", "Wheeze", "Fine Crackle"]
RECORDS = ["Normal", "CAS", "DAS", "Poor Quality"]


def sides(corpus):
    """The subjects who are trained on, and those who are scored."""
    (fold,) = make_folds(corpus, DataConfig())
    return [{corpus.samples[id].subject for id in ids} for ids in (fold.fit + fold.inner, fold.scored)]


def write_sprsound(root, year=""):
    """Children 0 to 15 are trained on; 16 to 23 are the inter test set, and 0 to 3 come again in the intra one."""
    parts = {"train": range(16), "inter": range(16, 24), "intra": range(4)}
    for number, (part, child) in enumerate((part, child) for part, children in parts.items() for child in children):
        side, name, record = (
            part if part == "train" else "test",
            f"40{child:02}_4.5_{child % 2}_p1_{number}",
            RECORDS[child % 4],
        )
        write_sound(root / f"{side}{year}_wav/{name}.wav", child % 4 == 0, seconds=1)
        events = [{"start": str(300 * k), "end": 300 * k + 250, "type": EVENTS[k]} for k in (2, 0, 1)]
        note = {"record_annotation": record, "event_annotation": [] if record == "Poor Quality" else events}
        folder = f"{side}{year}_json" + f"/{part}_test_json" * (side == "test")
        write_lines(root / folder / f"{name}.json", json.dumps(note))
    write_sound(root / "test_clip/copy.wav")
    return root


@pytest.fixture(scope="module")
def sprsound(tmp_path_factory):
    return write_sprsound(tmp_path_factory.mktemp("SPRSound"))


@pytest.mark.parametrize(
    ("task", "classes", "samples"),
    [
        ("1-1", ("negative", "positive"), 54),
        ("1-2", ("Normal", "Fine Crackle", "Wheeze"), 54),
        ("2-1", ("Normal", "Adventitious", "Poor Quality"), 24),
        ("2-2", ("Normal", "CAS", "DAS", "Poor Quality"), 24),
    ],
)
def test_sprsounds_tasks_keep_the_children_apart(sprsound, task, classes, samples):
    corpus = load(sprsound, sprsound={"task": task})
    trained, scored = sides(corpus)
    assert (corpus.target.names, len(corpus.recordings), corpus.labelling.challenge) == (classes, samples, "SPRSound")
    assert not trained & scored and min(scored) == "4016" and not corpus.audio_without_rows


def test_an_event_is_its_stretch_with_the_childs_metadata():
    corpus = load(write_sprsound(Path("download/BioCAS2022").absolute(), "2022").parent)
    sample = corpus.samples["4001_4.5_1_p1_1@300"]
    (recording,) = (recording for recording in corpus.recordings if recording.sample == sample.id)
    assert (sample.subject, sample.label, sample.metadata["type"], sample.metadata["gender"]) == (
        "4001",
        1,
        "Wheeze",
        "female",
    )
    assert (recording.span.start, recording.span.end) == pytest.approx((0.3, 0.55))


def test_a_damaged_annotation_is_named():
    root = write_sprsound(Path("SPRSound").absolute())
    (root / "train_json/4001_4.5_1_p1_1.json").write_text('{"record_annotation": "CAS", "event_ann')
    with pytest.raises(covidnet.CovidnetError, match=r"4001_4.5_1_p1_1.json is not a valid SPRSound annotation"):
        load(root)


@pytest.mark.slow
def test_the_official_split_is_marked_and_has_the_unseen_children_beside_it(cli, sprsound):
    keys = ("train", "--config", "mfcc_pca_svm", "--data", sprsound, *QUICK)
    assert "Optimistic" not in cli(*keys, "--out", "inter")[1]
    status, output, _ = cli(*keys, "--out", "official", "data.sprsound.test=official")
    inter, official = (covidnet.Run(name).metrics["tracks"]["lung"] for name in ("inter", "official"))
    assert status == 0 and "3 of the 9 people who are scored are also trained on" in output
    assert "For the 6 unseen people" in output and "Optimistic" in Path("official/report.html").read_text()
    assert (official["samples"], inter["samples"]) == (27, 18)
    for metric in ("auc", "challenge_score", "samples"):
        assert official["subsets"]["unseen people"][metric] == pytest.approx(inter[metric])
    assert covidnet.score("official")["tracks"]["lung"]["challenge_score"] == official["challenge_score"]
    of_unseen_children = covidnet.load("inter").threshold(specificity=0.6)
    assert covidnet.load("official").threshold(specificity=0.6).value == pytest.approx(of_unseen_children.value)


def test_other_classes_than_the_challenges_get_no_score_of_it(sprsound):
    assert not load(sprsound, sprsound={"task": "1-2"}, classes="Normal,Wheeze").labelling.challenge
    assert not load(sprsound, sprsound={"task": "1-2"}, positive="Wheeze", negative="rest").labelling.challenge
    assert load(sprsound, sprsound={"task": "1-2"}, classes="all").labelling.challenge
    keys = DataConfig(path=str(sprsound), sprsound={"task": "1-2"})
    assert not load_corpus(keys, 600, cache_folder(), target_of_classes([*EVENTS, "Cough"])).labelling.challenge


@pytest.fixture(scope="module")
def circor(tmp_path_factory):
    """The visits 5000 and 5021 are one child's."""
    root, rows = (
        tmp_path_factory.mktemp("circor"),
        ["Patient ID,Recording locations:,Age,Murmur,Murmur locations,Additional ID"],
    )
    for visit in range(24):
        murmur, other = ("Present", "Unknown", "Absent")[visit % 3], {0: "5021.0", 21: "5000"}.get(visit, "nan")
        rows.append(f"{5000 + visit},AV+MV,Child,{murmur},{'MV' if murmur == 'Present' else 'nan'},{other}")
        for valve in ["AV_1", "AV_2", "MV", "Phc"] if visit == 1 else ["AV", "MV"]:
            write_sound(root / f"training_data/{5000 + visit}_{valve}.wav", visit % 3 == 0)
    write_lines(root / "SHA256SUMS.txt", "0" * 64 + " training_data/5000_AV.wav")
    return write_lines(root / "training_data.csv", *rows).parent


def test_circor_is_people_with_visits_and_three_classes(circor):
    summary = covidnet.inspect_corpus(circor)
    assert (summary["layout"], summary["samples"], summary["subjects"], summary["recordings"]) == ("CirCor", 24, 23, 48)
    assert (
        summary["class_names"] == ["Present", "Unknown", "Absent"]
        and summary["columns"]["Murmur locations"]["filled"] == 8
    )
    assert [Path(entry["path"]).name for entry in summary["skipped"]] == ["5001_AV_2.wav", "5001_Phc.wav"]
    assert covidnet.inspect_corpus(circor / "training_data.csv") == summary


@pytest.mark.slow
def test_a_published_list_of_circors_files_parts_the_child_unless_it_is_asked_for_as_it_is(cli, circor):
    folders = ["train_data"] * 12 + ["vali_data"] * 6 + ["test_data"] * 6
    files = [
        f"data/stratified1/{side}/{5000 + k}{end}" for k, side in enumerate(folders) for end in (".txt", "_MV.hea")
    ]
    keys = ("train", "--config", "mfcc_pca_svm", "--data", circor, *QUICK)
    keys += (f"data.split_lists={write_lines('datalist.csv', 'dest_file', *files)}",)
    assert "1 samples are not trained on" in cli(*keys, "--out", "apart")[1]
    assert "Optimistic" in cli(*keys, "--out", "published", "data.protocol=published")[1]
    (apart,), (published,) = (covidnet.Run(name).folds() for name in ("apart", "published"))
    assert published.fit == ["5000", *apart.fit] and (apart.inner[0], apart.scored[0]) == ("5012", "5018")
    rows, metrics = covidnet.Run("published").scores.query("track == 'fusion'"), covidnet.Run("published").metrics
    weights = rows["label"].map({"Present": 5, "Unknown": 3, "Absent": 1})
    assert metrics["tracks"]["fusion"]["challenge_score"] == pytest.approx(
        np.average(rows["label"] == rows["predicted"], weights=weights)
    )
    assert metrics["tracks"]["fusion"]["subsets"]["unseen people"]["subjects"] == 5
    assert {"Murmur locations", "Additional ID"} <= set(metrics["audit"]["set_apart"])


def write_icbhi(root, folder="ICBHI_final_database"):
    """Patient 106 is on both sides."""
    split = []
    for patient, location in [*((patient, "Al") for patient in range(101, 111)), (106, "Pr")]:
        name = f"{patient}_1b1_{location}_sc_Meditron"
        write_sound(root / folder / f"{name}.wav", seconds=1)
        write_lines(root / folder / f"{name}.txt", "0.036\t0.3\t0\t0", f"0.3\t0.9\t{patient % 2}\t{patient // 2 % 2}")
        split.append(f"{name.replace('Meditron', 'LittC2SE' if patient == 101 else 'Meditron')}\t")
        split[-1] += "test" if patient > 106 or location == "Pr" else "train"
    write_lines(root / "ICBHI_challenge_train_test.txt", *split)
    write_lines(
        root / "ICBHI_Challenge_demographic_information.txt", "", "101\t3\tF\tNA\t19\t99", "102 70 M 28.5 NA NA"
    )
    return root.absolute()


def test_icbhis_cycles_keep_the_test_set_whole_and_the_patients_apart():
    corpus = load(write_icbhi(Path("icbhi")))
    assert sides(corpus) == [{str(k) for k in range(101, 106)}, {str(k) for k in range(106, 111)}]
    kinds = [corpus.label_cell(f"{patient}_1b1_Al_sc_Meditron@0.3") for patient in range(101, 105)]
    assert kinds == ["crackles", "wheezes", "both", "normal"] and corpus.labelling.challenge == "ICBHI 2017"
    metadata = corpus.samples["102_1b1_Al_sc_Meditron@0.036"].metadata
    assert [metadata[name] for name in ("age", "sex", "bmi", "child_weight", "stethoscope")] == [
        "70",
        "M",
        "28.5",
        "",
        "Meditron",
    ]
    trained, scored = sides(load("icbhi", protocol="published"))
    assert trained & scored == {"106"}


def test_icbhis_diagnoses_in_kaggles_copy():
    root = write_icbhi(Path("icbhi"), "audio_and_txt_files")
    with pytest.raises(covidnet.CovidnetError, match=r"needs ICBHI_Challenge_diagnosis\.txt"):
        load(root, icbhi={"task": "diagnosis"})
    write_lines(
        root / "patient_diagnosis.csv",
        "ID,CLASS",
        *(f"{k},{('COPD', 'Healthy', 'URTI')[k % 3]}" for k in range(101, 111)),
    )
    corpus = load(root, icbhi={"task": "diagnosis"})
    assert (len(corpus.recordings), corpus.label_cell("102_1b1_Al_sc_Meditron")) == (11, "COPD")
    assert corpus.target.names == ("COPD", "Healthy", "URTI") and not corpus.labelling.challenge


@pytest.fixture(scope="module")
def physionet(tmp_path_factory):
    root = tmp_path_factory.mktemp("physionet")
    for source in "abc":
        names = [write_sound(root / f"training-{source}/{source}{k:04}.wav", k % 2 * (k > 1)).stem for k in range(12)]
        write_lines(
            root / f"training-{source}/REFERENCE.csv", *(f"{name},{k % 2 * 2 - 1}" for k, name in enumerate(names))
        )
        write_lines(root / f"training-{source}/REFERENCE-SQI.csv", *(f"{name},1,0" for name in names))
        write_lines(root / f"training-{source}/RECORDS", *names)
    (root / "validation").mkdir()
    for name in ("a0000", "a0001", "b0002"):
        (root / f"validation/{name}.wav").write_bytes((root / f"training-{name[0]}/{name}.wav").read_bytes())
    return root


def test_physionet_2016_leaves_out_the_copies_and_warns_of_the_sources(physionet):
    summary = covidnet.inspect_corpus(physionet)
    assert (summary["layout"], summary["recordings"], summary["positive"], len(summary["skipped"])) == (
        "PhysioNet 2016",
        36,
        18,
        3,
    )
    assert "kfold" in summary["split"] and "data.split_column=source" in summary["notices"][0]
    assert sides(load(physionet, protocol="published"))[1] == {"a0000", "a0001", "b0002"}


@pytest.mark.slow
def test_the_results_name_the_source_that_each_fold_scored(cli, physionet):
    _, output, _ = cli(
        "train", "--config", "mfcc_pca_svm", "--data", physionet, "--out", "run", *QUICK, "data.split_column=source"
    )
    run = covidnet.Run("run")
    metrics = run.metrics["tracks"]["heart"]
    for fold, source in zip(metrics["folds"], "abc", strict=True):
        rows = run.scores[run.scores["id"].str.startswith(source)]
        assert fold["name"] == f"source training-{source}" and fold["auc"] == pytest.approx(
            roc_auc_score(rows["label"], rows["score"])
        )
        assert all(fold["name"] in text for text in (output, run.report.read_text()))
    decided = metrics["at_threshold"]
    assert metrics["challenge_score"] == pytest.approx((decided["recall"] + decided["specificity"]) / 2)


@pytest.mark.parametrize(
    ("files", "key"),
    [
        ({"train.txt": ["s{k:02}"], "test.txt": ["s{k:02}"]}, "train.txt,test.txt"),
        ({"lists/train_ids.csv": ["id", "s{k:02}"], "lists/test_ids.csv": ["id", "s{k:02}"]}, "lists"),
        ({"test_held.txt": [r"C:\data\corpus\S{k:02}.WAV"]}, "test_held.txt"),
        ({"a_test.txt": ["{k} s{k:02}.wav 1"]}, "test=a_test.txt"),
        ({"both.csv": ["side;file", "{side};s{k:02}.flac"]}, "both.csv"),
        ({"both.txt": ["s{k:02}\t{side}"]}, "both.txt"),
        ({"both.csv": ["fold,id", "{side},s{k:02}"]}, "both.csv"),
        ({"both.txt": ["/data/{side}/s{k:02}.wav"]}, "both.txt"),
    ],
)
def test_a_split_as_lists(corpus, files, key):
    for name, (*header, row) in files.items():
        listed = [(k, "test" if k >= 20 else "train") for k in range(31)]
        write_lines(
            name, *header, *(row.format(k=k, side=side) for k, side in listed if side in name or "both" in name)
        )
    loaded = load(corpus, split_lists=key)
    assert (
        sides(loaded) == [{f"s{k:02}" for k in numbers} for numbers in (range(20), range(20, 31))]
        and not loaded.notices
    )


def test_lists_of_subjects_and_of_files_that_share_a_name():
    rows = [f"{write_sound(f'{p}/cough.wav')},00{p},{p % 2}" for p in range(10, 20)]
    table = write_lines("list.csv", "path,subject,label", *rows)
    for name, cells in {"test1.txt": ["18", "19"], "test2.txt": ["x/18/cough.wav", "x/19/cough.wav"]}.items():
        assert sides(load(table, split_lists=str(write_lines(name, *cells))))[1] == {"0018", "0019"}


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """Samples 1 to 24, two to each of the subjects 1 to 12, so that a number can mean several things."""
    folder = tmp_path_factory.mktemp("numbered")
    rows = [f"{write_sound(folder / f'{k % 2}/r{(k + 1) // 2}.wav')},{k},{(k + 1) // 2},{k % 2}" for k in range(1, 25)]
    return write_lines(folder / "list.csv", "path,id,subject,label", *rows)


@pytest.mark.parametrize(
    ("lines", "scored"),
    [
        ([",file", "1,1/r11.wav", "2,0/r11.wav"], {21, 22}),
        (["1,1/r11.wav", "2,0/r11.wav"], {21, 22}),
        (["subject", "10", "11"], {19, 20, 21, 22}),
        (["The test set of 2024", "id", "10", "11"], {10, 11}),
        (["file,label", "r3.wav,0", "r4.wav,1"], {6, 7}),
        (["21,22,23,24"], {21, 22, 23, 24}),
        (['["21", "22", "23"]'], {21, 22, 23}),
        (["id,split", "21,test", "22,test", "1,excluded"], {21, 22}),
    ],
)
def test_a_list_is_read_as_it_is_meant_where_numbers_could_mislead(numbered, lines, scored):
    corpus = load(numbered, split_lists=str(write_lines("test.csv", *lines)))
    (fold,) = corpus.given_folds
    assert corpus.notices == ["The rows of test.csv that say 'excluded' are on no side."] * ("excluded" in lines[-1])
    assert set(map(int, fold.scored)) == scored and ("1" in fold.training) == ("excluded" not in lines[-1])


@pytest.mark.parametrize(("lines", "message"), [(["10", "11"], "in several ways"), (["r3.wav"], "fits several files")])
def test_a_list_that_could_mean_two_things_is_refused(numbered, lines, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        load(numbered, split_lists=str(write_lines("test.txt", *lines)))


@pytest.mark.parametrize("name", ["{side}_{k}.txt", "fold{k}_{side}.txt", "fold{k}/{side}.txt", "table"])
def test_lists_of_several_folds(corpus, name):
    thirds = [{f"s{number:02}" for number in range(10 * k, 10 * k + 10)} for k in range(3)]
    for k in range(3) if name != "table" else ():
        for turn, side in enumerate(("test", "val", "train")):
            write_lines(Path("lists", name.format(side=side, k=k)), *(f"{id}.wav" for id in thirds[(k + turn) % 3]))
    write_lines("table.csv", "id,fold", *(f"{id},{k}" for k, ids in enumerate(thirds) for id in ids))
    loaded = load(corpus, split_lists="table.csv" if name == "table" else "lists")
    folds = make_folds(loaded, DataConfig())
    assert [set(fold.scored) for fold in folds] == thirds
    if name != "table":
        assert set(folds[0].inner) == thirds[1] and [entry.path.name for entry in loaded.skipped] == ["s30.wav"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["s01 train", "s02 test", "s01 test"], "row 3: 's01' is listed under both train and test"),
        (["x1 train", "x2 test"], "none of its rows names a sample"),
        (["s01", "s02"], "nothing says on which side 's01' is"),
        (["s01 train"], "no samples to score"),
        ([], "is empty"),
    ],
)
def test_a_faulty_list_is_refused(corpus, lines, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        load(corpus, split_lists=str(write_lines("split.txt", *lines)))


def test_a_list_that_names_more_than_the_corpus_has_gets_a_notice():
    corpus = load(write_corpus(Path("corpus"), 8), split_lists=str(write_lines("test.txt", "s77", "s00", "s01")))
    assert "1 of the 3 rows of test.txt name nothing in the corpus (s77)" in corpus.notices[0]


def test_published_needs_a_split(corpus):
    with pytest.raises(covidnet.CovidnetError, match="has no split of its own"):
        load(corpus, protocol="published")
