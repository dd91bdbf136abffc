"""Several classes, from the corpus to the report and on to new audio."""

import json
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
from helpers import TINY, train_unreported, write_classes, write_lines
from sklearn.metrics import roc_auc_score
from torch import nn

import covidnet
from covidnet.config.plain_yaml import dump_yaml

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("classes")]

COUNTS = {"healthy": 15, "Covid-19": 12, "asthma": 12}
CLASSES = ["asthma", "Covid-19", "healthy"]
SCORES = [f"score:{name}" for name in CLASSES]
ALL = ["data.classes=all", "data.folds=3"]
SHALLOW = {"frontend": {"name": "logmel", "n_mels": 12, "deltas": 0}, "pool": ["mean"], "audio": {"sample_rate": 16000}}


class OneLogit(nn.Module):
    """Knows nothing of classes."""

    def __init__(self, input_dim):
        super().__init__()
        self.layer = nn.Linear(input_dim, 1)

    def forward(self, chunks):
        return self.layer(chunks.amax(1))[:, 0]


class TakesOutputDim(nn.Module):
    def __init__(self, input_dim, output_dim):
        super().__init__()
        self.layer = nn.Linear(input_dim, output_dim)

    def forward(self, chunks):
        return self.layer(chunks.amax(1))


class FixedOutputs(TakesOutputDim):
    def __init__(self, input_dim, num_classes=3):
        super().__init__(input_dim, num_classes)


def config(keys, name="system.yaml"):
    return write_lines(name, dump_yaml(keys))


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_classes(tmp_path_factory.mktemp("classes"), COUNTS, ("cough", "breathing"))


@pytest.fixture(scope="module")
def recipe(people, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    systems = [
        TINY | {"name": "network", "normalise": "training"},
        SHALLOW | {"name": "svm", "model": {"name": "svm", "C": 1}},
    ]
    path = config({"systems": systems, "fusion": {"method": "adaptive"}}, folder / "recipe.yaml")
    return covidnet.train(path, people, folder / "run", overrides=ALL)


def assert_learns_and_predicts_as_it_scored(run, corpus, **options):
    rows = run.fold("cough", 0).scores()[0].set_index("id")
    assert roc_auc_score(rows["label"].map(CLASSES.index), rows[SCORES], multi_class="ovr") > 0.9
    again = covidnet.predict(run, corpus, fold=0, track="cough", **options).scores.set_index("id")
    np.testing.assert_allclose(again.loc[rows.index, SCORES], rows[SCORES], atol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        *({"name": name} for name in ("bigru", "cnn", "temporal_cnn")),
        {"name": "dnn", "layers": 2},
        {"name": "resnet", "backbone": "test_resnet", "pretrained": False},
        *({"name": f"{__name__}.{cls.__name__}"} for cls in (OneLogit, TakesOutputDim, FixedOutputs)),
    ],
    ids=lambda model: model["name"],
)
@pytest.mark.usefixtures("blank_tensorboard_plots")
def test_a_network(people, model):
    training = TINY["training"] | {"learning_rate": 0.02 if "." in model["name"] else 0.003, "keep": "last"}
    system = config(
        TINY
        | {
            "model": model,
            "normalise": "training",
            "training": training,
            "trainer": TINY["trainer"] | {"max_epochs": 8},
        }
    )
    run = covidnet.train(system, people, "run", overrides=ALL, fold=0, track="cough")
    assert_learns_and_predicts_as_it_scored(run, people, trust=True)


@pytest.mark.parametrize(
    "keys",
    [
        *([f"model.name={name}"] for name in ("svm", "knn", "rf", "adaboost", "boosted_trees", "xgboost")),
        ["model.penalty=l1", "model.C=1", "fitting.imbalance=smote"],
        ["pool=null", "model.C=1", "fitting.refit=true"],
        ["model.name=sklearn.linear_model.RidgeClassifier"],
    ],
    ids=" ".join,
)
@pytest.mark.usefixtures("blank_tensorboard_plots")
def test_an_estimator(people, keys):
    system = config(SHALLOW | {"model": {"name": "lr"}})
    run = covidnet.train(
        system, people, "run", overrides=[*ALL, "fitting.search_folds=2", *keys], fold=0, track="cough"
    )
    assert_learns_and_predicts_as_it_scored(run, people, trust=True)


