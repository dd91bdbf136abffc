import io
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import write_sound

import covidnet


@pytest.fixture(scope="module")
def noisy_run(three_track_run, tmp_path_factory):
    """Its stored scores are made up: 800 people whose three sounds score independently, and alike in every model."""

    run = covidnet.Run(shutil.copytree(three_track_run.path, tmp_path_factory.mktemp("noisy") / "run"))
    rng, ids = np.random.default_rng(0), [f"p{index}" for index in range(800)]
    people = pd.DataFrame({"id": ids, "subject": ids, "repeat": 0, "fold": np.arange(800) % 3})
    people["label"] = np.arange(800) % 2
    rows = pd.concat(
        people.assign(track=track, score=rng.normal(0.4 + 0.1 * people["label"], 0.08))
        for track in ("breathing", "cough", "speech")
    )
    run.write_scores(rows, rows.assign(fold=(rows["fold"] + 1) % 3))
    return run


def test_a_person_with_fewer_sounds_gets_the_threshold_of_so_many(noisy_run):
    detector = covidnet.load(noisy_run)
    for sounds in (["cough"], ["cough", "speech"], ["breathing", "cough", "speech"]):
        point = detector.threshold(specificity=0.9, modalities=sounds)
        assert point.value == pytest.approx(0.4 + 1.2816 * 0.08 / len(sounds) ** 0.5, abs=0.012)
    assert detector.threshold(specificity=0.9) == point and point.sensitivity == pytest.approx(0.81, abs=0.05)


def test_each_row_is_decided_by_its_own_threshold(noisy_run, three_sounds):
    predictions = covidnet.predict(noisy_run, three_sounds, sensitivity=0.5, check=False)
    detector = covidnet.load(noisy_run)
    assert set(predictions.thresholds) == {"breathing", "cough", "speech", "fusion", "fusion of breathing, cough"}
    assert set(predictions.scores["decision"]) == {0, 1}
    for id, track, score, decision, _ in predictions.scores.itertuples(index=False):
        sounds = ["breathing", "cough"] if id == "demo000" else None
        assert decision == (score >= detector.threshold(sensitivity=0.5, track=track, modalities=sounds).value)


def test_the_command_adds_a_column_and_says_what_to_expect(cli, run, other_corpus):
    status, output, errors = cli("predict", run.path, other_corpus, "--sensitivity", 0.9)
    table = pd.read_csv(io.StringIO(output))
    labels = table["id"].str[1:].astype(int) % 2
    assert status == 0 and list(table) == ["id", "track", "score", "decision", "usable", "reason"]
    assert table["decision"][labels == 0].sum() == 0 and table["decision"][labels == 1].mean() > 0.5
    assert "and a sensitivity of 0.90 (" in errors and "positive (15)" in errors
    for _ in range(2):
        assert cli("predict", run.path, other_corpus, "--specificity", 0.5, "--out", "decided.csv")[0] == 0
    assert covidnet.score("decided.csv", other_corpus)["tracks"]["audio"]["auc"] > 0.9


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--specificity", 0.99], "for a specificity of 0.99: negative (16)"),
        (["--specificity", 0.9, "--fold", 0], "for a specificity of 0.9: negative ("),
        (["--specificity", 90], "between 0 and 1"),
        (["--sensitivity", "nan"], "between 0 and 1"),
        (["--specificity", 0.9, "--sensitivity", 0.9], "not both"),
        (["--specificity", 0.9, "--format", "dicova"], "no place for a decision"),
    ],
)
def test_a_rate_that_cannot_be_had_is_refused(cli, run, flags, message):
    status, output, errors = cli("predict", run.path, write_sound("new.wav"), *flags)
    assert (status, output) == (2, "") and message in errors


@pytest.mark.usefixtures("unreported")
def test_thresholds_from_a_steered_run_are_warned_of_whatever_its_notices_say(cli, tiny, corpus, run):
    steered = covidnet.train(tiny, corpus, "run", overrides=["training.select_on=scored_fold", "trainer.max_epochs=1"])
    steered.update_record(notices=[])
    for trained, is_warned in ((steered, True), (run, False)):
        errors = cli("predict", trained.path, write_sound("new.wav"), "--specificity", 0.5)[2]
        assert ("scores that are too good" in errors) == is_warned
