"""Lines up several systems' scores, sample by sample, and refuses those that disagree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from covidnet.analysis.score_tables import refuse_unless_shared, require_same_target
from covidnet.corpus.corpus import FUSION
from covidnet.errors import CovidnetError, examples
from covidnet.targets import UNKNOWN, SampleTarget

KEYS = ["id", "subject", "repeat", "fold", "label"]
_CAUSE = "Runs only agree in this if they were trained with the same `data` keys, such as the same filter. "


@dataclass
class SystemScores:
    """One input of a fusion."""

    name: str
    scores: pd.DataFrame
    inner: pd.DataFrame | None = None


class Member(NamedTuple):
    """One system on one track."""

    system: str
    track: str

    @property
    def column(self) -> str:
        return f"{self.system}/{self.track}"


@dataclass
class Aligned:
    """Holds `KEYS` and each member's columns of scores, with NaN where a sample lacks the member's modality."""

    members: list[Member]
    scored: pd.DataFrame
    inner: pd.DataFrame | None
    target: SampleTarget
    inner_splits_differ: bool = False

    def split_by_output(self) -> dict[str, "Aligned"]:
        stems = [member.column for member in self.members]
        inner = {} if self.inner is None else self.target.split_by_output(self.inner, stems)
        return {
            name: replace(self, scored=scored, inner=inner.get(name), target=self.target.output_target)
            for name, scored in self.target.split_by_output(self.scored, stems).items()
        }

    def members_by_track(self) -> dict[str, list[Member]]:
        """Lists the tracks that fusion gives, each with its members."""
        modalities = sorted({member.track for member in self.members})
        tracks = {track: [member for member in self.members if member.track == track] for track in modalities}
        one_column_each = [self.target.score_columns(members[0].column)[0] for members in tracks.values()]
        if (self.scored[one_column_each].notna().sum(axis=1) > 1).any():
            tracks.pop(FUSION, None)
            tracks[FUSION] = self.members
        return tracks


def align(systems: Sequence[SystemScores], shared: bool) -> Aligned:
    """Joins the systems' tables. With `shared`, samples on which they disagree are left out instead of refused."""
    tables = {system.name: system.scores for system in systems}
    target = require_same_target(tables)
    rows = _stacked(tables)
    members = [Member(*pair) for pair in rows[["system", "track"]].drop_duplicates().itertuples(index=False)]
    if len(members) < 2:
        raise CovidnetError("There is nothing to fuse: give two systems or more, or one with several modalities.")
    names = examples((system.name for system in systems), 6)
    unknown_cells = {"label": target.unknown, "fold": UNKNOWN}
    for column, unknown_cell in unknown_cells.items():
        known = rows[column].astype(object).where(rows[column] != unknown_cell).groupby([rows["id"], rows["repeat"]])
        differing = known.transform("nunique") > 1
        refuse_unless_shared(rows["id"][differing], f"differ in their {column} between {names}", shared, _CAUSE)
        agreed = known.transform("first").astype(object)
        rows = rows.assign(**{column: agreed.where(agreed.notna(), unknown_cell).infer_objects()})[~differing]
    is_incomplete = _missing_from_another_system(rows, members, ["id", "repeat"])
    for system in systems:
        missing_ids = rows["id"][is_incomplete & (rows["system"] == system.name)]
        refuse_unless_shared(missing_ids, f"of {system.name} are missing from another of {names}", shared)
    rows = rows[~is_incomplete]
    in_several = rows.groupby("id")["column"].transform("nunique") > 1
    if rows["column"][in_several].nunique() < len(members) and (len(systems) > 1 or not in_several.any()):
        raise CovidnetError(f"{names} do not share their samples, so they cannot be fused. Are they of one corpus?")
    for column, unknown_cell in unknown_cells.items():
        unknown = rows[column] == unknown_cell
        if unknown.any() and not unknown.all():
            refuse_unless_shared(rows["id"][unknown], f"have no {column}, though the others have", shared)
            rows = rows[~unknown]
    scored = _side_by_side(rows.assign(fold=rows["fold"].clip(lower=0)), members, target)
    fold_counts = scored.groupby(["subject", "repeat"])["fold"].nunique()
    split_subjects = fold_counts[fold_counts > 1].index.get_level_values(0)
    # A run that knows its subjects never trains on one that it scores, even one who was recorded at two sites.
    are_runs = all(system.inner is not None for system in systems)
    know_subjects = rows.groupby("id")["subject"].nunique().max() == 1
    if len(split_subjects) and not (are_runs and know_subjects):
        raise CovidnetError(
            f"{len(split_subjects)} subjects lie in several folds ({examples(split_subjects)}), and nothing shows that "
            "every model was trained without the people that it scores. Correct the folds, or fuse runs that know the "
            "subjects."
        )
    if any(system.inner is None or system.inner.empty for system in systems):
        return Aligned(members, scored, None, target)
    inner = _stacked({system.name: system.inner for system in systems})
    # A sample counts only where it is an inner one for every system that has it.
    member_counts = rows.groupby("id")["column"].nunique()
    complete = inner.groupby(["id", "fold"])["column"].transform("nunique") >= inner["id"].map(member_counts).fillna(0)
    kept = complete & ~_missing_from_another_system(inner, members, ["id", "fold"])
    splits_differ = kept[inner["id"].isin(scored["id"])].mean() < 0.5  # two unrelated ones share about a fifth
    return Aligned(members, scored, _side_by_side(inner[kept], members, target), target, splits_differ)


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Concatenates the tables. A system's fusion track is left out where it has modalities to make it again from."""
    parts = []
    for name, table in tables.items():
        modalities = table[table["track"] != FUSION]
        parts.append((modalities if len(modalities) else table).assign(system=name))
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(column=rows["system"] + "/" + rows["track"])


def _missing_from_another_system(rows: pd.DataFrame, members: list[Member], keys: list[str]) -> pd.Series:
    """Marks the rows of samples that another system on the same track does not have."""
    needed = rows["track"].map(pd.Series([member.track for member in members]).value_counts())
    return rows.groupby([*keys, "track"])["system"].transform("size") < needed


def _side_by_side(rows: pd.DataFrame, members: list[Member], target: SampleTarget) -> pd.DataFrame:
    # A bare file knows no subjects, and gives the id instead.
    named = rows["subject"].where(rows["subject"] != rows["id"]).groupby(rows["id"]).transform("first")
    known = dict(rows.loc[rows["label"] != target.unknown, ["id", "label"]].itertuples(index=False))
    labels: np.ndarray = np.array([known.get(id, target.unknown) for id in rows["id"]], target.cell_dtype)
    rows = rows.assign(subject=named.fillna(rows["id"]), label=labels)
    wide = rows.pivot(index=KEYS, columns="column", values=target.score_columns())
    wide = wide.reindex(columns=[(score, member.column) for member in members for score in target.score_columns()])
    wide.columns = pd.Index([column for member in members for column in target.score_columns(member.column)])
    return wide.reset_index().sort_values(["fold", "id"], ignore_index=True)
