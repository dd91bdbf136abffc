"""`covidnet.Features`, against scikit-learn's own checks and the table that `extract` writes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import covidnet
from covidnet import CovidnetError, Features

POOLED = {"frontend": {"name": "mfcc", "deltas": 0}, "pool": ["mean", "std"], "audio.sample_rate": "auto"}


@pytest.fixture
def frame(corpus):
    return pd.read_csv(corpus).assign(path=lambda rows: [corpus.parent / name for name in rows["path"]])


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimators_overwrite_params",
        "check_estimators_fit_returns_self",
        "check_estimators_pickle",
        "check_dict_unchanged",
        "check_fit_idempotent",
        "check_methods_subset_invariance",
        "check_methods_sample_order_invariance",
        "check_pipeline_consistency",
        "check_transformers_unfitted",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
def test_scikit_learns_checks(check):
    getattr(estimator_checks, check)("Features", Features(POOLED | {"audio.sample_rate": 8000}, sample_rate=8000))


@pytest.mark.parametrize("config", [POOLED, {"frontend.name": "praat", "audio.sample_rate": 16000}])
def test_files_and_waveforms_give_the_table_of_extract(config, corpus, frame):
    table = pd.read_csv(covidnet.extract(config | {"model.name": "lr"}, corpus, "features.csv"))
    assert list(table.columns[:2]) == ["id", "label"]
    features = pickle.loads(pickle.dumps(clone(Features(config).set_output(transform="pandas")).fit(frame)))
    waveforms = [soundfile.read(path)[0] for path in frame["path"]]
    for rows in (frame, list(frame["path"]), pd.DataFrame({"waveform": waveforms, "sample_rate": 16000})):
        pd.testing.assert_frame_equal(features.transform(rows), table.iloc[:, 2:], check_dtype=False, atol=1e-4)


def test_a_row_may_be_a_stretch(frame):
    sound = soundfile.read(frame["path"][0])[0]
    times = {"start": [0, 0.2], "end": [0.2, 0.35]}
    features = Features(POOLED, sample_rate=16000).fit(frame)
    expected = features.transform([sound[:3200], sound[3200:5600]])
    for source in ({"path": frame["path"][0]}, {"waveform": [sound, sound]}):
        np.testing.assert_allclose(features.transform(pd.DataFrame(times | source)), expected, atol=1e-3)


def test_it_works_in_a_pipeline(frame):
    pipeline = make_pipeline(Features("mel_bilstm", overrides={"pool": "mean"}), LogisticRegression())
    assert cross_val_score(pipeline, frame, frame["label"], cv=2, error_score="raise").min() == 1


@pytest.mark.parametrize(
    ("config", "rows", "message"),
    [
        ("mel_bilstm", ["a.wav"], 'Add "pool"'),
        ("recommended", ["a.wav"], "several systems"),
        (POOLED, "a.wav", "Expected a DataFrame, or a list"),
        (POOLED, ["a.wav"], r"Row 0 \(a.wav\) cannot be used: file not found"),
        (POOLED, [np.arange(99)], "Waveforms need their rate"),
        (
            POOLED,
            pd.DataFrame({"waveform": [np.arange(99), np.zeros(99)], "sample_rate": 8000}),
            "Row 1 cannot be used",
        ),
        (POOLED, pd.DataFrame({"name": ["a"]}), "needs the column `path`"),
    ],
)
def test_what_cannot_be_transformed_is_refused(config, rows, message):
    with pytest.raises(CovidnetError, match=message):
        Features(config).fit_transform(rows)
