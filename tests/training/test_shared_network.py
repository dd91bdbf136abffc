"""One network for all modalities gives the tracks, files and predictions of one for each."""

import os
import shutil
import signal

import numpy as np
import pytest
from helpers import by_key, train_unreported

import covidnet

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow, pytest.mark.xdist_group("shared network")]

SHARED = "training.shared_network=true"
TRACKS = ("breathing", "cough", "speech")


@pytest.fixture(scope="module")
def shared(tiny, three_sounds, tmp_path_factory):
    return train_unreported(tiny, three_sounds, tmp_path_factory.mktemp("runs") / "shared", overrides=[SHARED])


def test_it_has_the_same_rows_and_one_set_of_weights_a_fold(shared, three_track_run):
    for table in ("scores", "inner_scores"):
        assert by_key(getattr(shared, table)).index.equals(by_key(getattr(three_track_run, table)).index)
    for k in range(3):
        assert len({shared.fold(track, k).weights.read_bytes() for track in TRACKS}) == 1
        assert [set(shared.fold(track, k).scores()[0]["track"]) for track in TRACKS] == [{track} for track in TRACKS]


def test_it_is_fitted_on_every_modality_of_the_fitted_people_alone(tiny, three_sounds, shared):
    fold = shared.folds()[1]
    data = covidnet.FoldDataModule(tiny, three_sounds, track="cough", fold=1, overrides=[SHARED]).fold_data
    expected = {(id, track) for id in fold.fit for track in TRACKS} - {("demo000", "speech")}
    assert {(example.sample.id, example.track) for example in data.fit} == expected
    assert {(example.sample.id, example.track) for example in data.scored} == {(id, "cough") for id in fold.scored}


def test_it_predicts_its_own_scores(shared, three_sounds):
    expected = shared.scores.query("fold == 2").set_index(["id", "track"])["score"]
    predicted = covidnet.predict(shared, three_sounds, fold=2).scores.set_index(["id", "track"])["score"]
    np.testing.assert_allclose(predicted[expected.index], expected, atol=1e-4)


def test_it_is_one_cluster_task_a_fold_until_every_track_has_it(tiny, three_sounds, shared):
    def trainings():
        plan = covidnet.submit([tiny], three_sounds, "study", overrides=[SHARED], dry_run=True)
        return [task.fold for task in plan.tasks if task.kind == "train"]

    assert trainings() == [0, 1, 2]
    run = covidnet.Run(shutil.copytree(shared.path, f"study/tiny-{three_sounds.parent.name}"))
    run.fold("speech", 1).weights.write_bytes(b"damaged")
    assert trainings() == [1]
    covidnet.train(tiny, three_sounds, run.path, overrides=[SHARED], track="cough", fold=1)
    assert trainings() == [] and by_key(run.scores).equals(by_key(shared.scores))


@pytest.mark.usefixtures("blank_tensorboard_plots")
def test_it_resumes_to_the_same_scores(cli, tiny, three_sounds, shared, monkeypatch):
    command = ("train", "--config", tiny, "--data", three_sounds, "--out", "run", SHARED)
    with monkeypatch.context() as patch:
        patch.setattr(covidnet.DetectorModule, "on_validation_end", lambda _: os.kill(os.getpid(), signal.SIGTERM))
        assert cli(*command)[0] == 128 + signal.SIGTERM
    status, _, errors = cli(*command)
    assert status == 0 and "all tracks, fold 0: resuming" in errors
    assert by_key(covidnet.Run("run").scores).equals(by_key(shared.scores))
