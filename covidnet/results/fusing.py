"""A run made from other runs and score files."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import pandas as pd

from covidnet.analysis.alignment import Aligned, SystemScores, align
from covidnet.analysis.fusion import Fused, combinations, fuse_aligned
from covidnet.analysis.score_tables import (
    has_a_quantity,
    read_labels,
    read_score_files,
    require_same_target,
    with_folds,
    with_labels,
)
from covidnet.config import Config, Recipe, dump_config
from covidnet.config.plain_yaml import dump_yaml
from covidnet.config.schema import FusionConfig, FusionMethod
from covidnet.corpus.corpus import DEFAULT_MODALITY
from covidnet.corpus.fold_lists import read_fold_lists
from covidnet.corpus.splits import Fold
from covidnet.corpus.tables import tables_in
from covidnet.errors import CovidnetError, command, suggest
from covidnet.files import digest
from covidnet.notice import Notice
from covidnet.report.comparison import distinct_names
from covidnet.report.fusion_remarks import (
    ONE_FOLD_NOTICE,
    OPTIMISTIC_NOTICE,
    describe_uneven_spread,
    worse_than_a_member,
)
from covidnet.results import reporting
from covidnet.results.finishing import finish
from covidnet.runs import Run
from covidnet.runs.lifecycle import Destination, require_apart
from covidnet.runs.record import AuditColumns, FusionRecord, Record
from covidnet.runs.samples import other_audio
from covidnet.stats.fusion_rules import LEARNED
from covidnet.text import split_prefix


class _Description(NamedTuple):
    samples: pd.DataFrame | None
    folds: list[Fold]
    skipped: list[tuple[str, str]]
    links: list[tuple[str, ...]]


def fuse_into(
    inputs: Sequence[str | Path | Run],
    out: str | Path,
    *,
    method: str = "mean",
    weights: Sequence[float] | None = None,
    labels: str | Path | None = None,
    folds: str | Path | None = None,
    shared: bool = False,
    overwrite: bool = False,
) -> Run:
    settings = check_fusion(method, weights, len(inputs))
    tracks, paths = zip(
        *(split_prefix(source.path if isinstance(source, Run) else source) for source in inputs), strict=True
    )
    run = Run(out)
    names = distinct_names(paths)
    for path in paths:
        if run.path.resolve() == path.resolve() or (path.is_dir() and _would_overlap(run.path, path)):
            raise CovidnetError(f"--out {out} would write over or into the input {path}. Choose another folder.")
    input_paths = [*paths, *(Path(path) for path in (labels, folds) if path)]
    input_tables = [table for path in input_paths if not Run(path).exists for table in tables_in(path)]
    require_apart(run, [*input_paths, *input_tables])
    runs = {name: Run(path) for name, path in zip(names, paths, strict=True) if Run(path).exists}
    labels_are_numbers = has_a_quantity(labels)
    systems = [
        SystemScores(name, runs[name].scores, runs[name].inner_scores)
        if name in runs
        else SystemScores(name, _read(path, track, labels_are_numbers))
        for name, path, track in zip(names, paths, tracks, strict=True)
    ]
    _name_tracks(systems)
    offered = [system.scores for system in systems]  # before any is left out
    target = require_same_target({system.name: system.scores for system in systems})
    known_labels = read_labels(Path(labels), target) if labels else None
    known_folds = read_fold_lists(Path(folds)) if folds else []
    if folds and not known_folds:
        raise CovidnetError(f"--folds {folds}: expected a folder with the lists val_0.csv, val_1.csv, ...")
    for system in systems:
        if known_labels is not None:
            system.scores = with_labels(system.scores, known_labels, system.name, shared)
        if known_folds:
            system.scores = with_folds(system.scores, known_folds, system.name, shared)
    aligned, fused = _fuse(systems, settings, shared)
    record = fusion_record(names, [member.record() for member in runs.values()], settings)
    notices = [*record.notices, *other_audio({name: member.samples() for name, member in runs.items()})]
    config_text = _config_text(run.name, names, runs, settings)
    description = _describe(list(runs.values()), fused)
    if shared and (left_out := _left_out(offered, fused.scores)):
        total = pd.concat(offered)["id"].nunique()
        text = f"--shared left out {len(left_out)} of {total} samples, on which the inputs disagree."
        notices.append(Notice("selected recordings", text))
        description.skipped.extend((id, "left out by --shared: the inputs disagree on it") for id in left_out)
    fingerprint = digest(names, settings.model_dump(), aligned.scored.to_json(double_precision=9))
    record = record.model_copy(update={"target": target, "fingerprint": fingerprint, "notices": notices})
    copies = [
        Destination(copy, None, source.record(), list(source.copies_in(copy).values()))
        for name, member in runs.items()
        for source, copy in member.tree_at(run.member(name))
    ]
    files = [run.rules_file, run.links_file] if description.links else [run.rules_file]
    destination = Destination(run, None, record, files, copies)
    if not overwrite:
        destination.check(overwrite=False)
    destination.check(overwrite=True)  # the same fusion is made again unasked
    run.keep_as_private_as(input_paths)
    with run.lock():
        destination.check(overwrite=True)  # again, since another job may have come first
        run.clear()
        run.begin(record)
        run.write_config(config_text)
        for name, member in runs.items():
            member.copy_to(run.member(name))
        _finish_fusion(run, description, aligned, fused, settings)
        reporting.complete(run)
    return run


def fuse_members(run: Run, recipe: Recipe) -> None:
    """Finishes a recipe's run, whose members were trained in place."""
    with run.lock():
        members = {system.name: run.member(system.name) for system in recipe.systems}
        if all(member.is_finished for member in members.values()):
            systems = [SystemScores(name, member.scores, member.inner_scores) for name, member in members.items()]
            aligned, fused = _fuse(systems, recipe.fusion, shared=False)
            _finish_fusion(run, _describe(list(members.values()), fused), aligned, fused, recipe.fusion)


