import pytest


@pytest.fixture
def unreported(unreported, monkeypatch):
    """Leaves out the audit and the report of an evaluation and of a fusion too."""
    monkeypatch.setattr("covidnet.external.evaluation.complete", lambda run: None)
    monkeypatch.setattr("covidnet.results.fusing.complete", lambda run: None)
