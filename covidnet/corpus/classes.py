"""What a run tells apart: yes from no, or several named classes. All that depends on which it is, is here."""

import functools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from covidnet.text import parse_number, simplify

if TYPE_CHECKING:
    import pandas as pd

UNKNOWN = -1
"""In a score table's `label` and `fold`, where a file does not say."""

_MOST_REPEATED = 10  # a recording of a rare class counts for no more than so many of the commonest class


@dataclass(frozen=True)
class Classes:
    """A sample's label is its class's place among the `names`. Tables hold the name, and a score for each class."""

    names: tuple[str, ...]

    are_named: ClassVar = True
    loss: ClassVar = "CrossEntropyLoss"
    label_type: ClassVar[type] = np.int64  # that the loss takes

    @staticmethod
    def of(names: Iterable[str] | None) -> "Classes":
        """With no names, yes and no."""
        return Classes(own) if (own := tuple(names or ())) else YES_AND_NO

    @staticmethod
    def in_columns(columns: Collection[str]) -> "Classes":
        names = [name.partition(":")[2] for name in columns if name.lower().startswith("score:")]
        return YES_AND_NO if "score" in map(str.lower, columns) else Classes.of(names)

    def __len__(self) -> int:
        return len(self.names)

    def __str__(self) -> str:
        return ", ".join(self.names)

    @property
    def listed(self) -> list[str] | None:
        """What `of` takes."""
        return list(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one sample's logits or scores."""
        return (len(self),)

    @property
    def cells(self) -> Sequence[Any]:
        """Each label, as tables hold it."""
        return self.names

    @property
    def scored(self) -> dict[str, int]:
        """The classes that have a score, each with its label."""
        return {name: label for label, name in enumerate(self.names)}

    def columns(self, stem: str = "score") -> list[str]:
        return [f"{stem}:{name}" for name in self.names]

    def as_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.columns(), scores.reshape(-1, math.prod(self.shape)).T, strict=True))

    def scores_in(self, rows: "pd.DataFrame") -> np.ndarray:
        return rows[self.columns()].to_numpy(float).reshape(len(rows), *self.shape)

    def find(self, cell: str) -> int | None:
        """The label of a class's name, however it is spelled."""
        return next((label for label, name in enumerate(self.names) if class_key(name) == class_key(cell)), None)

    def link(self, logits: Any) -> Any:
        """From a tensor of logits to one of scores."""
        return logits.softmax(-1)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """[samples, classes]"""
        return scores

    def scores(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities

    def weights(self, labels: np.ndarray) -> np.ndarray:
        """What a sample of each class counts for in training. The classes come out equal, unless one is very rare."""
        counts = np.bincount(labels, minlength=len(self))
        return np.minimum(counts.max() / counts.clip(min=1), _MOST_REPEATED)

    def shares(self, labels: np.ndarray, rule: str = "equal") -> np.ndarray:
        """Each class's share of a batch, by a rule of `training.class_shares`."""
        counts = np.bincount(labels, minlength=len(self))
        totals = np.sqrt(counts) if rule == "square_root" else self.weights(labels) * counts
        return totals / totals.sum()

    def each_against_the_rest(
        self, rows: "pd.DataFrame", stems: Sequence[str] = ("score",)
    ) -> dict[str, "pd.DataFrame"]:
        """For each class that has a score, the table of a binary run. `stems` name its columns of scores."""
        labels, tables = rows["label"].to_numpy(), {}
        others = rows.drop(columns=[column for stem in stems for column in self.columns(stem)])
        for name in self.names:
            is_of_class = np.where(labels == UNKNOWN, UNKNOWN, labels == name)
            tables[name] = others.assign(label=is_of_class, **{stem: rows[f"{stem}:{name}"] for stem in stems})
        return tables

    def count(self, labels: Iterable[int | None]) -> str:
        """In words, after the number of samples."""
        return f"in {len(set(labels))} classes"


class _YesAndNo(Classes):
    """The positive class alone has a logit and a score, and tables hold 0 and 1."""

    are_named = False
    loss = "BCEWithLogitsLoss"
    label_type = np.float32
    listed = None
    shape = ()
    cells = (0, 1)

    @property
    def scored(self) -> dict[str, int]:
        return {"positive": 1}

    def columns(self, stem: str = "score") -> list[str]:
        return [stem]

    def link(self, logits: Any) -> Any:
        return logits.sigmoid()

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        return np.stack((1 - scores, scores), 1)

    def scores(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities[:, 1]

    def weights(self, labels: np.ndarray) -> np.ndarray:
        return np.array([1.0, (labels == 0).sum() / labels.sum()])

    def shares(self, labels: np.ndarray, rule: str = "equal") -> np.ndarray:
        return np.array([0.5, 0.5])

    def each_against_the_rest(
        self, rows: "pd.DataFrame", stems: Sequence[str] = ("score",)
    ) -> dict[str, "pd.DataFrame"]:
        return {"positive": rows}

    def count(self, labels: Iterable[int | None]) -> str:
        return f"{sum(label or 0 for label in labels)} positive"


YES_AND_NO: Classes = _YesAndNo(("negative", "positive"))


@functools.lru_cache(4096)
def plain_label(value: str) -> str:
    """The same for `Fine crackle` and `fine_crackle`, and for `1` and `1.0`."""
    number = parse_number(value)
    return simplify(value) if math.isnan(number) else f"{number:.15g}"


def class_key(value: str) -> str:
    """The same for the spellings of one class. On a scale such as `--`, `-` and `+`, each sign counts."""
    return plain_label(value) if any(map(str.isalnum, value)) else value.strip()