def check_fusion(method: str, weights: Sequence[float] | None, inputs: int) -> FusionConfig:
    if not inputs:
        raise CovidnetError("Expected runs or score files to fuse, found none.")
    if method not in get_args(FusionMethod):
        raise CovidnetError(f"The fusion method '{method}' is unknown. {suggest(method, get_args(FusionMethod))}")
    if method == "weighted" and weights is None:
        raise CovidnetError("The method 'weighted' needs weights, one for each input: --weights 2,1")
    if weights is not None and method in (*LEARNED, "unanimous"):
        raise CovidnetError(f"The method '{method}' takes no weights.")
    if weights is not None and (
        len(weights) != inputs or not all(0 <= weight < 1e300 for weight in weights) or not any(weights)
    ):
        raise CovidnetError(f"Expected {inputs} weights, none negative and not all zero, found {list(weights)}.")
    return FusionConfig.model_validate({"method": method, "weights": weights})


def fusion_record(names: Sequence[str], members: Sequence[Record], settings: FusionConfig) -> FusionRecord:
    """Makes a fusion's record from those of its members that are runs."""

    def union(lists: Iterable[Iterable[Any]]) -> list[Any]:
        return list(dict.fromkeys(itertools.chain(*lists)))

    # What the members agree on holds for their fusion.
    agreed = {
        name: getattr(members[0], name)
        for name in ("target", "challenge", "fold_names", "people_on_both_sides")
        if members and all(getattr(member, name) == getattr(members[0], name) for member in members)
    }
    return FusionRecord(
        about=f"Fusion ({settings.method}) of {', '.join(names)}.",
        about_labels=" ".join(dict.fromkeys(member.about_labels for member in members if member.about_labels)),
        members=list(names),
        fingerprint=digest([member.fingerprint for member in members]),
        test_subsets=union(member.test_subsets for member in members),
        notices=union(member.notices for member in members),
        audit=AuditColumns(
            match=union(member.audit.match for member in members),
            set_apart=union(member.audit.set_apart for member in members),
            balanced_on=union(member.audit.balanced_on for member in members),
        ),
        **agreed,
    )


def _fuse(systems: Sequence[SystemScores], settings: FusionConfig, shared: bool) -> tuple[Aligned, Fused]:
    aligned = align(systems, shared)
    weights = dict(zip((system.name for system in systems), settings.weights or (), strict=False))
    return aligned, fuse_aligned(aligned, settings.method, weights)


