"""The rule itself: what a fold learns owes nothing to the people whom it scores."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import TINY, TINY_EVENTS, sound_with_events, without_audit_and_report, write_events, write_lines

import covidnet
from covidnet.config.plain_yaml import dump_yaml
from covidnet.inference.model_set import ModelSet
from covidnet.inference.predictors import Predictors

pytestmark = [pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"), pytest.mark.slow]

PEOPLE, RATE = 60, 8000
SHALLOW = {"frontend": {"name": "logmel", "n_mels": 12, "deltas": 0}, "pool": ["mean"], "audio": {"sample_rate": RATE}}
NETWORK = {key: value for key, value in TINY.items() if key != "data"} | {"audio": {"sample_rate": RATE}}
EARLY_STOP = "[{class_path: EarlyStopping, init_args: {monitor: validation/loss, patience: 1}}]"
LAST = "training.keep=last"
STEERED = {
    "best epoch": ["training.keep=best"],
    "plateau": ["training.plateau_epochs=1"],
    "scheduler": [LAST, "training.scheduler={class_path: ReduceLROnPlateau, init_args: {patience: 0}}"],
    "early stop": [LAST, f"trainer.callbacks={EARLY_STOP}"],
    "shared network": ["training.keep=best", "training.shared_network=true", "training.whole_recordings=true"],
    "live": ["training.keep=best", "normalise=training", "augment.noise_snr_db=[10,20]", "training.balance_on=site"],
}
FITTED = {
    "search": ["model.name=svm", "model.C=[0.01,1,100]", "fitting.pca=[1,4]", "fitting.imbalance=smote"],
    "refit": ["model.name=lr", "fitting.refit=true", "augment.speed=[0.8,0.99]", "inputs.metadata=age,site"],
    "frames": ["model.name=lr", "pool=null", "fitting.imbalance=undersample", "training.balance_on=site"],
    "joined": ["model.name=knn", "inputs.join_modalities=true", "fitting.imbalance=information_rate"],
}


def write_voice(path, label, seed, voice=None):
    """A faint sign of the label, so that models differ and validation has something to decide."""
    rng, times = np.random.default_rng(seed), np.arange(int(0.3 * RATE)) / RATE
    voice_rng = np.random.default_rng(seed if voice is None else voice)
    levels = np.exp(voice_rng.normal(size=6)) * [1, 1, np.exp(1.2 * label), 1, 1, 1]
    tones = levels @ np.sin(2 * np.pi * np.outer([200, 500, 900, 1500, 2200, 3200], times))
    sound = tones * (np.sin(2 * np.pi * 7 * times) > 0) + rng.normal(size=len(times))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.9 * sound / np.abs(sound).max(), RATE)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Three given folds; the same with other labels, sounds and metadata in fold 0; and new people to ask about."""
    folder, header = tmp_path_factory.mktemp("leaks"), "path,subject,modality,label,fold,age,site"

    def rows(people, is_changed):
        for person, modality in ((person, modality) for person in people for modality in ("cough", "speech")):
            label, changed = person % 2, is_changed and person % 3 == 0
            name = f"{modality}/{person}b.wav" if changed else f"{modality}/{person}.wav"
            write_voice(folder / name, label, [person, len(modality), changed])
            metadata = f"{20 + person % 17 + 30 * changed},{'abc'[2 if changed else person // 6 % 2]}"
            yield f"{name},p{person},{modality},{label ^ changed},{person % 3},{metadata}"

    return [
        write_lines(folder / f"{name}.csv", header, *rows(people, name == "changed"))
        for name, people in (("first", range(PEOPLE)), ("changed", range(PEOPLE)), ("new", range(100, 108)))
    ]


def config(keys):
    Path("system.yaml").write_text(dump_yaml(keys))
    return "system.yaml"


def answers(run, new):
    return covidnet.predict(run, new, fold=0).scores["score"].to_numpy()


def learned_twice(system, tables, keys, **options):
    runs = [
        covidnet.train(config(system), table, f"{table.stem}{len(keys)}", overrides=keys, **options)
        for table in tables[:2]
    ]
    return runs, [answers(run, tables[2]) for run in runs]


