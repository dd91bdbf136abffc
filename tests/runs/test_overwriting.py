"""No command deletes or overwrites what it did not write."""

import ast
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from helpers import ROOT, by_key, snapshot, write_corpus, write_lines

import covidnet
from covidnet.features.dataset import Dataset

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("overwriting")]

QUICK = ["model.name=lr", "model.C=1", "pool=mean,std", "data.folds=3", "audio.sample_rate=16000"]
USERS_FILES = (
    *("notes.txt", "tables/mine.csv", "figures/mine.svg", "figures/speech_roc.svg", "data/fold_0/a.wav"),
    *("audio/fold_0/notes.txt", "audio/fold_1/events.out.tfevents.1.host.2.0", "audio/fold_9/scores.csv"),
    "members/mine/scores.csv",
)


@pytest.fixture
def train(cli, corpus):
    return lambda *more, data=corpus: cli("train", "--config", "mfcc_pca_svm", "--data", data, *QUICK, *more)


@pytest.fixture(scope="module")
def quick_run(corpus, tmp_path_factory):
    """The folder that `train` makes with no further keys. Tests change only copies of it."""
    return covidnet.train("mfcc_pca_svm", corpus, tmp_path_factory.mktemp("quick") / "run", overrides=QUICK).path


@pytest.fixture(scope="module")
def names_of_two_folds(corpus, tmp_path_factory):
    """The files that `train` writes into an empty folder, with two folds."""
    out = tmp_path_factory.mktemp("fresh") / "run"
    return names_in(covidnet.train("mfcc_pca_svm", corpus, out, overrides=[*QUICK, "data.folds=2"]).path)


@pytest.fixture(scope="module")
def fusion(run, shallow_run, tmp_path_factory):
    return covidnet.fuse([run, shallow_run], tmp_path_factory.mktemp("fusion") / "run").path


def planted(folder, names=USERS_FILES):
    return {write_lines(Path(folder, name), "mine"): b"mine\n" for name in names}


def without_lists(folder):
    """As a release from before the lists left it."""
    for path in Path(folder).rglob(".covidnet-*"):
        path.unlink()


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in snapshot(folder)}


def test_only_these_files_of_the_source_delete():
    deleting = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "covidnet").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in ("unlink", "rmtree", "rmdir", "removedirs")
    }
    owners = ("runs/outputs", "files", "cache/entries", "cache/snapshots", "cache/uses", "collect/store")
    owners += ("corpus/withdrawals", "corpus/screened_files")
    assert deleting == {f"covidnet/{name}.py" for name in owners}


def test_recordings_in_the_run_folder_outlive_every_overwrite(train):
    manifest = write_corpus(Path("proj/data/fold_0"))
    recordings = snapshot("proj")
    for keys in (["--overwrite"], ["--overwrite", "seed=1"]):
        assert train("--out", "proj", *keys, data=manifest)[0] == 0
        assert recordings.items() <= snapshot("proj").items()


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("kind", ["network", "fusion"])
def test_overwriting_removes_all_of_the_old_run_and_none_of_the_users_files(
    train, run, fusion, names_of_two_folds, kind, listed
):
    shutil.copytree(run.path if kind == "network" else fusion, "run")
    if not listed:
        without_lists("run")
    mine = planted("run")
    if kind == "fusion":
        mine |= planted("run", ["members/network/notes.txt"])
    assert train("--out", "run", "--overwrite", "data.folds=2")[0] == 0
    assert mine.items() <= snapshot("run").items()
    left = names_in("run") - {path.relative_to("run").as_posix() for path in mine}
    assert len(left) == len(names_of_two_folds) and all("events" in name for name in left ^ names_of_two_folds)


def test_a_stored_run_is_cleared_by_its_exact_names(train):
    shutil.copytree(ROOT / "tests/stored_runs/format_1", "run")
    assert train("--out", "run", "--overwrite")[0] == 0
    assert Path("run/predicted.csv").exists() and not Path("run/members").exists()


@pytest.mark.parametrize("name", ["config.yaml", "scores.csv", "run.json", "audio/fold_1/model.pt", "audio"])
def test_a_folder_that_is_not_a_run_is_never_cleared(cli, train, run, shallow_run, name):
    write_lines(f"proj/{name}", '{"by": "another program"}')
    before = snapshot("proj")
    for flags in ([], ["--overwrite"]):
        answers = [train("--out", "proj", *flags)]
        if not name.startswith("audio"):
            answers.append(cli("fuse", run.path, shallow_run.path, "--out", "proj", *flags))
        for status, _, errors in answers:
            assert status == 2 and f"proj/{name}" in errors and "--overwrite" not in errors
    assert snapshot("proj") == before