def _left_out(offered: Sequence[pd.DataFrame], fused: pd.DataFrame) -> list[str]:
    """Lists the ids that an input has on some track, and the fusion does not."""
    before, after = (set(zip(rows["id"], rows["track"], strict=True)) for rows in (pd.concat(offered), fused))
    return sorted({id for id, _ in before - after})


def _describe(members: Sequence[Run], fused: Fused) -> _Description:
    tables = [(member, table) for member in members if (table := member.samples()) is not None]
    samples: pd.DataFrame | None = None
    folds: list[Fold] = []
    # Only a member that knows every fused sample can lend its folds to the audit.
    for member, table in tables:
        if set(fused.scores["id"]) <= set(table.index):
            samples, folds = table, member.folds()
            break
    if samples is not None:
        for _, table in tables:
            samples = samples.join(table[table.columns.difference(samples.columns)]).fillna("")
    skipped = dict.fromkeys(entry for member in members for entry in member.skipped())
    links = dict.fromkeys(tuple(link) for member in members for link in member.links())
    return _Description(samples, folds, list(skipped), list(links))


def _finish_fusion(run: Run, description: _Description, aligned: Aligned, fused: Fused, settings: FusionConfig) -> None:
    run.describe(*description)
    run.write_rules(fused.rules)
    is_labelled = (aligned.scored["label"] != aligned.target.unknown).all()
    optimistic = aligned.inner is None and settings.method in LEARNED
    caution = OPTIMISTIC_NOTICE if aligned.scored["fold"].nunique() > 1 else ONE_FOLD_NOTICE
    notices = list(run.record().notices)
    if optimistic:
        notices.append(caution)
    if not is_labelled:
        notices.append(Notice("remark", "There are no labels, so there are scores and no metrics. Give --labels FILE."))
    run.update_record(notices=list(dict.fromkeys(notices)), folds=int(aligned.scored["fold"].max()) + 1)
    more: dict[str, Any] = {"fusion": {"method": settings.method, "optimistic": optimistic}}
    warnings = [describe_uneven_spread(spread) for spread in fused.uneven_spreads]
    if is_labelled:
        is_plain_mean = settings.method == "mean" and not settings.weights  # the table has that row anyway
        asked = None if is_plain_mean else (f"this fusion ({settings.method})", fused.scores)
        more["combinations"] = combinations(aligned, asked)
        warnings += worse_than_a_member(more["combinations"], settings.method, aligned.target.headline)
    finish(run, fused.scores, fused.inner, more, warnings)


def _read(path: Path, track: str, labels_are_numbers: bool) -> pd.DataFrame:
    rows = read_score_files(path, labels_are_numbers)
    if track and rows["track"].nunique() > 1:
        raise CovidnetError(f"{path} has several tracks of its own, so it cannot be named '{track}'.")
    return rows.assign(track=track) if track else rows


def _name_tracks(systems: Sequence[SystemScores]) -> None:
    """Gives a file that names no track the one track of the other inputs."""
    named = sorted({track for system in systems for track in system.scores["track"].unique()} - {""})
    for system in systems:
        if (system.scores["track"] == "").any():
            if len(named) > 1:
                raise CovidnetError(
                    f"{system.name} could be any of the tracks {', '.join(named)}. "
                    f"Give it as {command(f'{named[0]}=FILE')}."
                )
            system.scores["track"] = system.scores["track"].replace("", named[0] if named else DEFAULT_MODALITY)


def _would_overlap(out: Path, folder: Path) -> bool:
    """Tells whether `out` lies in an input that is a run, or the input among the members of `out`."""
    out, folder = out.resolve(), folder.resolve()
    return (out.is_relative_to(folder) and Run(folder).exists) or folder.is_relative_to(out / "members")


def _config_text(name: str, names: Sequence[str], runs: dict[str, Run], settings: FusionConfig) -> str:
    """Writes a recipe that repeats the run if the inputs are single systems, and otherwise lists the inputs."""
    configs = {member: run.config() for member, run in runs.items() if run.tracks}
    systems = [
        config.model_copy(update={"name": member}) for member, config in configs.items() if isinstance(config, Config)
    ]
    if len(systems) == len(names) > 1:
        return dump_config(Recipe.model_construct(name=name, systems=systems, fusion=settings))
    return dump_yaml({"name": name, "inputs": list(names), "fusion": settings.model_dump()})