@pytest.mark.parametrize("system", [TINY, SHALLOW | {"model": {"name": "xgboost"}}], ids=["network", "xgboost"])
def test_a_class_of_one_person_is_scored_by_models_that_never_met_it(cli, system):
    corpus = write_classes(Path("corpus"), {"a": 9, "lone": 1, "z": 9})
    listed = "data.classes=a,lone,z"
    status, output, _ = cli("train", "--config", config(system), "--data", corpus, "--out", "run", *ALL, listed)
    metrics = covidnet.Run("run").metrics["tracks"]["cough"]["classes"]
    assert status == 0 and "no training subject of lone" in output and "say little of a (9), lone (1)" in output
    assert metrics["lone"]["recall"] == 0 and metrics["z"]["auc"] > 0.8
    assert covidnet.predict("run", corpus).scores["predicted"].iloc[-1] == "z"


def test_the_files_of_a_recipe(recipe):
    for run in recipe.with_members():
        rows = pd.read_csv(run.path / "scores.csv")
        assert list(rows.columns) == ["id", "subject", "track", "repeat", "fold", "label", "predicted", *SCORES]
        assert rows[SCORES].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-6)
        assert list(run.metrics["tracks"]) == ["breathing", "cough", "fusion"]
    metrics = recipe.metrics["tracks"]["fusion"]
    assert metrics["confusion"] == np.diag([12, 12, 15]).tolist() and list(metrics["classes"]) == CLASSES
    assert covidnet.score(recipe.path)["tracks"] == recipe.metrics["tracks"]
    assert (recipe.path / "figures/fusion_confusion.svg").exists() and "Each class" in recipe.report.read_text()


def test_the_audit_says_which_class_the_site_gives_away(recipe):
    audit = recipe.metrics["audit"]
    given_away = []
    for name, class_audit in audit["tracks"]["fusion"]["classes"].items():
        (site,) = (shortcut for shortcut in class_audit["shortcuts"] if shortcut["name"] == "site")
        if site["near_perfect"]:
            given_away.append(name)
    assert given_away == ["asthma"]
    assert audit["verdict"][0].startswith("asthma, against the rest.") and "site nearly gives" in audit["verdict"][0]


@pytest.fixture(scope="module")
def reordered(people, tmp_path_factory):
    """A run with the classes in another order than the recipe's."""
    folder = tmp_path_factory.mktemp("reordered")
    system = config(SHALLOW | {"model": {"name": "lr", "C": 1}}, folder / "system.yaml")
    keys = ["data.classes=asthma,healthy,Covid-19", "data.folds=3", "data.modalities=cough"]
    return train_unreported(system, people, folder / "run", overrides=keys)


@pytest.mark.parametrize("method", ["mean", "logit", "rank", "unanimous", "stacking", "best"])
@pytest.mark.usefixtures("unreported")
def test_a_fusion_predicts_as_it_scored_whatever_the_order_of_its_members_classes(recipe, reordered, people, method):
    fused = covidnet.fuse([recipe.member("network"), reordered], "fused", method=method, shared=True)
    rows = fused.scores.query("fold == 1 and track == 'fusion'").set_index("id")
    again = covidnet.predict(fused, people, fold=1, track="fusion").scores.set_index("id").loc[rows.index]
    np.testing.assert_allclose(again[SCORES], rows[SCORES], atol=2e-3)
    assert again["predicted"].tolist() == rows["predicted"].tolist() and fused.metrics["tracks"]["cough"]["auc"] > 0.9


def test_predict_and_load_agree(cli, recipe):
    new = write_classes(Path("new"), dict.fromkeys(COUNTS, 1), first_seed=100)
    for _ in range(2):  # it replaces its own file
        assert cli("predict", recipe.path, new, "--out", "new.csv", "--specificity", "0.8")[0] == 0
    rows, detector = pd.read_csv("new.csv"), covidnet.load(recipe)
    sounds = [soundfile.read(f"new/cough{person}.wav")[0] for person in (100, 101, 102)]
    assert rows["predicted"].tolist() == list(COUNTS) == detector.predict(sounds, 16000, "cough")
    np.testing.assert_allclose(detector.score(sounds, 16000, "cough"), rows[SCORES], atol=1e-5)
    assert detector.classes == CLASSES and detector.score(sounds[0], 16000, "cough").shape == (3,)
    for name, point in detector.threshold(specificity=0.8, track="cough").items():
        assert rows[f"decision:{name}"].tolist() == (rows[f"score:{name}"] >= point.value).tolist()
    assert covidnet.score("new.csv", new)["tracks"]["cough"]["accuracy"] == 1
    assert "one score of yes or no" in cli("predict", recipe.path, new, "--format", "dicova")[2]


