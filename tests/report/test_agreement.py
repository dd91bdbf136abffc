"""Each page says what the run found."""

import html
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, train_unreported, write_classes, write_lines, write_sound

import covidnet
from covidnet.report.external_verdict import external_verdict
from covidnet.report.page import track_plots

pytestmark = pytest.mark.xdist_group("agreement")

QUICK = ["audio.sample_rate=16000", "model.name=lr", "model.C=0.01"]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """A fifth of the labels are wrong, the positives last longer, and each id may be only a visit."""
    folder, rows = tmp_path_factory.mktemp("noisy"), ["path,id,label,smoker"]
    for index in range(60):
        label = index % 2 ^ (index % 5 == 0)
        write_sound(folder / f"{index}.wav", index % 2, index, 0.3 + 0.2 * label + index / 1000)
        rows.append(f"{index}.wav,v{index},{label},{index % 2}")
    corpus = write_lines(folder / "list.csv", *rows)
    return covidnet.train("mfcc_pca_svm", corpus, folder / "run", overrides=[*QUICK, "data.folds=3", "data.repeats=3"])


@pytest.fixture
def copy(noisy):
    return covidnet.Run(shutil.copytree(noisy.path, "run"))


def test_the_methods_and_the_model_card_keep_the_doubt_about_the_people(copy):
    covidnet.write_report(copy, paper="paper")
    covidnet.export(copy, "model.onnx", fold=0)
    for text in (Path("paper/methods.md").read_text(), Path("model.md").read_text()):
        assert "one person may be on both sides" in text and "No subject id was" not in text and "v17" not in text


def test_the_notices_of_an_earlier_release_get_their_kinds():
    assert "no subject ids" in [notice.kind for notice in covidnet.Run(ROOT / "tests/stored_runs/format_2").notices]


def test_an_evaluation_that_does_not_say_whether_it_had_too_few_subjects_gets_a_new_verdict():
    external = covidnet.Run(ROOT / "tests/stored_runs/evaluation_format_2").metrics["external"]
    (auc,) = (track["auc"] for track in external["tracks"].values())
    assert "too_few" not in auc
    assert f"{auc['found']:.2f}" in external_verdict(external, {})[0]


def test_what_the_audit_ignores_is_said_wherever_its_verdict_is(cli, copy):
    def pages():
        return [copy.report.read_text(), copy.summary_events.read_bytes().decode(errors="replace")]

    assert all("guessed from nothing but duration" in page for page in pages())
    output = cli("report", "run", "--ignore", "duration", "--paper", "paper")[1]
    for page in (output, *pages()):
        assert "ignore duration" in page and "Alone, duration gets an AUC of 1.00" in page
        assert "guessed from nothing but duration" not in page
    assert "left out duration" in Path("paper/methods.md").read_text()
    assert "ignore duration" in cli("report", "run", "--cut", "smoker=1")[1]


def test_the_page_of_errors_has_the_misses_with_their_folds_own_scores(cli, copy):
    thresholds = {fold["fold"]: fold["threshold"] for fold in copy.metrics["tracks"]["audio"]["folds"]}
    rows = copy.scores.set_index(["id", "fold"], drop=False)
    is_wrong = (rows["score"] >= rows["fold"].map(thresholds)) != rows["label"]
    misses = is_wrong.groupby(level="id").mean().loc[lambda share: share > 0.5].index
    covidnet.write_report(copy, errors=60)
    page = copy.errors_page.read_text()
    cases = re.findall(r'class="case wrong">\s*<h3>(\w+): ([\d.]+).*?fold (\d+).*?<code>(.*?)</code>', page, re.DOTALL)
    assert sorted(id for id, *_ in cases) == sorted(misses) and page.count('<section class="case') == len(misses) + 4
    assert all(f"{rows.at[(id, int(fold)), 'score']:.3f}" == score for id, score, fold, _ in cases)
    _, score, _, hint = cases[0]
    assert f"score of {score}" in cli(*shlex.split(html.unescape(hint))[1:])[1]


