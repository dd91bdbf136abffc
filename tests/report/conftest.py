import pytest

from covidnet.report import plots


@pytest.fixture
def only_pdfs(monkeypatch):
    """Lets a test that is marked `pictures` render a paper's plots, and not those of the pages beside it."""
    render = plots.render
    monkeypatch.setattr(plots, "render", lambda figure, kind: render(figure, kind) if kind == "pdf" else b"<svg/>")
