"""Every kind of target goes through training, the report, prediction, an external test and export.

All but timed events also go through fusion and `explain`, which refuse those.
"""

import functools
import io
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import soundfile
from helpers import (
    GRADES,
    TINY,
    TINY_EVENTS,
    reference_f1,
    write_classes,
    write_events,
    write_quantities,
    write_several_labels,
)
from onnx_graph.example_page import example_page, numbers_in
from serve.calling import post
from sklearn.metrics import cohen_kappa_score, mean_absolute_error, roc_auc_score

import covidnet
from covidnet.config.plain_yaml import dump_yaml
from covidnet.report.views import VIEWS
from covidnet.targets import KINDS, target_in_columns


class Example(NamedTuple):
    write_corpus: Callable  # takes a folder and `first_seed`, and gives the manifest of a corpus that is easy to learn
    data_keys: dict
    score_columns: list[str]
    reference_headline: Callable  # of one fold's rows, by another library


def mean_auc_of_classes(rows):
    names = [column.removeprefix("score:") for column in rows if column.startswith("score:")]
    return np.mean([roc_auc_score(rows["label"] == name, rows[f"score:{name}"]) for name in names])


def mean_auc_of_labels(rows):
    """A label's cells are taken from `label`, which the shuffled tables have too."""
    aucs = []
    for name in ("hum", "whistle"):
        known = rows[~rows["label"].str.contains(f"{name}?", regex=False)]
        aucs.append(roc_auc_score(known["label"].str.contains(name), known[f"score:{name}"]))
    return np.mean(aucs)


def f1_of_events(rows):
    def listed(column):
        events = [
            (path, *event[:3])
            for path, cell in zip(rows["path"], rows[column], strict=True)
            for event in json.loads(cell)
        ]
        return pd.DataFrame(events, columns=["path", "start", "end", "label"])

    return reference_f1(pd.concat([listed("label"), rows[["path"]]]), listed("score"))


EXAMPLES = {
    "events": Example(write_events, {}, ["score"], f1_of_events),
    "binary": Example(
        functools.partial(write_classes, counts={"negative": 12, "positive": 12}),
        {},
        ["score"],
        lambda rows: roc_auc_score(rows["label"], rows["score"]),
    ),
    "multiclass": Example(
        functools.partial(write_classes, counts={"low": 10, "middle": 10, "high": 10}),
        {"classes": ["low", "middle", "high"]},
        ["score:low", "score:middle", "score:high"],
        mean_auc_of_classes,
    ),
    "ordinal": Example(
        functools.partial(write_classes, counts=dict.fromkeys(GRADES, 10)),
        {"target": "ordinal", "classes": GRADES},
        ["score"],
        lambda rows: cohen_kappa_score(rows["label"], rows["predicted"], labels=GRADES, weights="quadratic"),
    ),
    "continuous": Example(
        write_quantities,
        {"target": "continuous"},
        ["score"],
        lambda rows: mean_absolute_error(rows["label"], rows["score"]),
    ),
    "multilabel": Example(
        write_several_labels, {"target": "multilabel"}, ["score:hum", "score:whistle"], mean_auc_of_labels
    ),
}
SYSTEMS = [
    {"name": "network"} | {key: TINY[key] for key in ("frontend", "model", "training", "trainer")},
    {"name": "linear", "frontend": TINY["frontend"], "pool": ["mean", "std"], "model": {"name": "lr", "C": 1}},
]


class Case(NamedTuple):
    kind: str
    example: Example
    run: covidnet.Run
    corpus: Path
    new_corpus: Path


@pytest.fixture(scope="module", params=[pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS])
def case(request, tmp_path_factory):
    """A recipe of a network and an estimator, with a learned fusion; or for timed events, their one config."""
    example, folder = EXAMPLES[request.param], tmp_path_factory.mktemp("target")
    corpus = example.write_corpus(folder / "corpus")
    recipe = {
        "data": {"folds": 2} | example.data_keys,
        "audio": TINY["audio"],
        "systems": SYSTEMS,
        "fusion": {"method": "stacking"},
    }
    (folder / "recipe.yaml").write_text(dump_yaml(recipe))
    config, overrides = ("events", TINY_EVENTS) if request.param == "events" else (folder / "recipe.yaml", ())
    run = covidnet.train(config, corpus, folder / "run", overrides=overrides)
    return Case(request.param, example, run, corpus, example.write_corpus(folder / "new", first_seed=100))


