"""What release 4c9103d stored still opens. These tests use public names only, so that they outlast any redesign.

That release made all of `stored_runs/release_4c9103d`. Its networks are a tiny `quick.yaml`, with `training.refit`.

- `recipe`: three classes; a network and an SVM, with an adaptive fusion and final models.
- `yes_or_no`: a network with a final model. `evaluation` is that model's test on a corpus that is not stored.
- `cut_off`: three classes; a network that got SIGTERM in the middle of an epoch of its second fold.
  `cut_off_scores.csv` and `cut_off_final.csv` come from the same training, undisturbed.
- `<run>.csv` and `<run>_final.csv`: the tables that `predict` gave for `NEW_FILES`, with `check=True`.

To keep the folders small and free of a machine's paths, they have no plots, tables or logs, and each report is a stub.
The paths in their configs, records and checkpoints were rewritten, as was the host in the lists of their files.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import soundfile
from helpers import AWKWARD, ROOT, snapshot

import covidnet

STORED = ROOT / "tests/stored_runs/release_4c9103d"
NEW_FILES = [
    *(AWKWARD / f"{name}.wav" for name in ("clean", "very-short", "digital-gap")),
    *(STORED / f"new/{name}.wav" for name in ("high", "low", "middle")),
]
TRAIN = ("train", "--config", "run/config.yaml", "--out", "run", "--final")


def copy_run(name):
    return covidnet.Run(shutil.copytree(STORED / name, "run"))


def copy_corpus():
    """Puts together an earlier release's two classes and this one's third, where the stored configs look for them."""
    shutil.copytree(ROOT / "tests/stored_runs/unfinished_format_1/corpus", "corpus")
    shutil.copytree(STORED / "corpus", "corpus", dirs_exist_ok=True)


def stored_predictions(name, final):
    return pd.read_csv(STORED / (f"{name}_final.csv" if final else f"{name}.csv"))


def assert_same_scores(actual, expected, atol):
    assert actual["id"].tolist() == expected["id"].tolist()
    columns = [name for name in expected if name.startswith("score")]
    assert columns
    np.testing.assert_allclose(actual[columns], expected[columns], atol=atol)


@pytest.mark.parametrize("name", ["recipe", "yes_or_no", "evaluation"])
def test_it_opens_and_its_report_is_made_again(name):
    run = copy_run(name)
    scores = pd.read_csv(STORED / name / "scores.csv")
    metrics = json.loads((STORED / name / "metrics.json").read_text())
    assert_same_scores(run.scores, scores, atol=1e-7)
    assert run.scores["label"].tolist() == scores["label"].tolist()
    auc = metrics["tracks"]["audio"]["auc"]
    assert run.metrics["tracks"]["audio"]["auc"] == auc
    assert covidnet.score(run.path / "scores.csv")["tracks"]["audio"]["auc"] == pytest.approx(auc)

    assert f"{auc:.3f}" in covidnet.write_report(run).read_text()
    assert run.metrics["tracks"]["audio"]["auc"] == pytest.approx(auc)
    for track in metrics.get("external", {}).get("tracks", {}).values():
        track["target"] = "binary"  # which format 3 adds
    assert run.metrics.get("external") == metrics.get("external")
    assert (run.path / "scores.csv").read_bytes() == (STORED / name / "scores.csv").read_bytes()


@pytest.mark.parametrize("final", [False, True], ids=["folds", "final"])
def test_a_yes_or_no_network_predicts_as_it_did(final):
    run, expected = copy_run("yes_or_no"), stored_predictions("yes_or_no", final)
    before = snapshot(run.path)
    actual = covidnet.predict(run, NEW_FILES, final=final, specificity=0.8).scores
    assert_same_scores(actual, expected, atol=1e-3)
    assert actual["usable"].tolist() == expected["usable"].tolist()
    assert actual["reason"].tolist() == expected["reason"].fillna("").tolist()
    np.testing.assert_array_equal(actual["decision"].astype(float), expected["decision"])
    assert snapshot(run.path) == before


@pytest.mark.parametrize("final", [False, True], ids=["folds", "final"])
def test_a_recipe_of_three_classes_predicts_as_it_did(final):
    """On purpose, an unusable recording gets no class unless the check is off (see CHANGELOG.md)."""
    run, expected = copy_run("recipe"), stored_predictions("recipe", final)
    before = snapshot(run.path)
    checked = covidnet.predict(run, NEW_FILES, final=final).scores
    assert_same_scores(checked, expected, atol=1e-3)
    assert checked["usable"].tolist() == expected["usable"].tolist()
    unchecked = covidnet.predict(run, NEW_FILES, final=final, check=False).scores
    assert unchecked["predicted"].tolist() == expected["predicted"].tolist()
    assert snapshot(run.path) == before


@pytest.mark.parametrize("name", ["recipe", "yes_or_no"])
def test_its_train_command_leaves_a_finished_run_alone(cli, name):
    copy_corpus()
    run = copy_run(name)
    before = snapshot(run.path)
    status, _, errors = cli(*TRAIN)
    assert status == 0, errors
    assert snapshot(run.path) == before


@pytest.mark.slow
def test_a_run_that_was_cut_off_resumes_and_then_gets_its_final_model(cli):
    copy_corpus()
    run = copy_run("cut_off")
    first_fold = snapshot("run/audio/fold_0")
    status, _, errors = cli(*TRAIN[:-1])
    assert status == 0 and "Warning" not in errors, errors
    # Starting the fold again would give the same scores. The refitted network had finished its 24 steps.
    assert "after 12 steps" in errors and "after 24 steps" in errors
    expected = pd.read_csv(STORED / "cut_off_scores.csv")
    assert_same_scores(run.scores, expected, atol=1e-3)
    assert run.scores["predicted"].tolist() == expected["predicted"].tolist()
    assert snapshot("run/audio/fold_0") == first_fold
    assert not list(Path("run").rglob("last.ckpt"))

    status, _, errors = cli(*TRAIN)
    assert status == 0, errors
    actual = covidnet.predict(run, NEW_FILES, final=True).scores
    assert_same_scores(actual, stored_predictions("cut_off", final=True), atol=1e-3)


@pytest.mark.slow
def test_the_exported_final_models_of_a_recipe_give_the_stored_scores():
    file = covidnet.export(copy_run("recipe"), "recipe.onnx", final=True, include_training_vectors=True)
    session = onnxruntime.InferenceSession(file)
    metadata = session.get_modelmeta().custom_metadata_map
    columns = [f"score:{name}" for name in json.loads(metadata["classes"])]
    expected = stored_predictions("recipe", final=True).set_index("id")[columns]
    for path in sorted(STORED.glob("new/*.wav")):
        waveform, rate = soundfile.read(path, dtype="float32")
        assert rate == int(metadata["sample_rate"])
        (scores,) = session.run(["score"], {"waveform": waveform})
        np.testing.assert_allclose(scores, expected.loc[path.stem], atol=1e-3)
