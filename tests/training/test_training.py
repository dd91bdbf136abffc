import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import AWKWARD, TINY, by_key, snapshot, write_corpus, write_lines, write_sound
from sklearn.metrics import roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import covidnet
from covidnet.config import dump_config, shipped_configs
from covidnet.config.plain_yaml import dump_yaml
from covidnet.nn.module import mask
from covidnet.stored_models.network import load_tensors
from covidnet.training.plan import make_plan
from covidnet.training.user_config import read_user_config


def test_the_run_folder_is_as_designed_and_the_model_learns(run):
    assert (run.path / "scores.csv").read_text().startswith("id,subject,track,repeat,fold,label,score\n")
    assert all((run.path / name).is_file() for name in ("config.yaml", "samples.csv", "skipped.csv", "report.html"))
    metrics, scores, inner = run.metrics["tracks"]["audio"], run.scores, run.inner_scores
    assert sorted(scores["id"]) == [f"s{index:02}" for index in range(31)]
    assert metrics["auc"] == pytest.approx(
        np.mean([roc_auc_score(f["label"], f["score"]) for _, f in scores.groupby("fold")])
    )
    assert metrics["auc"] > 0.9
    assert len(inner) and scores.merge(inner, on=["subject", "fold"]).empty
    assert run.record().precision == ["32"] and run.record().versions["torch"] in torch.__version__


@pytest.mark.pictures
def test_tensorboard_shows_each_fold(tiny, corpus):
    run = covidnet.train(tiny, corpus, "run", fold=1)
    events = EventAccumulator(str(run.path / "audio" / "fold_1")).Reload()
    expected = {
        "train/loss",
        "train/learning_rate",
        "train/chunks_per_second",
        "validation/loss",
        "validation/auc",
        "final/auc",
    }
    assert expected <= set(events.Tags()["scalars"]) and len(events.Scalars("train/loss")) == 3
    assert set(events.Tags()["images"]) == {"features", "scored/roc"} and "scored/pr" in events.Tags()["tensors"]
    assert events.Images("features")[0].encoded_image_string.startswith(b"\x89PNG")
    assert events.PluginTagToContent("hparams")


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_the_stored_config_repeats_the_run_and_another_seed_does_not(run):
    again = covidnet.train(run.path / "config.yaml", out="again", overrides=["resources.resident_features_mb=0"])
    assert by_key(again.scores).equals(by_key(run.scores))
    other = covidnet.train(run.path / "config.yaml", out="other", overrides=["seed=1"])
    assert by_key(other.scores).index.equals(by_key(run.scores).index) and not by_key(other.scores).equals(
        by_key(run.scores)
    )


@pytest.mark.parametrize(
    "keys",
    [
        ["normalise=training", "augment.noise_snr_db=[10,20]"],
        [
            "model.name=lr",
            "pool=mean,std",
            "fitting.pca=[2,3]",
            "fitting.imbalance=smote",
            "fitting.refit=true",
            "augment.speed=[0.8,0.99]",
        ],
    ],
)
@pytest.mark.usefixtures("blank_tensorboard_plots")
def test_a_folds_model_owes_nothing_to_the_samples_that_it_scores(tiny, keys):
    manifest = write_corpus(Path("corpus"))
    first = covidnet.train(tiny, manifest, "first", overrides=keys, fold=0)
    scores, inner = first.fold("audio", 0).scores()
    for index, id in enumerate(scores["id"][1:]):
        write_sound(f"corpus/{id}.wav", index % 2, seconds=0.9)
    changed, changed_inner = covidnet.train(tiny, manifest, "second", overrides=keys, fold=0).fold("audio", 0).scores()
    np.testing.assert_allclose(changed_inner["score"], inner["score"], atol=1e-5)
    assert changed["score"][0] == pytest.approx(scores["score"][0], abs=1e-5)
    assert not np.allclose(changed["score"], scores["score"], atol=1e-3)


def test_the_fusion_track_is_the_mean_of_the_modalities_a_sample_has(three_track_run):
    wide = three_track_run.scores.pivot(index="id", columns="track", values="score")
    assert wide["speech"].isna().sum() == 1
    np.testing.assert_allclose(wide["fusion"], wide[["breathing", "cough", "speech"]].mean(axis=1), atol=1e-7)
    assert "mean nothing about COVID-19" in three_track_run.report.read_text()


def test_live_features_give_the_scores_of_cached_ones(tiny, corpus):
    keys = ["training.recordings_per_batch=4", "augment.time_mask=3", "augment.frequency_mask=2"]
    cached, live = (
        covidnet.train(tiny, corpus, mode, overrides=[*keys, f"training.features={mode}"], fold=0)
        .fold("audio", 0)
        .scores()[0]
        for mode in ("cached", "live")
    )
    np.testing.assert_allclose(live["score"], cached["score"], atol=1e-4)


