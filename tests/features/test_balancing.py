"""`training.balance_on` takes a shortcut away, and keeps a true signal."""

import numpy as np
import pytest
import soundfile
from helpers import write_lines
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import covidnet
from covidnet.corpus.corpus import Sample
from covidnet.features.balancing import Balance
from covidnet.features.examples import Example

pytestmark = pytest.mark.slow


def examples_of(labels, *columns):
    rows = zip(labels, *columns, strict=True)
    return [Example(Sample("", "", label=int(y)), (), [], confounders=list(map(str, cells))) for y, *cells in rows]


@given(st.integers(0, 1000))
def test_each_category_keeps_its_rarer_class_and_as_many_of_the_other(seed):
    rng = np.random.default_rng(seed)
    site, device = rng.integers(4, size=300), rng.choice(["a", "b", ""], 300)
    labels = rng.random(300) < np.array([0.1, 0.5, 0.8, 1])[site] - 0.1 * ((device == "a") & (site < 3))
    kept = Balance(examples_of(labels, site, device)).kept()
    for cell in {*zip(site, device, strict=True)}:
        cases, controls = ((site == cell[0]) & (device == cell[1]) & (labels == label) for label in (1, 0))
        assert kept[cases].sum() == kept[controls].sum() == min(cases.sum(), controls.sum())


def test_a_number_no_longer_tells_the_label():
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 2
    duration = np.exp(rng.normal(size=600) + 1.2 * labels)
    kept = Balance(examples_of(labels, duration)).kept()
    assert roc_auc_score(labels, duration) > 0.75
    assert roc_auc_score(labels, duration, sample_weight=kept) == pytest.approx(0.5, abs=0.02)


@pytest.fixture(scope="module")
def confounded(tmp_path_factory):
    """Clinic recordings hum, and 88% are positive. The true sign is a high tone, which tends to be louder in cases."""
    folder, rng, rows = tmp_path_factory.mktemp("confounded"), np.random.default_rng(0), ["path,label,source,ward"]
    times = np.arange(2400) / 8000
    for index in range(600):
        is_clinic = index % 2
        label = int(rng.random() < (0.88 if is_clinic else 0.12))
        sign = 0.04 * np.exp(0.5 * (rng.normal() + 1.6 * label))
        sound = sign * np.sin(2 * np.pi * 3000 * times) + 0.1 * is_clinic * np.sin(2 * np.pi * 300 * times)
        sound += 0.05 * rng.normal(size=len(times))
        sound[:3] = 0.9  # so that all have one peak
        soundfile.write(folder / f"{index}.wav", sound, 8000)
        rows.append(f"{index}.wav,{label},{'clinic' if is_clinic else 'home'},{'x' if index < 3 and label else label}")
    return write_lines(folder / "manifest.csv", *rows)


@pytest.mark.parametrize("kind", ["network", "svm"])
def test_the_shortcut_goes_and_the_signal_stays(tiny, confounded, kind):
    def train(out, *more):
        keys = [
            "data.folds=2",
            "audio.sample_rate=auto",
            "audit.ignore=ward",
            "normalise=training",
            "frontend.n_mels=4",
            *more,
        ]
        if kind == "svm":
            keys += ["model.name=svm", "pool=mean", "model.kernel=linear", "model.C=[0.1,1]"]
        run = covidnet.train(tiny, confounded, out, overrides=keys)
        rows = run.scores.join(run.samples()["source"], on="id")
        source_aucs = [roc_auc_score(group["source"] == "clinic", group["score"]) for _, group in rows.groupby("label")]
        label_aucs = [roc_auc_score(group["label"], group["score"]) for _, group in rows.groupby("source")]
        return np.mean(source_aucs), np.mean(label_aucs), run.metrics["audit"]["verdict"][0]

    source, _, verdict = train("plain")
    assert source > 0.85 and "training.balance_on=source" in verdict
    source, label, verdict = train("balanced", "training.balance_on=source")
    assert source == pytest.approx(0.5, abs=0.12) and label > 0.8  # the best possible is 0.87
    assert "Training was balanced on source" in verdict


@pytest.mark.parametrize(
    ("columns", "message"), [("ward", "no case and control are alike in ward"), ("sauce", "no column 'sauce'.*source")]
)
def test_what_cannot_be_balanced_is_refused(tiny, confounded, columns, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        covidnet.train(tiny, confounded, overrides=[f"training.balance_on={columns}"])


def test_samples_that_are_left_out_are_named(cli, tiny, corpus):
    status, _, errors = cli("submit", "--config", tiny, "--data", corpus, "--dry-run", "training.balance_on=duration")
    assert status == 0 and "no effect" not in errors
    table = corpus.read_text().replace("s01.wav,p,33,b", "s01.wav,p,33,rare").replace("\ns", f"\n{corpus.parent}/s")
    status, _, errors = cli(
        "submit", "--config", tiny, "--data", write_lines("m.csv", table), "--dry-run", "training.balance_on=site"
    )
    assert status == 0 and "samples cannot be trained on" in errors and "s01" in errors
