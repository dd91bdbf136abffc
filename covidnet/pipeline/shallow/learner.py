"""Fits, stores and reloads one fold's estimator, with no pickle."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
import skops.io
from sklearn.pipeline import Pipeline, make_pipeline

from covidnet.config import Config
from covidnet.console import say
from covidnet.data.corpus import Sample
from covidnet.errors import CovidnetError, examples, import_extra
from covidnet.files import whole_file, write_whole
from covidnet.pipeline.cache import Store
from covidnet.pipeline.jobs import Example, Job, Outcome
from covidnet.pipeline.shallow.fitting import fit, for_fitting, score_recordings, search
from covidnet.pipeline.shallow.observations import (
    Encoding,
    learn_encoding,
    observe,
    require_metadata,
    with_metadata,
)
from covidnet.resources import allowed_cores
from covidnet.runs import FoldFolder

_RECORDINGS_AT_A_TIME = 256
# What our estimators hold beyond the types that skops trusts by itself.
_OUR_TYPES = (
    "sklearn.tree._tree.",
    "sklearn._loss.",
    "_loss.",
    "sklearn.neighbors._",
    "sklearn.metrics._dist_metrics.",
    "numpy.dtype",
)


def fit_estimator(job: Job) -> Outcome:
    config = job.config
    encoding = learn_encoding(job.fit, config.inputs.metadata)
    observations = observe(job.fit, encoding, config.fitting.max_frames)
    choice = search(config, observations)
    training = for_fitting(config, observations)
    model = fit(config, choice, training.rows, training.labels, allowed_cores())
    inner = _score(model, job.inner, encoding)
    if config.fitting.refit:
        training = for_fitting(config, observe(job.fit + job.inner, encoding, config.fitting.max_frames))
        model = fit(config, choice, training.rows, training.labels, allowed_cores())
    _save(model, job.folder)
    with whole_file(job.folder.training_vectors) as file:
        np.savez(file, rows=training.rows, labels=training.labels)
    record = {
        "precision": "32-true",
        "choice": choice,
        "encoding": encoding,
        "scikit-learn": sklearn.__version__,
    }
    return Outcome(inner, _score(model, job.scored, encoding), record)


def load_estimator(
    config: Config, folder: FoldFolder, trust: bool
) -> Callable[[list[np.ndarray], list[Sample]], np.ndarray]:
    record = folder.record()
    if record["scikit-learn"] == sklearn.__version__:
        model = _load(folder, trust)
    else:
        say(f"{folder.path} was fitted with scikit-learn {record['scikit-learn']}; fitting it again from its vectors.")
        with np.load(folder.training_vectors) as stored:
            model = fit(config, record["choice"], stored["rows"], stored["labels"], allowed_cores())

    def score(features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        require_metadata(samples, record["encoding"])
        return score_recordings(
            model, [with_metadata(f, s, record["encoding"]) for f, s in zip(features, samples, strict=True)]
        )

    return score


def _score(model: Pipeline, examples: list[Example], encoding: Encoding) -> np.ndarray:
    scores = [np.zeros(0, np.float32)]
    for start in range(0, len(examples), _RECORDINGS_AT_A_TIME):
        own = examples[start : start + _RECORDINGS_AT_A_TIME]
        pairs = zip(Store([example.entries for example in own]), own, strict=True)
        scores.append(score_recordings(model, [with_metadata(frames, e.sample, encoding) for frames, e in pairs]))
    return np.concatenate(scores)


def _save(model: Pipeline, folder: FoldFolder) -> None:
    steps: list[Any] = [step for _, step in model.steps]
    if type(steps[-1]).__module__.startswith("xgboost"):
        write_whole(folder.booster, bytes(steps.pop().get_booster().save_raw("ubj")))
    content = io.BytesIO()
    skops.io.dump(steps, content, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    write_whole(folder.estimator, content.getvalue())


def _load(folder: FoldFolder, trust: bool) -> Pipeline:
    types = skops.io.get_untrusted_types(file=folder.estimator)
    if (strange := [name for name in types if not name.startswith(_OUR_TYPES)]) and not trust:
        raise CovidnetError(f"{folder.estimator} holds {examples(strange)}. Give --trust if you trust whoever made it.")
    steps = skops.io.load(folder.estimator, trusted=types)
    if folder.booster.exists():
        steps.append(import_extra("xgboost", "classical").XGBClassifier())
        steps[-1].load_model(bytearray(folder.booster.read_bytes()))
    return make_pipeline(*steps)
