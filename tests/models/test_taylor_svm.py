import numpy as np
import pytest
from sklearn.svm import SVC

from covidnet.models.taylor_svm import TaylorSVC


@pytest.mark.parametrize("classes", [2, 4])
def test_with_many_features_its_margins_are_those_of_the_whole_kernel(classes):
    rng, labels = np.random.default_rng(0), np.arange(240) % classes
    rows = 5 + rng.normal(size=(240, 800)) + 0.2 * rng.normal(size=(classes, 800))[labels]
    settings, weights = {"C": 3, "gamma": 1 / 800}, rng.uniform(0.5, 2, 160)
    exact, approximate = (
        model.fit(rows[:160], labels[:160], weights).decision_function(rows[160:])
        for model in (SVC(**settings, decision_function_shape="ovo"), TaylorSVC(**settings))
    )
    assert np.abs(approximate - exact).max() < 0.15 * exact.std()


def test_it_follows_a_boundary_that_no_line_can():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(600, 2))
    rows, labels = factors @ rng.normal(0, 0.4, (2, 300)) + rng.normal(size=(600, 300)), factors.prod(1) > 0
    exact, approximate = (
        model(C=10, gamma=1 / 400).fit(rows[:400], labels[:400]).decision_function(rows[400:])
        for model in (SVC, TaylorSVC)
    )
    assert np.corrcoef(approximate, exact)[0, 1] > 0.95 and ((approximate > 0) == labels[400:]).mean() > 0.8