def test_explain_takes_the_predicted_class_or_the_one_asked_for(cli, recipe, people):
    sound = f"cough={people.parent / 'cough38.wav'}"
    scores = covidnet.predict(recipe, sound).scores.iloc[0]
    top, other = (covidnet.explain(recipe, sound, "page.html", of_class=name) for name in (None, "covid 19"))
    assert (top.of_class, other.of_class) == ("asthma", "Covid-19") and "for Covid-19" in Path("page.html").read_text()
    assert [top.score, other.score] == pytest.approx(scores[SCORES[:2]].tolist())
    assert top.bands["low"].iloc[0] < 300 * 1.6**2 < top.bands["high"].iloc[0] and top.bands["change"].iloc[0] < 0
    assert "Did you mean 'asthma'" in cli("explain", recipe.path, sound, "--class", "astma")[2]


def test_evaluate_on_a_corpus_with_other_names_that_lacks_a_class(cli, recipe):
    new = write_classes(Path("new"), {"control": 11, "covid_19": 11, "asthma": 0, "flu": 2}, first_seed=100)
    command = ("evaluate", recipe.path, new, "--out", "tested", "--overwrite")
    assert "in their order: asthma, Covid-19, healthy" in cli(*command, "data.classes=control,covid_19,asthma")[2]
    status, output, _ = cli(*command, "data.classes=asthma,covid_19,control")
    tested = covidnet.Run("tested")
    assert status == 0 and "nobody for asthma" in output and "control as healthy" in output
    assert tested.metrics["tracks"]["cough"]["confusion"] == np.diag([0, 11, 11]).tolist()
    assert [reason for _, reason in tested.skipped()] == ["no label: label is 'flu'"] * 2
    external = tested.metrics["external"]["tracks"]["cough"]
    assert (
        external["auc"]["found"] == tested.metrics["tracks"]["cough"]["auc"]
        and not external["classes"]["asthma"]["auc"]
    )
    assert "cough, healthy" in tested.report.read_text()
    assert covidnet.score("tested")["tracks"] == tested.metrics["tracks"]
    assert "for each of the run's classes" in cli(*command, "data.classes=flu,flu,control")[2]


def test_runs_are_compared_class_by_class(cli, recipe):
    status, output, _ = cli("report", *recipe.path.glob("members/*"))
    assert status == 0 and "p = " in output and Path("comparison_files/figures/cough_asthma_roc.svg").exists()


def test_a_sweep(people):
    system = config(SHALLOW | {"model": {"name": "lr", "C": 1}, "data": {"modalities": ["cough"]}})
    sent = covidnet.submit([system], people, "sweep", overrides=ALL, sweep=["fitting.pca=1,6"], local=True)
    for setting in json.loads((sent.sweep / "sweep.json").read_text())["tracks"]["cough"]["settings"]:
        metrics = covidnet.Run(Path("sweep", setting["runs"][0])).metrics["tracks"]["cough"]
        assert [setting["auc"], *setting["auc_ci"]] == pytest.approx([metrics["auc"], *metrics["auc_ci"]])


@pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")
def test_seven_shuffled_classes_are_at_chance_through_a_recipe():
    corpus = write_classes(Path("corpus"), dict(zip("abcdefg", [50, 40, 30, 30, 25, 20, 15], strict=True)))
    systems = [
        TINY | {"name": "network"},
        *(SHALLOW | {"name": name, "model": {"name": name}} for name in ("lr", "knn")),
    ]
    recipe = config({"systems": systems, "fusion": {"method": "stacking"}})
    results = {}
    for shuffled in ("true", "false"):
        run = covidnet.train(recipe, corpus, shuffled, overrides=[*ALL, f"data.shuffle_labels={shuffled}"])
        results[shuffled] = [system.metrics["tracks"]["cough"] for system in run.with_members()]
    for metrics in results["true"]:
        assert metrics["auc_ci"][0] < 0.5 < metrics["auc_ci"][1] < 0.65
        assert metrics["balanced_accuracy_ci"][0] < 1 / 7 < metrics["balanced_accuracy_ci"][1] < 0.3
    assert results["false"][0]["balanced_accuracy"] > 0.9


