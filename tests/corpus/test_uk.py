"""On a made-up copy of the UK study, laid out as its documentation says."""

from pathlib import Path

import pytest
from helpers import write_lines, write_sound
from sklearn.metrics import roc_auc_score

import covidnet

pytestmark = pytest.mark.slow

SIDES = ["train"] * 12 + ["val"] * 4 + ["test"] * 12 + ["long"] * 4 + [""] * 2
MATCHED = range(16, 22)
MORE_SPLITS = ["stratum_matched_rebalanced_test", "matched_train_splits", "matched_original_train_splits"]
MORE_SPLITS += ["in_matched_original_long_test"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uk")
    audio = ["participant_identifier,exhalation_file_name,cough_file_name,three_cough_file_name,missing_audio"]
    people = ["participant_identifier,covid_test_result,age,recruitment_source,covid_ct_value,covid_viral_load"]
    splits = ["participant_identifier,splits,naive_splits,original_splits,in_matched_rebalanced_test"]
    splits[0] += ",in_matched_rebalanced_long_test,in_matched_original_test"
    splits[0] += "".join(f",{name}" for name in MORE_SPLITS)
    for i, side in enumerate(SIDES):
        names = [write_sound(folder / f"audio/{i % 3}/{kind}{i}.wav", i % 2 * (i < 18)).name for kind in "ect"]
        audio.append(f"u{i},{names[0] if i else ''},{names[1]},{names[2]},{not i}")
        result = "" if i == 33 else ("Negative", "Positive")[i % 2]
        people.insert(1, f"u{i},{result},18-44,{'REACT' if i % 4 == 0 else 'Test and Trace'},{20 * (i % 2)},{i % 2}")
        other = "test" if i < 6 else "train"
        splits.append(f"u{i},{side},{other},{other},{i in MATCHED},{i in (28, 29)},{i < 4}" + f",{i % 2}" * 4)
    for name, rows in {"audio_metadata": audio, "participant_metadata": people, "train_test_splits": splits}.items():
        write_lines(folder / f"{name}.csv", *rows)
    return folder


def test_it_is_read_as_downloaded(study):
    summary = covidnet.inspect_corpus(study)
    assert (summary["layout"], summary["samples"], summary["recordings"]) == ("UK", 28, 83)
    assert {group["modality"] for group in summary["groups"]} == {"cough", "three_cough", "exhalation"}
    assert "12 training samples, 4 inner and 12 scored" in summary["split"] and summary["audio_without_rows"] == [
        "audio/0/e0.wav"
    ]
    assert covidnet.inspect_corpus(study / "participant_metadata.csv") == summary


@pytest.mark.parametrize(
    ("keys", "scored", "subset"),
    [
        ([], range(16, 28), {"in_matched_rebalanced_test": MATCHED}),
        (["data.uk.test=long"], range(28, 32), {"in_matched_rebalanced_long_test": (28, 29)}),
        (["data.uk.splits=naive_splits"], range(6), {}),
        (["data.uk.splits=original_splits"], range(6), {"in_matched_original_test": range(4)}),
    ],
)
def test_each_published_split_with_its_matched_set(study, keys, scored, subset):
    keys = [*keys, "audio.sample_rate=auto", "model.C=1", "model.gamma=1", "data.modalities=cough"]
    run = covidnet.train("mfcc_pca_svm", study, overrides=keys)
    scores, metrics = run.scores.set_index("id"), run.metrics["tracks"]["cough"].get("subsets", {})
    assert set(scores.index) == {f"u{i}" for i in scored} and set(metrics) == set(subset)
    for name, members in subset.items():
        rows = scores.loc[[f"u{i}" for i in members]]
        assert metrics[name]["auc"] == pytest.approx(roc_auc_score(rows["label"], rows["score"]))
    tried = {shortcut["name"] for shortcut in run.metrics["audit"]["tracks"]["cough"]["shortcuts"]}
    assert "recruitment_source" in tried and not any(name.startswith(("covid_", "in_matched")) for name in tried)


def test_the_shipped_config_prints_the_matched_figure(cli, study):
    keys = ["trainer.max_epochs=1", "training.min_batches=2", "training.batch_size=4", "model.channels=4"]
    status, output, _ = cli("train", "--config", "uk_covid", "--data", study, *keys)
    assert status == 0 and "fusion, in_matched_rebalanced_test (6)" in output
    assert set(MORE_SPLITS) <= set(covidnet.Run(next(Path("checkpoints").iterdir())).metrics["audit"]["set_apart"])


def test_what_is_missing_is_named(study):
    for name in ("audio_metadata.csv", "participant_metadata.csv"):
        write_lines(name, (study / name).read_text())
    with pytest.raises(covidnet.CovidnetError, match=r"lacks the UK study's train_test_splits\.csv"):
        covidnet.inspect_corpus(".")
    write_lines("train_test_splits.csv", (study / "train_test_splits.csv").read_text())
    with pytest.raises(covidnet.CovidnetError, match=r"Unpack covid_data\.zip"):
        covidnet.inspect_corpus(".")
