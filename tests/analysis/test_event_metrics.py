"""The metrics of timed events against sed_eval, SciPy and scikit-learn; and `score` on anyone's events."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import reference_f1, write_lines
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import average_precision_score

import covidnet
from covidnet.stats.event_decoding import Decoder, HeldOut, decoders_to_try, learn_decoder
from covidnet.stats.event_metrics import match


def crowded(rng, count, seconds=4):
    starts = np.sort(rng.uniform(0, seconds, count))
    return np.c_[starts, starts + rng.uniform(0.05, 2, count), rng.random(count)].round(3)


@given(st.integers(0, 10**6))
def test_the_events_above_any_threshold_have_as_many_matches_as_they_can(seed):
    rng = np.random.default_rng(seed)
    true, found = crowded(rng, rng.integers(15), 1), crowded(rng, rng.integers(15), 1)
    found[:, 2] = rng.permutation(len(found))
    apart = np.abs(true[:, None, :2] - found[:, :2])
    fits = (apart[..., 0] <= 0.5) & (apart[..., 1] <= np.maximum(0.5, np.diff(true[:, :2]) / 5))
    matches = match(true, found, 0.5)
    hits = np.flatnonzero(matches >= 0)
    assert len(set(matches[hits])) == len(hits) and fits[matches[hits], hits].all()
    for threshold in found[:, 2]:
        above = fits[:, found[:, 2] >= threshold]
        assert (found[hits, 2] >= threshold).sum() == above[linear_sum_assignment(above, maximize=True)].sum()


@pytest.fixture
def tables():
    """Twelve files of 6 s with true events, and found ones near some of them. Two have a stretch unlabelled."""
    rng, true, found = np.random.default_rng(0), [], []
    for file in range(12):
        soundfile.write(f"{file}.wav", rng.normal(0, 0.1, 6 * 4000), 4000)
        true += [(f"{file}.wav", 1, 2.5, "?")] * (file < 2)
        for label in ("a", "b"):
            events = crowded(rng, 5)
            true += [(f"{file}.wav", start, end, label) for start, end, _ in events]
            near = np.r_[events[:4] + rng.normal(0, 0.15, (4, 3)), crowded(rng, 2)]
            found += [(f"{file}.wav", abs(start), abs(start) + abs(end - start), label) for start, end, _ in near]
    true, found = (pd.DataFrame(rows, columns=["path", "start", "end", "label"]) for rows in (true, found))
    true.to_csv("true.csv", index=False)
    found.to_csv("found.csv", index=False)
    return true, found


@pytest.mark.parametrize("collar", [0.06, 0.2, 0.5])
def test_the_f1_is_that_of_sed_eval(tables, collar):
    true, found = tables
    metrics = covidnet.score("found.csv", "true.csv", collar=collar)["tracks"]["audio"]
    assert 0 < metrics["f1"] == pytest.approx(reference_f1(true, found, collar))
    of_a = reference_f1(true[true["label"] != "b"], found[found["label"] == "a"], collar)
    assert metrics["labels"]["a"]["f1"] == pytest.approx(of_a)
    assert metrics["f1_ci"][0] < metrics["f1"] < metrics["f1_ci"][1]
    false_alarms = metrics["found"] * (1 - metrics["precision"])
    assert metrics["false_alarms_per_hour"] == pytest.approx(false_alarms / (12 * 6 - 3) * 3600)


def test_the_average_precision_and_the_counts_have_their_known_values():
    """Every second found event is true, and a third of the true ones are never found."""
    rng = np.random.default_rng(0)
    scores, is_true = rng.integers(1, 100, 60) / 100, np.arange(60) % 2 == 0
    found = pd.DataFrame({"path": np.arange(60) // 20, "start": 10.0 * np.arange(60), "score": scores})
    found = found.assign(path=found["path"].astype(str) + ".wav", end=found["start"] + 1)
    missed = found[:15].assign(start=lambda rows: rows["start"] + 5, end=lambda rows: rows["end"] + 5)
    pd.concat([found[is_true], missed]).drop(columns="score").assign(label="x").to_csv("true.csv", index=False)
    found.to_csv("found.csv", index=False)
    metrics = covidnet.score("found.csv", "true.csv")["tracks"]["audio"]
    assert metrics["average_precision"] == pytest.approx(average_precision_score(is_true, scores) * 30 / 45)
    assert (metrics["count_mae"], metrics["count_bias"]) == pytest.approx((25 / 3, 5))  # 20 for 25, 10 and 10
    assert metrics["false_alarms_per_hour"] is None  # the files are not there to say how long they are
    found.assign(score=40 * scores - 20).to_csv("logits.csv", index=False)
    on_another_scale = covidnet.score("logits.csv", "true.csv")["tracks"]["audio"]
    assert on_another_scale["average_precision"] == pytest.approx(metrics["average_precision"])


def test_found_events_may_be_named_by_ids_and_have_the_headers_of_dcase(tables, cli):
    _, found = tables
    found["path"] = found["path"].str.removesuffix(".wav")
    found.set_axis(["filename", "onset", "offset", "event_label"], axis=1).to_csv("dcase.tsv", sep="\t", index=False)
    status, out, _ = cli("score", "dcase.tsv", "--labels", "true.csv", "--json")
    assert status == 0 and json.loads(out) == json.loads(json.dumps(covidnet.score("found.csv", "true.csv")))
    assert "How well the counts agree" in cli("score", "dcase.tsv", "--labels", "true.csv")[1]


def test_only_the_scored_side_of_a_split_counts(tables):
    true, found = tables
    is_scored = true["path"].str.len() > 5
    true.assign(fold=np.where(is_scored, 0, -1)).to_csv("split.csv", index=False)
    metrics = covidnet.score("found.csv", "split.csv")["tracks"]["audio"]
    assert (metrics["samples"], metrics["f1"]) == (2, pytest.approx(reference_f1(true[is_scored], found)))


@pytest.mark.parametrize(
    ("row", "cause"), [("99.wav,0,1,a", "not among the labelled"), ("0.wav,0,1,c", "no true event is a 'c'")]
)
def test_events_that_the_labels_know_nothing_of_are_refused(tables, row, cause):
    write_lines("more.csv", Path("found.csv").read_text() + row)
    with pytest.raises(covidnet.CovidnetError, match=cause):
        covidnet.score("more.csv", "true.csv")


def ideal_frames(events, count=400):
    frames, places = np.zeros((count, 3)) + np.array([0, 1, 1]), np.arange(count)
    for start, end in events:
        inside = (places >= start) & (places < end)
        frames[inside] = np.c_[np.ones(inside.sum()), places[inside] - start, end - places[inside]]
    return frames


def test_votes_part_events_that_touch_and_edges_do_not():
    events = [(20.3, 50.3), (50.3, 95), (200, 204)]
    by_votes = Decoder(0.03).candidates(ideal_frames(events), 0.01)
    np.testing.assert_allclose(by_votes[:, :2], np.array(events) / 100, atol=1e-3)
    assert (by_votes[:, 2] > 0.9).all()
    by_edges = Decoder(0, edge=0.5, shortest=0.05).candidates(ideal_frames(events), 0.01)
    np.testing.assert_allclose(by_edges, [[0.205, 0.945, 1]], atol=1e-3)


def test_a_decoder_learns_to_drop_what_is_faint_or_brief_and_to_distrust_wrong_votes():
    true = np.array([[0.5, 1, 1], [2, 2.5, 1]])
    frames = ideal_frames([(50, 100), (200, 250), (300, 308), (120, 170)])
    frames[120:170, 0] = 0.55
    nothing = np.zeros((0, 3))
    tried = list(decoders_to_try(0.5, has_votes=True))
    decoder = learn_decoder(HeldOut([frames], [true], [nothing], ["ann"], 0.01, 0.1), tried, 0.5)
    assert decoder.edge is None and 0.55 < decoder.threshold < 1 and 0.08 < decoder.shortest < 0.5
    frames[:, 1:] = 2
    assert learn_decoder(HeldOut([frames], [true], [nothing], ["ann"], 0.01, 0.1), tried, 0.5).edge is not None


def test_a_threshold_does_not_follow_one_person_who_has_most_of_the_events():
    """Everyone has one plain event and a faint false one. Ann also has many faint true ones."""

    def person(faint_true):
        faint = [(100 * index, 100 * index + 50) for index in range(2, 2 + faint_true)]
        frames = ideal_frames([(0, 50), (100, 150), *faint], 100 * faint_true + 200)
        frames[100:, 0] *= 0.2
        return frames, np.c_[np.array([(0, 50), *faint]) / 100, np.ones(1 + faint_true)]

    def threshold(people):
        frames, true = zip(*people, strict=True)
        held_out = HeldOut(frames, true, [np.zeros((0, 3))] * len(true), range(len(true)), 0.01, 0.1)
        return learn_decoder(held_out, [Decoder(0.1)], 0.5).threshold

    assert threshold([person(12), *[person(0)] * 9]) > 0.2 >= threshold([person(3)] * 10)


def test_the_parts_in_which_a_long_recording_is_decoded_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    frames = ideal_frames([(start, start + 30) for start in range(5, 3000, 47)], 3000) * rng.uniform(0.7, 1, (3000, 3))
    whole = Decoder(0.05).candidates(frames, 0.01)
    monkeypatch.setattr("covidnet.stats.event_decoding._FRAMES_AT_A_TIME", 301)
    monkeypatch.setattr("covidnet.stats.event_decoding._CONTEXT_FRAMES", 200)
    np.testing.assert_allclose(Decoder(0.05).candidates(frames, 0.01), whole, atol=1e-3)
    assert len(whole) == 64


def test_a_threshold_lies_midway_between_the_false_and_the_true_events():
    frames = np.zeros((400, 1))
    frames[50:70], frames[150:170], frames[250:270] = 0.9, 0.5, 0.9
    true = np.array([[0.5, 0.7], [2.5, 2.7]])
    held_out = HeldOut([frames] * 3, [true] * 3, [np.zeros((0, 2))] * 3, range(3), 0.01, 0.05)
    assert learn_decoder(held_out, [Decoder(0, 0.3)], 0.2).threshold == pytest.approx(0.7, abs=0.015)
