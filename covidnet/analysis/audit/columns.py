"""The things other than the sound itself that might give the label away."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covidnet.audio.facts import BACKGROUND_FACTS, CHANNEL_FACTS
from covidnet.text import parse_number, parse_time, simplify

FACT_GROUPS = {"duration": ("duration",), "recording channel": CHANNEL_FACTS, "background": BACKGROUND_FACTS}
_METADATA_GROUPS = {
    "age and gender": r"age|gender|sex",
    "symptoms": r".*symptom.*|cough|cold|fever.*|diarrh.*|.*smell.*|.*taste.*|sore_throat|fatigue|headache|"
    r"muscle_pain|.*breath.*|respiratory_condition|mp|bd|ftg|st|others_resp",
    "date and place": r"(.*_)?(date|time|datetime|day|month|year|country|state|city|region|location|site)|"
    r"nationality|latitude|longitude|l_[cls]",
}
_BLANKS = ("", "na", "n/a", "nan", "none", "null", "?")
_MOST_LEVELS_OF_A_CODE = 12
_MOST_SUBGROUPS = 8
EMPTY = "(empty)"


@dataclass(frozen=True)
class Column:
    """Holds numbers with NaN for blanks, or, if it has `levels`, codes into them."""

    values: pd.Series  # by sample id
    levels: list[str] | None
    is_metadata: bool
    is_date: bool = False

    def groups(self, ids: pd.Series) -> pd.Series:
        """Gives each sample's category, or the third that its number lies in, as an ordered category."""
        values = self.values.loc[ids].to_numpy()
        if self.levels is not None:
            return pd.Series(pd.Categorical.from_codes(values.astype(int), self.levels))
        edges = np.unique(np.nanquantile(values, [1 / 3, 2 / 3], method="lower")) if np.isfinite(values).any() else [0]
        shown = [str(np.datetime64(int(edge), "D")) if self.is_date else f"{edge:.4g}" for edge in edges]
        names = [f"to {shown[0]}"]
        if len(edges) > 1:
            names.append(" to ".join(shown))
        names += [f"over {shown[-1]}", EMPTY]
        codes = np.where(np.isnan(values), len(names) - 1, np.searchsorted(edges, values))
        return pd.Series(pd.Categorical.from_codes(codes, names))


def cut_groups(cells: pd.Series, edges: Sequence[float]) -> pd.Series:
    """Groups numbers by these edges. A number that equals an edge belongs to the group above it."""
    numbers = cells.map(parse_number).to_numpy(float)
    shown = [f"{edge:g}" for edge in edges]
    names = [f"under {shown[0]}", *map(" to under ".join, itertools.pairwise(shown)), f"{shown[-1]} and over", EMPTY]
    codes = np.where(np.isnan(numbers), len(names) - 1, np.searchsorted(edges, numbers, "right"))
    return pd.Series(pd.Categorical.from_codes(codes, names))


@dataclass(frozen=True)
class Shortcut:
    name: str
    columns: tuple[str, ...]
    group: str


def encode(samples: pd.DataFrame, modalities: Sequence[str], set_apart: Collection[str]) -> dict[str, Column]:
    """Encodes the columns of `samples` that vary. With one modality, its facts lose their prefix."""
    facts = [fact for group in FACT_GROUPS.values() for fact in group]
    skip = {"subject", "label", *map(simplify, set_apart)}
    columns = {}
    for name in samples.columns:
        modality, _, fact = name.rpartition(":")
        is_fact = f"{modality}:sound" in samples.columns
        if simplify(name) in skip or (is_fact and (modality not in modalities or fact not in facts or fact in skip)):
            continue
        shown = fact if is_fact and len(modalities) == 1 and fact not in samples.columns else name
        if samples[name].nunique() > 1:
            columns[shown] = encode_column(samples[name], not is_fact)
    return columns


def shortcuts(columns: dict[str, Column]) -> list[Shortcut]:
    """Lists each column alone, and then each group that has several."""
    singles = [Shortcut(name, (name,), _group(name, column)) for name, column in columns.items()]
    groups = []
    for group in (*FACT_GROUPS, *_METADATA_GROUPS):
        names = tuple(single.name for single in singles if single.group == group)
        if len(names) > 1:
            groups.append(Shortcut(f"{group} (together)" if group in columns else group, names, group))
    return singles + groups


def audited_and_ignored(
    samples: pd.DataFrame, modalities: Sequence[str], set_apart: Collection[str], ignored: Collection[str]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Encodes the columns that the audit tries, and those that it would try but for `ignored`."""
    audited = encode(samples, modalities, [*set_apart, *ignored])
    all_columns = encode(samples, modalities, set_apart) if ignored else {}
    return audited, {name: column for name, column in all_columns.items() if name not in audited}


def named_columns(columns: Collection[str], names: Sequence[str]) -> tuple[str, ...]:
    """Finds the columns that the user means. A fact's name stands for that fact of every modality."""
    plain = set(map(simplify, names))
    return tuple(name for name in columns if {simplify(name), simplify(name.rpartition(":")[2])} & plain)


def subgroups_of(
    samples: pd.DataFrame,
    ids: pd.Series,
    columns: dict[str, Column],
    named: Sequence[str],
    flagged: Sequence[Shortcut],
    cuts: Mapping[str, Sequence[float]],
) -> Iterator[tuple[str, str, pd.Series]]:
    """Yields the subgroups that are worth showing: each one's column and value, and which of the `ids` it has."""
    singles = [shortcut for shortcut in shortcuts(columns) if len(shortcut.columns) == 1]
    demographics = [single.name for single in singles if single.group == "age and gender"]
    alarms = [shortcut.name for shortcut in flagged if shortcut in singles][:3]
    categories = [
        single.name
        for single in singles
        if single.group != "symptoms"
        and columns[single.name].is_metadata
        and 0 < len(columns[single.name].levels or ()) <= _MOST_SUBGROUPS
    ]
    names = list(dict.fromkeys([*cuts, *named_columns(columns, named), *demographics, *alarms, *categories]))
    for name in names[: max(_MOST_SUBGROUPS, len(cuts))]:
        groups = cut_groups(samples.loc[ids, name], cuts[name]) if name in cuts else columns[name].groups(ids)
        largest = groups.value_counts().head(_MOST_SUBGROUPS)
        for value in largest[largest > 0].sort_index().index:
            yield name, value, groups == value


def _group(name: str, column: Column) -> str:
    if not column.is_metadata:
        return next(group for group, facts in FACT_GROUPS.items() if name.rpartition(":")[2] in facts)
    for group, pattern in _METADATA_GROUPS.items():
        if re.fullmatch(pattern, simplify(name)):
            return group
    return "metadata"


def encode_column(cells: pd.Series, is_metadata: bool) -> Column:
    plain = cells.str.strip().str.casefold()
    filled = [cell for cell in plain.unique() if cell not in _BLANKS]
    for parse in (parse_number, parse_time):
        numbers = {cell: parse(cell.upper()) for cell in filled}
        if len(filled) > _MOST_LEVELS_OF_A_CODE and np.isfinite(list(numbers.values())).mean() > 0.9:
            return Column(plain.map(numbers).astype(float), None, is_metadata, parse is parse_time)
    codes, levels = pd.factorize(plain, sort=True)
    return Column(pd.Series(codes.astype(float), cells.index), [level or EMPTY for level in levels], is_metadata)
