"""Tables in the terminal lose nothing, and fit 80 columns where they can."""

import re

from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from covidnet.cli.text_table import table_lines
from covidnet.report.formatting import Table

NAMES = st.lists(st.text("abc_=.咳", min_size=1, max_size=19), min_size=1, max_size=5).map(" ".join)
METRICS = st.floats(0, 1).map(lambda auc: f"{auc:.3f} ({auc / 2:.3f} to {(auc + 1) / 2:.3f})")


@given(st.data(), st.integers(1, 3), st.integers(1, 8))
def test_any_table_keeps_every_metric_and_word_whole(data, text_columns, metric_columns):
    header = data.draw(st.tuples(*[NAMES] * (text_columns + metric_columns)))
    rows = data.draw(st.lists(st.tuples(*[NAMES] * text_columns, *[METRICS] * metric_columns), min_size=1, max_size=4))
    lines = table_lines(Table("", list(header), [list(row) for row in rows], text_columns))
    text = "\n".join(lines)
    assert re.findall(r"\d\.\d+ \(.*?\)", text) == [cell for row in rows for cell in row[text_columns:]]
    assert all(word in text for row in rows for cell in row[:text_columns] for word in cell.split())


def test_headers_and_text_are_wrapped_to_fit():
    interval = "0.731 (0.633 to 0.826)"
    header = ["Setting", "Mean AUC (95%)", "Sensitivity at 95% specificity"]
    lines = table_lines(Table("", header, [["咳 and more words " * 8, interval, interval]]))
    assert max(map(cell_len, lines)) <= 80 and "\n".join(lines).count(interval) == 2


def test_a_users_text_stays_text_even_in_a_narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert table_lines(Table("", ["[b]Name", "N"], [["[/red] :smile: \x1b[31m", "12345"]])) == [
        "[b]Name                      N",
        "-----------------------  -----",
        r"[/red] :smile: \x1b[31m  12345",
    ]


def test_a_run_ends_with_a_narrow_table_its_report_and_what_to_try(cli, tiny, corpus, run):
    output = cli("train", "--config", tiny, "--data", corpus, "--out", run.path)[1]
    table = output.strip().split("\n\n")[0]
    assert "Each fold" in table and max(map(len, table.splitlines())) <= 80
    ending = output.partition("What to try next:")[2]
    assert f"covidnet evaluate {run.path}" in ending and f"Report: {run.report}" in ending


def test_a_run_without_models_is_not_offered_for_what_needs_them(cli, run, other_corpus):
    ending = cli("evaluate", run.path, other_corpus, "--out", "tested")[1].partition("What to try next:")[2]
    assert "covidnet report tested" in ending and "evaluate" not in ending and "tensorboard" not in ending
