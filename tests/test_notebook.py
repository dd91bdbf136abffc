"""The manual's notebook, run in a Jupyter kernel; and what results show there."""

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import covidnet


@pytest.mark.slow
def test_the_manuals_notebook_runs_and_shows_its_results():
    notebook = nbformat.read(ROOT / "docs" / "notebook.ipynb", 4)
    NotebookClient(notebook).execute()
    inspection, run, figure, table, auc, predictions, shape = (
        cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"
    )
    assert "48 usable recordings" in inspection["text/html"]
    assert "The AUC is 0.9" in run["text/html"] and "jitter" in run["text/html"]
    assert "image/png" in figure and "hnr_db" in table["text/html"]
    assert "(0.9" in auc["text/plain"]
    assert predictions["text/html"].count("<td>audio</td>") == 4 and shape["text/plain"] == "(4, 16)"


def test_a_users_text_stays_text(run, corpus, tmp_path):
    named = tmp_path / "<b>.wav"
    named.write_bytes((corpus.parent / "s00.wav").read_bytes())
    page = covidnet.predict(run, [named, tmp_path / "<i>.wav"])._repr_html_()
    assert "&lt;b&gt;" in page and "&lt;i&gt;.wav got no score" in page and "<b>" not in page
    assert "no finished run" in covidnet.Run("absent")._repr_html_()


def test_a_run_gives_each_figure_of_its_report(three_track_run):
    stored = {path.stem for path in (three_track_run.path / "figures").iterdir()}
    assert {name.lower().replace(" ", "_") for name in three_track_run.figures()} == stored
    assert all(name.startswith("cough") for name in three_track_run.figures("cough"))