@pytest.fixture(scope="module")
def new_scores(case):
    return covidnet.predict(case.run, case.new_corpus, check=False).scores.set_index("id")


def events_in(scores):
    """Gives the events of a score table as `predict` does."""
    events = [
        (id, *[*event, 1][:4])
        for id, cell in zip(scores["id"], scores["score"], strict=True)
        for event in json.loads(cell)
    ]
    return pd.DataFrame(events, columns=["id", "start", "end", "label", "score"]).set_index("id")


def assert_same_events(first, second):
    first, second = (
        table.reset_index().sort_values(["id", "label", "start"], ignore_index=True) for table in (first, second)
    )
    assert len(first) > 0
    pd.testing.assert_frame_equal(first, second, check_dtype=False, atol=2e-3)


def test_every_kind_has_a_view_and_an_example():
    assert set(KINDS) == set(VIEWS) == set(EXAMPLES)


def test_the_run_and_its_score_table_both_name_the_target(case):
    for run in case.run.with_members():
        assert json.loads((run.path / "run.json").read_text())["target"]["kind"] == case.kind
        table = pd.read_csv(run.path / "scores.csv")
        assert [column for column in table if column.startswith("score")] == case.example.score_columns
        assert target_in_columns(table.columns) == run.target


def test_a_label_survives_being_written_and_read(case):
    target = case.run.target
    cells = case.run.scores if case.kind == "events" else pd.read_csv(case.corpus, dtype=str, keep_default_na=False)
    labels = [target.parse_cell(text) for text in cells["label"]]
    table = pd.DataFrame({"label": target.cells_of([*labels, None])})
    *known, unknown = target.labels_in(table)
    assert np.array_equal(known, labels) and np.all(unknown == target.unknown)
    assert [target.parse_cell(target.name_of(label)) for label in labels] == labels


def test_each_system_learns_and_its_headline_is_the_references(case):
    headline = case.run.target.headline
    for run in case.run.with_members():
        folds = [run.scores] if headline.is_pooled else [rows for _, rows in run.scores.groupby("fold")]
        value = run.metrics["tracks"]["cough"][headline.key]
        assert value == pytest.approx(np.mean([case.example.reference_headline(rows) for rows in folds]))
        low, high = run.metrics["tracks"]["cough"][f"{headline.key}_ci"]
        assert low <= value <= high

        rng = np.random.default_rng(0)
        shuffled = [rows.assign(label=rng.permutation(rows["label"])) for rows in folds for _ in range(10)]
        by_chance = np.quantile([headline.merit(case.example.reference_headline(rows)) for rows in shuffled], 0.9)
        assert headline.merit(value) > by_chance


def test_a_bare_score_file_gets_the_runs_headline(case):
    key = case.run.target.headline.key
    scored = covidnet.score(case.run.path / "scores.csv")
    assert scored["tracks"]["cough"][key] == pytest.approx(case.run.metrics["tracks"]["cough"][key])


def test_fusing_the_members_gives_the_recipes_scores(case):
    if case.kind == "events":
        with pytest.raises(covidnet.CovidnetError, match="timed events"):
            covidnet.fuse([case.run, case.run.path / "scores.csv"], "fused")
        return
    fused = covidnet.fuse(case.run.members(), "fused", method="stacking")
    pd.testing.assert_frame_equal(fused.scores, case.run.scores, atol=1e-5)


def test_the_report_and_the_paper_give_the_headline(case):
    headline = case.run.target.headline
    value = f"{case.run.metrics['tracks']['cough'][headline.key]:.3f}"
    page = case.run.report.read_text()
    assert headline.title in page and value in page and case.run.metrics["audit"]["tracks"]
    covidnet.write_report(case.run, paper="paper")
    assert any(value in path.read_text() for path in Path("paper").glob("*.tex"))


