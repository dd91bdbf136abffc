"""`--final`: a model fitted on all subjects."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import ROOT, snapshot, write_lines

import covidnet
from covidnet.corpus.splits import FINAL
from covidnet.training.lightning import replay


def rewrite(folder, **changes):
    (folder.path / "fold.json").write_text(json.dumps(json.loads((folder.path / "fold.json").read_text()) | changes))


def test_a_finished_run_gains_it_and_nothing_else_changes(run, other_corpus, corpus, cli):
    copy = covidnet.Run(shutil.copytree(run.path, "run"))
    plain = covidnet.predict(run, other_corpus).scores
    assert "no final model" in cli("predict", "run", other_corpus, "--final")[2]
    before = {path: content for path, content in snapshot("run").items() if not path.name.startswith(".covidnet")}
    status, out, _ = cli("train", "--config", "run/config.yaml", "--out", "run", "--final")
    assert status == 0 and "fitted on all 31 subjects" in out and "cross-validated" in out
    after = snapshot("run")
    assert before.items() <= after.items() and {path.parent for path in after.keys() - before} == {
        Path("run"),
        Path("run/audio/final"),
    }
    fitted = json.loads(copy.fold("audio", FINAL).seen.read_text())["fitted"]
    assert sum("subject" in mark for mark in fitted) == 31
    assert covidnet.predict(copy, other_corpus).scores.equals(plain)
    final = covidnet.predict(copy, other_corpus, final=True).scores
    assert not np.allclose(final["score"], plain["score"], atol=1e-4)
    tested = covidnet.evaluate(copy, other_corpus, "tested", final=True)
    np.testing.assert_allclose(tested.scores["score"], final["score"], atol=1e-5)
    assert tested.metrics["tracks"]["audio"]["auc"] > 0.9
    assert covidnet.predict(copy, corpus, final=True, specificity=0.8).scores["decision"].isna().all()
    assert cli("evaluate", "run", corpus, "--out", "itself", "--final")[0] == 2
    assert cli("train", "--config", "run/config.yaml", "--out", "run", "--final")[0] == 0 and snapshot("run") == after
    assert cli("train", "--config", "run/config.yaml", "--out", "run", "--final", "--fold", 0)[0] == 2
    assert cli("train", "--config", "run/config.yaml", "--out", "run", "--overwrite")[0] == 0
    assert not Path("run/audio/final").exists()


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_a_network_replays_the_folds_median_learning_rates_even_if_it_is_stopped(tiny, corpus, monkeypatch):
    stopping = {"class_path": "EarlyStopping", "init_args": {"monitor": "validation/auc", "patience": 1}}
    keys = {"training.keep": "best", "trainer.max_epochs": 9, "trainer.callbacks": [stopping]}
    run = covidnet.train(tiny, corpus, "run", overrides=keys)
    assert all(2 <= len(folder.record().learning_rates) < 9 for folder in run.fold_folders().values())
    rates_by_best_epoch = {2: [8, 8, 0.8], 4: [8, 8, 8, 0.8, 0.8], 7: [8, 8, 0.8, 0.8, 0.08, 0.08, 0.08]}
    for folder, (best, rates) in zip(run.fold_folders().values(), rates_by_best_epoch.items(), strict=True):
        rewrite(folder, best_epoch=best, learning_rates=rates)
    shutil.copytree("run", "stopped")
    covidnet.train(tiny, corpus, "run", overrides=keys, final=True)
    assert run.fold("audio", FINAL).record().learning_rates == pytest.approx([0.02, 0.02, 0.002, 0.002])

    def fail_in_the_fourth(self, trainer, _):
        if trainer.current_epoch == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, SystemExit)):
        patch.setattr(replay._Replay, "on_train_epoch_end", fail_in_the_fourth)
        covidnet.train(tiny, corpus, "stopped", overrides=keys, final=True)
    assert Path("stopped/audio/final/last.ckpt").exists()
    covidnet.train(tiny, corpus, "stopped", overrides=keys, final=True)
    assert Path("stopped/audio/final/model.pt").read_bytes() == Path("run/audio/final/model.pt").read_bytes()


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_an_estimator_takes_the_commonest_choice(shallow_run):
    run = covidnet.Run(shutil.copytree(shallow_run.path, "run"))
    usual = run.fold("audio", 0).record().choice
    odd = usual | {"settings": usual["settings"] | {"C": 10.0, "gamma": 0.1}}
    for number in (1, 2):
        rewrite(run.fold("audio", number), choice=odd)
    covidnet.train(run.config_file, out="run", final=True)
    final = run.fold("audio", FINAL)
    assert final.record().choice == odd != usual and len(np.load(final.training_vectors)["rows"]) == 31


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_its_thresholds_are_those_of_one_model(corpus):
    keys = ["data.folds=3", "audio.sample_rate=16000", "model.name=lr", "model.C=0.01"]
    run = covidnet.train("mfcc_pca_svm", corpus, overrides=keys, final=True)
    negatives = np.sort(run.scores.query("label == 0")["score"])  # 16, so a new one is under the 13th 13 times in 17
    assert covidnet.load(run, final=True).threshold(specificity=13 / 17).value == pytest.approx(
        negatives[12], rel=0.002
    )


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_it_says_that_a_fixed_test_set_went_in(corpus):
    table = pd.read_csv(corpus).assign(split=["train"] * 21 + ["test"] * 10)
    table.assign(path=f"{corpus.parent}/" + table["path"]).to_csv("split.csv", index=False)
    run = covidnet.train("mfcc_pca_svm", "split.csv", overrides=["model.C=1", "model.gamma=1"], final=True)
    assert "all 31 subjects, the test set included" in run.about_final()


@pytest.mark.slow
def test_submit_fits_it_after_the_folds_and_a_recipe_fuses_it_by_the_folds_rules(tiny, corpus, other_corpus):
    svm = "{config: mfcc_pca_svm, audio: {sample_rate: 8000}, model: {C: 1, gamma: 1}}"
    recipe = write_lines(
        "pair.yaml", f"systems: [{tiny}, {svm}]", "data: {folds: 2}", "fusion: {method: weighted, weights: [3, 1]}"
    )
    listed = covidnet.submit([recipe], corpus, "runs", final=True, dry_run=True)
    assert "afterany:EXTRACT_JOBS:TRAIN_JOBS\n" in listed.describe().split("final task")[1].split("The script")[0]
    covidnet.submit([recipe], corpus, "runs", final=True, local=True)
    (run,) = (covidnet.Run(path) for path in Path("runs").glob("pair-*"))
    fused, first, second = (
        covidnet.predict(system, other_corpus, final=True).scores["score"] for system in run.with_members()
    )
    np.testing.assert_allclose(fused, 0.75 * first + 0.25 * second, atol=1e-6)
    assert {state["state"] for state in covidnet.job_status("runs")} == {"done"}
    assert not covidnet.submit([recipe], corpus, "runs", final=True, local=True).tasks


@pytest.mark.slow
def test_a_run_of_an_earlier_release_gains_it():
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    stored = next((ROOT / "tests/stored_runs/unfinished_format_1").glob("*.csv")).with_suffix("")
    run = covidnet.Run(shutil.copytree(stored, "run"))
    covidnet.train(run.config_file, out="run", final=True)
    assert run.about_final() and covidnet.predict(run, "corpus", final=True).scores["score"].between(0, 1).all()


def write_close_tones(folder, count, seed):
    """Three even classes, which an SVM with a small C and gamma ranks well and scores almost alike."""
    times, rows = np.arange(8000) / 16000, ["path,label"]
    Path(folder).mkdir()
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        tone = np.sin(2 * np.pi * 400 * 1.25 ** (index % 3) * np.exp(rng.normal(0, 0.04)) * times)
        sound = 0.1 * tone * (np.sin(2 * np.pi * 7 * times) > 0) + 0.05 * rng.normal(size=len(times))
        soundfile.write(f"{folder}/{seed}_{index:02}.wav", sound, 16000)
        rows.append(f"{seed}_{index:02}.wav,{'abc'[index % 3]}")
    return write_lines(f"{folder}/list.csv", *rows)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_what_is_learned_on_one_svms_scale_suits_the_svm_that_it_is_used_on(refit):
    keys = ["data.classes=all", "model.C=0.3", "model.gamma=0.1", "audio.sample_rate=16000", f"fitting.refit={refit}"]
    run = covidnet.train("mfcc_pca_svm", write_close_tones("corpus", 45, 45), overrides=keys, final=True)
    new, truth = write_close_tones("new", 60, 1), np.array(list("abc") * 20)
    assert (covidnet.predict(run, new, final=True, check=False).scores["predicted"] == truth).mean() > 0.9
    assert run.metrics["tracks"]["audio"]["accuracy"] > 0.85
    decided = covidnet.predict(run, new, final=True, check=False, specificity=0.8).scores
    assert all(decided[f"decision:{name}"][truth != name].mean() < 0.45 for name in "abc")
    assert all(decided[f"decision:{name}"][truth == name].mean() > 0.8 for name in "abc")
