import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import by_key, train_unreported, write_lines

import covidnet

pytestmark = pytest.mark.slow

QUICK_SVM = "{config: mfcc_pca_svm, model: {C: 1, gamma: 1}}"


def assert_predicts_its_own_scores(run, corpus):
    expected = run.scores.query("fold == 1")
    for id, score in zip(expected["id"][:2], expected["score"], strict=False):
        assert covidnet.predict(run, corpus.parent / f"{id}.wav", fold=1).scores["score"].item() == pytest.approx(
            score, abs=1e-3
        )


@pytest.mark.parametrize("method", ["mean", "rank", "stacking", "best"])
def test_a_fused_run_predicts_single_files_with_what_it_learned(run, shallow_run, corpus, method):
    inputs = [shutil.copytree(member.path, member.name) for member in (run, shallow_run)]
    fused = covidnet.fuse(inputs, "fused", method=method)
    for folder in inputs:
        shutil.rmtree(folder)
    assert_predicts_its_own_scores(fused, corpus)
    assert "shortcuts" in fused.metrics["audit"]["tracks"]["audio"] and not fused.metrics["fusion"]["optimistic"]


def test_a_fused_run_is_fused_again_and_is_not_overwritten(cli, run, shallow_run, corpus):
    status, output, _ = cli("fuse", run.path, shallow_run.path, "--out", "one", "--weights", "3,1")
    assert status == 0 and "best combination" in output
    again = covidnet.fuse(["one", shallow_run], "two")
    np.testing.assert_allclose(
        by_key(again.scores), 0.375 * by_key(run.scores) + 0.625 * by_key(shallow_run.scores), atol=1e-7
    )
    assert_predicts_its_own_scores(again, corpus)
    assert "--overwrite" in cli("fuse", run.path, shallow_run.path, "--out", "one")[2]
    assert "input" in cli("fuse", "one", run.path, "--out", "one", "--overwrite")[2]


def test_dicova_files_with_labels_and_lists(cli, run, corpus):
    scores = run.scores
    write_lines("outside.txt", *(f"{row.id} {1 - row.score}" for row in scores.itertuples()))
    write_lines("labels.txt", *(f"{row.id} {'np'[row.label]}" for row in scores.itertuples()))
    for fold, rows in scores.groupby("fold"):
        write_lines(f"lists/val_{fold}.csv", *rows["id"])
        write_lines(f"by_fold/scores_{fold}.txt", *(f"{row.id} {row.score}" for row in rows.itertuples()))
    np.testing.assert_allclose(covidnet.fuse([run, "outside.txt"], "mixed").scores["score"], 0.5, atol=1e-7)
    assert by_key(covidnet.fuse([run, "by_fold"], "stitched").scores).equals(by_key(scores))
    arguments = ["outside.txt", "by_fold", "--method", "stacking", "--out", "bare"]
    assert "--labels" in cli("fuse", *arguments)[2]
    assert "Optimistic" in cli("fuse", *arguments, "--labels", "labels.txt", "--folds", "lists")[1]
    assert "cannot predict" in cli("predict", "bare", corpus)[2]
    metrics = json.loads(cli("score", "outside.txt", "--labels", "labels.txt", "--folds", "lists", "--json")[1])
    assert metrics["tracks"]["audio"]["auc"] == pytest.approx(1 - run.metrics["tracks"]["audio"]["auc"])


def test_one_runs_modalities_can_be_stacked(three_track_run, three_sounds, unreported):
    fused = covidnet.fuse([three_track_run], "fused", method="stacking")
    predicted = covidnet.predict(fused, three_sounds, fold=0, track="fusion").scores.set_index("id")["score"]
    expected = by_key(fused.scores)["fusion"][0]
    np.testing.assert_allclose(predicted[expected.index], expected, atol=1e-3)


