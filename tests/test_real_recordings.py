"""On the public recordings in the folder that COVIDNET_TEST_DATA names; CONTRIBUTING.md describes it."""

import re

import pytest
import soundfile
from helpers import train_unreported

import covidnet

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real recordings")]

QUICK = ["model.C=1", "model.gamma=1"]


def shortcuts(run, track):
    return {shortcut["name"]: shortcut for shortcut in run.metrics["audit"]["tracks"][track]["shortcuts"]}


def test_coswaras_first_day(real_data):
    corpus = real_data / "coswara-three-sounds"
    summary = covidnet.inspect_corpus(corpus)
    assert (summary["recordings"], len(summary["skipped"])) == (88, 8)
    with pytest.raises(covidnet.CovidnetError, match="no positive subject"):
        covidnet.train("mfcc_pca_svm", corpus)
    run = covidnet.train("mfcc_pca_svm", corpus, overrides=[*QUICK, "data.label=gender", "data.positive=female"])
    assert list(run.metrics["tracks"]) == ["breathing", "cough", "speech", "fusion"]
    assert run.metrics["tracks"]["fusion"]["subjects"] == 30 and "tracks" in run.metrics["audit"]


@pytest.mark.pictures
def test_the_audit_sees_through_the_phone_coughs(real_data):
    run = covidnet.train("mfcc_pca_svm", real_data / "phone-coughs/manifest.csv", overrides=QUICK)
    metrics, source = run.metrics["tracks"]["audio"], shortcuts(run, "audio")["source"]
    assert (metrics["samples"], metrics["positive"]) == (1089, 563)
    assert source["flagged"] and source["auc"] == pytest.approx(0.75, abs=0.02)
    matched = {match["on"]: match["auc"] for match in run.metrics["audit"]["tracks"]["audio"]["matched"]}
    assert matched["source"] < metrics["auc"] and matched["recording channel"] < metrics["auc"]
    on_shortcuts, on_matching, _ = run.metrics["audit"]["verdict"]
    assert "source (AUC 0.75)" in on_shortcuts and re.search("alike in (source|recording channel)", on_matching)


@pytest.fixture(scope="module")
def run(real_data, tmp_path_factory):
    return covidnet.train("mfcc_pca_svm", real_data / "coswara-cough", tmp_path_factory.mktemp("real"), overrides=QUICK)


def test_the_audit_reports_duration_in_coswaras_coughs_and_shuffled_labels_are_at_chance(real_data, run):
    assert shortcuts(run, "cough")["duration"]["flagged"] and "duration" in run.metrics["audit"]["verdict"][0]
    shuffled = train_unreported(
        "mfcc_pca_svm",
        real_data / "coswara-cough",
        "shuffled",
        overrides=[*QUICK, "data.shuffle_labels=true"],
    )
    assert shuffled.metrics["tracks"]["cough"]["auc"] == pytest.approx(0.5, abs=0.1)


def test_matching_removes_duration_from_coswaras_coughs(run):
    (match,) = (match for match in run.metrics["audit"]["tracks"]["cough"]["matched"] if match["on"] == "duration")
    assert match["confounder_auc"] == pytest.approx(0.5, abs=0.03) and match["auc_ci"][1] - match["auc_ci"][0] < 0.24


def test_near_copies_are_found_among_the_phone_coughs_and_not_among_coswaras(real_data):
    phone = covidnet.inspect_corpus(real_data / "phone-coughs/manifest.csv")
    assert (len(phone["links"]), phone["subjects"]) == (33, 1063) and "3 under opposite labels" in phone["notices"][1]
    for name in ("coswara-cough", "coswara-three-sounds"):
        assert not covidnet.inspect_corpus(real_data / name)["links"]


@pytest.mark.parametrize(
    ("sound", "least", "most"), [("cough", 0.92, 1), ("counting", 0, 0.05), ("breathing", 0, 0.05)]
)
def test_coughs_are_found_in_coughs_alone(real_data, sound, least, most):
    sounds = map(soundfile.read, real_data.glob(f"coswara-three-sounds/Extracted_data/*/*/{sound}-*.wav"))
    has_cough = [not covidnet.find_coughs(samples, rate).empty for samples, rate in sounds if samples.any()]
    assert len(has_cough) >= 25 and least <= sum(has_cough) / len(has_cough) <= most