def test_a_fold_predicts_its_held_out_scores_again(case):
    columns = case.example.score_columns
    held_out = case.run.scores.query("fold == 1").set_index("id")
    predicted = covidnet.predict(case.run, case.corpus, fold=1, check=False).scores.set_index("id")
    if case.kind == "events":
        assert_same_events(predicted[predicted.index.isin(held_out.index)], events_in(held_out.reset_index()))
    else:
        np.testing.assert_allclose(predicted.loc[held_out.index, columns], held_out[columns], atol=1e-3)
    assert set(case.run.target.prediction_columns) <= set(predicted.columns)


def test_an_external_test_scores_as_predict_does(case, new_scores):
    columns = case.example.score_columns
    evaluation = covidnet.evaluate(case.run, case.new_corpus, "evaluation")
    scores = evaluation.scores.set_index("id")
    if case.kind == "events":
        assert_same_events(events_in(evaluation.scores), new_scores)
    else:
        np.testing.assert_allclose(scores.loc[new_scores.index, columns], new_scores[columns], atol=1e-5)
    value = evaluation.metrics["tracks"]["cough"][case.run.target.headline.key]
    assert value == pytest.approx(case.example.reference_headline(scores))
    is_judged = "The probabilities " in " ".join(evaluation.metrics["external"]["verdict"])
    assert is_judged == (case.kind not in ("events", "continuous"))


def test_a_loaded_run_scores_and_predicts_as_predict_does(case, new_scores):
    row = next(pd.read_csv(case.new_corpus).itertuples())
    waveform, rate = soundfile.read(case.new_corpus.parent / row.path)
    loaded = covidnet.load(case.run, check=False)
    if case.kind == "events":
        id = Path(row.path).stem
        assert_same_events(loaded.predict(waveform, rate).assign(id=id).set_index("id"), new_scores.loc[[id]])
        return
    expected = new_scores.loc[row.id]
    np.testing.assert_allclose(
        loaded.score(waveform, rate), expected[case.example.score_columns].astype(float), atol=1e-4
    )
    if case.kind == "continuous":
        assert loaded.predict(waveform, rate) == pytest.approx(tuple(expected[["score", "low", "high"]]), abs=1e-4)
    elif case.kind == "multilabel":
        assert (";".join(loaded.predict(waveform, rate)) or "none") == expected["predicted"]
    elif case.kind != "binary":
        assert loaded.predict(waveform, rate) == expected["predicted"]


@pytest.mark.slow
def test_the_page_of_errors_the_comparison_and_an_explanation(case, new_scores):
    covidnet.write_report(case.run, errors=2)
    assert case.run.errors_page.read_text().count("<audio") >= 2
    compared = case.run.members() or [case.run, covidnet.Run(shutil.copytree(case.run.path, "copy"))]
    page = covidnet.write_report(compared, out="compared.html").read_text()
    assert all(run.name in page for run in compared) and "p = " in page
    row = next(pd.read_csv(case.new_corpus).itertuples())
    if case.kind == "events":
        with pytest.raises(covidnet.CovidnetError, match="timed events"):
            covidnet.explain(case.run, case.new_corpus.parent / row.path)
        return
    explanation = covidnet.explain(case.run, case.new_corpus.parent / row.path, out="why.html")
    column = f"score:{explanation.of_class}" if explanation.of_class else "score"
    assert explanation.score == pytest.approx(new_scores.loc[row.id, column], abs=1e-4)
    assert (explanation.bands["rank"] == 1).any()


def test_probabilities_are_the_same_from_predict_and_load_and_are_judged(case, cli):
    row = next(pd.read_csv(case.new_corpus).itertuples())
    waveform, rate = soundfile.read(case.new_corpus.parent / row.path)
    status, out, errors = cli("predict", case.run.path, case.new_corpus, "--no-check", "--prevalence", "20%")
    if case.kind in ("events", "continuous"):
        assert status == 2 and "--prevalence is for classes" in errors
        with pytest.raises(covidnet.CovidnetError, match="is for classes"):
            covidnet.load(case.run).probability(waveform, rate, prevalence=0.2)
        return
    chances = pd.read_csv(io.StringIO(out), index_col="id").filter(like="probability")
    loaded = covidnet.load(case.run, check=False).probability(waveform, rate, prevalence=0.2)
    np.testing.assert_allclose(loaded, chances.loc[row.id], atol=1e-4)
    labels = pd.read_csv(case.new_corpus, index_col="id")["label"]
    for column in chances:
        has_it = labels.str.contains(f"{column.partition(':')[2] or 'positive'}(?!\\?)")
        assert chances[column][has_it].mean() > chances[column][~has_it].mean() + 0.3
    assert "Calibration error" in case.run.report.read_text()


