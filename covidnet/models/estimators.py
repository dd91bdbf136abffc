"""Families of scikit-learn estimators. A setting given as a list is searched, and its first value is the usual one."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal

from covidnet.errors import import_extra

Numbers = float | Sequence[float]
Counts = int | Sequence[int]
Depths = int | None | Sequence[int | None]
Criterion = Literal["entropy", "gini"]
Kernel = Literal["rbf", "linear", "poly", "sigmoid"]
Penalty = Literal["l2", "l1"]
Voting = Literal["distance", "uniform"]


class Family:
    def __init__(self, **settings: Any) -> None:
        self.grid = {name: list(v) if isinstance(v, list | tuple) else [v] for name, v in settings.items()}
        if empty := [name for name, values in self.grid.items() if not values]:
            raise ValueError(f"{empty[0]} needs at least one value.")

    def candidates(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())]

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        """An unfitted estimator, for data of this size."""
        raise NotImplementedError


class Logistic(Family):
    def __init__(self, C: Numbers = (0.01, 0.001, 0.1, 1.0), penalty: Penalty | Sequence[Penalty] = "l2") -> None:
        super().__init__(C=C, penalty=penalty)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.linear_model import LogisticRegression

        sparse = settings["penalty"] == "l1"
        solver = "liblinear" if sparse else "lbfgs"
        return LogisticRegression(C=settings["C"], l1_ratio=float(sparse), solver=solver, max_iter=1000)


class SVM(Family):
    """`gamma` is in units of 1 / (number of features), so that one grid suits any feature set."""

    def __init__(
        self,
        C: Numbers = (1.0, 0.3, 10.0),
        gamma: Numbers = (1.0, 0.1),
        kernel: Kernel | Sequence[Kernel] = "rbf",
    ) -> None:
        super().__init__(C=C, gamma=gamma, kernel=kernel)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.svm import SVC

        return SVC(**settings | {"gamma": settings["gamma"] / columns})


class Neighbours(Family):
    def __init__(self, k: Counts = (15, 5, 31), weights: Voting | Sequence[Voting] = ("distance", "uniform")) -> None:
        super().__init__(k=k, weights=weights)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.neighbors import KNeighborsClassifier

        # With most rows as neighbours, every sample would get the same score.
        return KNeighborsClassifier(min(settings["k"], max(1, rows // 3)), weights=settings["weights"])


class Forest(Family):
    def __init__(
        self,
        trees: Counts = 100,
        criterion: Criterion | Sequence[Criterion] = ("entropy", "gini"),
        max_depth: Depths = (None, 4),
        min_leaf: Counts = 1,
    ) -> None:
        super().__init__(trees=trees, criterion=criterion, max_depth=max_depth, min_leaf=min_leaf)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        shape = {"max_depth": settings["max_depth"], "min_samples_leaf": settings["min_leaf"]}
        return RandomForestClassifier(settings["trees"], criterion=settings["criterion"], **shape)


class BoostedForests(Family):
    """AdaBoost over small random forests."""

    def __init__(
        self,
        rounds: Counts = 10,
        trees: Counts = 10,
        criterion: Criterion | Sequence[Criterion] = "entropy",
        max_depth: Depths = (2, 4),
    ) -> None:
        super().__init__(rounds=rounds, trees=trees, criterion=criterion, max_depth=max_depth)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import AdaBoostClassifier

        forest = Forest().build(settings | {"min_leaf": 1}, rows, columns)
        return AdaBoostClassifier(forest, n_estimators=settings["rounds"])


class BoostedTrees(Family):
    def __init__(self, trees: Counts = 100, max_depth: Counts = (2, 4), learning_rate: Numbers = 0.05) -> None:
        super().__init__(trees=trees, max_depth=max_depth, learning_rate=learning_rate)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import GradientBoostingClassifier

        own = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return GradientBoostingClassifier(n_estimators=settings["trees"], max_features="sqrt", subsample=0.8, **own)


class XGBoost(BoostedTrees):
    """With `fitting.imbalance: weights`, a positive weighs negatives / positives: its `scale_pos_weight`."""

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        own = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return import_extra("xgboost", "classical").XGBClassifier(n_estimators=settings["trees"], subsample=0.8, **own)


class Foreign(Family):
    """A user's own estimator, with the settings it was given."""

    def __init__(self, estimator: Any) -> None:
        super().__init__()
        self.estimator = estimator

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.base import clone

        return clone(self.estimator)
