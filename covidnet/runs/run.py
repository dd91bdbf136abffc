"""A run folder."""

import contextlib
import itertools
import math
import os
import platform
from collections.abc import Collection, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from covidnet.analysis.event_tables import found_events
from covidnet.analysis.score_tables import read_scores, write_scores
from covidnet.audio.cough_finder import CoughFinder
from covidnet.config import Config, Recipe
from covidnet.config.loading import config_from_tree, read_tree
from covidnet.config.plain_yaml import parse_yaml
from covidnet.config.schema import may_differ, settings_of
from covidnet.corpus.corpus import LINK_COLUMNS
from covidnet.corpus.splits import FINAL, Fold
from covidnet.corpus.tables import read_table, write_table
from covidnet.errors import CovidnetError
from covidnet.files import copy_whole, file_digest, first_free_lock, is_locked, lock, read_json, write_json, write_whole
from covidnet.notice import Notice
from covidnet.runs import kinds
from covidnet.runs.fold import FoldFolder
from covidnet.runs.migrations.config import with_added_keys
from covidnet.runs.migrations.metrics import median_thresholds, read_metrics
from covidnet.runs.migrations.record import read_record
from covidnet.runs.outputs import LOCKS, Outputs, stays_inside
from covidnet.runs.record import FORMAT_VERSION, EvaluationRecord, FusionRecord, Record, TrainedRecord
from covidnet.runs.samples import channels_in
from covidnet.runs.stored_notices import notices_in
from covidnet.targets import Events, Target
from covidnet.text import parse_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = (
    *("covidnet", "torch", "lightning", "numpy", "scipy", "scikit-learn", "soundfile", "soxr", "av"),
    *("nnAudio", "librosa", "xgboost", "imbalanced-learn", "transformers", "timm", "praat-parselmouth", "opensmile"),
)
_SIDES = ("fit", "inner", "scored")
_USUAL_FILES = (
    *("run.json", "config.yaml", "samples.csv", "splits.csv", "skipped.csv"),
    *("scores.csv", "inner_scores.csv", "metrics.json", "report.html"),
)