def test_a_trainable_front_end_is_trained_and_stored(tiny, corpus):
    keys = [
        "frontend.name=cqcc",
        "frontend.backend=nnaudio",
        "frontend.trainable=true",
        "frontend.bins_per_octave=6",
    ]
    run = covidnet.train(tiny, corpus, "run", overrides=[*keys, "frontend.f_min=500"], fold=0)
    fresh = covidnet.frontends.CQCC(16000, backend="nnaudio", trainable=True, bins_per_octave=6, f_min=500)
    stored, scores = load_tensors(run.fold("audio", 0).weights), run.fold("audio", 0).scores()[0]
    assert [torch.equal(stored[f"frontend.{name}"], kernel) for name, kernel in fresh.named_parameters()] == [
        False,
        False,
    ]
    predicted = covidnet.predict(run, [corpus.parent / f"{id}.wav" for id in scores["id"]], fold=0).scores
    np.testing.assert_allclose(predicted["score"], scores["score"], atol=1e-4)


@pytest.mark.parametrize("axis", [1, 2])
def test_a_mask_is_one_stretch_along_its_axis(axis):
    zeroed = (mask(torch.ones(200, 9, 9), axis, 4) == 0).float().mean(3 - axis)
    assert set(zeroed.unique().tolist()) == {0, 1} and set(zeroed.sum(1).tolist()) == {0, 1, 2, 3, 4}
    assert zeroed.diff().abs().sum(1).max() == 2


def test_steering_by_the_scored_fold_is_marked(tiny, corpus):
    run = covidnet.train(
        tiny, corpus, "run", overrides=["training.select_on=scored_fold", "trainer.precision=auto"], fold=0
    )
    assert run.record().notices[0].kind == "steered training"
    assert run.fold("audio", 0).record().precision in ("bf16-mixed", "32-true")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model.unit=3"], "Did you mean 'model.units'"),
        (["frontend.name=logmell"], "Did you mean 'logmel'"),
        (["trainer.max_epoch=3"], "Did you mean 'trainer.max_epochs'"),
        (["model.name=svm", "model.C=-1"], "'C' parameter"),
        (["--data", "absent"], "absent does not exist"),
        (["data.filter.label=n"], "no positive subject"),
        (["data.folds=16"], "fewer than the 16 folds"),
        (["data.label=sight"], "Did you mean 'site'"),
        (["audit.match=ages"], "Did you mean 'age'"),
        (["audio.max_seconds=0.45"], "of 31 recordings"),
        (["data.split_at=30"], "data.split_at needs data.split_column"),
        (["data.split_column=site", "data.protocol=kfold"], "cannot be used with data.protocol=kfold"),
        (["data.split_column=site", "data.protocol=holdout"], "cannot be used with data.protocol=holdout"),
        (["audit.match=age", "audit.ignore=Age"], "both audit.match and audit.ignore"),
        (["--fold", "3"], "0 to 2"),
        (["trainer.num_nodes=2"], "needs srun"),
        pytest.param(
            ["trainer.accelerator=gpu"],
            "no CUDA GPU",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU"),
        ),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(cli, tiny, corpus, arguments, message):
    status, output, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", *arguments)
    assert (status, output) == (2, "") and message in errors and len(errors.splitlines()) < 4
    assert not Path("run").exists()


def test_a_mistyped_corpus_is_refused_before_torch_is_imported():
    program = """
import sys
from covidnet.cli import main
for command in ("train", "submit --local", "extract --out x"):
    try:
        main([*command.split(), "--config", "fbcqt_bilstm", "--data", "absent"])
    except SystemExit:
        pass
print("torch" in sys.modules)
"""
    answer = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert answer.stdout == "False\n" and answer.stderr.count("absent does not exist") == 3


def test_the_config_that_is_stored_is_the_plans_and_the_callers_is_left_alone(tiny, corpus):
    systems = [
        TINY | {"name": "a", "trainer": {}},
        TINY | {"name": "b", "model": {"name": "lr"}, "inputs": {"metadata": "AGE"}},
    ]
    given = covidnet.load_config(write_lines("recipe.yaml", dump_yaml({"systems": systems})), {"data.path": corpus})
    before, plan = dump_config(given), make_plan(read_user_config(given, None, ()), covidnet.Run("run"))
    planned = dump_config(plan.config)
    plan.check(overwrite=False)
    assert dump_config(plan.config) == planned and "max_epochs: 8" in planned and "- age" in planned
    assert covidnet.train(given, out="run", fold=0).config_text() == planned and dump_config(given) == before


