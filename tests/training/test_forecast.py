"""A long run says how long it will take, before its first fold."""

import re

import pytest
from helpers import by_key

import covidnet
from covidnet.training import forecast

pytestmark = pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")


@pytest.fixture(autouse=True)
def every_corpus_is_large(monkeypatch):
    monkeypatch.setattr(forecast, "_LEAST_SECONDS_OF_SOUND", 0)


def test_the_minutes_follow_the_number_of_steps(cli, tiny, corpus, monkeypatch):
    monkeypatch.setattr("covidnet.training.cross_validate.launch", lambda *_: None)
    monkeypatch.setattr("timeit.repeat", lambda *_, **__: [0.5])
    command = ("train", "--config", tiny, "--data", corpus, "resources.parallel_folds=1", "training.min_batches=4000")
    errors = cli(*command)[2]
    minutes = int(re.search(r"will take about (\d+) min", errors.partition("Training tiny")[0])[1])
    assert minutes == pytest.approx(3 * 3 * 4000 * 0.5 / 60, rel=0.01)  # folds, epochs, steps and seconds


def test_a_brief_run_is_told_nothing_and_the_trial_changes_no_score(cli, tiny, corpus, run):
    errors = cli("train", "--config", tiny, "--data", corpus, "--out", "tried", "--fold", 0)[2]
    assert "will take" not in errors
    tried, plain = (each.fold("audio", 0).scores()[0] for each in (covidnet.Run("tried"), run))
    assert by_key(tried).equals(by_key(plain))