@pytest.mark.parametrize("keys", STEERED.values(), ids=STEERED)
def test_a_network(tables, keys):
    keys = [*keys, "trainer.max_epochs=6", "trainer.limit_train_batches=3"]
    if "training.shared_network=true" not in keys:
        keys.append("data.modalities=cough")
    _, (first, changed) = learned_twice(NETWORK, tables, keys, fold=0)
    np.testing.assert_allclose(changed, first, atol=1e-5)
    # Under these settings validation does steer, so a leak would have shown.
    _, (first, changed) = learned_twice(NETWORK, tables, [*keys, "training.select_on=scored_fold"], fold=0)
    assert np.abs(changed - first).max() > 1e-3


@pytest.mark.parametrize("keys", FITTED.values(), ids=FITTED)
def test_an_estimator(tables, keys):
    _, (first, changed) = learned_twice(SHALLOW | {"model": {"name": "lr"}}, tables, keys, fold=0)
    np.testing.assert_allclose(changed, first, atol=1e-5)


def of_fold_0(run):
    inner = run.inner_scores.query("fold == 0")["score"].tolist()
    return [*inner, *(metrics["folds"][0]["threshold"] for metrics in run.metrics["tracks"].values())]


@pytest.fixture(scope="module")
def recipes(tables, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    models = {"lr": {"name": "lr", "C": 1}, "knn": {"name": "knn", "k": 3}}
    systems = [SHALLOW | {"name": name, "model": model} for name, model in models.items()]
    recipe = write_lines(folder / "recipe.yaml", dump_yaml({"systems": systems, "fusion": {"method": "adaptive"}}))
    with without_audit_and_report():
        return [covidnet.train(recipe, table, folder / table.stem) for table in tables[:2]]


@pytest.mark.xdist_group("recipes")
def test_a_recipes_weights_and_its_and_its_members_thresholds(tables, recipes):
    first, changed = recipes
    np.testing.assert_allclose(answers(changed, tables[2]), answers(first, tables[2]), atol=1e-5)
    for part in ("", "members/lr"):
        assert of_fold_0(covidnet.Run(changed.path / part)) == pytest.approx(of_fold_0(covidnet.Run(first.path / part)))
    others = [covidnet.predict(run, tables[2], fold=1).scores["score"] for run in recipes]
    assert np.abs(others[0] - others[1]).max() > 0.05  # the other folds did learn from the change


@pytest.mark.parametrize("method", ["stacking", "best", "rank"])
@pytest.mark.xdist_group("recipes")
def test_a_fusion(tables, recipes, method):
    first, changed = (covidnet.fuse(sorted(run.path.glob("members/*")), run.name, method=method) for run in recipes)
    np.testing.assert_allclose(answers(changed, tables[2]), answers(first, tables[2]), atol=1e-5)
    assert of_fold_0(changed) == pytest.approx(of_fold_0(first))


def test_the_class_that_is_predicted(tables):
    """Fold 0's people are all given the commonest class, which would move a rule that had seen them."""
    systems = [SHALLOW | {"name": name, "model": {"name": name}} for name in ("lr", "knn")]
    recipe = config({"systems": systems, "fusion": {"method": "stacking"}})
    rules, predicted = [], []
    for table in tables[:2]:
        rows = pd.read_csv(table).query("modality == 'cough'")
        labels = np.array(["a", "b", "c"])[rows["subject"].str[1:].astype(int) // 3 % 4 % 3]
        is_changed = (table.stem == "changed") & (rows["fold"] == 0) & (labels == "c")
        rows.assign(label=np.where(is_changed, "a", labels)).to_csv(table.with_name("classes.csv"), index=False)
        run = covidnet.train(recipe, table.with_name("classes.csv"), table.stem, overrides=["data.classes=a,b,c"])
        predicted.append(covidnet.predict(run, tables[0], fold=0, check=False).scores)
        rules.append([Predictors(ModelSet(run, fold, False)).of("cough").offsets for fold in (0, 1)])
        held_out = run.scores.query("fold == 0").set_index("id")["predicted"]
        again = covidnet.predict(run, table.with_name("classes.csv"), fold=0, check=False).scores.set_index("id")[
            "predicted"
        ]
        assert again[held_out.index].tolist() == held_out.tolist()
    pd.testing.assert_frame_equal(*predicted, atol=1e-5)
    np.testing.assert_allclose(rules[0][0], rules[1][0], atol=1e-4)
    assert np.abs(rules[0][1] - rules[1][1]).max() > 0.01  # the other folds did learn from the change


def test_a_sweeps_choice(tables):
    """Fold 0's labels are turned round, so by its own scores the worse setting would win."""
    system, choices = config(SHALLOW | {"model": {"name": "lr", "C": 1}, "data": {"modalities": ["cough"]}}), []
    for table in tables[:2]:
        plan = covidnet.submit([system], table, table.stem, sweep=["fitting.pca=1,12"], local=True)
        choices.append(json.loads((plan.sweep / "sweep.json").read_text())["tracks"]["cough"]["best"]["choices"][0])
    assert choices[0] == choices[1]


def with_sides(table, name, val, relabelled=()):
    """A fixed split, whose inner subjects are those with these numbers."""
    rows = pd.read_csv(table).query("modality == 'cough'")
    people = rows["subject"].str[1:].astype(int)
    rows["split"] = np.where(rows.pop("fold") == 0, "test", np.where(people.isin(val), "val", "train"))
    rows.assign(label=rows["label"] ^ people.isin(relabelled)).to_csv(table.with_name(name), index=False)
    return table.with_name(name)


def test_inner_scores_are_of_a_model_that_never_saw_their_labels_even_if_it_is_refitted(tables):
    system = config(SHALLOW | {"model": {"name": "lr", "C": 1}, "fitting": {"refit": True}})
    first, changed = (
        covidnet.train(system, with_sides(tables[0], f"{name}.csv", range(15), relabelled), name)
        for name, relabelled in (("kept", ()), ("turned", [person for person in range(15) if person % 3]))
    )
    np.testing.assert_allclose(changed.inner_scores["score"], first.inner_scores["score"], atol=1e-5)
    assert np.abs(changed.scores["score"] - first.scores["score"]).max() > 0.05


def test_starting_weights_were_not_fitted_on_our_inner_split(tables):
    table, other = (with_sides(tables[0], f"val{first}.csv", range(first, first + 15)) for first in (0, 15))
    keys = ["trainer.max_epochs=1", "trainer.limit_train_batches=1"]
    covidnet.train(config(NETWORK), other, "source", overrides=keys)
    covidnet.train("system.yaml", other, "same_split", overrides=[*keys, "init.run=source"])
    with pytest.raises(covidnet.CovidnetError, match="saw subjects or audio"):
        covidnet.train("system.yaml", table, "run", overrides=[*keys, "init.run=source"])


def test_the_search_over_settings_gains_nothing_from_knowing_a_voice(tables):
    """With a person on both sides of its split, one neighbour would always be right, and would be chosen."""
    rows = []
    for person, sitting in np.ndindex(90, 3):
        write_voice(f"{person}_{sitting}.wav", person % 2, [person, sitting], voice=person)
        rows.append(f"{person}_{sitting}.wav,p{person},{person % 2}")
    table, system = write_lines("m.csv", "path,subject,label", *rows), config(SHALLOW | {"model": {"name": "knn"}})
    searched, many = (
        covidnet.train(system, table, name, overrides=[f"model.k={values}"], fold=0)
        for name, values in (("searched", "[1,31]"), ("many", "31"))
    )
    files = sorted(tables[2].parent.glob("cough/10?.wav"))
    np.testing.assert_array_equal(answers(searched, files), answers(many, files))


def with_target(table, kind):
    """The same people with a label of another kind. In the changed table, it is turned round for those of fold 0."""
    rows = pd.read_csv(table).query("modality == 'cough'")
    detail = rows["subject"].str[1:].astype(int) // 6 % 2
    labels = {
        "continuous": 10 * rows["label"] + detail + 100 * ((table.stem == "changed") & (rows["fold"] == 0)),
        "ordinal": rows["label"] + detail,
        "multilabel": np.where(rows["label"], "a;", "") + np.where(detail, "b", ""),
    }
    rows.assign(label=labels[kind]).to_csv(table.with_name(f"{kind}_{table.name}"), index=False)
    return table.with_name(f"{kind}_{table.name}")


@pytest.mark.parametrize("kind", ["continuous", "ordinal", "multilabel"])
def test_the_models_the_fusion_and_the_predictions_of_other_targets(tables, kind, monkeypatch):
    monkeypatch.setattr("covidnet.stats.number_metrics.COVERAGE", 0.8)  # eight inner subjects can set no more
    last_epoch = {"keep": "last", "scheduler": "OneCycleLR", "refit": "last_epoch"}
    systems = [
        NETWORK | {"name": "network", "training": NETWORK["training"] | last_epoch},
        SHALLOW | {"name": "searched", "model": {"name": "lr", "C": [0.01, 1]}, "fitting": {"search_folds": 2}},
    ]
    recipe = config({"systems": systems, "data": {"target": kind}, "fusion": {"method": "adaptive"}})
    runs = [covidnet.train(recipe, with_target(table, kind), table.stem) for table in tables[:2]]
    columns = runs[0].target.score_columns()
    files = sorted(tables[2].parent.glob("cough/10?.wav"))
    first, changed = ([covidnet.predict(run, files, fold=fold, check=False).scores for fold in (0, 1)] for run in runs)
    np.testing.assert_allclose(changed[0][columns], first[0][columns], atol=1e-4)
    assert (changed[1][columns] - first[1][columns]).abs().max(axis=None) > 0.05  # the other folds did learn from it
    if kind != "continuous":
        assert changed[0]["predicted"].tolist() == first[0]["predicted"].tolist()
    if kind == "continuous":
        widths = [run.scores.query("fold == 0").eval("high - low").mean() for run in runs]
        assert widths[0] == pytest.approx(widths[1], abs=1e-3)
    if kind == "multilabel":
        thresholds = [run.metrics["tracks"]["cough"]["classes"]["a"]["thresholds"][0] for run in runs]
        assert thresholds[0] == pytest.approx(thresholds[1], abs=1e-4)


@pytest.mark.parametrize("keys", [{"training.refit": True}, {"training.keep": "best"}], ids=["shipped", "steered"])
def test_the_network_its_shape_and_the_thresholds_of_timed_events(keys):
    """Fold 0's events are made three times as long, and change their labels."""
    rows = pd.read_csv(write_events(Path("events"), 24))
    rows["fold"] = rows["subject"].str[1:].astype(int) % 3
    is_changed = (rows["fold"] == 0) & rows["label"].isin(["hum", "whistle"])
    changed = rows.assign(
        end=rows["end"].mask(is_changed, 3 * rows["end"] - 2 * rows["start"]),
        label=rows["label"].mask(is_changed, rows["label"].map({"hum": "whistle", "whistle": "hum"})),
    )
    keys = TINY_EVENTS | {"training.chunk_frames": "auto", "training.min_batches": 4, "training.batch_size": 4} | keys
    runs = []
    for name, table in (("first", rows), ("changed", changed)):
        table.to_csv(f"events/{name}.csv", index=False)
        runs.append(covidnet.train("events", f"events/{name}.csv", name, overrides=keys))
    sound, _ = sound_with_events(100)
    first, changed = ([covidnet.load(run, fold=fold).score(sound, 8000) for fold in (0, 1)] for run in runs)
    np.testing.assert_allclose(changed[0], first[0], atol=1e-4)
    assert (changed[1] - first[1]).abs().max(axis=None) > 0.05  # the other folds did learn from the change
    first, changed = ([run.fold("cough", fold).record().events for fold in (0, 1)] for run in runs)
    assert changed[0] == first[0] and changed[1].median_seconds != first[1].median_seconds