def test_work_on_scores_never_imports_torch(run, shallow_run):
    calls = [
        ["--help"],
        ["score", f"{run.path}/scores.csv"],
        ["fuse", str(run.path), str(shallow_run.path), "--out", "f"],
    ]
    program = f"""
import contextlib, sys
from covidnet.cli import main
for arguments in {calls}:
    with contextlib.suppress(SystemExit):
        main(arguments)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert Path("f/report.html").exists()


@pytest.mark.usefixtures("unreported")
def test_a_recipe_trains_its_systems_fuses_them_and_predicts(tiny, run, corpus):
    lines = ["systems:", f"  - {tiny}", f"  - {QUICK_SVM}", "fusion: {method: logit}", "data: {folds: 3}"]
    assert not covidnet.train(write_lines("recipe.yaml", *lines), corpus, "recipe", fold=2).is_finished
    recipe = covidnet.train("recipe/config.yaml", out="recipe")
    assert by_key(recipe.member("tiny").scores).equals(by_key(run.scores))
    assert_predicts_its_own_scores(recipe, corpus)
    with pytest.raises(covidnet.CovidnetError, match=r"systems\.0\.seed"):
        covidnet.train("recipe.yaml", corpus, "recipe", overrides=["seed=2"])


def test_a_lopsided_mean_is_warned_of_and_marked(cli, run):
    run.scores.eval("score = 0.5 + score / 100").to_csv("narrow.csv", index=False)
    assert "`rank`" in cli("fuse", run.path, "narrow.csv", "--out", "fused")[2]
    assert "spread far more" in covidnet.Run("fused").report.read_text()


def test_a_person_who_was_recorded_at_two_sites_does_not_stop_a_recipe(cli, corpus):
    rows = [f"{corpus.parent}/{row},p{index}" for index, row in enumerate(corpus.read_text().splitlines()[1:])]
    manifest = write_lines("m.csv", "path,label,age,site,subject", rows[0].replace(",p0", ",p2"), *rows[1:])
    lines = ["systems:", f"  - {QUICK_SVM}", "  - {config: mfcc_pca_svm, name: lr, model: {name: lr, C: 1}}"]
    run = train_unreported(write_lines("recipe.yaml", *lines), manifest, "run", overrides=["data.split_column=site"])
    assert run.scores.query("subject == 'p2'")["fold"].nunique() == 2
    visits = {"s00", "s02"}
    assert not any(visits & set(fold.scored) and visits & {*fold.fit, *fold.inner} for fold in run.folds())
    files = [member.path / "scores.csv" for member in run.members()]
    assert "several folds (p2)" in cli("fuse", *files, "--out", "bare")[2]


def score_files(**columns):
    """200 people in five folds; each keyword is a system, as a function of the labels and some noise."""
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    table = pd.DataFrame({"id": [f"s{index}" for index in range(200)], "label": labels, "fold": np.arange(200) % 5})
    for name, system in columns.items():
        table.assign(score=system(labels, rng.random(200))).to_csv(f"{name}.csv", index=False)
    return [f"{name}.csv" for name in columns]


def test_a_fusion_that_does_harm_says_so_and_the_one_asked_for_has_its_row():
    files = score_files(good=lambda labels, noise: 0.3 * labels + 0.4 * noise, useless=lambda _, noise: noise)
    (notice,) = covidnet.fuse(files, "mean").metrics["notices"]
    assert "do worse than good alone" in notice and "`adaptive`" in notice
    weighted = covidnet.fuse(files, "weighted", weights=[1, 0]).metrics
    good, *_, asked = weighted["combinations"]["audio"]
    assert asked["name"] == "this fusion (mean)" and weighted["notices"] == []
    assert asked["auc"] == pytest.approx(good["auc"]) == weighted["tracks"]["audio"]["auc"]


def test_what_shared_leaves_out_is_counted_and_listed(cli):
    files = score_files(a=lambda _, noise: noise, b=lambda _, noise: noise)
    pd.read_csv("b.csv")[30:].to_csv("b.csv", index=False)
    status, output, errors = cli("fuse", *files, "--out", "fused", "--shared")
    assert status == 0 and "left out 30 of 200 samples" in output and "30 ids of a are missing" in errors
    assert set(pd.read_csv("fused/skipped.csv")["path"]) == {f"s{index}" for index in range(30)}
