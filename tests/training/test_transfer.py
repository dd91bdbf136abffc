from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import write_corpus

import covidnet
from covidnet.stored_models.network import load_tensors

pytestmark = [pytest.mark.usefixtures("unreported", "blank_tensorboard_plots"), pytest.mark.slow]

FROZEN = ["training.learning_rate=1e-12", "trainer.max_epochs=1"]
WEIGHT = "classifier.head.0.weight"


def test_the_start_is_the_mean_of_the_same_folds_three_models(tiny, three_sounds, three_track_run):
    keys = [*FROZEN, f"init.run={three_track_run.path}", "init.tracks=all"]
    run = covidnet.train(tiny, three_sounds, "run", overrides=keys, fold=1, track="cough")
    sources = [
        load_tensors(three_track_run.fold(track, 1).weights)[WEIGHT] for track in ("breathing", "cough", "speech")
    ]
    torch.testing.assert_close(load_tensors(run.fold("cough", 1).weights)[WEIGHT], sum(sources) / 3)


@pytest.mark.parametrize("keys", [["data.split_seed=1"], ["data.split_seed=1", "init.compare_subject_ids=false"]])
def test_a_model_that_saw_the_scored_fold_is_refused(tiny, corpus, run, keys):
    with pytest.raises(covidnet.CovidnetError, match="saw subjects or audio"):
        covidnet.train(tiny, corpus, "run", overrides=[f"init.run={run.path}", *keys])
    assert not Path("run").exists()


def test_what_the_sources_source_saw_counts_too(tiny, corpus, run):
    other = write_corpus(Path("other"), first_seed=100)
    covidnet.train(tiny, other, "middle", overrides=[*FROZEN, f"init.run={run.path}"])
    with pytest.raises(covidnet.CovidnetError, match="saw subjects or audio"):
        covidnet.train(tiny, corpus, "last", overrides=["init.run=middle", "data.split_seed=1"])


def test_a_trained_front_end_is_taken_too_or_else_warned_of(cli, tiny, corpus):
    cqt = ["frontend.name=cqcc", "frontend.backend=nnaudio", "frontend.bins_per_octave=6", "frontend.f_min=500"]
    trainable = [*cqt, "frontend.trainable=true", "trainer.limit_train_batches=2", "trainer.max_epochs=1"]
    source = covidnet.train(tiny, corpus, "source", overrides=[*trainable, "training.frontend_learning_rate=0.01"])
    keys = [*trainable, *FROZEN, "training.frontend_learning_rate=1e-12", "init.run=source"]
    run = covidnet.train(tiny, corpus, "run", overrides=keys, fold=0)
    np.testing.assert_allclose(*(trained.fold("audio", 0).scores()[0]["score"] for trained in (run, source)), atol=1e-5)
    command = ("train", "--config", tiny, "--data", corpus, "--fold", 0, *cqt, *FROZEN, "init.run=source")
    assert "also trained its front-end, and those weights are not taken" in cli(*command)[2]
    assert "Warning" not in cli(*command, "--out", "live", "training.features=live")[2]
