"""An SVM with a Gaussian kernel that keeps no support vectors. Stored runs name this module and its classes."""

import itertools
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.svm import SVC, SVR
from sklearn.utils.extmath import randomized_svd

_ROWS_PER_AXIS = 10
_MAX_AXES = 64


class TaylorSeries(BaseEstimator):
    """Scores with the first terms of the Taylor series of an SVM's Gaussian kernel.

    Around the mean, exp(-g |x - z|^2) is exp(-g |x|^2) exp(-g |z|^2) exp(t), with t = 2 g x.z. With many features, t is
    small for different recordings, and exp(t) is near 1 + t + t^2 / 2. The sum over the support vectors z is then a
    constant, a vector of weights and a quadratic form, for each pair of classes. The whole form would give the support
    vectors away, so it is kept only along the first principal axes, which many recordings share.
    """

    def __init__(self, C: float = 1.0, gamma: float = 1.0) -> None:
        self.C, self.gamma = C, gamma

    def _expand(self, svm: Any, rows: np.ndarray) -> Self:
        self.intercept_ = svm.intercept_
        self.mean_ = rows.mean(0, dtype=np.float64)
        vectors = svm.support_vectors_ - self.mean_
        weights = pair_weights(svm) * self._damping(vectors)
        self.constant_ = weights.sum(0)
        self.coef_ = 2 * self.gamma * weights.T @ vectors
        axis_count = min(len(rows) // _ROWS_PER_AXIS, _MAX_AXES, rows.shape[1])
        self.axes_ = randomized_svd(rows - self.mean_, max(axis_count, 1), random_state=0)[2][:axis_count]
        along_axes = 2 * self.gamma * vectors @ self.axes_.T
        self.forms_ = np.stack([(along_axes.T * vector_weights) @ along_axes / 2 for vector_weights in weights.T])
        return self

    def _margins(self, rows: np.ndarray) -> np.ndarray:
        centred = rows - self.mean_
        along_axes = centred @ self.axes_.T
        series = self.constant_ + centred @ self.coef_.T + (along_axes @ self.forms_ * along_axes).sum(2).T
        return self._damping(centred) * series + self.intercept_

    def _damping(self, centred: np.ndarray) -> np.ndarray:
        return np.exp(-self.gamma * np.square(centred).sum(1, keepdims=True))


class TaylorSVC(ClassifierMixin, TaylorSeries):
    decision_function_shape = "ovo"

    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        svm = SVC(C=self.C, gamma=self.gamma).fit(rows, labels, sample_weight)
        self.classes_ = svm.classes_
        return self._expand(svm, rows)

    def decision_function(self, rows: np.ndarray) -> np.ndarray:
        """Gives a margin for each pair of classes, as `SVC` does under `decision_function_shape="ovo"`."""
        margins = self._margins(rows)
        return margins[:, 0] if len(self.classes_) == 2 else margins


class TaylorSVR(RegressorMixin, TaylorSeries):
    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        return self._expand(SVR(C=self.C, gamma=self.gamma).fit(rows, labels, sample_weight), rows)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return self._margins(rows)[:, 0]


def pair_weights(svm: Any) -> np.ndarray:
    """Gives the weight of each of an `SVC`'s support vectors for each pair of classes. An `SVR` has one column."""
    if isinstance(svm, SVR):
        return svm.dual_coef_.T
    class_count = len(svm.classes_)
    vector_classes = np.repeat(range(class_count), svm.n_support_)
    pairs = itertools.combinations(range(class_count), 2)
    columns = []
    for first, second in pairs:
        from_first = np.where(vector_classes == first, svm.dual_coef_[second - 1], 0)
        from_second = np.where(vector_classes == second, svm.dual_coef_[first], 0)
        columns.append(from_first + from_second)
    return np.transpose(columns)