def test_another_runs_folder_is_kept_unless_asked(cli, tiny, corpus, run):
    shutil.copytree(run.path, "run")
    write_lines("run/notes.txt", "mine")
    before, other = snapshot("run"), write_corpus(Path("other"), first_seed=1)
    for arguments, message in (
        ([corpus, "seed=1"], "seed (0 there, 1 here)"),
        ([other], "other recordings"),
        (["absent", "--overwrite"], "absent"),
    ):
        status, _, errors = cli("train", "--config", tiny, "--out", "run", "--data", *arguments)
        assert status == 2 and message in errors and snapshot("run") == before
    status, output, _ = cli("train", "--config", tiny, "--out", "run", "--data", other, "--overwrite", "data.folds=2")
    assert status == 0 and "Mean AUC" in output and "not a diagnosis" in output
    assert Path("run/notes.txt").exists() and not Path("run/audio/fold_2").exists()


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_unusable_recordings_are_counted_and_named(cli, tiny, corpus):
    rows = [f"{corpus.parent}/{row}" for row in corpus.read_text().splitlines()[1:]]
    manifest = write_lines("m.csv", "path,label,age,site", *rows, f"{AWKWARD}/nan.wav,p", f"{AWKWARD}/very-short.wav,n")
    status, _, errors = cli("train", "--config", tiny, "--data", manifest, "trainer.max_epochs=1")
    run = covidnet.Run("checkpoints/tiny-m")
    assert status == 0 and "Skipped 1 of the recordings" in errors and "very-short" in set(run.scores["id"])
    assert run.skipped() == [(f"{AWKWARD}/nan.wav", "holds samples that are NaN or infinite")]


def test_a_failing_audit_and_report_cost_nothing(cli, tiny, corpus, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr("covidnet.results.auditing.audit", None)
        broken.setattr("covidnet.report.page.run_page", None)
        status, output, errors = cli(
            "train", "--config", tiny, "--data", corpus, "--out", "run", "trainer.max_epochs=1"
        )
    assert status == 0 and "Mean AUC" in output and "the audit failed" in errors and "the report failed" in errors
    assert cli("report", "run")[0] == 0 and "audit" in json.loads(Path("run/metrics.json").read_text())


@pytest.fixture(scope="module")
def small_corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("small"), 12)


@pytest.mark.parametrize(
    "name", [name for name in shipped_configs() if not re.search("vggish|recommended|whisper|events|table", name)]
)
@pytest.mark.slow
def test_each_shipped_config_trains_and_predicts(name, small_corpus):
    keys = ["data.folds=2", "trainer.max_epochs=1", "training.batch_size=4", "trainer.limit_train_batches=1"]
    if "resnet" in name:
        keys.append("model.pretrained=false")
    run = covidnet.train(name, small_corpus, "run", overrides=keys, fold=0)
    scores = run.fold("audio", 0).scores()[0]
    files = [small_corpus.parent / f"{id}.wav" for id in scores["id"]] + [
        AWKWARD / "very-short.wav",
        AWKWARD / "digital-gap.wav",
    ]
    predicted = covidnet.predict(run, files, fold=0).scores["score"]
    np.testing.assert_allclose(predicted[:-2], scores["score"], atol=1e-3)
    assert predicted[-2:].between(0, 1).all()


def test_a_manifest_without_any_of_its_audio_is_refused_before_it_is_screened(cli, tiny, monkeypatch):
    monkeypatch.setattr("covidnet.corpus.loading.screen", None)
    manifest = write_lines("m.csv", "path,label", *(f"gone/{index}.wav,{index % 2}" for index in range(50)))
    status, _, errors = cli("train", "--config", tiny, "--data", manifest)
    assert status == 2 and "50 of 50 recordings" in errors and str(Path("gone/0.wav").absolute()) in errors


def test_training_leaves_the_callers_random_numbers_alone(tiny, corpus):
    torch.manual_seed(5)
    before = torch.get_rng_state()
    covidnet.train(tiny, corpus, "run", overrides=["trainer.max_epochs=1"], fold=0)
    assert torch.equal(torch.get_rng_state(), before)


def test_no_id_can_command_the_terminal(cli, shallow_run):
    evil = "\x1b]0;x\x07\x1b[2J"
    rows = [f"{write_sound(f'{evil}{i}.wav', i % 2)},{evil}{i},{'np'[i % 2]},{evil}" for i in range(4)]
    manifest = write_lines("m.csv", f"path,id,label,{evil}", *rows, f"{evil}.wav,{evil},p,")
    for command in (("inspect", manifest), ("predict", shallow_run.path, manifest)):
        shown = "".join(cli(*command)[1:])
        assert "\\x1b[2J" in shown and not {"\x1b", "\x07"} & set(shown)
    cli("predict", shallow_run.path, manifest, "--out", "scores.csv")
    assert evil in Path("scores.csv").read_text()


@pytest.mark.slow
def test_predicting_with_a_network_imports_nothing_that_only_other_work_needs(run, other_corpus):
    unneeded = "lightning sklearn matplotlib transformers scipy.stats scipy.optimize scipy.interpolate scipy.spatial"
    program = f"""
import sys, covidnet
covidnet.predict({str(run.path)!r}, {str(other_corpus.parent / "s100.wav")!r})
print([name for name in {unneeded.split()} if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"
