"""Score files and label files, ours or DiCOVA's, as data frames."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from covidnet.audio.formats import AUDIO_SUFFIXES
from covidnet.console import say, warn
from covidnet.corpus.corpus import FUSION, GivenFold
from covidnet.corpus.frames import TableSource, as_path
from covidnet.corpus.tables import Table, has_columns, read_table, tables_in, write_table
from covidnet.errors import CovidnetError, examples
from covidnet.targets import (
    BINARY,
    CONTINUOUS,
    UNKNOWN,
    Events,
    Multilabel,
    SampleTarget,
    Target,
    for_whole_samples,
    target_in_columns,
)
from covidnet.text import is_missing, parse_number

_KEYS = ["id", "subject", "track", "repeat", "fold", "label"]


def columns_of(rows: pd.DataFrame) -> list[str]:
    """Lists a score table's own columns, in their order."""
    target = target_in_columns(rows.columns)
    results = [column for column in target.result_columns if column in rows]
    return [*_KEYS, *(column for column in target.kind_columns(rows[:0]) if column not in results), *results]


def read_scores(path: Path, labels_are_numbers: bool = False) -> pd.DataFrame:
    """Reads one score file. Where the file does not say, the track is '' and the subject is the id.

    `labels_are_numbers` says that a file of labels goes with it, which holds a quantity.
    """

    def is_a_score(cell: str) -> bool:
        return 0 <= parse_number(cell) <= 1 or (labels_are_numbers and math.isfinite(parse_number(cell)))

    try:
        table = read_table(path, ["key", "score"], bare=is_a_score)
    except CovidnetError as error:
        if "expected a header" not in str(error):
            raise
        raise CovidnetError(f"{error} For several classes, each has a column such as 'score:asthma'.") from None
    ids = table.column("key")
    target = _target_of_file(table, labels_are_numbers)
    if len(target.names) == 1 and not isinstance(target, Events):
        raise CovidnetError(
            f"{path} has scores for one class alone. Give each class a column, or call this one 'score'."
        )
    if "" in ids:
        raise CovidnetError(f"{table.place(ids.index(''))}: the id is empty.")
    rows = pd.DataFrame(
        {
            "id": pd.Series(ids, dtype=str),
            "subject": pd.Series(
                [subject or id for subject, id in zip(table.column("subject"), ids, strict=True)], dtype=str
            ),
            "track": pd.Series(table.column("track"), dtype=str).str.lower(),
            "repeat": _whole_numbers(table, "repeat", 0),
            "fold": _whole_numbers(table, "fold", UNKNOWN),
            "label": _labels_of_scores(table, target),
        }
    )
    if isinstance(target, Events):
        return _with_events(table, target, rows)
    target = for_whole_samples(target)
    rows = target.as_table(rows)
    if target == CONTINUOUS:
        rows = rows.assign(**{end: list(map(parse_number, table.column(end))) for end in target.prediction_columns})
    if "predicted" in target.prediction_columns and any(table.column("predicted")):
        rows["predicted"] = predicted = _labels(table, "predicted", target)
        if len(bad := np.flatnonzero(predicted == target.unknown)):
            raise CovidnetError(f"{table.place(bad[0])}: no class is predicted. Fill the cell, or remove the column.")
    lowest, highest = target.score_range
    expected = f"numbers from {lowest} to {highest}" if math.isfinite(highest) else "numbers"
    for column in target.score_columns():
        cells = table.column(column)
        rows[column] = scores = np.array([parse_number(cell) for cell in cells], dtype=float)
        if len(bad := np.flatnonzero(~(np.isfinite(scores) & (scores >= lowest) & (scores <= highest)))):
            bad_cells = examples(f"{ids[i]}: '{cells[i]}'" for i in bad)
            raise CovidnetError(f"{table.place(bad[0])}: {len(bad)} scores are not {expected} ({bad_cells}).")
    if rows.groupby("fold")["repeat"].nunique().max() > 1:  # numbered afresh in each repeat
        rows["fold"] = rows.groupby(["repeat", "fold"]).ngroup()
    return rows[columns_of(rows)]


def _with_events(table: Table, target: Events, rows: pd.DataFrame) -> pd.DataFrame:
    numbers = {name: np.array(list(map(parse_number, table.column(name)))) for name in ("seconds", "collar")}
    events = {name: _labels(table, name, target) for name in target.result_columns}
    rows = target.as_table(rows.assign(path=table.column("path"), **numbers, **events))
    return rows[columns_of(rows)]


def _target_of_file(table: Table, labels_are_numbers: bool) -> Target:
    """Goes by the columns. In another program's file, only the values can tell a quantity from yes and no."""
    target = target_in_columns(table.columns)
    if target not in (BINARY, CONTINUOUS) or (target == CONTINUOUS and table.columns[: len(_KEYS)] == _KEYS):
        return target
    labels = table.column("label")
    are_probabilities = all(0 <= parse_number(cell) <= 1 for cell in table.column("score"))
    # Whole numbers beside probabilities are more likely to be mistyped classes.
    are_codes = are_probabilities and not any(parse_number(cell) % 1 > 0 for cell in labels)
    return CONTINUOUS if labels_are_numbers or (_holds_a_quantity(labels) and not are_codes) else BINARY