def test_a_served_run_replies_as_predict_does(case):
    prevalence = None if case.kind in ("events", "continuous") else 0.2
    table = covidnet.predict(case.run, case.new_corpus, prevalence=prevalence).scores
    expected, path = first_usable(case, table)
    with covidnet.serve_run(case.run, port=0, prevalence=prevalence) as server:
        _, reply = post(server.address, path)
    assert "can be judged" in reply["words"]["check"] and "unknown" not in " ".join(reply["words"]["details"])
    if case.kind == "events":
        found = pd.DataFrame(reply["events"]).assign(id=expected["id"]).set_index("id")
        assert_same_events(found, table.set_index("id").loc[[expected["id"]]])
    else:
        assert {name: reply[name] for name in table.columns[1:]} == pytest.approx(expected[1:].to_dict(), abs=1e-4)


def first_usable(case, table):
    """Gives a row of `predict`, and its file."""
    if case.kind == "events":
        return table.iloc[0], case.new_corpus.parent / f"{table['id'][0]}.wav"
    row = table[table["usable"] == 1].iloc[0]
    return row, case.new_corpus.parent / pd.read_csv(case.new_corpus, index_col="id")["path"][row["id"]]


@pytest.fixture(scope="module")
def exported(case):
    prevalence = None if case.kind in ("events", "continuous") else 0.2
    return covidnet.export(case.run, case.run.path.with_name("run.onnx"), prevalence=prevalence), prevalence


@pytest.mark.slow
def test_an_exported_file_scores_and_predicts_as_predict_does(case, new_scores, exported):
    file, prevalence = exported
    session = onnxruntime.InferenceSession(file)
    checked = covidnet.predict(case.run, case.new_corpus, prevalence=prevalence).scores.set_index("id")
    for row in pd.read_csv(case.new_corpus).iloc[::5].itertuples():
        waveform, _ = soundfile.read(case.new_corpus.parent / row.path, dtype="float32")
        names = [output.name for output in session.get_outputs()]
        outputs = dict(zip(names, session.run(None, {"waveform": waveform}), strict=True))
        assert list(outputs.get("classes", [])) == (case.run.target.class_names or [])
        if case.kind == "events":
            id = Path(row.path).stem
            events = pd.DataFrame(outputs["events"], columns=new_scores.columns)
            events = events.assign(id=id, label=outputs["classes"][events["label"].astype(int)])
            assert_same_events(events.set_index("id"), new_scores.loc[[id]])
            continue
        expected = checked.loc[row.id]
        for name in ("score", "probability", "low", "high"):
            of_name = expected.filter(regex=f"^{name}").to_numpy(float)
            np.testing.assert_allclose(outputs.get(name, []), of_name, atol=1e-3)
        if "predicted" in expected:
            named = expected["predicted"].split(";") if expected["usable"] else []
            assert list(outputs["predicted"]) == [name for name in named if name != "none"]


@pytest.mark.slow
def test_the_manuals_page_shows_what_predict_does(case, exported, tmp_path):
    file, prevalence = exported
    table = covidnet.predict(case.run, case.new_corpus, prevalence=prevalence).scores
    expected, path = first_usable(case, table)
    with example_page("chromium", tmp_path) as page:
        page.opens(file)
        text = page.says_of(path)
    if case.kind == "events":
        assert text.startswith(f"{(table['id'] == expected['id']).sum()} events\n") and f"{expected['label']}: " in text
        return
    numbers = expected.filter(regex="^(score|probability|low|high)").rename(lambda name: name.replace(":", " of "))
    assert numbers_in(text) == pytest.approx(numbers.to_dict(), abs=1e-3)
    assert "predicted" not in expected or f"predicted: {expected['predicted'].replace(';', ', ')}\n" in text
