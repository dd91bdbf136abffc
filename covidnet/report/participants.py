"""Who took part, and the way from the files that were found to the people who were scored."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from covidnet.analysis.audit.columns import encode_column
from covidnet.corpus.corpus import without_stretch
from covidnet.corpus.personal_columns import describes_people
from covidnet.report.formatting import Table
from covidnet.report.small_cells import SMALLEST_CELL, is_small, merged_rows
from covidnet.runs import Run
from covidnet.runs.samples import metadata_of, modalities_in
from covidnet.text import is_missing, words_of

_MOST_COLUMNS = 10
_MOST_CATEGORIES = 8


def participants(run: Run) -> Table:
    """Describes the subjects, in all and by class. The table is empty for a fusion of bare score files."""
    if (samples := run.samples()) is None:
        return Table("", [], [])
    samples = samples[samples.index.isin({id for fold in run.folds() for id in (*fold.fit, *fold.inner, *fold.scored)})]
    labels = np.array([run.target.parse_cell(cell) for cell in samples["label"]])
    by_class = {name: samples[has_it] for name, has_it in run.target.members_of_classes(labels).items()}
    groups = [samples, *by_class.values()]
    people = [group.drop_duplicates("subject") for group in groups]
    rows = [["Subjects", "", *(str(len(group)) for group in people)]]
    if len(samples) > len(people[0]):
        rows.append(["Samples", "", *(str(len(group)) for group in groups)])
    if not by_class and len(people[0]) >= SMALLEST_CELL:
        rows.append(["The label", "", _quartiles(pd.Series(labels, samples.index)[people[0].index])])
    columns = [
        name for name in metadata_of(samples) if describes_people(name) and name not in run.record().audit.set_apart
    ]
    columns.sort(key=lambda name: not {"age", "gender", "sex"}.intersection(words_of(name)))
    described = [column_rows for name in columns if (column_rows := list(_rows_of(name, people)))]
    how_to_read = "Numbers are medians with their quartiles. A subject with several samples is described by the first. "
    how_to_read += f"Groups of under {SMALLEST_CELL} people are merged, or not given by class."
    if described[_MOST_COLUMNS:]:
        how_to_read += f" samples.csv has {len(described) - _MOST_COLUMNS} more columns."
    for column_rows in described[:_MOST_COLUMNS]:
        rows += column_rows
    return Table("Participants", ["", "", "All", *by_class], rows, 2, how_to_read)


def _rows_of(name: str, people: list[pd.DataFrame]) -> Iterator[list[str]]:
    """Yields the rows that describe one column. `people` has all subjects, and then those of each class."""
    cells = pd.concat(group[name] for group in people).groupby(level=0).first()
    column = encode_column(cells, is_metadata=True)
    lacking = cells.map(is_missing)
    if column.levels is None and not column.is_date:
        known = [column.values[group.index].dropna() for group in people]
        rows = [["", *(_quartiles(values) if len(values) >= SMALLEST_CELL else "" for values in known)]]
        unknown = _counts(column.values.isna(), people)
        if unknown.any() and not is_small(unknown):
            rows.append(["not known", *_shares(unknown, people)])
    elif column.levels is not None and 1 < cells[~lacking].str.casefold().nunique() <= _MOST_CATEGORIES:
        values = cells[~lacking].groupby(column.values[~lacking]).first()
        counts = {value: _counts(column.values == code, people) for code, value in values.items()}
        if lacking.any():
            counts["not known"] = _counts(lacking, people)
        shown = merged_rows(counts)
        if len(shown) < 2:
            shown = merged_rows({value: row[:1] for value, row in counts.items()})
        rows = [[value, *_shares(row, people)] for value, row in shown.items()] if len(shown) > 1 else []
    else:
        return
    yield from (["" if index else name, *row] for index, row in enumerate(rows))


def _counts(holds: pd.Series, people: list[pd.DataFrame]) -> np.ndarray:
    return np.array([holds[group.index].sum() for group in people])


def _shares(counts: np.ndarray, people: list[pd.DataFrame]) -> list[str]:
    """Writes each count with its share of its group. The columns past the last count stay empty."""
    cells = [
        f"{count} ({count / len(group):.0%})" if len(group) else ""
        for count, group in zip(counts, people, strict=False)
    ]
    return cells + [""] * (len(people) - len(cells))


def _quartiles(values: pd.Series) -> str:
    return "{:.4g} ({:.4g} to {:.4g})".format(*values.quantile([0.5, 0.25, 0.75]))


def flow(run: Run) -> Table:
    if (samples := run.samples()) is None:
        return Table("", [], [])
    scores, skipped = run.scores, run.skipped()
    counts = {name: int((samples[f"{name}:sound"] != "").sum()) for name in modalities_in(samples)}
    used = {name for track in scores["track"].unique() for name in track.split("+")}
    reasons = Counter(without_stretch(reason).partition(":")[0].removeprefix("left out ") for _, reason in skipped)
    reasons["of a modality that was not used"] = sum(count for name, count in counts.items() if name not in used)
    recordings = sum(counts.values()) + len(skipped)
    subjects = samples["subject"].nunique()
    scored = scores["subject"].nunique()
    rows = [("Recordings found", recordings)]
    rows += [(f"Left out: {why}", count) for why, count in reasons.most_common() if count]
    rows.append(("Recordings used", recordings - reasons.total()))
    rows.append(("Subjects with a usable recording", subjects))
    if subjects > scored:
        rows.append(("Never scored", subjects - scored))
    rows.append(("Subjects scored", scored))
    cells = [[step, str(count)] for step, count in rows]
    return Table("From files to people", ["Step", "Count"], cells, 1, "A subject may have several recordings.")