class Run:
    """A run folder, as `train`, `fuse` and `evaluate` return it. Only these attributes and `figures` are public.

    Args:
        path: The folder. Nothing is read until an attribute is asked for.

    Attributes:
        path: The folder, as a `Path`.
        metrics: What metrics.json holds, such as `metrics["tracks"]["cough"]["auc"]`.
        scores: The out-of-fold scores, with the columns id, subject, track, repeat, fold, label and score.
            With `data.classes`, `label` and `predicted` hold names, and each class has a column `score:<class>`.
        events: For timed events, those that were found out of fold, with path, start, end, label, score and fold.
        inner_scores: The same for each fold's inner split; None for an evaluation, or a fusion of score files.

    Examples:
        >>> run = covidnet.Run("network_run")
        >>> len(run.scores), list(run.metrics["tracks"])
        (31, ['audio'])
    """

    def __init__(self, path: str | Path) -> None:
        if not isinstance(path, str | os.PathLike):
            raise CovidnetError(f"Expected a run or the path of its folder, found {type(path).__name__}.")
        self.path = Path(path).expanduser()
        self.outputs = Outputs(self.path, kinds.RUN)

    @classmethod
    def of(cls, run: "str | Path | Run") -> "Run":
        return run if isinstance(run, Run) else cls(run)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        from covidnet.report.notebook import run_as_html

        return run_as_html(self)

    def figures(self, track: str | None = None) -> dict[str, "Figure"]:
        """Draws the report's plots, as matplotlib figures to show, change or save.

        Args:
            track: Draw only this track's.

        Returns:
            The figures by their names, such as `audio ROC`.

        Examples:
            >>> covidnet.Run("network_run").figures()["audio ROC"].axes[0].get_ylabel()
            'Sensitivity'
        """
        from covidnet.report.notebook import figures_of_run

        return figures_of_run(self, track)

    @property
    def metrics(self) -> dict[str, Any]:
        return read_metrics(self._result("metrics.json"), self.record(), lambda: self.scores)

    @property
    def scores(self) -> pd.DataFrame:
        return read_scores(self._result("scores.csv"))

    @property
    def events(self) -> pd.DataFrame:
        if not isinstance(self.target, Events):
            raise CovidnetError(f"{self.path} has no timed events: {self.target.in_words}. See its `scores`.")
        return found_events(self.scores)

    @property
    def inner_scores(self) -> pd.DataFrame | None:
        path = self.path / "inner_scores.csv"
        return read_scores(path) if path.exists() else None

    @property
    def notices(self) -> list[Notice]:
        """Gives the notices of its results, or for an unfinished run those that are known so far."""
        return notices_in(self.metrics) if self.is_finished else self.record().notices

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def target(self) -> Target:
        return self.record().target

    @property
    def challenge(self) -> str:
        return self.record().challenge

    @property
    def tracks(self) -> list[str]:
        """Lists the tracks for which it holds models itself."""
        record = self.record()
        return record.tracks if isinstance(record, TrainedRecord) else []

    @property
    def exists(self) -> bool:
        return self.record_file.is_file()

    @property
    def is_ours(self) -> bool:
        """Tells whether covidnet made the run. Another program's run.json does not count."""
        return self.exists and not self.outputs.in_the_way([self.record_file])

    @property
    def is_readable(self) -> bool:
        with contextlib.suppress(CovidnetError):
            return bool(self.record())
        return False

    @property
    def is_evaluation(self) -> bool:
        """Tells whether it is an external test, which has scores and no models."""
        return self.is_readable and isinstance(self.record(), EvaluationRecord)

    @property
    def is_fusion(self) -> bool:
        return self.is_readable and isinstance(self.record(), FusionRecord)

    @property
    def record_file(self) -> Path:
        return self.path / "run.json"

    @property
    def config_file(self) -> Path:
        return self.path / "config.yaml"

    @property
    def rules_file(self) -> Path:
        return self.path / "fusion.json"

    @property
    def manifest_file(self) -> Path:
        return self.path / "manifest.csv"

    @property
    def links_file(self) -> Path:
        return self.path / "links.csv"

    @property
    def sketches_file(self) -> Path:
        return self.path / "sketches.json"

    @property
    def distributions_file(self) -> Path:
        return self.path / "familiar.json"

    @property
    def finder_file(self) -> Path:
        return self.path / "cough_finder.npz"

    @property
    def events_file(self) -> Path:
        return self.path / "events.csv"

    @property
    def thresholds_file(self) -> Path:
        return self.path / "thresholds.csv"

    @property
    def is_finished(self) -> bool:
        return self.exists and (self.path / "metrics.json").is_file()

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def errors_page(self) -> Path:
        return self.path / "errors.html"

    @property
    def summary_events(self) -> Path:
        return self.path / "summary" / "events.out.tfevents.0.covidnet"

    def frontend_file(self, part: Sequence[int] = ()) -> Path:
        """Gives the file of a pretrained front-end's layers, kept so that the run predicts with no download.

        `part` is its position within a joined front-end.
        """
        return self.path / ("_".join(map(str, ("frontend", *part))) + ".pt")

    @property
    def has_config(self) -> bool:
        return self.config_file.is_file()

    def record(self) -> Record:
        if not self.exists:
            problem = "has no run.json, so it is not a run" if self.path.exists() else "does not exist"
            raise CovidnetError(f"{self.path} {problem}. Expected a folder made by `covidnet train` or `fuse`.")
        return read_record(self.record_file)

    def trained_record(self) -> TrainedRecord:
        """Gives the record of a run that is known to be one system."""
        record = self.record()
        assert isinstance(record, TrainedRecord)
        return record

    def config(self) -> Config | Recipe:
        """Gives its config, with every value written out."""
        self.record()
        return config_from_tree(with_added_keys(read_tree(self.config_file)), self.config_file.name)

    def trained_configs(self) -> list[Config]:
        return [config for system in self.systems() for config in system.config().systems]

    def edited_keys(self) -> list[str]:
        """Lists the keys in which config.yaml no longer says what the run was trained with."""
        if not (trained_with := self.record().settings) or not self.has_config:
            return []
        now = settings_of(self.config())
        return [key for key, value in trained_with.items() if now.get(key) != value and not may_differ(key)]

    def scores_digest(self) -> str:
        return file_digest(self._result("scores.csv"))

    def config_text(self) -> str:
        return self.config_file.read_text(encoding="utf-8")

    def config_keys(self) -> dict[str, Any]:
        """Gives the config's keys as they were stored, unchecked. An evaluation has only those that were given."""
        return parse_yaml(self.config_text(), str(self.config_file))

    def fold(self, track: str, number: int) -> FoldFolder:
        return FoldFolder(self.path / track / ("final" if number == FINAL else f"fold_{number}"), self.outputs)

    def fold_folders(self) -> dict[tuple[str, int], FoldFolder]:
        numbers = range(self.record().folds)
        return {(track, number): self.fold(track, number) for track in self.tracks for number in numbers}

    def about_final(self) -> str:
        """Describes its model that was fitted on all subjects. Gives '' unless every system and track has one."""
        folders = [system.fold(track, FINAL) for system in self.systems() for track in system.tracks]
        return folders[0].record().about if folders and all(folder.is_marked_done for folder in folders) else ""

    def is_trained(self, tracks: Iterable[str], number: int) -> bool:
        return all(self.fold(track, number).is_intact for track in tracks)

    def member(self, name: str) -> "Run":
        return Run(self.path / "members" / name)

    @property
    def member_names(self) -> list[str]:
        record = self.record()
        return record.members if isinstance(record, FusionRecord) else []

    def members(self) -> list["Run"]:
        """Lists the members that are runs. A fusion's other members were bare score files."""
        names = self.member_names if self.is_readable else ()
        return [member for name in names if stays_inside(name) and (member := self.member(name)).exists]

    def with_members(self) -> list["Run"]:
        """Lists the whole tree: the run itself, and its members at any depth."""
        return [self, *(run for member in self.members() for run in member.with_members())]

    def systems(self) -> list["Run"]:
        """Lists the runs in its tree that hold models."""
        return [run for run in self.with_members() if run.is_readable and run.tracks]

    def corpus_readers(self) -> list["Run"]:
        """Lists the runs in its tree that read a corpus themselves, which a fusion does not."""
        return [run for run in self.with_members() if run.has_config and not run.is_fusion]

    def tree_at(self, destination: "Run") -> list[tuple["Run", "Run"]]:
        """Pairs each run in its tree with its copy, if the tree is copied to `destination`."""
        return [(run, Run(destination.path / run.path.relative_to(self.path))) for run in self.with_members()]

    def usual_files(self) -> list[Path]:
        return [self.path / name for name in _USUAL_FILES]

    def all_files(self) -> list[Path]:
        """Lists the files that it and its members have written."""
        return [path for run in self.with_members() for path in run.outputs.written()]

    def samples(self) -> pd.DataFrame | None:
        """Gives samples.csv as text cells by id, or None for a fusion of bare score files."""
        if not (self.path / "samples.csv").exists():
            return None
        table = read_table(self.path / "samples.csv", ["id"])
        return pd.DataFrame(table.rows, columns=table.columns, dtype=str).set_index("id")

    def channels(self) -> dict[str, set[int]]:
        """Gives, for each modality, the channels that were taken from files with several. 0 is their mix."""
        samples = self.samples()
        return {} if samples is None else channels_in(samples)

    def folds(self) -> list[Fold]:
        folds: dict[str, Fold] = {}
        for row in read_table(self.path / "splits.csv", ["id", "side"]).rows:
            fold = folds.setdefault(row["fold"], Fold(int(row["fold"]), int(row["repeat"]), [], [], []))
            getattr(fold, row["side"]).append(row["id"])
        return list(folds.values())

    def skipped(self) -> list[tuple[str, str]]:
        return [(row["path"], row["reason"]) for row in read_table(self.path / "skipped.csv", ["path", "reason"]).rows]

    def links(self) -> list[list[str]]:
        rows = read_table(self.links_file, ["reason"]).rows if self.links_file.exists() else []
        return [[row[name] for name in LINK_COLUMNS] for row in rows]

    def sketches(self) -> dict[str, str] | None:
        """Gives the recordings' sketches by their sound digests, or None if the run has none."""
        return read_json(self.sketches_file) if self.sketches_file.exists() else None

    def cough_finder(self) -> CoughFinder | None:
        """Gives the cough finder that it was trained with, under `audio.keep=coughs`."""
        return CoughFinder(self.finder_file) if self.finder_file.exists() else None

    def rules(self) -> dict[str, Any]:
        return read_json(self.rules_file)

    def keep_as_private_as(self, sources: Collection[Path]) -> None:
        self.outputs.keep_as_private_as(sources, self.all_files())

    def lock(self, *what: object) -> Any:
        return lock(self._lock_file(*what))

    def is_training(self, track: str, number: int) -> bool:
        """Tells whether some process holds the fold now."""
        return is_locked(self._lock_file(track, number))

    def in_use(self) -> Any:
        """Takes a lock that shows that a job is at work here, also between its folds."""
        return first_free_lock(self.path / LOCKS / f"job-{number}" for number in itertools.count())

    def _lock_file(self, *what: object) -> Path:
        return self.path / LOCKS / "-".join(map(str, ("run", *what)))

    def _job_locks(self) -> list[Path]:
        return [*self.path.glob(f"{LOCKS}/job-*"), *self.path.glob(f"{LOCKS}/run-*")]

    def begin(self, record: Record) -> None:
        versions = {"python": platform.python_version()}
        for package in _PACKAGES:
            with contextlib.suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        self._write_record(record.model_copy(update={"versions": versions}))

    def write(self, path: Path, content: str | bytes) -> None:
        with self.outputs.writing(path):
            write_whole(path, content)

    def write_json(self, path: Path, content: dict[str, Any]) -> None:
        with self.outputs.writing(path):
            write_json(path, content)

    def write_config(self, text: str) -> None:
        self.write(self.config_file, text)

    def _write_record(self, record: Record) -> None:
        self.write_json(self.record_file, record.model_dump(mode="json"))

    def update_record(self, **changes: Any) -> None:
        self._write_record(self.record().model_copy(update=changes))

    def renew_record(self, record: Record) -> None:
        """Takes over the entries that may change without new training."""
        self.update_record(
            about_labels=record.about_labels,
            subjects_were_linked=record.subjects_were_linked,
            notices=record.notices,
            audit=record.audit,
            fold_names=record.fold_names,
            personal_columns=record.personal_columns,
            collection=record.collection,
        )

    def describe(
        self,
        samples: pd.DataFrame | None,
        folds: Sequence[Fold],
        skipped: Iterable[Sequence[str]],
        links: Sequence[Sequence[str]],
    ) -> None:
        self._write_table(self.path / "skipped.csv", ("path", "reason"), skipped)
        if links:
            self._write_table(self.links_file, LINK_COLUMNS, links)
        if samples is not None:
            self.write_samples(samples)
            rows = []
            for fold in folds:
                for side in _SIDES:
                    rows += [(id, fold.repeat, fold.number, side) for id in getattr(fold, side)]
            self._write_table(self.path / "splits.csv", ("id", "repeat", "fold", "side"), rows)

    def write_samples(self, samples: pd.DataFrame) -> None:
        self._write_table(self.path / "samples.csv", ["id", *samples.columns], samples.itertuples())

    def write_sketches(self, sketches: dict[str, str]) -> None:
        self.write_json(self.sketches_file, dict(sorted(sketches.items())))

    def write_thresholds(self, scores: pd.DataFrame) -> None:
        """Stores an evaluation's threshold for each sample, which depends on the sounds that it has."""
        columns = ["id", "track", "threshold"]
        self._write_table(self.thresholds_file, columns, scores[columns].itertuples(index=False))

    def with_thresholds(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Gives an evaluation's scores a column `threshold`, if its target is decided by thresholds."""
        if self.thresholds_file.exists():
            rows = read_table(self.thresholds_file, ["id", "threshold"]).rows
            known = {(row["id"], row["track"]): parse_number(row["threshold"]) for row in rows}
            return scores.assign(
                threshold=[known.get(key, math.nan) for key in zip(scores["id"], scores["track"], strict=True)]
            )
        if self.is_evaluation and (medians := median_thresholds(self.metrics)):
            return scores.assign(threshold=scores["track"].map(medians))
        return scores

    def _write_table(self, path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
        with self.outputs.writing(path):
            write_table(path, header, rows)

    def write_rules(self, rules: dict[str, Any]) -> None:
        self.write_json(self.rules_file, rules)

    def write_scores(self, scores: pd.DataFrame, inner: pd.DataFrame | None) -> None:
        with self.outputs.writing(self.path / "inner_scores.csv", self.path / "scores.csv"):
            if inner is not None:
                write_scores(self.path / "inner_scores.csv", inner)
            write_scores(self.path / "scores.csv", scores)
        if isinstance(self.target, Events):
            events = found_events(scores)
            self._write_table(self.events_file, events.columns, events.itertuples(index=False))

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        self.write_json(self.path / "metrics.json", {"format_version": FORMAT_VERSION} | metrics)

    def reopen(self) -> None:
        """Marks the run as unfinished, when one of its folds is trained again."""
        self.outputs.remove([self.path / "metrics.json"])
        self.remove_pages()

    def remove_pages(self) -> None:
        """Removes what shows its results, before those change."""
        self.outputs.remove([self.report, self.errors_page, self.summary_events])

    def copies_in(self, other: "Run") -> dict[Path, Path]:
        """Says where each file goes when this run becomes a member. Reports and logs are left out."""
        destinations = {}
        for path in self.outputs.written():
            name = path.relative_to(self.path)
            is_report = name.parts[0] in ("figures", "tables", "report.html", "errors.html")
            is_log = name.parts[2:3] == ("logs",) or name.match("events.out.*") or name.name == "hparams.yaml"
            if not is_report and not is_log and path.suffix != ".ckpt":
                destinations[path] = other.path / name
        return destinations

    def copy_to(self, other: "Run") -> None:
        for run, copy in self.tree_at(other):
            destinations = run.copies_in(copy)
            with copy.outputs.writing(*destinations.values()):
                copy_whole(run.record_file, destinations.pop(run.record_file))  # first, since it marks the folder
                for source, destination in destinations.items():
                    copy_whole(source, destination)

    def move_to(self, other: "Run", only: Path | None = None) -> None:
        """Moves its files and its members', or those in the folder `only`. Each run.json is copied, and stays."""
        written = sorted(self.outputs.written(), key=lambda path: path.name in ("metrics.json", "fold.json"))
        if not other.exists:
            other.write(other.record_file, self.record_file.read_bytes())
        if not only:
            for member in self.members():
                member.move_to(other.member(member.path.name))
        files = [path for path in written if path != self.record_file and path.is_relative_to(only or self.path)]
        destinations = {path: other.path / path.relative_to(self.path) for path in files}
        self.outputs.move(destinations, other.outputs)

    def require_clearable(self) -> None:
        for run in self.with_members():
            if any(map(is_locked, run._job_locks())):
                raise CovidnetError(
                    f"Another job is still at work in {run.path}. Wait for it or stop it, or choose another --out."
                )
        self.outputs.require_removable(self.all_files())

    def clear(self) -> None:
        """Removes what the run wrote, and nothing else. If it is cut short, what is left is an unfinished run."""
        self.reopen()
        for member in self.members():
            member.clear()
            member.outputs.abandon([member._lock_file(), *member._job_locks()])
        written = self.outputs.written()
        self.outputs.clear(path for path in written if path.parent != self.path)
        self.outputs.remove([*(path for path in written if path != self.record_file), self.record_file])

    def _result(self, name: str) -> Path:
        self.record()
        if not self.is_finished:
            raise CovidnetError(f"{self.path} is not finished. Give its `covidnet train` command again to go on.")
        return self.path / name
