"""What a run folder holds. No other code knows its file names; docs/runs.md describes them."""

import contextlib
import json
import platform
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from covidnet.config import Config, Recipe, load_config
from covidnet.data.corpus import Corpus
from covidnet.data.splits import Fold
from covidnet.data.tables import read_table, write_table
from covidnet.errors import CovidnetError
from covidnet.files import file_digest, is_locked, lock, write_json, write_whole, writing_to
from covidnet.scoring.score_tables import read_scores, write_scores

FORMAT_VERSION = 1

_PACKAGES = (
    *("covidnet", "torch", "lightning", "numpy", "scipy", "scikit-learn", "soundfile", "soxr", "av"),
    *("nnAudio", "librosa", "xgboost", "imbalanced-learn", "transformers", "timm"),
)
_SIDES = ("fit", "inner", "scored")
_DESCRIPTION = (
    "config.yaml",
    "samples.csv",
    "splits.csv",
    "skipped.csv",
    "fusion.json",
    "frontend.pt",
    "run.json",
)
_RESULTS = ("metrics.json", "scores.csv", "inner_scores.csv", "report.html")


@dataclass(frozen=True)
class FoldFolder:
    """One trained model with its scores. `fold.json` is written last, and vouches for the rest."""

    path: Path

    @property
    def weights(self) -> Path:
        return self.path / "model.pt"

    @property
    def checkpoint(self) -> Path:
        return self.path / "last.ckpt"

    @property
    def estimator(self) -> Path:
        return self.path / "model.skops"

    @property
    def booster(self) -> Path:
        return self.path / "xgboost.ubj"

    @property
    def training_vectors(self) -> Path:
        return self.path / "training.npz"

    @property
    def seen(self) -> Path:
        return self.path / "seen.json"

    @property
    def is_marked_done(self) -> bool:
        return (self.path / "fold.json").exists()

    @property
    def is_intact(self) -> bool:
        return self.is_marked_done and not self.damage()

    def record(self) -> dict[str, Any]:
        return _read_json(self.path / "fold.json")

    def damage(self) -> Path | None:
        """The first file of a finished fold that is no longer as it was written."""
        try:
            checksums = self.record()["checksums"].items()
        except (CovidnetError, KeyError):
            return self.path / "fold.json"
        changed = (
            self.path / n for n, sum in checksums if not (self.path / n).is_file() or file_digest(self.path / n) != sum
        )
        return next(changed, None)

    def finish(self, scores: pd.DataFrame, inner: pd.DataFrame, record: dict[str, Any]) -> None:
        write_scores(self.path / "scores.csv", scores)
        write_scores(self.path / "inner_scores.csv", inner)
        own = (self.weights, self.estimator, self.booster, self.training_vectors, self.seen)
        files = [*filter(Path.exists, own), self.path / "scores.csv", self.path / "inner_scores.csv"]
        write_json(self.path / "fold.json", record | {"checksums": {file.name: file_digest(file) for file in files}})
        self.checkpoint.unlink(missing_ok=True)

    def scores(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return read_scores(self.path / "scores.csv"), read_scores(self.path / "inner_scores.csv")

    def clear(self) -> None:
        with writing_to(self.path):
            (self.path / "fold.json").unlink(missing_ok=True)
            if self.path.exists():
                shutil.rmtree(self.path)


class Run:
    """A run folder. `path`, `metrics`, `scores` and `inner_scores` are for users; the rest is the pipeline's."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    @classmethod
    def of(cls, run: "str | Path | Run") -> "Run":
        return run if isinstance(run, Run) else cls(run)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def metrics(self) -> dict[str, Any]:
        return _read_json(self._result("metrics.json"))

    @property
    def scores(self) -> pd.DataFrame:
        return read_scores(self._result("scores.csv"))

    @property
    def inner_scores(self) -> pd.DataFrame | None:
        """None for a fusion of bare score files."""
        path = self.path / "inner_scores.csv"
        return read_scores(path) if path.exists() else None

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def exists(self) -> bool:
        return (self.path / "run.json").is_file()

    @property
    def is_finished(self) -> bool:
        return self.exists and (self.path / "metrics.json").is_file()

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def frontend(self) -> Path:
        """A pretrained front-end's layers, kept so that the run predicts with no download."""
        return self.path / "frontend.pt"

    @property
    def has_config(self) -> bool:
        return (self.path / "config.yaml").is_file()

    def record(self) -> dict[str, Any]:
        if not self.exists:
            problem = "has no run.json, so it is not a run" if self.path.exists() else "does not exist"
            raise CovidnetError(f"{self.path} {problem}. Expected a folder made by `covidnet train` or `fuse`.")
        record = _read_json(self.path / "run.json")
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise CovidnetError(f"{self.path} is in format {record['format_version']}. Upgrade covidnet to open it.")
        return record

    def config(self) -> Config | Recipe:
        self.record()
        return load_config(self.path / "config.yaml")

    def config_text(self) -> str:
        return (self.path / "config.yaml").read_text(encoding="utf-8")

    def fold(self, track: str, number: int) -> FoldFolder:
        return FoldFolder(self.path / track / f"fold_{number}")

    def fold_folders(self) -> dict[tuple[str, int], FoldFolder]:
        record = self.record()
        return {(t, k): self.fold(t, k) for t in record.get("tracks", ()) for k in range(record["folds"])}

    def member(self, name: str) -> "Run":
        return Run(self.path / "members" / name)

    def samples(self) -> pd.DataFrame | None:
        """Text cells by id; None for a fusion of bare score files."""
        if not (self.path / "samples.csv").exists():
            return None
        table = read_table(self.path / "samples.csv", ["id"])
        return pd.DataFrame(table.rows, columns=table.columns, dtype=str).set_index("id")

    def folds(self) -> list[Fold]:
        folds: dict[str, Fold] = {}
        for row in read_table(self.path / "splits.csv", ["id", "side"]).rows:
            fold = folds.setdefault(row["fold"], Fold(int(row["fold"]), int(row["repeat"]), [], [], []))
            getattr(fold, row["side"]).append(row["id"])
        return list(folds.values())

    def skipped(self) -> list[tuple[str, str]]:
        return [(row["path"], row["reason"]) for row in read_table(self.path / "skipped.csv", ["path", "reason"]).rows]

    def rules(self) -> dict[str, Any]:
        return _read_json(self.path / "fusion.json")

    def lock(self, *what: object) -> Any:
        return lock(self._lock_file(*what))

    def is_training(self, track: str, number: int) -> bool:
        """Whether some process holds the fold now."""
        return is_locked(self._lock_file(track, number))

    def _lock_file(self, *what: object) -> Path:
        return self.path / ".locks" / "-".join(map(str, ("run", *what)))

    def begin(self, record: dict[str, Any]) -> None:
        versions = {"python": platform.python_version()}
        for package in _PACKAGES:
            with contextlib.suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        write_json(self.path / "run.json", {"format_version": FORMAT_VERSION} | record | {"versions": versions})

    def write_config(self, text: str) -> None:
        write_whole(self.path / "config.yaml", text)

    def update_record(self, **changes: Any) -> None:
        write_json(self.path / "run.json", self.record() | changes)

    def describe(self, samples: pd.DataFrame | None, folds: Sequence[Fold], skipped: Iterable[Sequence[str]]) -> None:
        write_table(self.path / "skipped.csv", ("path", "reason"), skipped)
        if samples is not None:
            write_table(self.path / "samples.csv", ["id", *samples.columns], samples.itertuples())
            rows = ((id, f.repeat, f.number, side) for f in folds for side in _SIDES for id in getattr(f, side))
            write_table(self.path / "splits.csv", ("id", "repeat", "fold", "side"), rows)

    def write_rules(self, rules: dict[str, Any]) -> None:
        write_json(self.path / "fusion.json", rules)

    def write_scores(self, scores: pd.DataFrame, inner: pd.DataFrame | None) -> None:
        if inner is not None:
            write_scores(self.path / "inner_scores.csv", inner)
        write_scores(self.path / "scores.csv", scores)

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        write_json(self.path / "metrics.json", {"format_version": FORMAT_VERSION} | metrics)

    def reopen(self) -> None:
        """Marks the run as unfinished, when one of its folds is trained again."""
        with writing_to(self.path):
            (self.path / "metrics.json").unlink(missing_ok=True)

    def adopt(self, name: str, other: "Run") -> None:
        """Copies a run in as a member, without what only describes its training."""
        ignore = shutil.ignore_patterns(".*", "events.out.*", "figures", "tables", "report.html", "*.ckpt")
        with writing_to(self.member(name).path):
            shutil.copytree(other.path, self.member(name).path, ignore=ignore, dirs_exist_ok=True)

    def files_in_the_way(self) -> list[str]:
        """In a folder that is not a run: what a run would write over."""
        names = (*_DESCRIPTION, *_RESULTS, "members", "figures", "tables")
        return [n for n in names if (self.path / n).exists()] + [p.parent.name for p in self.path.glob("*/fold_[0-9]*")]

    def clear(self) -> None:
        """Removes what a run writes, and nothing else."""
        with writing_to(self.path):
            for name in _RESULTS:
                (self.path / name).unlink(missing_ok=True)
            for member in self.path.glob("members/*/run.json"):
                Run(member.parent).clear()
                shutil.rmtree(member.parent / ".locks", ignore_errors=True)
            for folder in self.path.glob("*/fold_[0-9]*/"):
                FoldFolder(folder).clear()
            for path in (*self.path.glob("figures/*.svg"), *self.path.glob("tables/*.csv")):
                path.unlink()
            for name in _DESCRIPTION:
                (self.path / name).unlink(missing_ok=True)
            for folder in (*self.path.glob("members/*/"), *self.path.glob("[!.]*/")):
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if empty

    def _result(self, name: str) -> Path:
        self.record()
        if not self.is_finished:
            raise CovidnetError(f"{self.path} is not finished. Give its `covidnet train` command again to go on.")
        return self.path / name


def sample_table(corpus: Corpus) -> pd.DataFrame:
    """Each usable sample's metadata, and its recordings' facts as `<modality>:<fact>`."""
    rows: dict[str, dict[str, Any]] = {}
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        own = {"subject": sample.subject, "label": sample.label}
        row = rows.setdefault(sample.id, own | dict(_without_reserved_names(sample.metadata, corpus)))
        row |= {f"{recording.modality}:{fact}": value for fact, value in recording.facts.items()}
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object).sort_index()


def _without_reserved_names(metadata: dict[str, str], corpus: Corpus) -> Iterator[tuple[str, str]]:
    for name, value in metadata.items():
        if name.strip().casefold() not in ("id", "subject", "label"):
            yield name, value
        elif corpus.labelling and name != corpus.labelling.column:
            yield f"{name} (metadata)", value


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise CovidnetError(f"{path} is missing or damaged ({error}).") from error
