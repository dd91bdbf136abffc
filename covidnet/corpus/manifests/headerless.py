"""A manifest whose first row is a recording like the others."""

import math
from collections.abc import Collection, Iterator

from covidnet.corpus.audio_files import AudioFinder, is_audio_name
from covidnet.corpus.headers import candidates
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError, examples
from covidnet.label_text import parse_label
from covidnet.text import is_missing, parse_number, simplify

_FEW_CLASSES = 12


def lacks_header(finder: AudioFinder, rows: list[list[str]]) -> bool:
    """Tells whether the first of the rows looks like the others."""
    first, *rest = rows
    names = [cell for cell in first if parse_label(cell) is None]
    columns = []  # each cell of the first row, with the cells below it
    for index, cell in enumerate(first):
        if cell:
            below = [row[index] for row in rest if index < len(row)]
            columns.append((cell, below or [cell]))
    if candidates(names, "label"):
        return False
    if with_suffix := [cell for cell, below in columns if any(map(is_audio_name, below))]:
        return any(map(is_audio_name, with_suffix))
    is_numbered = [cell for cell, _ in columns] == [str(index) for index in range(len(columns))]  # by pandas
    if is_numbered or candidates(names, "key") or candidates(names, "path"):
        return False
    if any(
        ("/" in cell) == ("/" in below[0])
        and finder.matches_ignoring_case(cell)
        and any(map(finder.matches_ignoring_case, below))
        for cell, below in columns
    ):
        return True
    # The first row's own file may be lost.
    is_alike = all(any(map(str.isdigit, cell)) == any(map(str.isdigit, below[0])) for cell, below in columns)
    return is_alike and any(cell in below and math.isfinite(parse_number(cell)) for cell, below in columns)


def find_label_column(table: Table, sounds: dict[str, str], class_names: Collection[str]) -> None:
    """Gives the name `label` to the one column that can be it."""
    others = [name for name in table.columns if name not in (*sounds.values(), *table.named.values())]
    values = {name: {row[name] for row in table.rows if not is_missing(row[name])} for name in others}
    wanted = set(map(simplify, class_names))

    label_like = {}
    for name in others:
        label_like[name] = {cell for cell in values[name] if parse_label(cell) is not None or parse_number(cell) == -1}
    label_columns = [name for name in others if wanted & set(map(simplify, values[name]))]
    label_columns = label_columns or [name for name in others if label_like[name] and label_like[name] == values[name]]
    if not label_columns and len(others) == 1:
        # The only other column is the label, unless it holds scores or names. A bad cell is refused later, by its row.
        count = len(values[others[0]])
        if 2 * len(label_like[others[0]]) > count or 1 < count <= min(len(table.rows) / 2, _FEW_CLASSES):
            label_columns = others
    if len(label_columns) > 1:
        raise CovidnetError(
            f"{table.path} has no header, and {examples(label_columns)} could each be the label. Add a first row "
            f"that names its columns, such as path,label, or give data.label={label_columns[-1]}."
        )
    if label_columns:
        table.columns[table.columns.index(label_columns[0])] = "label"
        for row in table.rows:
            row["label"] = row.pop(label_columns[0])


def about_no_header(table: Table, sounds: dict[str, str], label: str | None) -> Iterator[str]:
    if table.has_header:
        return
    taken = f"column_{table.columns.index(label) + 1} for the label" if label else "none for the label"
    unused = [name for name in table.columns if name not in (label, *sounds.values(), *table.named.values())]
    remedy = ""
    if unused:
        remedy = f" If a person, a time or a split is under {examples(unused)}, add a first row that names the columns."
    yield (
        f"{table.path.name} has no header, so its first row is a recording too. "
        f"{examples(sounds.values())} is taken for the file, and {taken}.{remedy}"
    )
