from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def blank_tensorboard_plots(monkeypatch):
    """Logs an empty plot in place of each fold's two, for tests that train many folds and look at no plot."""
    blank = Figure()
    plots = SimpleNamespace(features=lambda _: blank, roc=lambda _: blank, render=lambda figure, kind: b"")
    monkeypatch.setattr("covidnet.training.learners.network.plots", plots)
    monkeypatch.setattr("covidnet.training.lightning.tensorboard.plots", plots)