def test_a_users_file_with_a_figures_name_is_kept(train):
    mine = planted("run", ["figures/audio_roc.svg"])
    status, _, errors = train("--out", "run")
    assert (
        status == 0
        and "audio_roc.svg is not as covidnet wrote it, so it is kept" in errors
        and Path("run/report.html").exists()
    )
    assert train("--out", "run", "--overwrite")[0] == 0 and mine.items() <= snapshot("run").items()


def test_a_runs_list_cannot_reach_outside_it(train, shallow_run):
    shutil.copytree(shallow_run.path, "run")
    mine = planted("outside", ["a.txt", "b.txt"])
    listed = Path("run/.covidnet-run.json")
    names = [*json.loads(listed.read_text())["files"], "../outside/a.txt", str(Path("outside/a.txt").absolute())]
    listed.write_text(json.dumps({"files": [*names, "link/b.txt"]}))
    Path("run/link").symlink_to("../outside")
    status, _, errors = train("--out", "run", "--overwrite")
    assert status == 2 and "run/link is a link" in errors
    Path("run/link").unlink()
    assert train("--out", "run", "--overwrite")[0] == 0 and snapshot("outside") == mine


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_run_is_not_replaced_by_one_that_starts_from_it(cli, tiny, corpus, run, flags):
    shutil.copytree(run.path, "run")
    Path("alias").symlink_to("run")
    before = snapshot("run")
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "init.run=alias", *flags)
    assert status == 2 and "the input" in errors and "--overwrite" not in errors and snapshot("run") == before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["init.run=SOURCE", "model.units=3"], "do not fit this model"),
        (["frontend.name=broken_features.NotANumber"], "no finite features"),
        (["model.name=sklearn.neighbors.KNeighborsClassifier", "model.n_neighbors=25", "pool=mean"], "n_neighbors"),
        (["resources.cache=run/config.yaml"], "Cannot write"),
    ],
)
def test_a_failed_overwrite_leaves_the_old_run(cli, tiny, corpus, run, shallow_run, keys, message):
    source = "from covidnet.frontends import LogMel", "class NotANumber(LogMel):"
    write_lines("broken_features.py", *source, "    def forward(self, w, n): return super().forward(w / 0, n)")
    shutil.copytree(shallow_run.path, "run")
    before, keys = snapshot("run"), [key.replace("SOURCE", str(run.path)) for key in keys]
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "--overwrite", *keys)
    assert status == 2 and message in errors and snapshot("run") == before


def test_overwriting_one_fold_keeps_the_others(train, quick_run):
    shutil.copytree(quick_run, "run")
    before, scores = snapshot("run"), by_key(covidnet.Run("run").scores)
    status, _, errors = train("--out", "run", "--fold", 1, "--overwrite", "seed=1")
    assert status == 2 and "only those folds" in errors and snapshot("run") == before
    others, events = snapshot("run/audio/fold_0") | snapshot("run/audio/fold_2"), set(Path().glob("run/*/*1/events*"))
    assert train("--out", "run", "--fold", 1, "--overwrite")[0] == 0
    assert others.items() <= snapshot("run").items() and by_key(covidnet.Run("run").scores).equals(scores)
    assert len(events ^ set(Path().glob("run/*/*1/events*"))) == 2


@pytest.mark.usefixtures("unreported")
def test_a_run_that_a_job_is_at_work_in_is_not_cleared(cli, train, run, shallow_run, monkeypatch):
    answers, make_features = [], Dataset.examples

    def with_rivals(*arguments):
        """No fold is locked yet."""
        monkeypatch.setattr(Dataset, "examples", make_features)
        answers.append(train("--out", "run", "--overwrite"))
        answers.append(cli("fuse", run.path, shallow_run.path, "--out", "run", "--overwrite"))
        return make_features(*arguments)

    monkeypatch.setattr(Dataset, "examples", with_rivals)
    assert train("--out", "run")[0] == 0
    assert [(status, "Another job" in errors) for status, _, errors in answers] == [(2, True)] * 2
    with covidnet.Run("run").lock("audio", 1):
        assert "Another job" in train("--out", "run", "--overwrite", "--fold", 1)[2]
        assert train("--out", "run", "--overwrite", "--fold", 2)[0] == 0


