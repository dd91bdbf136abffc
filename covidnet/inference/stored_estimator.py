"""A fold's scikit-learn model in a run folder, with no pickle."""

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
from covidnet.corpus.classes import Classes
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, examples, import_extra
from covidnet.estimators.fitting import Fitted, fit
from covidnet.estimators.observations import require_metadata, with_metadata
from covidnet.files import write_whole
from covidnet.resources import allowed_cores
from covidnet.runs import FoldFolder

# What our estimators hold beyond the types that skops trusts by itself.
_OUR_TYPES = (
    "sklearn.tree._tree.",
    "sklearn._loss.",
    "_loss.",
    "sklearn.neighbors._",
    "sklearn.metrics._dist_metrics.",
    "numpy.dtype",
    "covidnet.models.taylor_svm.TaylorSVC",
)


def load_fitted(config: Config, folder: FoldFolder, classes: Classes, trust: bool) -> Fitted:
    record = folder.record()
    if record["scikit-learn"] == sklearn.__version__:
        return Fitted(_load(folder, trust), classes, record.get("learned", [0, 1]))
    say(f"{folder.path} was fitted with scikit-learn {record['scikit-learn']}; fitting it again from its vectors.")
    with np.load(folder.training_vectors) as stored:
        return fit(config, record["choice"], stored["rows"], stored["labels"], allowed_cores(), classes)


def load_estimator(
    config: Config, folder: FoldFolder, classes: Classes, trust: bool
) -> Callable[[list[np.ndarray], list[Sample]], np.ndarray]:
    record, model = folder.record(), load_fitted(config, folder, classes, trust)

    def score(features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        require_metadata(samples, record["encoding"])
        return model.score_recordings(
            [with_metadata(f, s, record["encoding"]) for f, s in zip(features, samples, strict=True)]
        )

    return score


def save_estimator(model: Pipeline, folder: FoldFolder) -> None:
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
