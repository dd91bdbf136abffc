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
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, examples, import_extra
from covidnet.estimators.fitting import Fitted, fit
from covidnet.estimators.observations import require_metadata, with_metadata
from covidnet.files import write_whole
from covidnet.resources import allowed_cores
from covidnet.runs import FoldFolder
from covidnet.targets import Target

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


class StoredEstimator:
    def __init__(self, config: Config, folder: FoldFolder, target: Target, trust: bool) -> None:
        self._folder = folder
        record = folder.record()
        self._encoding = record.encoding
        if record.sklearn_version == sklearn.__version__:
            self.fitted = Fitted(_load(folder, trust), target, record.learned)
        else:
            say(
                f"{folder.path} was fitted with scikit-learn {record.sklearn_version}; "
                "fitting it again from its vectors."
            )
            with np.load(folder.training_vectors) as stored:
                self.fitted = fit(config, record.choice, stored["rows"], stored["labels"], allowed_cores(), target)

    def score(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        require_metadata(samples, self._encoding)
        return self.fitted.score_recordings(
            [with_metadata(rows, sample, self._encoding) for rows, sample in zip(features, samples, strict=True)]
        )

    def rescaling_to(self, other: "StoredEstimator") -> Callable[[np.ndarray], np.ndarray]:
        """Makes a function that puts this model's scores on the other's scale."""
        with np.load(self._folder.training_vectors) as stored:
            return self.fitted.rescaling_to(other.fitted, stored["rows"])


def save_estimator(model: Pipeline, folder: FoldFolder) -> None:
    steps: list[Any] = [step for _, step in model.steps]
    if type(steps[-1]).__module__.startswith("xgboost"):
        write_whole(folder.booster, bytes(steps.pop().get_booster().save_raw("ubj")))
    content = io.BytesIO()
    skops.io.dump(steps, content, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    write_whole(folder.estimator, content.getvalue())


def _load(folder: FoldFolder, trust: bool) -> Pipeline:
    types = skops.io.get_untrusted_types(file=folder.estimator)
    unknown_types = [name for name in types if not name.startswith(_OUR_TYPES)]
    if unknown_types and not trust:
        raise CovidnetError(
            f"{folder.estimator} holds {examples(unknown_types)}. Give --trust if you trust whoever made it."
        )
    steps = skops.io.load(folder.estimator, trusted=types)
    if folder.booster.exists():
        steps.append(import_extra("xgboost", "classical").XGBClassifier())
        steps[-1].load_model(bytearray(folder.booster.read_bytes()))
    return make_pipeline(*steps)
