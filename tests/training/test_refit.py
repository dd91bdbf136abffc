"""`training.refit`: training on the inner split too, in a second network or in the last epoch."""

import json
import os
import signal
from dataclasses import replace
from pathlib import Path

import lightning
import numpy as np
import pytest
from helpers import by_key, train_unreported
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import covidnet

pytestmark = [
    pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"),
    pytest.mark.slow,
    pytest.mark.xdist_group("refit"),
]

UNSTEERED = ["training.scheduler=OneCycleLR", "data.folds=2", "model.dropout=0", "normalise=training"]
REFIT = [*UNSTEERED, "training.refit=true"]
LAST_EPOCH = [*UNSTEERED, "training.keep=last", "training.refit=last_epoch"]


@pytest.fixture(scope="module")
def refitted(tiny, corpus, tmp_path_factory):
    return train_unreported(tiny, corpus, tmp_path_factory.mktemp("runs") / "refitted", overrides=REFIT)


def test_the_inner_scores_are_of_a_network_that_never_met_them(tiny, corpus, refitted):
    plain = covidnet.train(tiny, corpus, "plain", overrides=UNSTEERED)
    assert by_key(refitted.inner_scores).equals(by_key(plain.inner_scores))
    assert not np.allclose(by_key(refitted.scores), by_key(plain.scores), atol=1e-3)


def test_the_refit_is_fitted_on_all_but_the_scored_fold(tiny, corpus, monkeypatch):
    fitted, from_data = [], covidnet.DetectorModule.from_data
    monkeypatch.setattr(
        covidnet.DetectorModule,
        "from_data",
        lambda data: fitted.append({example.sample.id for example in data.fold_data.fit}) or from_data(data),
    )
    run = covidnet.train(tiny, corpus, "run", overrides=REFIT, fold=0)
    fold = run.folds()[0]
    assert fitted == [{*fold.fit, *fold.inner}, {*fold.fit}]
    seen = json.loads(run.fold("audio", 0).seen.read_text())["fitted"]
    assert sum(mark.startswith("subject") for mark in seen) == len(fold.fit + fold.inner)


def test_the_refit_is_what_predicts_and_has_its_own_curves(corpus, refitted):
    folder = refitted.fold("audio", 0)
    scores = folder.scores()[0]
    predicted = covidnet.predict(refitted, [corpus.parent / f"{id}.wav" for id in scores["id"]], fold=0)
    np.testing.assert_allclose(predicted.scores["score"], scores["score"], atol=1e-4)
    tags = EventAccumulator(str(folder.refit.path)).Reload().Tags()["scalars"]
    assert "train/loss" in tags and "validation/auc" not in tags
    assert not list(refitted.path.rglob("*.ckpt"))


def interrupt_once(monkeypatch, is_due):
    step, sent = covidnet.DetectorModule.training_step, []

    def interrupted(module, batch, index):
        if not sent and is_due(module):
            sent.append(os.kill(os.getpid(), signal.SIGTERM))
        return step(module, batch, index)

    monkeypatch.setattr(covidnet.DetectorModule, "training_step", interrupted)


@pytest.mark.parametrize("is_in_refit", [True, False])
def test_it_resumes_in_either_training(cli, tiny, corpus, refitted, monkeypatch, is_in_refit):
    interrupt_once(
        monkeypatch, lambda module: module.current_epoch and module.trainer.datamodule.fold_data.is_refit == is_in_refit
    )
    command = ("train", "--config", tiny, "--data", corpus, "--out", "run", *REFIT)
    assert cli(*command)[0] == 128 + signal.SIGTERM
    status, _, errors = cli(*command)
    title = "fold 0, refit" if is_in_refit else "fold 0"
    assert status == 0 and f"{title}: resuming at epoch 2" in errors
    for table in ("scores", "inner_scores"):
        assert by_key(getattr(covidnet.Run("run"), table)).equals(by_key(getattr(refitted, table)))
    assert cli(*command, "--overwrite", "training.refit=false", "trainer.max_epochs=1")[0] == 0
    assert not list(Path("run").rglob("refit/*"))


