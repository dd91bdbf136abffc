"""Fits one fold's scikit-learn model."""

import time

import numpy as np
import sklearn
from sklearn.pipeline import Pipeline

from covidnet.estimators.fitting import fit, for_fitting, score_recordings, search
from covidnet.estimators.observations import (
    Encoding,
    learn_encoding,
    observe,
    with_metadata,
)
from covidnet.features.cache import FeatureStore
from covidnet.features.examples import Example
from covidnet.files import whole_file
from covidnet.inference.stored_estimator import save_estimator
from covidnet.resources import allowed_cores
from covidnet.training.fold_job import FoldJob
from covidnet.training.tensorboard import log_summary, open_writer

_RECORDINGS_AT_A_TIME = 256


def train_estimator(job: FoldJob) -> None:
    data, config, started = job.data, job.data.config, time.monotonic()
    encoding = learn_encoding(data.fit, config.inputs.metadata)
    observations = observe(data.fit, encoding, config.fitting.max_frames)
    choice = search(config, observations)
    training = for_fitting(config, observations)
    model = fit(config, choice, training.rows, training.labels, allowed_cores())
    inner = _score(model, data.inner, encoding)
    if config.fitting.refit:
        training = for_fitting(config, observe(data.fit + data.inner, encoding, config.fitting.max_frames))
        model = fit(config, choice, training.rows, training.labels, allowed_cores())
    save_estimator(model, job.folder)
    with whole_file(job.folder.training_vectors) as file:
        np.savez(file, rows=training.rows, labels=training.labels)
    record = {
        "precision": "32-true",
        "choice": choice,
        "encoding": encoding,
        "scikit-learn": sklearn.__version__,
    }
    with open_writer(job.folder) as writer:
        scored = _score(model, data.scored, encoding)
        job.finish(inner, scored, record, started, lambda *tables: log_summary(writer, data, *tables))


def _score(model: Pipeline, examples: list[Example], encoding: Encoding) -> np.ndarray:
    scores = [np.zeros(0, np.float32)]
    for start in range(0, len(examples), _RECORDINGS_AT_A_TIME):
        own = examples[start : start + _RECORDINGS_AT_A_TIME]
        pairs = zip(FeatureStore([example.entries for example in own]), own, strict=True)
        scores.append(score_recordings(model, [with_metadata(frames, e.sample, encoding) for frames, e in pairs]))
    return np.concatenate(scores)