def test_batches_even_the_classes_out_but_for_a_very_rare_one(tiny):
    corpus = write_classes(Path("corpus"), {"common": 150, "less": 45, "rare": 3})
    data = covidnet.FoldDataModule(tiny, corpus, overrides=ALL)
    fitted = np.bincount([example.label for example in data.fold_data.fit])
    batches = np.array([np.bincount(batch["labels"], minlength=3) for batch in data.train_dataloader()])
    draws_per_sample = batches.sum(0) / fitted
    assert draws_per_sample / draws_per_sample[0] == pytest.approx([1, fitted[0] / fitted[1], 10], rel=0.03)
    assert np.ptp(batches, 0).max() <= 2


def test_a_network_of_ones_own_in_a_stock_trainer(tiny, people):
    data = covidnet.FoldDataModule(tiny, people, "cough", overrides=[*ALL, "normalise=training"])
    module = covidnet.DetectorModule.from_data(data, TakesOutputDim(data.input_dim, len(data.classes)))
    trainer = lightning.Trainer(max_epochs=6, enable_progress_bar=False, logger=False, accelerator="cpu")
    trainer.fit(module, datamodule=data)
    scores = trainer.predict(module, datamodule=data)[0]
    labels = [example.label for example in data.fold_data.scored]
    expected = roc_auc_score(labels, list(scores.values()), multi_class="ovr")
    assert (
        trainer.test(module, datamodule=data, verbose=False)[0]["test/auc"] == pytest.approx(expected)
        and expected > 0.9
    )
    loaded = covidnet.DetectorModule.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    chunks = torch.randn(2, 21, 12)
    torch.testing.assert_close(loaded(chunks), module(chunks))
    with pytest.raises(
        covidnet.CovidnetError, match=r"one logit for each chunk and class.*\[2, 3\], and it gave \[2\]"
    ):
        covidnet.DetectorModule.from_data(data, OneLogit(12))(chunks)


def test_batches_of_ones_own(tiny):
    module = covidnet.DetectorModule(covidnet.load_config(tiny, ["data.classes=a,b,c"]), 4)
    labels = torch.arange(48) % 3
    chunks = torch.randn(48, 5, 4, generator=torch.Generator().manual_seed(0)) + 3 * torch.eye(4)[labels, None]
    trainer = lightning.Trainer(max_epochs=8, barebones=True, accelerator="cpu")
    trainer.fit(module, torch.utils.data.DataLoader(list(zip(chunks, labels, strict=True)), 12))
    assert (module.eval()(chunks).argmax(1) == labels).float().mean() > 0.9
    with pytest.raises(covidnet.CovidnetError, match="a label from 0 to 2"):
        module.training_step((chunks, labels + 1))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("training.loss=BCEWithLogitsLoss", "Use CrossEntropyLoss"),
        (
            "training.loss={class_path: CrossEntropyLoss, init_args: {weight: [1, 2]}}",
            "a weight for each of the classes",
        ),
        ("training.balance_on=site", "training.balance_on needs positives and negatives"),
        ("augment.classes=positive", "augment.classes=positive needs positives and negatives"),
    ],
)
def test_keys_for_yes_and_no_are_refused_before_any_work(tiny, people, key, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        covidnet.train(tiny, people, "run", overrides=[*ALL, key])
    assert not Path("run").exists()


def test_runs_with_nobody_to_spare_for_an_inner_split_are_fused(unreported):
    corpus = write_classes(Path("corpus"), dict.fromkeys("abc", 3))
    keys = ["data.classes=all", f"data.split_lists={write_lines('test.txt', 'p0', 'p3', 'p6')}"]
    runs = [
        covidnet.train(config(SHALLOW | {"model": {"name": name}}), corpus, name, overrides=keys)
        for name in ("lr", "svm")
    ]
    assert runs[0].inner_scores.empty and covidnet.fuse(runs, "fused").scores["predicted"].tolist() == ["a", "b", "c"]