def test_an_evaluations_hint_names_the_run_and_a_stretch_gets_none(cli, shallow_run):
    rows = [
        f"{write_sound(f't{index}.wav', index % 2, seconds=0.6)},{index % 2},0,{0.4 + 0.2 * (index % 2)}"
        for index in range(4)
    ]
    tested = covidnet.evaluate(shallow_run, write_lines("list.csv", "path,label,start,end", *rows), "tested")
    covidnet.write_report(tested, errors=2)
    hints = [html.unescape(hint) for hint in re.findall("<code>(.*?)</code>", tested.errors_page.read_text())]
    assert sorted(re.search(r"(t\d)\.wav", hint)[1] for hint in hints) == ["t1", "t3"]
    score = tested.scores.set_index("id").at[re.search(r"(t\d)\.wav", hints[0])[1], "score"]
    assert f"score of {score:.3f}" in cli(*shlex.split(hints[0])[1:])[1]


def test_the_confusion_matrix_is_of_all_repeats(noisy):
    counts = [int(text.get_text()) for text in track_plots(noisy, "audio")["audio confusion"].axes[0].texts]
    metrics = noisy.metrics["tracks"]["audio"]["at_threshold"]
    assert sum(counts) == 180 and counts[3] / sum(counts[2:]) == pytest.approx(metrics["recall"])


def test_a_mean_auc_that_is_not_the_mean_of_the_folds_says_why(cli):
    corpus = write_classes(Path("corpus"), {"a": 10, "b": 10, "rare": 2})
    keys = [*QUICK, "data.classes=a,b,rare", "data.folds=3", "data.shuffle_labels=true"]
    output = cli("train", "--config", "mfcc_pca_svm", "--data", corpus, "--out", "run", *keys)[1]
    metrics = covidnet.Run("run").metrics["tracks"]["cough"]
    mean_of_folds = np.mean([fold["auc"] for fold in metrics["folds"]])
    assert abs(metrics["auc"] - mean_of_folds) > 0.001  # shown with three decimals
    assert "not the mean of the folds" in output and "not the mean of the folds" in Path("run/report.html").read_text()


def test_runs_of_different_labels_are_no_rivals(corpus):
    table = pd.read_csv(corpus).assign(path=lambda rows: [corpus.parent / path for path in rows["path"]])
    table["split"] = np.where(table.index < 19, "train", "test")
    table.assign(smoker=np.where(table.index % 8, table["label"], "p")).to_csv("list.csv", index=False)
    for label in ("label", "smoker"):
        train_unreported("mfcc_pca_svm", "list.csv", f"of_{label}", overrides=[*QUICK, f"data.label={label}"])
    covidnet.write_report(["of_label", "of_smoker", shutil.copytree("of_label", "twin")])
    rows = pd.read_csv("comparison_files/tables/comparison.csv").set_index("Run")
    assert rows["Against the best"].notna().to_dict() == {"of_label": False, "twin": True, "of_smoker": False}
    assert rows.at["of_smoker", "Track"] == "audio, smoker"


@pytest.mark.slow
@pytest.mark.pictures
@pytest.mark.usefixtures("only_pdfs")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_takes_any_name():
    names = ["kaszel mokry ę", "5 \N{GREEK SMALL LETTER MU}g \N{MICRO SIGN}l", "кашель 咳 ệ ≈"]
    corpus = write_classes(Path("corpus"), dict.fromkeys(names, 6))
    run = train_unreported("mfcc_pca_svm", corpus, overrides=[*QUICK, "data.folds=2", "data.classes=all"])
    covidnet.write_report(run, paper="paper")
    subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd="paper", check=True, stdin=subprocess.DEVNULL)
    assert all(name in Path("paper/results.md").read_text(encoding="utf-8") for name in names)
