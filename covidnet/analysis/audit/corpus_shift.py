"""How two corpora differ in what the audit can see."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.columns import FACT_GROUPS, Column, encode_column
from covidnet.errors import examples
from covidnet.stats.metrics import Array, auc
from covidnet.text import parse_number, simplify

_MOST_CATEGORIES = 20
_LEAST_MARKED = 0.65
_STANDARD_ERRORS = 3  # for the dozen or so columns that are tried


def corpus_shift(run: pd.DataFrame, test: pd.DataFrame, modalities: Mapping[str, str]) -> list[dict[str, Any]]:
    """Compares two tables of samples column by column, and lists the largest differences first.

    `modalities` gives the test corpus's name for each of the run's. A result's `separation` is the AUC with which
    that column alone tells which corpus a sample is from.
    """
    test = test.fillna("").astype(str)
    columns = {"label": (run["label"], test["label"])}
    for run_modality, test_modality in modalities.items():
        for fact in itertools.chain(*FACT_GROUPS.values()):
            run_column, test_column = f"{run_modality}:{fact}", f"{test_modality}:{fact}"
            if run_column in run and test_column in test:
                run_cells, test_cells = run[run_column], test[test_column]
                name = test_column if len(modalities) > 1 else fact
                columns[name] = (run_cells[run_cells != ""], test_cells[test_cells != ""])
    metadata = {simplify(name): name for name in run.columns if ":" not in name and name not in ("subject", "label")}
    for name in test.columns:
        if simplify(name) in metadata:
            columns.setdefault(name, (run[metadata[simplify(name)]], test[name]))
    shifts = [_shift(name, *cells) for name, cells in columns.items()]
    return sorted((shift for shift in shifts if shift), key=lambda shift: -shift["separation"])


def _shift(name: str, first: pd.Series, second: pd.Series) -> dict[str, Any] | None:
    cells = pd.concat([first, second], ignore_index=True)
    cells = cells.map({cell: _one_spelling(cell) for cell in cells.unique()})
    is_yes_and_no = name == "label" and set(cells) <= {"0", "1"}
    column = encode_column(cells.map({"0": "negative", "1": "positive"}) if is_yes_and_no else cells, False)
    values = column.values.to_numpy()
    sides = [side[np.isfinite(side)] for side in (values[: len(first)], values[len(first) :])]
    if not all(map(len, sides)):
        return None
    error = math.sqrt((1 / len(sides[0]) + 1 / len(sides[1])) / 12)
    if column.levels is None:
        ranking = auc(np.repeat([0, 1], list(map(len, sides))), np.concatenate(sides))
        separation = max(ranking, 1 - ranking)
    elif len(column.levels) <= _MOST_CATEGORIES:
        shares = [np.bincount(side.astype(int), minlength=len(column.levels)) / len(side) for side in sides]
        separation = 0.5 + np.abs(shares[0] - shares[1]).sum() / 4  # of the best yes-or-no guess
        error *= math.sqrt(max(len(column.levels) / 4, 1))  # that guess is fitted, and gains from each category
    else:
        return None
    return {
        "name": name,
        "run": _describe_values(column, sides[0]),
        "test": _describe_values(column, sides[1]),
        "separation": float(separation),
        "marked": bool(separation >= max(_LEAST_MARKED, 0.5 + _STANDARD_ERRORS * error)),
    }


def _describe_values(column: Column, values: Array) -> str:
    if column.levels is None:
        quartiles = np.quantile(values, [0.25, 0.5, 0.75])
        low, median, high = (
            str(np.datetime64(int(value), "D")) if column.is_date else _short(value) for value in quartiles
        )
        return f"{median} ({low} to {high})"
    shares = pd.Series(values.astype(int)).value_counts(normalize=True)
    return examples((f"{column.levels[code]} {share:.0%}" for code, share in zip(shares.index, shares, strict=True)), 2)


def _one_spelling(cell: str) -> str:
    """Writes each number in one way, so that 12 and 12.0 are one category."""
    number = parse_number(cell)
    return cell if math.isnan(number) else f"{number:.9g}"


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
