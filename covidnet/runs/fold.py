"""A fold's folder within a run."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from covidnet.analysis.score_tables import read_scores, write_scores
from covidnet.errors import CovidnetError
from covidnet.files import file_digest, read_json, write_json
from covidnet.runs.outputs import Outputs
from covidnet.stats.event_decoding import Decoder

EVENTS_SUFFIX = ".covidnet"
"""Ends the names of our TensorBoard files, which tells them from anyone else's."""


class EventSettings(BaseModel):
    """How a fold's network finds timed events. The lists have an entry for each label."""

    frame_seconds: float
    median_seconds: list[float]
    """Of the fitted events; the network is built by them."""
    decoders: list[Decoder]
    """Learned on the inner split. A final model has none, and takes those of the folds."""


class FoldRecord(BaseModel):
    """What fold.json holds. An entry that a fold lacks has its default here."""

    model_config = ConfigDict(populate_by_name=True)

    track: str = ""
    fold: int = 0
    seconds: float = 0.0
    precision: str
    about: str = ""
    """For a final model, sentences on whom it was fitted on."""
    code: dict[str, str] | None = None
    """Digests of the user's own classes; None if they are not known."""
    checksums: dict[str, str] = {}

    # Of a network
    hardware: str = ""
    steps: int = 0
    best_epoch: int = 0
    learning_rates: list[float] = []
    validation_scores: dict[str, float] = Field(
        default={}, validation_alias="validation_aucs", serialization_alias="validation_aucs"
    )
    """The headline metric on the validation data, by epoch; negated where a lower one is better."""
    is_shared: bool = False
    events: EventSettings | None = None

    # Of an estimator
    choice: dict[str, Any] = {}
    encoding: dict[str, Any] = {}
    sklearn_version: str = Field(default="", validation_alias="scikit-learn", serialization_alias="scikit-learn")
    learned: list[int] = [0, 1]
    """The labels that it was fitted on."""
    stretch: tuple[float, float] = (0.0, 1.0)
    """The shift and the slope by which a regressor's predictions are moved."""


@dataclass(frozen=True)
class FoldFolder:
    """One trained model with its scores. `fold.json` is written last, and has the other files' checksums."""

    path: Path
    outputs: Outputs  # the run's

    @property
    def label(self) -> Path:
        """Gives <run>/<track>/fold_<k>, which tells it from other runs' folds in a logger."""
        run = self.outputs.folder.resolve()
        name = f"{run.parents[1].name}-{run.name}" if run.parent.name == "members" else run.name
        return Path(name, *self.path.parts[-2:])

    @property
    def weights(self) -> Path:
        return self.path / "model.pt"

    @property
    def checkpoint(self) -> Path:
        return self.path / "last.ckpt"

    @property
    def logs(self) -> Path:
        """Gives the folder for the loggers and callbacks that a config names."""
        return self.path / "logs"

    @property
    def refit(self) -> "FoldFolder":
        """Gives the folder in which the network of `training.refit` has its curves and its checkpoint."""
        return _RefitFolder(self.logs / "refit", self.outputs)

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
    def swapped_scores(self) -> Path:
        return self.path / "swapped.npz"

    @property
    def seen(self) -> Path:
        return self.path / "seen.json"

    @property
    def is_marked_done(self) -> bool:
        return (self.path / "fold.json").exists()

    @property
    def is_intact(self) -> bool:
        return self.is_marked_done and not self.damage()

    @property
    def holds_network(self) -> bool:
        return self.weights.exists()

    def record(self) -> FoldRecord:
        try:
            return FoldRecord.model_validate(read_json(self.path / "fold.json"))
        except ValidationError as error:
            raise CovidnetError(f"{self.path / 'fold.json'} is damaged.") from error

    def damage(self) -> Path | None:
        """Finds the first file of a finished fold that is no longer as it was written."""
        try:
            checksums = self.record().checksums.items()
        except CovidnetError:
            return self.path / "fold.json"
        if not checksums:
            return self.path / "fold.json"
        for name, checksum in checksums:
            path = self.path / name
            if not path.is_file() or file_digest(path) != checksum:
                return path
        return None

    def files(self) -> list[Path]:
        """Lists all files that training may write here under a fixed name."""
        settings = [folder.path / "hparams.yaml" for folder in (self, self.refit)]
        return [self.path / "fold.json", *settings, *self._checkpoints(), *self._results()]

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        with self.outputs.writing(*self.files()), self.outputs.logging_into(self.logs):
            yield

    def finish(self, scores: pd.DataFrame, inner: pd.DataFrame, record: FoldRecord) -> None:
        if len(scores) or len(inner):  # a final model has neither
            write_scores(self.path / "scores.csv", scores)
            write_scores(self.path / "inner_scores.csv", inner)
        files = filter(Path.exists, self._results())
        record = record.model_copy(update={"checksums": {file.name: file_digest(file) for file in files}})
        write_json(self.path / "fold.json", record.model_dump(by_alias=True, exclude_unset=True))
        self.outputs.remove(self._checkpoints())

    def scores(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return read_scores(self.path / "scores.csv"), read_scores(self.path / "inner_scores.csv")

    def clear(self) -> None:
        self.outputs.remove([self.path / "fold.json"])
        self.outputs.remove(path for path in self.outputs.written() if path.is_relative_to(self.path))

    def _checkpoints(self) -> list[Path]:
        return [self.checkpoint, self.refit.checkpoint]

    def _results(self) -> list[Path]:
        model = (self.weights, self.estimator, self.booster, self.training_vectors, self.swapped_scores, self.seen)
        return [*model, self.path / "scores.csv", self.path / "inner_scores.csv"]


class _RefitFolder(FoldFolder):
    @property
    def label(self) -> Path:
        return FoldFolder(self.path.parents[1], self.outputs).label / "refit"
