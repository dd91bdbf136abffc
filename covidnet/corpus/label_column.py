"""Chooses the label's column among a manifest and the tables that can be joined to it."""

from collections.abc import Sequence

from covidnet.config import DataConfig
from covidnet.corpus.column_kinds import holds_test_results
from covidnet.corpus.headers import all_candidates, named
from covidnet.corpus.tables import Table
from covidnet.errors import command, examples
from covidnet.label_text import parse_label, plain_label


def choose_label_column(table: Table, others: Sequence[Table], config: DataConfig) -> str | None:
    """Gives the one candidate. If there are several, it gives the likeliest, and adds a question to the table."""
    if columns := named(table.columns, "label"):
        return columns[0]
    cells = {name: [row[name] for row in part.rows] for part in reversed([table, *others]) for name in part.columns}
    columns = [name for part in (table, *others) for name in all_candidates(part.columns, "label")]
    results = [name for name in cells if holds_test_results(cells[name])]
    if results and not columns:  # with no header to go by, any column of yes and no is as likely
        columns = results + [name for name in cells if set(map(parse_label, set(cells[name]) - {""})) == {0, 1}]
    elif not set(columns) & set(results):
        columns += results
    wanted = set(map(plain_label, config.classes or config.positive or ()))
    columns = [name for name in columns if wanted & set(map(plain_label, cells[name]))] or columns
    if not columns:
        return None
    likeliest, *rest = dict.fromkeys(columns)
    rivals = [name for name in rest if not _restates(table, name, likeliest) and len(set(cells[name])) > 1]
    if rivals:
        choices = [
            f"{command(f'data.label={name}')} ({examples(sorted(set(cells[name]) - {''}))})"
            for name in (likeliest, *rivals)
        ]
        table.ask("unsure label", f"Which column is the label? Give {' or '.join(choices)}.")
    return likeliest


def _restates(table: Table, column: str, other: str) -> bool:
    """Tells whether two of the table's columns give the same classes, as a name and its code do."""
    if not {column, other} <= set(table.columns):
        return False
    pairs = {(row[column], row[other]) for row in table.rows}
    return len(pairs) == len({first for first, _ in pairs}) == len({second for _, second in pairs})