@pytest.mark.usefixtures("unreported")
def test_an_overwrite_that_was_stopped_is_not_done_twice(train, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(covidnet.Run, "write_scores", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
        assert "leave --overwrite out" in train("--out", "run", "--overwrite")[2]
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert "keeping 3 of 3 folds" in train("--out", "run", "--overwrite")[2]


@pytest.mark.usefixtures("unreported")
def test_folds_copied_in_from_another_machine_are_the_runs_own(train, corpus, run, quick_run):
    train("--out", "here", "--fold", 0)
    for fold in (1, 2):
        shutil.copytree(quick_run / f"audio/fold_{fold}", f"here/audio/fold_{fold}")
    assert "keeping 3 of 3" in train("--out", "here")[2]
    planted("here", ["audio/fold_0/recording.wav"])
    fused = covidnet.fuse(["here", run], "fused")
    assert len(covidnet.predict(fused, corpus).scores) == 31 and not list(Path("fused").rglob("*.wav"))


@pytest.mark.parametrize("inputs", [["old/scores.csv"], ["other.csv", "--labels", "old/samples.csv"]])
def test_a_fusion_never_replaces_its_inputs(cli, run, shallow_run, inputs):
    shutil.copytree(shallow_run.path, "old")
    shutil.copy("old/scores.csv", "other.csv")
    before = snapshot("old")
    status, _, errors = cli("fuse", run.path, *inputs, "--out", "old", "--overwrite")
    assert status == 2 and "the input old/" in errors and snapshot("old") == before


@pytest.mark.parametrize("name", ["index.csv", "skipped.csv"])
def test_extract_keeps_a_manifest_that_has_an_outputs_name(cli, tiny, name):
    manifest = write_corpus(Path("corpus"), 4).rename(f"corpus/{name}")
    before = snapshot("corpus")
    status, _, errors = cli("extract", "--config", tiny, "--data", manifest, "--out", "corpus", "--overwrite")
    assert status == 2 and "the input" in errors and snapshot("corpus") == before


@pytest.mark.parametrize("listed", [True, False])
def test_extract_replaces_its_own_features_only(cli, train, tiny, listed):
    def extract(count, *more):
        return cli("extract", "--config", tiny, "--data", write_corpus(Path(f"c{count}"), count), "--out", "out", *more)

    mine = planted("out", ["audio/mine.npy", "audio/s04.npy"])
    assert extract(4)[0] == extract(4)[0] == 0
    if not listed:
        without_lists("out")
    assert "--overwrite" in extract(2)[2] and "s04.npy" in extract(5, "--overwrite")[2]
    assert train("--out", "out", "--overwrite")[0] == 2
    assert extract(2, "--overwrite")[0] == 0 and mine.items() <= snapshot("out").items()
    assert names_in("out/audio") == {"mine.npy", "s04.npy", "s00.npy", "s01.npy"}


@pytest.mark.parametrize("format", ["csv", "dicova"])
def test_predict_replaces_earlier_predictions_only(cli, run, format):
    manifest = write_corpus(Path("corpus"), 2)
    shutil.copytree(run.path, "run")
    write_lines("labels.txt", "s00 0", "s01 1")
    before = snapshot(".")
    for out in (manifest, "corpus/s00.wav", "run/scores.csv", "labels.txt"):
        assert cli("predict", "run", "corpus", "--format", format, "--out", out)[0] == 2
    assert snapshot(".") == before
    Path("new.txt").touch()
    for _ in range(2):
        assert cli("predict", "run", "corpus", "--format", format, "--out", "new.txt")[0] == 0


def test_report_replaces_earlier_pages_only(cli, run, shallow_run):
    shutil.copytree(run.path, "run")
    mine = planted(".", ["index.html", "comparison_files/figures/audio_roc.svg"])
    mine |= snapshot("run")
    for out in ("index.html", "run/report.html"):
        assert cli("report", "run", shallow_run.path, "--out", out)[0] == 2
    assert cli("report", "run", shallow_run.path)[0] == cli("report", shallow_run.path, "run")[0] == 0
    assert mine.items() <= snapshot(".").items()


@pytest.mark.parametrize("name", ["ranking.csv", "agreement.csv"])
def test_rank_keeps_a_users_table(cli, corpus, name):
    mine = planted("out", [name])
    status, _, errors = cli("rank", "--data", corpus, "--out", "out", "--classifier", "lr")
    assert status == 2 and name in errors and snapshot("out") == mine


def test_a_list_that_outlived_its_run_claims_no_file(train, quick_run):
    shutil.copytree(quick_run, "run")
    Path("run/run.json").unlink()
    planted("run", ["samples.csv"])
    before = snapshot("run")
    assert train("--out", "run", "seed=1")[0] == train("--out", "run", "--overwrite")[0] == 2
    assert snapshot("run") == before


def test_a_users_files_in_a_fold_that_is_still_to_come_are_kept(train):
    train("--out", "run", "--fold", 0)
    mine = planted("run", ["audio/fold_1/scores.csv"])
    assert train("--out", "run")[0] == 2 and mine.items() <= snapshot("run").items()


def test_a_member_is_not_replaced_behind_its_parents_back(train, fusion):
    shutil.copytree(fusion, "fused")
    assert "is a member of" in train("--out", "fused/members/shallow", "--overwrite")[2]


@pytest.mark.usefixtures("unreported")
def test_an_edit_of_a_runs_own_config_is_noticed(cli, shallow_run, corpus):
    config = Path(shutil.copytree(shallow_run.path, "run"), "config.yaml")
    config.write_text(config.read_text().replace("sample_rate: 16000", "sample_rate: 8000"))
    status, output, errors = cli("predict", "run", corpus)
    assert (status, output) == (2, "") and "audio.sample_rate: 16000" in errors
    assert "was edited" in cli("train", "--config", config, "--out", "run")[2]
    assert cli("train", "--config", config, "--out", "run", "--overwrite")[0] == 0
    assert "edited" not in cli("predict", "run", corpus)[2]


MEDDLING = """
import os, pathlib, signal, lightning, torch

class Saving(lightning.Callback):
    def on_train_end(self, trainer, module):
        pathlib.Path(trainer.default_root_dir).mkdir(exist_ok=True)
        pathlib.Path(trainer.default_root_dir, "notes.txt").write_text("mine")

class Failing(lightning.Callback):
    def on_train_start(self, trainer, module):
        failure = os.environ.get("FAILURE", "").split()
        if failure[:1] == [str(trainer.datamodule.fold_data.fold)]:
            if failure[1] == "signal":
                os.kill(os.getpid(), signal.SIGTERM)
            else:
                next(module.parameters()).data.fill_(torch.nan)
"""


MEDDLING_KEYS = [
    "trainer.max_epochs=1",
    "trainer.callbacks=[meddling.Saving, meddling.Failing]",
    "trainer.logger=CSVLogger",
]


@pytest.fixture(scope="module")
def meddling_module(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(write_lines(tmp_path_factory.mktemp("module") / "meddling.py", MEDDLING).parent)
        yield


@pytest.fixture(scope="module")
def meddled_run(meddling_module, tiny, corpus, tmp_path_factory):
    return covidnet.train(tiny, corpus, tmp_path_factory.mktemp("meddled") / "run", overrides=MEDDLING_KEYS).path


@pytest.fixture
def meddling(meddling_module, cli, tiny, corpus):
    return lambda *more: cli("train", "--config", tiny, "--data", corpus, "--out", "run", *MEDDLING_KEYS, *more)


def test_a_file_that_was_saved_among_the_logs_during_training_is_kept(meddling, train):
    assert meddling("--fold", 0)[0] == 0 and list(Path("run").rglob("metrics.csv"))
    assert train("--out", "run", "--overwrite")[0] == 0
    assert names_in("run/audio/fold_0/logs") == {"notes.txt"}


@pytest.mark.parametrize("flags", [["seed=1"], ["--fold", 1]])
def test_a_network_that_diverges_leaves_the_old_run(meddling, meddled_run, monkeypatch, flags):
    shutil.copytree(meddled_run, "run")
    before = snapshot("run")
    monkeypatch.setenv("FAILURE", "1 diverge")
    status, _, errors = meddling("--overwrite", *flags)
    assert status == 2 and "is not finite" in errors and "as it was before" in errors and snapshot("run") == before


def test_the_old_run_waits_until_the_new_one_is_finished(meddling, meddled_run, monkeypatch, corpus):
    shutil.copytree(meddled_run, "run")
    scores = covidnet.predict("run", corpus).scores
    monkeypatch.setenv("FAILURE", "1 signal")
    for seed in (1, 2):
        assert "kept in run/.replaced" in meddling("--overwrite", f"seed={seed}")[2]
        assert covidnet.predict("run/.replaced", corpus).scores.equals(scores)
    monkeypatch.delenv("FAILURE")
    assert "keeping 1 of 3" in meddling("seed=2")[2] and not Path("run/.replaced").exists()


def test_a_fusion_comes_back_with_its_members(meddling, monkeypatch, fusion):
    before = snapshot(shutil.copytree(fusion, "run"))
    monkeypatch.setenv("FAILURE", "0 diverge")
    assert meddling("--overwrite")[0] == 2 and snapshot("run") == before
