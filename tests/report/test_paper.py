"""`report --paper`, `--errors`, `--cut` and `--prevalence`; `explain` on a training recording; and TensorBoard."""

import base64
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import ROOT, train_unreported, write_classes, write_lines, write_sound
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import covidnet
from covidnet.config import shipped_configs
from covidnet.features.components import with_defaults
from covidnet.report.citations import TITLES
from covidnet.report.methods import system_in_words
from covidnet.results.reporting import write_summary

pytestmark = pytest.mark.xdist_group("paper")

QUICK = ["audio.sample_rate=8000", "data.folds=3", "model.C=1", "model.gamma=1"]
AWKWARD_SITES = [r"\input{x} 5% & $_#^~", "[a] <b>|--é"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Of 40 people with two sounds each, p07 has the wrong label. One more file is empty."""
    folder, rows = tmp_path_factory.mktemp("paper"), []
    for n in range(40):
        for offset, name in enumerate(("cough", "vowel")):
            path = write_sound(folder / f"corpus/{name}{n}.wav", (n + (n == 7)) % 2, seed=2 * n + offset)
            rows.append((path.name, f"p{n:02}", name, n % 2, 10 + n, AWKWARD_SITES[n // 2 % 2]))
    rows.append((write_lines(folder / "corpus/empty.wav").name, "p40", "cough", 0, 50, ""))
    columns = ["path", "subject", "modality", "label", "age", "site"]
    pd.DataFrame(rows, columns=columns).assign(id=lambda table: table["subject"]).to_csv(
        folder / "corpus/manifest.csv", index=False
    )
    return covidnet.train("mfcc_pca_svm", folder / "corpus", folder / "run", overrides=QUICK)


@pytest.fixture
def copy(trained):
    return covidnet.Run(shutil.copytree(trained.path, "run"))


def test_the_errors_page_plays_the_worst_miss_and_points_at_its_label(copy, cli):
    assert not copy.errors_page.exists() and "p07" not in copy.report.read_text()
    corpus = Path(copy.config().data.path)
    copy.config_file.write_text(copy.config_text().replace(str(corpus), "/moved/away"))
    assert "say where with --data" in cli("report", "run", "--errors", 2)[2]
    status, out, _ = cli("report", "run", "--errors", 2, "--data", corpus)
    page = copy.errors_page.read_text()
    assert status == 0 and "holds recordings" in out and "holds recordings" in page and "inflates the result" in page
    cases = page.split('<section class="case')[1:]
    score = copy.scores.query("id == 'p07' and track == 'fusion'")["score"].item()
    assert len(cases) == 5 and f"p07: {score:.3f}" in cases[0] and "age: 17" in cases[0]
    assert ["Check its label" in case for case in cases] == [True] + [False] * 4
    played = soundfile.read(io.BytesIO(base64.b64decode(re.search(r'audio/wav;base64,([^"]*)', cases[0])[1])))[0]
    assert np.corrcoef(played, soundfile.read(corpus / "cough7.wav")[0])[0, 1] > 0.999
    assert not list(covidnet.fuse([copy, shutil.copytree("run", "twin")], "fused").path.rglob("errors.html"))


def test_cuts_and_prevalences_are_the_users_and_stay(copy, cli):
    status, out, _ = cli("report", "run", "--cut", "Age=18,30", "--prevalence", "2%", "--prevalence", "0.005")
    assert status == 0 and "18 to under 30" in out and "0.5%" in out
    covidnet.write_report(copy, match=["site"])
    metrics, groups = copy.metrics["tracks"]["fusion"], copy.metrics["audit"]["tracks"]["fusion"]["subgroups"]
    (young,) = (group for group in groups if group["value"] == "under 18")
    rows = copy.scores.query("track == 'fusion' and id < 'p08' and label == 1")
    thresholds = rows["fold"].map({fold["fold"]: fold["threshold"] for fold in metrics["folds"]})
    assert (young["samples"], young["sensitivity"]) == (8, (rows["score"] >= thresholds).mean()) == (8, 0.75)
    at = metrics["at_threshold"]
    (point,) = (values for values in at["predictive_values"] if values["prevalence"] == 0.02)
    assert point["npv"] == pytest.approx(1 / (1 + 0.02 * (1 - at["recall"]) / (0.98 * at["specificity"])))
    assert "PPV at 2% prevalence" in copy.report.read_text()
    for words, message in {
        "--cut site=1": "holds no numbers",
        "--cut age": "age=18,65",
        "--prevalence 2": "such as 0.02",
    }.items():
        assert message in cli("report", "run", *words.split())[2]


@pytest.mark.pictures
@pytest.mark.usefixtures("only_pdfs")
@pytest.mark.slow
def test_the_papers_files_compile_and_say_what_the_run_knows(copy, trained, cli):
    assert cli("report", "run", "--paper", "paper")[0] == 0
    people, methods = (Path("paper", name).read_text() for name in ("participants.md", "methods.md"))
    assert "| Subjects |  | 40 | 20 | 20 |" in people and "| age |  | 29.5 (19.75 to 39.25) |" in people
    assert re.findall(r"\| (\d+) \|\n", people.partition("From files")[2]) == ["81", "1", "80", "40", "40"]
    assert all(
        words in methods for words in ("8 kHz", "3-fold", "Davis and Mermelstein 1980. Comp", "[TO ADD: consent")
    )
    assert f"{copy.metrics['tracks']['cough']['auc']:.3f}" in Path("paper/results.tex").read_text()
    assert Path("paper/figures/fusion_confusion.pdf").read_bytes().startswith(b"%PDF")
    assert cli("report", "run", trained.path, "--paper", "paper")[0] == 0
    assert (
        not Path("paper/figures/fusion_confusion.pdf").exists()
        and "Against the best" in Path("paper/results.md").read_text()
    )
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd="paper", check=True, stdin=subprocess.DEVNULL)
    with Path("paper/methods.md").open("a") as file:
        file.write("Approved by the committee.")
    assert "has been edited" in cli("report", "run", "--paper", "paper")[2]
    write_lines("mine/methods.md", "Mine")
    assert cli("report", "run", "--paper", "mine")[0] == 2 and [path.name for path in Path("mine").iterdir()] == [
        "methods.md"
    ]


@pytest.mark.slow
def test_several_classes_and_older_runs_get_them_too(cli):
    corpus = write_classes(Path("corpus"), {"asthma": 12, "covid": 12, "well": 12})
    run = train_unreported("mfcc_pca_svm", corpus, overrides=[*QUICK, "data.classes=all"])
    covidnet.write_report(run, errors=1, cut={"age": 40}, prevalence=[0.1], paper="paper")
    assert run.errors_page.read_text().count('<section class="case') == 6  # no misses, and each class's two best
    results = Path("paper/results.md").read_text()
    assert "| cough, covid | 10% |" in results and "Subgroups (covid)" in results and "40 and over" in results
    for stored in (*(ROOT / "tests/stored_runs").glob("format_*/"), ROOT / "tests/stored_runs/evaluation_format_2"):
        assert cli("report", shutil.copytree(stored, stored.name), "--paper", f"of_{stored.name}")[0] == 0


@pytest.mark.parametrize("name", shipped_configs())
def test_each_shipped_config_is_put_into_words_whose_works_are_listed(name):
    for system in covidnet.load_config(name, ["audio.sample_rate=16000"]).systems:
        words = system_in_words(with_defaults(system), {})
        assert "{" not in words and "made by" not in words and "None" not in words
        assert set(re.findall(r"\(([A-Z][^()]* \d{4})\)", words)) <= set(TITLES)


def test_explain_takes_the_fold_that_held_a_recording_out(shallow_run, corpus):
    ((fold, score),) = shallow_run.scores.query("id == 's01'")[["fold", "score"]].itertuples(index=False)
    explanation = covidnet.explain(shallow_run, corpus.parent / "s01.wav")
    assert f"fold {fold}" in explanation.notice and explanation.score == pytest.approx(score, abs=1e-5)


def test_tensorboard_has_each_tracks_own_metrics_and_the_whole_run(tiny, three_sounds):
    def scalars(folder, tag):
        return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]

    run = train_unreported(tiny, three_sounds, overrides=["training.shared_network=true", "data.folds=2"])
    write_summary(run)
    for track in ("breathing", "cough", "speech"):
        aucs = [fold["auc"] for fold in run.metrics["tracks"][track]["folds"]]
        assert [scalars(run.fold(track, k).path, "final/auc")[0] for k in (0, 1)] == pytest.approx(aucs)
        assert scalars(run.path / "summary", f"AUC/{track}, scored, by fold") == pytest.approx(aucs)
    curves = [scalars(run.fold("breathing", k).path, "validation/auc") for k in (0, 1)]
    assert scalars(run.path / "summary", "AUC/all tracks, validation, by epoch") == pytest.approx(
        np.mean(curves, 0), abs=1e-5
    )


@pytest.mark.slow
def test_a_learning_curve_has_nested_subjects_the_same_scored_folds_and_no_best(trained, cli):
    command = ["submit", "--local", "--config", "mfcc_pca_svm", "--data", trained.config().data.path, "--out", "runs"]
    status, out, _ = cli(*command, *QUICK, "data.modalities=cough", "--sweep", "data.train_share=1,0.25,0.5")
    assert status == 0 and "The learning curve" in out and "0.5 less 0.25" in out and "best" not in out
    quarter, half, whole = (
        covidnet.Run(f"runs/mfcc_pca_svm-corpus-train_share_{share}").folds() for share in (0.25, 0.5, 1)
    )
    assert whole == trained.folds()
    for small, middle, large in zip(quarter, half, whole, strict=True):
        assert set(small.fit) < set(middle.fit) < set(large.fit) and abs(len(middle.fit) - len(large.fit) / 2) <= 1
        assert (small.scored, small.inner) == (large.scored, large.inner)