def _holds_a_quantity(cells: Sequence[str]) -> bool:
    numbers = [parse_number(cell) for cell in set(cells) if not is_missing(cell)]
    return all(map(math.isfinite, numbers)) and len(set(numbers) - {-1, 0, 1}) > 1


def has_a_quantity(labels: str | Path | None) -> bool:
    """Tells whether a file of labels, if there is one, holds a quantity."""
    if labels is None or not has_columns(Path(labels), ["key", "label"]):
        return False
    return _holds_a_quantity(read_table(Path(labels), ["key", "label"]).column("label"))


def _labels_of_scores(table: Table, target: Target) -> np.ndarray:
    if not isinstance(target, Multilabel):
        return _labels(table, "label", target)
    marks = [_labels(table, column, BINARY) for column in target.score_columns("label")]
    return target.cells_of(np.transpose(marks))


def read_score_files(path: Path, labels_are_numbers: bool = False) -> pd.DataFrame:
    """Reads a score file, or a folder with one for each fold."""
    if path.is_dir():
        files = sorted(tables_in(path), key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.name))
        if not files:
            raise CovidnetError(f"{path} is neither a run nor a folder with a score file for each fold.")
        parts = [read_scores(file, labels_are_numbers) for file in files]
        require_same_target({str(file): part for file, part in zip(files, parts, strict=True)})
        parts = [part.assign(fold=part["fold"].replace(UNKNOWN, fold)) for fold, part in enumerate(parts)]
        rows = pd.concat(parts, ignore_index=True)
    else:
        rows = read_scores(path, labels_are_numbers)
    if rows.empty:
        raise CovidnetError(f"{path} holds no scores.")
    repeated = rows["id"][rows.duplicated(["id", "track", "repeat", "fold"])].unique()
    if len(repeated):
        raise CovidnetError(f"{path}: {len(repeated)} ids are repeated ({examples(repeated)}). Keep one score each.")
    target = target_in_columns(rows.columns)
    adds_up = isinstance(target, SampleTarget) and target.scores_add_up_to_one
    if adds_up and not np.allclose(rows[target.score_columns()].sum(axis=1), 1, atol=0.05):
        warn(f"the classes' scores in {path} do not add up to 1, so one with a wider scale is predicted more often.")
    if rows.duplicated(["id", "track", "repeat"]).any():
        say(f"{path}: its folds overlap, so each is taken as a repeat of its own.")
        rows["repeat"] = rows.groupby("fold").ngroup()
    return rows


def require_same_target(tables: Mapping[str, pd.DataFrame]) -> SampleTarget:
    """Gives the first table's target. The others may have their classes in another order."""
    (first, target), *others = ((name, target_in_columns(rows.columns)) for name, rows in tables.items())
    for name, other in others:
        if not target.predicts_the_same(other):
            noun = "the classes " if target.names else ""
            raise CovidnetError(f"{first} has {noun}{target}, and {name} has {other}. They must be the same.")
    return for_whole_samples(target, "Fusion")


def as_score_file(source: TableSource, argument: str, stem: str = "scores") -> Path:
    """Gives the path of a score file. A DataFrame is stored as one."""
    is_a_runs = isinstance(source, pd.DataFrame) and set(_KEYS) <= set(source.columns)
    return as_path(_as_in_a_file(source) if is_a_runs else source, argument, stem=stem)


def write_scores(path: Path, rows: pd.DataFrame) -> None:
    cells = _as_in_a_file(rows)
    write_table(path, cells.columns, cells.itertuples(index=False))


def _as_in_a_file(rows: pd.DataFrame) -> pd.DataFrame:
    cells = rows[columns_of(rows)].astype({"label": object})
    target = target_in_columns(rows.columns)
    cells.loc[rows["label"] == target.unknown, "label"] = ""
    if isinstance(target, Multilabel):  # each label has a column of its own
        del cells["label"]
    return cells


