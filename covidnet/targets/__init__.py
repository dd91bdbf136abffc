"""What a run predicts. All that differs between the kinds of target is behind `Target`, in a file for each kind."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from covidnet.targets.base import UNKNOWN, Metric, Predictor, Target, by_output
from covidnet.targets.binary import BINARY, Binary, require_binary
from covidnet.targets.multiclass import Multiclass

__all__ = [
    "BINARY",
    "KINDS",
    "UNKNOWN",
    "Binary",
    "Metric",
    "Multiclass",
    "Predictor",
    "Target",
    "by_output",
    "headline_of",
    "require_binary",
    "target_in_columns",
    "target_of_classes",
]

KINDS: dict[str, type[Target]] = {kind.kind: kind for kind in (Binary, Multiclass)}


def target_of_classes(class_names: Iterable[str] | None) -> Target:
    """Gives the target that a value of `data.classes` stands for. With no names, it is the binary one."""
    names = tuple(class_names or ())
    return Multiclass(names) if names else BINARY


def target_in_columns(columns: Collection[str]) -> Target:
    """Tells the target of a score table from its columns."""
    if "score" in map(str.lower, columns):
        return BINARY
    return target_of_classes(name.partition(":")[2] for name in columns if name.lower().startswith("score:"))


def headline_of(track_metrics: Mapping[str, Any]) -> Metric:
    """Gives the headline metric of a track's results, which name their kind of target."""
    return KINDS[track_metrics["target"]].headline
