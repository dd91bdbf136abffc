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
    """The base of the estimator families: one kind of classifier, with the settings to try for it.

    Training searches every combination of the settings, and keeps the best. The first value in each
    list is the usual one. A subclass defines `build`, and for a quantity or a grade `build_regressor`.

    Args:
        **settings: For each setting, one value, or a list or tuple of values to search.

    Returns:
        `candidates` gives every combination as a dict, the usual one first. `build` turns one of
        them into an unfitted estimator.

    Examples:
        >>> Family(depth=[2, 4], trees=100).candidates()
        [{'depth': 2, 'trees': 100}, {'depth': 4, 'trees': 100}]
    """

    def __init__(self, **settings: Any) -> None:
        self.grid = {
            name: list(value) if isinstance(value, list | tuple) else [value] for name, value in settings.items()
        }
        for name, values in self.grid.items():
            if not values:
                raise ValueError(f"{name} needs at least one value.")

    def candidates(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())]

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        """Returns an unfitted estimator, for data of this size."""
        raise NotImplementedError

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        """Returns an unfitted estimator of a number. Unless a family has its own, that is what `build` gives."""
        return self.build(settings, rows, columns)


def _on_standardised_labels(regressor: Any) -> Any:
    """Wraps a regressor whose penalty would otherwise depend on the label's unit."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.preprocessing import StandardScaler

    return TransformedTargetRegressor(regressor, transformer=StandardScaler())


class Logistic(Family):
    """Logistic regression: a weighted sum of the features, turned into a probability.

    For a quantity or a grade it is ridge regression, or the lasso.

    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        C: The inverse of the penalty's strength. A smaller value keeps the weights smaller.
        penalty: "l2" shrinks all weights, and "l1" sets some to exactly zero.

    Returns:
        `build` gives an unfitted `LogisticRegression`.

    Examples:
        >>> family = Logistic(C=[0.1, 1.0])
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> len(family.candidates()), estimator.C
        (2, 0.1)
    """

    def __init__(self, C: Numbers = (0.01, 0.001, 0.1, 1.0), penalty: Penalty | Sequence[Penalty] = "l2") -> None:
        super().__init__(C=C, penalty=penalty)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.linear_model import LogisticRegression

        sparse = settings["penalty"] == "l1"
        solver = "liblinear" if sparse else "lbfgs"
        return LogisticRegression(C=settings["C"], l1_ratio=float(sparse), solver=solver, max_iter=1000)

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.linear_model import Lasso, Ridge

        is_sparse = settings["penalty"] == "l1"
        return _on_standardised_labels(Lasso(1 / settings["C"] / rows) if is_sparse else Ridge(1 / settings["C"]))


class SVM(Family):
    """A support vector machine, which seeks the boundary with the widest margin between the classes.

    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        C: The cost of a training row on the wrong side of the margin. A larger value fits the
            training rows more closely.
        gamma: The kernel's scale, in units of 1 / (number of features), so that one grid suits any
            feature set. A larger value lets the boundary bend more. The linear kernel ignores it.
        kernel: The measure of how alike two rows are: "rbf", "linear", "poly" or "sigmoid".

    Returns:
        `build` gives an unfitted `SVC`.

    Examples:
        >>> family = SVM(gamma=1.0)
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> estimator.gamma
        0.05
    """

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

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.svm import SVR

        return _on_standardised_labels(SVR(**settings | {"gamma": settings["gamma"] / columns}))


class TaylorSVM(Family):
    """An SVM with a Gaussian kernel, whose support vectors are summed up and not kept.

    So its exported file holds no training recording's features. It scores with the first three terms
    of the kernel's Taylor series, which are close to the whole where there are hundreds of features.
    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        C: As for `SVM`.
        gamma: As for `SVM`. Above 1, those terms are no longer close.

    Returns:
        `build` gives an unfitted classifier with a `decision_function`.

    Examples:
        >>> family = TaylorSVM()
        >>> family.build(family.candidates()[0], rows=100, columns=2000).gamma
        0.0005
    """

    def __init__(self, C: Numbers = 1.0, gamma: Numbers = 1.0) -> None:
        super().__init__(C=C, gamma=gamma)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from covidnet.models.taylor_svm import TaylorSVC

        return TaylorSVC(settings["C"], settings["gamma"] / columns)

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from covidnet.models.taylor_svm import TaylorSVR

        return _on_standardised_labels(TaylorSVR(settings["C"], settings["gamma"] / columns))


class Neighbours(Family):
    """k nearest neighbours: the training rows that are most like a row vote on its class.

    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        k: The number of neighbours. It is cut to a third of the training rows, if that is less.
        weights: "distance" gives nearer neighbours more say, and "uniform" gives all the same.

    Returns:
        `build` gives an unfitted `KNeighborsClassifier`.

    Examples:
        >>> family = Neighbours(k=15)
        >>> estimator = family.build(family.candidates()[0], rows=30, columns=20)
        >>> estimator.n_neighbors
        10
    """

    def __init__(self, k: Counts = (15, 5, 31), weights: Voting | Sequence[Voting] = ("distance", "uniform")) -> None:
        super().__init__(k=k, weights=weights)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.neighbors import KNeighborsClassifier

        # With most rows as neighbours, every sample would get the same score.
        return KNeighborsClassifier(min(settings["k"], max(1, rows // 3)), weights=settings["weights"])

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.neighbors import KNeighborsRegressor

        return KNeighborsRegressor(**self.build(settings, rows, columns).get_params())


class Forest(Family):
    """A random forest: the mean of many decision trees, each grown on a random draw of the rows.

    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        trees: The number of trees.
        criterion: How a tree judges a split: "entropy" or "gini".
        max_depth: The most splits from a tree's root to a leaf. None sets no limit.
        min_leaf: The fewest training rows in a leaf.

    Returns:
        `build` gives an unfitted `RandomForestClassifier`.

    Examples:
        >>> family = Forest(trees=50)
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> estimator.n_estimators, estimator.criterion
        (50, 'entropy')
    """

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

        options = {"max_depth": settings["max_depth"], "min_samples_leaf": settings["min_leaf"]}
        return RandomForestClassifier(settings["trees"], criterion=settings["criterion"], **options)

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        options = {"max_depth": settings["max_depth"], "min_samples_leaf": settings["min_leaf"]}
        return RandomForestRegressor(settings["trees"], max_features="sqrt", **options)


class BoostedForests(Family):
    """AdaBoost over small random forests: each gives more weight to the rows that the last got wrong.

    Each argument is one value, or a list of values to search (see `Family`).

    Args:
        rounds: The most forests to fit, one after another.
        trees: The number of trees in each forest.
        criterion: How a tree judges a split: "entropy" or "gini".
        max_depth: The most splits from a tree's root to a leaf. None sets no limit.

    Returns:
        `build` gives an unfitted `AdaBoostClassifier`.

    Examples:
        >>> family = BoostedForests(rounds=5, trees=20)
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> estimator.n_estimators, estimator.estimator.n_estimators
        (5, 20)
    """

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

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import AdaBoostRegressor

        forest = Forest().build_regressor(settings | {"min_leaf": 1}, rows, columns)
        return AdaBoostRegressor(forest, n_estimators=settings["rounds"])


class BoostedTrees(Family):
    """Gradient boosting: small decision trees, each of which corrects the errors of those before it.

    Each tree sees a random 80% of the rows, and each split tries the square root of the number of
    features. Each argument is one value, or a list of values to search (see `Family`).

    Args:
        trees: The number of trees.
        max_depth: The most splits from a tree's root to a leaf.
        learning_rate: The factor on each tree's correction. A smaller one needs more trees.

    Returns:
        `build` gives an unfitted `GradientBoostingClassifier`.

    Examples:
        >>> family = BoostedTrees(max_depth=3)
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> estimator.n_estimators, estimator.max_depth
        (100, 3)
    """

    def __init__(self, trees: Counts = 100, max_depth: Counts = (2, 4), learning_rate: Numbers = 0.05) -> None:
        super().__init__(trees=trees, max_depth=max_depth, learning_rate=learning_rate)

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import GradientBoostingClassifier

        options = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return GradientBoostingClassifier(n_estimators=settings["trees"], max_features="sqrt", subsample=0.8, **options)

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.ensemble import GradientBoostingRegressor

        options = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return GradientBoostingRegressor(n_estimators=settings["trees"], max_features="sqrt", subsample=0.8, **options)


class XGBoost(BoostedTrees):
    """Gradient-boosted trees from the XGBoost library, which the `classical` extra installs.

    Each tree sees a random 80% of the rows. With `fitting.imbalance: weights`, a positive row
    weighs negatives / positives, as with XGBoost's `scale_pos_weight`. Each argument is one value,
    or a list of values to search (see `Family`).

    Args:
        trees: The number of trees.
        max_depth: The most splits from a tree's root to a leaf.
        learning_rate: The factor on each tree's correction. A smaller one needs more trees.

    Returns:
        `build` gives an unfitted `XGBClassifier`.

    Examples:
        >>> family = XGBoost(max_depth=3)
        >>> estimator = family.build(family.candidates()[0], rows=100, columns=20)
        >>> estimator.n_estimators, estimator.max_depth
        (100, 3)
    """

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        options = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return import_extra("xgboost", "classical").XGBClassifier(
            n_estimators=settings["trees"], subsample=0.8, **options
        )

    def build_regressor(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        options = {"max_depth": settings["max_depth"], "learning_rate": settings["learning_rate"]}
        return import_extra("xgboost", "classical").XGBRegressor(
            n_estimators=settings["trees"], subsample=0.8, **options
        )


class Foreign(Family):
    """A user's own estimator, with the settings it was given. None of them is searched.

    Args:
        estimator: A classifier, or for a quantity or a grade a regressor, that follows scikit-learn's interface.

    Returns:
        `build` gives an unfitted copy of it.

    Examples:
        >>> from sklearn.naive_bayes import GaussianNB
        >>> Foreign(GaussianNB(var_smoothing=0.1)).build({}, rows=100, columns=20)
        GaussianNB(var_smoothing=0.1)
    """

    def __init__(self, estimator: Any) -> None:
        super().__init__()
        self.estimator = estimator

    def build(self, settings: dict[str, Any], rows: int, columns: int) -> Any:
        from sklearn.base import clone

        return clone(self.estimator)