@pytest.mark.parametrize(("keys", "fixture"), [(REFIT, "refitted"), (LAST_EPOCH, "went_on")])
def test_two_ranks_give_the_scores_of_one(tiny, corpus, request, keys, fixture):
    runs = (
        covidnet.train(tiny, corpus, "two", overrides=[*keys, "trainer.devices=2"], fold=0),
        request.getfixturevalue(fixture),
    )
    for tables in zip(*(run.fold("audio", 0).scores() for run in runs), strict=True):
        np.testing.assert_allclose(*(table["score"] for table in tables), atol=1e-3)


@pytest.mark.parametrize(
    "steering",
    [
        "training.keep=best",
        "training.scheduler=null",
        "training.scheduler=ReduceLROnPlateau",
        "trainer.callbacks=[{class_path: EarlyStopping, init_args: {monitor: validation/loss}}]",
    ],
)
def test_a_steered_training_is_not_refitted_and_says_so(cli, tiny, corpus, steering):
    status, _, errors = cli("train", "--config", tiny, "--data", corpus, "--out", "run", "--fold", 0, *REFIT, steering)
    assert status == 0 and "training.refit has no effect" in errors and ", refit" not in errors


def test_a_refitted_network_cannot_start_one_that_is_validated_on_its_people(tiny, corpus, refitted):
    with pytest.raises(covidnet.CovidnetError, match="saw subjects or audio"):
        covidnet.train(tiny, corpus, "next", overrides=[*UNSTEERED, f"init.run={refitted.path}"])


class StopAfterTwoEpochs(lightning.Callback):
    def on_train_epoch_end(self, trainer, module):
        trainer.should_stop = trainer.current_epoch == 1


@pytest.fixture(scope="module")
def went_on(tiny, corpus, tmp_path_factory):
    return train_unreported(tiny, corpus, tmp_path_factory.mktemp("runs") / "went_on", overrides=LAST_EPOCH)


def test_the_inner_split_is_scored_before_it_joins_the_last_epoch(tiny, corpus, went_on):
    """The same training, stopped one epoch short, never meets the inner split."""
    folder = went_on.fold("audio", 0)
    stop = f"trainer.callbacks=[{{class_path: {__name__}.StopAfterTwoEpochs}}]"
    short = covidnet.train(tiny, corpus, "short", overrides=[*UNSTEERED, "training.keep=last", stop], fold=0).fold(
        "audio", 0
    )
    assert by_key(folder.scores()[1]).equals(by_key(short.scores()[1]))
    assert list(folder.record().validation_scores) == ["1", "2"]
    fold = went_on.folds()[0]
    seen = json.loads(folder.seen.read_text())["fitted"]
    assert sum(mark.startswith("subject") for mark in seen) == len(fold.fit + fold.inner)


def test_only_the_last_epoch_draws_from_the_inner_split(tiny, corpus):
    data = covidnet.FoldDataModule(tiny, corpus, overrides=UNSTEERED).fold_data
    chunks = covidnet.FoldDataModule(replace(data, inner_joins_last_epoch=True)).chunks
    drawn = [
        {index for draw in chunks.draws(epoch, range(40), 0, 1) for index in draw.recordings} for epoch in range(3)
    ]
    assert drawn == [set(range(len(data.fit)))] * 2 + [set(range(len(data.fit + data.inner)))]


def test_it_resumes_within_the_last_epoch(cli, tiny, corpus, went_on, monkeypatch):
    interrupt_once(monkeypatch, lambda module: module.current_epoch == 2)
    command = ("train", "--config", tiny, "--data", corpus, "--out", "run", *LAST_EPOCH)
    assert cli(*command)[0] == 128 + signal.SIGTERM
    status, _, errors = cli(*command)
    assert status == 0 and "resuming at epoch 3" in errors
    for table in ("scores", "inner_scores"):
        assert by_key(getattr(covidnet.Run("run"), table)).equals(by_key(getattr(went_on, table)))
