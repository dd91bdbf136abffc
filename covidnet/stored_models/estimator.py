"""A fold's scikit-learn model in a run folder, with no pickle."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
import skops.io

from covidnet.config import Config
from covidnet.console import say
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, examples, import_extra
from covidnet.estimators.fitting import Fitted, fit
from covidnet.estimators.heads import HEADS, ClassifierForEachLabel
from covidnet.estimators.observations import require_metadata, with_metadata
from covidnet.files import write_whole
from covidnet.resources import allowed_cores
from covidnet.runs import FoldFolder
from covidnet.runs.fold import FoldRecord
from covidnet.targets import SampleTarget

# What our estimators hold beyond the types that skops trusts by itself.
_OUR_TYPES = (
    "sklearn.tree._tree.",
    "sklearn._loss.",
    "_loss.",
    "sklearn.neighbors._",
    "sklearn.metrics._dist_metrics.",
    "numpy.dtype",
    "covidnet.models.taylor_svm.TaylorSVC",
    "covidnet.models.taylor_svm.TaylorSVR",
)


class StoredEstimator:
    def __init__(self, config: Config, folder: FoldFolder, target: SampleTarget, trust: bool) -> None:
        self._folder = folder
        record = folder.record()
        self._encoding = record.encoding
        if record.sklearn_version == sklearn.__version__:
            self.fitted = _load(folder, target, record, trust)
        else:
            say(
                f"{folder.path} was fitted with scikit-learn {record.sklearn_version}; "
                "fitting it again from its vectors."
            )
            with np.load(folder.training_vectors) as stored:
                self.fitted = fit(config, record.choice, stored["rows"], stored["labels"], allowed_cores(), target)

    def score(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        return self.fitted.score_recordings(self._rows(features, samples))

    def embed(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        return np.array([self.fitted.transformed(rows).mean(0) for rows in self._rows(features, samples)], np.float32)

    def _rows(self, features: list[np.ndarray], samples: list[Sample]) -> list[np.ndarray]:
        require_metadata(samples, self._encoding)
        return [with_metadata(rows, sample, self._encoding) for rows, sample in zip(features, samples, strict=True)]

    def rescaling_to(self, other: "StoredEstimator") -> Callable[[np.ndarray], np.ndarray]:
        """Makes a function that puts this model's scores on the other's scale."""
        with np.load(self._folder.training_vectors) as stored:
            return self.fitted.rescaling_to(other.fitted, stored["rows"])


def save_estimator(model: Fitted, folder: FoldFolder) -> None:
    """Stores one list: the steps, and then the estimator; or for several labels, a list of estimators.

    XGBoost has a format of its own. Its one model is a file beside the list, and several are arrays of bytes within it.
    """
    estimators = [
        _booster_bytes(estimator) if _is_xgboost(estimator) else estimator for estimator in model.head.estimators
    ]
    last: list[Any]
    if isinstance(model.head, ClassifierForEachLabel):
        last = [estimators]
    elif _is_xgboost(model.head.estimators[0]):
        write_whole(folder.booster, estimators[0].tobytes())
        last = []
    else:
        last = estimators
    content = io.BytesIO()
    skops.io.dump([*model.steps, *last], content, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    write_whole(folder.estimator, content.getvalue())


def _is_xgboost(estimator: Any) -> bool:
    return type(estimator).__module__.startswith("xgboost")


def _booster_bytes(estimator: Any) -> np.ndarray:
    return np.frombuffer(estimator.get_booster().save_raw("ubj"), np.uint8)


def _load(folder: FoldFolder, target: SampleTarget, record: FoldRecord, trust: bool) -> Fitted:
    types = skops.io.get_untrusted_types(file=folder.estimator)
    unknown_types = [name for name in types if not name.startswith(_OUR_TYPES)]
    if unknown_types and not trust:
        raise CovidnetError(
            f"{folder.estimator} holds {examples(unknown_types)}. Give --trust if you trust whoever made it."
        )
    steps = skops.io.load(folder.estimator, trusted=types)
    last = np.frombuffer(folder.booster.read_bytes(), np.uint8) if folder.booster.exists() else steps.pop()
    estimators = [
        _from_booster(stored, target) if isinstance(stored, np.ndarray) else stored
        for stored in (last if isinstance(last, list) else [last])
    ]
    return Fitted(steps, HEADS[target.estimator_task](target, estimators, record.learned, record.stretch))


def _from_booster(content: np.ndarray, target: SampleTarget) -> Any:
    xgboost = import_extra("xgboost", "classical")
    estimator = xgboost.XGBRegressor() if target.estimator_task == "number" else xgboost.XGBClassifier()
    estimator.load_model(bytearray(content))
    return estimator