def read_labels(path: Path, target: Target = BINARY) -> pd.DataFrame:
    """Reads `label` and `subject` by id. A manifest without ids serves too, by its files' stems."""
    if has_columns(path, ["fusion_id", "label"]):
        table = read_table(path, ["fusion_id", "label"])
        keys = [name for name in table.columns if name.lower().endswith("_id")]
        subjects = table.column("fusion_id")
    else:
        table = read_table(path, ["key", "label"], bare=lambda cell: target.parse_cell(cell) is not None)
        keys = [table.find("key") or ""]
        subjects = table.column("subject")
    labels = _labels(table, "label", target, is_of_a_corpus=True)
    if (labels == target.unknown).all():
        raise CovidnetError(f"{path} holds no labels. Expected an id and a label such as p or n in each row.")
    parts = [
        pd.DataFrame({"id": [row[key] for row in table.rows], "subject": subjects, "label": labels}) for key in keys
    ]
    rows = pd.concat(parts)
    rows = rows[rows["label"] != target.unknown].drop_duplicates()
    if len(repeated := rows["id"][rows["id"].duplicated()]):
        raise CovidnetError(
            f"{path}: {len(repeated)} ids are repeated with another label or subject ({examples(repeated)})."
        )
    files = [PurePosixPath(id.replace("\\", "/")) for id in rows["id"]]
    stems = rows.assign(id=[file.stem for file in files])[[file.suffix.lower() in AUDIO_SUFFIXES for file in files]]
    return pd.concat([rows, stems.drop_duplicates("id", keep=False)]).drop_duplicates("id").set_index("id")


def with_labels(rows: pd.DataFrame, labels: pd.DataFrame, source: object, shared: bool) -> pd.DataFrame:
    target = target_in_columns(rows.columns)
    given = labels.reindex(rows["id"]).set_index(rows.index)
    unlabelled = given["label"].isna() & (rows["label"] == target.unknown)
    differing = given["label"].notna() & (rows["label"] != target.unknown) & (given["label"] != rows["label"])
    refuse_unless_shared(rows["id"][unlabelled], f"of {source} have no label", shared and not unlabelled.all())
    refuse_unless_shared(rows["id"][differing], f"of {source} have another label in the label file", shared)
    subjects = given["subject"].where(given["subject"].fillna("") != "", rows["subject"])
    rows = rows.assign(
        label=given["label"].where(given["label"].notna(), rows["label"]).astype(labels["label"].dtype),
        subject=subjects.astype(str),
    )
    return target.as_table(rows[~unlabelled & ~differing])


def with_folds(rows: pd.DataFrame, folds: Sequence[GivenFold], source: object, shared: bool) -> pd.DataFrame:
    """Gives each score its fold from the lists.

    Where the lists overlap, each is a repeat, and a score with no fold of its own counts in each that has its id.
    """
    listed = pd.DataFrame(
        [(id, number) for number, fold in enumerate(folds) for id in fold.scored], columns=["id", "listed"]
    )
    pairs = rows.reset_index(drop=True).reset_index(names="row").merge(listed.astype({"id": str}), on="id")
    pairs = pairs[(pairs["fold"] == UNKNOWN) | (pairs["fold"] == pairs["listed"])]
    wrong = ~np.isin(range(len(rows)), pairs["row"])
    refuse_unless_shared(rows["id"][wrong], f"of {source} are in no fold list, or in another fold there", shared)
    repeat = pairs["listed"] if listed["id"].duplicated().any() else pairs["repeat"]
    return pairs.assign(fold=pairs["listed"], repeat=repeat)[columns_of(rows)].reset_index(drop=True)


def refuse_unless_shared(ids: pd.Series, problem: str, shared: bool, cause: str = "") -> None:
    if len(distinct := ids.unique()):
        finding = f"{len(distinct)} ids {problem} ({examples(distinct)})."
        if not shared:
            raise CovidnetError(f"{finding} {cause}Give --shared to use only the samples that agree.")
        warn(f"{finding} They are left out.")


def with_fusion_track(rows: pd.DataFrame, always: bool = False) -> pd.DataFrame:
    """Adds each sample's mean over the modalities that it has, if any sample has several, or `always`."""
    columns = target_in_columns(rows.columns).score_columns()
    keys = [name for name in rows.columns if name not in ("track", *columns)]
    if not always and not rows.duplicated(keys).any():
        return rows
    means = rows.groupby(keys, sort=False, as_index=False, dropna=False)[columns].mean().assign(track=FUSION)
    return pd.concat([rows, means], ignore_index=True)


def _labels(table: Table, role: str, target: Target, is_of_a_corpus: bool = False) -> np.ndarray:
    """Reads a column of labels.

    In a corpus's table a blank may be a label, and a value that the target does not know may count as no label.
    """
    may_have_others = is_of_a_corpus and target.ignores_other_labels
    cells = table.column(role)
    labels = {cell: target.parse_cell(cell) if cell or is_of_a_corpus else None for cell in dict.fromkeys(cells)}
    for cell, label in labels.items():
        if label is None and not may_have_others and not is_missing(cell):
            raise target.unknown_cell_error(table.place(cells.index(cell)), cell)
    return target.cells_of(labels[cell] for cell in cells)


def _whole_numbers(table: Table, role: str, absent: int) -> np.ndarray:
    cells = table.column(role)
    if not any(cells):
        return np.full(len(cells), absent)
    numbers = np.array([parse_number(cell) for cell in cells])
    if len(bad := np.flatnonzero(~((numbers >= 0) & (numbers % 1 == 0)))):
        raise CovidnetError(f"{table.place(bad[0])}: expected a whole number as {role}, found '{cells[bad[0]]}'.")
    return numbers.astype(int)
