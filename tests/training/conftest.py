import functools
from types import SimpleNamespace

import pytest
from lightning.fabric.utilities import registry
from matplotlib.figure import Figure


@pytest.fixture(scope="session", autouse=True)
def plugins_searched_once():
    """Each new Trainer reads the entry points of every installed package, and no test installs one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "entry_points", functools.cache(registry.entry_points))
        yield


@pytest.fixture
def blank_tensorboard_plots(monkeypatch):
    """Logs an empty plot in place of each fold's two, for tests that train many folds and look at no plot."""
    blank = Figure()
    plots = SimpleNamespace(features=lambda _: blank, roc=lambda _: blank, render=lambda figure, kind: b"")
    monkeypatch.setattr("covidnet.training.learners.network.plots", plots)
    monkeypatch.setattr("covidnet.training.lightning.tensorboard.plots", plots)


@pytest.fixture
def unreported(unreported, monkeypatch):
    """Also spares `covidnet.fuse` its audit and its report, which take most of its time."""
    monkeypatch.setattr("covidnet.results.fusing.complete", lambda run: None)
