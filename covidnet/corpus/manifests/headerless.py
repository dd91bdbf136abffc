"""A manifest whose first row is a recording like the others."""

import math
from collections.abc import Collection, Iterator

from covidnet.corpus.audio_files import AudioFinder, names_audio
from covidnet.corpus.headers import candidates
from covidnet.corpus.tables import Table
from covidnet.errors import CovidnetError, examples
from covidnet.label_text import parse_label
from covidnet.text import is_missing, parse_number, simplify

_FEW_CLASSES = 12


def lacks_header(finder: AudioFinder, rows: list[list[str]]) -> bool:
    """Whether the first of the rows looks like the others."""
    first, *rest = rows
    names = [cell for cell in first if parse_label(cell) is None]
    columns = [
        (cell, [row[place] for row in rest if row[place:]] or [cell]) for place, cell in enumerate(first) if cell
    ]
    if candidates(names, "label"):
        return False
    if with_suffix := [cell for cell, below in columns if any(map(names_audio, below))]:
        return any(map(names_audio, with_suffix))
    is_numbered = [cell for cell, _ in columns] == [str(place) for place in range(len(columns))]  # by pandas
    if is_numbered or candidates(names, "key") or candidates(names, "path"):
        return False
    if any(
        ("/" in cell) == ("/" in below[0]) and finder.alike(cell) and any(map(finder.alike, below))
        for cell, below in columns
    ):
        return True
    # The first row's own file may be lost.
    is_alike = all(any(map(str.isdigit, cell)) == any(map(str.isdigit, below[0])) for cell, below in columns)
    return is_alike and any(cell in below and math.isfinite(parse_number(cell)) for cell, below in columns)


def name_the_label(table: Table, sounds: dict[str, str], class_names: Collection[str]) -> None:
    """Gives the name `label` to the one column that can be it."""
    others = [name for name in table.columns if name not in (*sounds.values(), *table.named.values())]
    values = {name: {row[name] for row in table.rows if not is_missing(row[name])} for name in others}
    wanted = set(map(simplify, class_names))

    usual = {
        name: {own for own in values[name] if parse_label(own) is not None or parse_number(own) == -1}
        for name in others
    }
    found = [name for name in others if wanted & set(map(simplify, values[name]))]
    found = found or [name for name in others if usual[name] and usual[name] == values[name]]
    if len(others) == 1:  # unless it holds scores or names; a cell that is no label is then refused with its row
        count = len(values[others[0]])
        found = found or others * (
            2 * len(usual[others[0]]) > count or 1 < count <= min(len(table.rows) / 2, _FEW_CLASSES)
        )
    if len(found) > 1:
        raise CovidnetError(
            f"{table.path} has no header, and {examples(found)} could each be the label. Add a first row that names "
            f"its columns, such as path,label, or give data.label={found[-1]}."
        )
    if found:
        table.columns[table.columns.index(found[0])] = "label"
        for row in table.rows:
            row["label"] = row.pop(found[0])


def about_no_header(table: Table, sounds: dict[str, str], label: str | None) -> Iterator[str]:
    if table.has_header:
        return
    taken = f"column_{table.columns.index(label) + 1} for the label" if label else "none for the label"
    idle = [name for name in table.columns if name not in (label, *sounds.values(), *table.named.values())]
    remedy = f" If a person, a time or a split is under {examples(idle)}, add a first row that names the columns."
    yield (
        f"{table.path.name} has no header, so its first row is a recording too. "
        f"{examples(sounds.values())} is taken for the file, and {taken}.{remedy * bool(idle)}"
    )
