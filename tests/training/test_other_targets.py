"""Training on quantities, grades and several labels. tests/targets has what every kind must do."""

import json

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import soundfile
import torch
import transformers
from helpers import GRADES, train_unreported, write_classes, write_lines, write_quantities, write_several_labels
from torch import nn

import covidnet
from covidnet.stored_models.network import load_tensors

pytestmark = [pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"), pytest.mark.slow]

KEYS = {
    "continuous": ["data.target=continuous"],
    "ordinal": ["data.target=ordinal", f"data.classes={','.join(GRADES)}"],
    "multilabel": ["data.target=multilabel"],
}
SHALLOW = ["data.folds=2", "audio.sample_rate=8000", "frontend.name=logmel", "frontend.n_mels=12", "frontend.deltas=0"]
SHALLOW += ["fitting.pca=null", "fitting.search_folds=2"]


@pytest.fixture(scope="module")
def corpora(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    return {
        "continuous": write_quantities(folder / "continuous", first_seed=200),
        "ordinal": write_classes(folder / "ordinal", dict.fromkeys(GRADES, 12), first_seed=300),
        "multilabel": write_several_labels(folder / "multilabel", first_seed=400),
    }


def gain_over_chance(run):
    """The share of the way from guessing to no error."""
    (metrics,) = run.metrics["tracks"].values()
    if metrics["target"] == "continuous":
        return 1 - metrics["mae"] / metrics["constant_mae"]
    return metrics["kappa"] if metrics["target"] == "ordinal" else 2 * metrics["auc"] - 1


MODELS = {
    "lr": ["model.C=[1,10]"],
    "svm": ["model.C=10", "model.gamma=1", "fitting.refit=true"],
    "taylor_svm": ["model.C=10", "model.gamma=0.2"],
    "knn": ["model.k=2", "model.weights=distance"],
    "rf": ["model.trees=10", "model.criterion=gini", "model.max_depth=4"],
    "adaboost": ["model.rounds=2", "model.trees=5", "model.max_depth=4"],
    "boosted_trees": ["model.trees=30", "model.max_depth=2"],
    "xgboost": ["model.trees=30", "model.max_depth=2", "model.learning_rate=0.3"],
}


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        *(("continuous", model) for model in MODELS),
        ("ordinal", "svm"),
        ("multilabel", "svm"),
        ("multilabel", "xgboost"),
    ],
)
def test_an_estimator_learns_and_is_stored_whole(corpora, kind, model):
    keys = [*SHALLOW, *KEYS[kind], f"model.name={model}", *MODELS[model]]
    run = train_unreported("mfcc_pca_svm", corpora[kind], "run", keys, final=model == "svm")
    assert gain_over_chance(run) > 0.4
    columns = run.target.score_columns()
    held_out = run.scores.query("fold == 1").set_index("id")
    again = covidnet.predict(run, corpora[kind], fold=1, check=False).scores.set_index("id")
    np.testing.assert_allclose(again.loc[held_out.index, columns], held_out[columns], atol=1e-4)
    if model == "svm":
        waveform, rate = soundfile.read(next(corpora[kind].parent.glob("*.wav")), dtype="float32")
        waveform = waveform[::2] * np.linspace(1, 0.1, len(waveform) // 2, dtype="float32")
        path = covidnet.export(run, "final.onnx", final=True, include_training_vectors=True)
        (exported,) = onnxruntime.InferenceSession(path).run(["score"], {"waveform": waveform})
        expected = covidnet.load(run, final=True, check=False).score(waveform, rate // 2)
        np.testing.assert_allclose(exported, np.ravel(expected), atol=1e-3)


def test_the_unit_of_a_quantity_changes_no_model(corpora):
    table = pd.read_csv(corpora["continuous"])
    table.assign(label=1000 * table["label"] + 5e4).to_csv(corpora["continuous"].with_name("grams.csv"), index=False)
    keys = [*SHALLOW, *KEYS["continuous"], "model.C=1", "model.gamma=1"]
    first, second = (
        train_unreported("mfcc_pca_svm", path, path.stem, keys).scores["score"]
        for path in (corpora["continuous"], corpora["continuous"].with_name("grams.csv"))
    )
    np.testing.assert_allclose((second - 5e4) / 1000, first, atol=0.01)


def test_a_users_own_estimator_must_suit_the_target(corpora):
    keys = [*SHALLOW, *KEYS["continuous"]]
    ridge = train_unreported(
        "mfcc_pca_svm", corpora["continuous"], "run", [*keys, "model.name=sklearn.linear_model.Ridge"]
    )
    assert gain_over_chance(ridge) > 0.4
    with pytest.raises(covidnet.CovidnetError, match="need a regressor"):
        train_unreported(
            "mfcc_pca_svm", corpora["continuous"], "no", [*keys, "model.name=sklearn.naive_bayes.GaussianNB"]
        )


class OneOutput(nn.Module):
    def __init__(self, input_dim):
        super().__init__()
        self.last = nn.Linear(6, 1)  # the order in which layers are made says nothing
        self.first = nn.Linear(input_dim, 6)

    def forward(self, chunks):
        return self.last(self.first(chunks.mean(1)).tanh())[:, 0]


OWN_NETWORK = [f"model.name={__name__}.OneOutput", "data.folds=2", "training.min_batches=20", "training.keep=last"]


@pytest.mark.parametrize("kind", KEYS)
def test_a_users_own_network_learns(tiny, corpora, kind):
    assert gain_over_chance(train_unreported(tiny, corpora[kind], "run", [*OWN_NETWORK, *KEYS[kind]])) > 0.4


def test_an_unknown_label_gives_no_gradient(tiny):
    module = covidnet.DetectorModule(covidnet.load_config(tiny, KEYS["multilabel"]), 12, classes=["a", "b"])
    logits = torch.tensor([[2.0, 2.0]], requires_grad=True)
    module.detector.loss_of(nn.BCEWithLogitsLoss(), logits, torch.tensor([[0.0, -1.0]])).backward()
    assert logits.grad[0, 0] > 0.4 and logits.grad[0, 1] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("source_kind", "kind", "network"),
    [("ordinal", "multilabel", []), ("multilabel", "continuous", OWN_NETWORK), ("ordinal", "multilabel", OWN_NETWORK)],
)
def test_another_targets_run_gives_its_body_and_not_its_head(tiny, corpora, source_kind, kind, network):
    keys = ["data.folds=2", *network, "trainer.max_epochs=1"]
    source = train_unreported(tiny, corpora[source_kind], "source", [*keys, *KEYS[source_kind]])
    frozen = [*keys, *KEYS[kind], "training.learning_rate=1e-12", "init.run=source"]
    run = covidnet.train(tiny, corpora[kind], "run", overrides=frozen, fold=0)

    def of_the_first_copy(each):
        weights = load_tensors(each.fold("cough", 0).weights)
        return {name.replace("classifier.0.", "classifier."): weight for name, weight in weights.items()}

    before, after = of_the_first_copy(source), of_the_first_copy(run)
    body, head = ("first.weight", "last.weight") if network else ("head.0.weight", "head.3.weight")
    torch.testing.assert_close(after[f"classifier.{body}"], before[f"classifier.{body}"])
    assert not torch.allclose(after[f"classifier.{head}"][0], before[f"classifier.{head}"][0], atol=1e-2)


def test_a_source_that_heard_the_same_people_under_another_label_is_refused(tiny, corpora):
    keys = ["trainer.max_epochs=1", *KEYS["continuous"]]
    train_unreported(tiny, corpora["continuous"], "source", [*keys, "data.label=height"])
    with pytest.raises(covidnet.CovidnetError, match="saw subjects or audio"):
        covidnet.train(tiny, corpora["continuous"], "run", overrides=[*keys, "init.run=source"])


@pytest.mark.parametrize("kind", KEYS)
def test_the_recipe_learns_each_kind_and_is_at_chance_on_shuffled_labels(corpora, kind):
    torch.manual_seed(0)
    config = transformers.WhisperConfig(d_model=12, encoder_layers=3, decoder_layers=1, init_std=0.2)
    transformers.WhisperModel(config).save_pretrained("whisper")
    keys = [*KEYS[kind], "data.folds=2", "systems.2.frontend.model=whisper"]
    for system, more in ((0, "model.width=8"), (1, "model.channels=8"), (3, "model.channels=4")):
        brief = (
            more,
            "training.min_batches=10",
            "training.learning_rate=0.02",
            "trainer.max_epochs=2",
            "training.batch_size=8",
            "training.refit=false",
        )
        keys += [f"systems.{system}.{key}" for key in brief]
    real, shuffled = (
        train_unreported("recommended", corpora[kind], f"run{shuffle}", [*keys, f"data.shuffle_labels={shuffle}"])
        for shuffle in (False, True)
    )
    assert ("rhythm" in real.member_names) == (kind == "continuous")
    assert gain_over_chance(real) > 0.4
    metrics = shuffled.metrics["tracks"]["cough"]
    if kind == "continuous":
        assert metrics["against_constant"]["difference_ci"][1] > 0
    else:
        assert metrics[f"{shuffled.target.headline.key}_ci"][0] <= {"ordinal": 0, "multilabel": 0.5}[kind]


@pytest.mark.pictures
def test_a_sweep_chooses_the_lowest_error(corpora):
    keys = [*SHALLOW, *KEYS["continuous"], "model.gamma=1"]
    plan = covidnet.submit(
        ["mfcc_pca_svm"], corpora["continuous"], "runs", sweep=["model.C=0.001,10"], overrides=keys, local=True
    )
    results = json.loads((plan.sweep / "sweep.json").read_text())["tracks"]["cough"]
    assert set(results["best"]["choices"]) == {"model.C=10"}
    assert results["best"]["mae"] == min(setting["mae"] for setting in results["settings"])


def test_a_kept_level_can_be_learned(tiny):
    rows = []
    for person in range(30):
        decibels = -30 + person * 7 % 20
        noise = np.random.default_rng(person).normal(size=4000)
        soundfile.write(f"{person}.wav", noise * 10 ** (decibels / 20) / 2, 8000)
        rows.append(f"{person}.wav,{decibels}")
    path = write_lines("m.csv", "path,label", *rows)
    keys = [*SHALLOW, *KEYS["continuous"], "model.name=lr", "model.C=1"]
    scaled, kept = (
        train_unreported("mfcc_pca_svm", path, f"run{keep}", [*keys, f"audio.keep_level={keep}"])
        for keep in (False, True)
    )
    assert gain_over_chance(scaled) < 0.2 and gain_over_chance(kept) > 0.9
    session = onnxruntime.InferenceSession(covidnet.export(kept, "level.onnx"))
    noise = np.random.default_rng(99).normal(size=4000).astype("float32")
    assert session.run(["score"], {"waveform": noise / 20})[0][0] == pytest.approx(-20, abs=0.5)


@pytest.mark.parametrize(("slowest", "fastest", "seconds"), [(6, 40, 30), (40, 200, 5)])
def test_the_rhythm_config_counts_breaths_and_beats(slowest, fastest, seconds):
    rows, times = [], np.arange(seconds * 4000) / 4000
    for person, rate in enumerate(np.geomspace(slowest, fastest, 60)):
        rng = np.random.default_rng(person)
        phase = (times * rate / 60 + rng.random()) % 1
        envelope = np.exp(-(((phase - 0.2) / 0.08) ** 2)) + 0.5 * np.exp(-(((phase - 0.55) / 0.08) ** 2)) + 0.1
        soundfile.write(f"{person}.wav", 0.2 * envelope * rng.normal(size=len(times)), 4000)
        rows.append(f"{person}.wav,{rate:.2f}")
    keys = [
        *KEYS["continuous"],
        "data.folds=2",
        "training.min_batches=100",
        "trainer.max_epochs=1",
        "training.refit=false",
    ]
    run = covidnet.train("rhythm", write_lines("m.csv", "path,label", *rows), "run", overrides=keys, fold=0)
    scores = run.fold("audio", 0).scores()[0]
    assert (scores["score"] / scores["label"] - 1).abs().median() < 0.1
