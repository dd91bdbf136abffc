"""What a run predicts. All that differs between the kinds of target is behind `Target`, in a file for each kind."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from covidnet.targets.base import UNKNOWN, Label, Metric, Target, by_output
from covidnet.targets.binary import BINARY, Binary, require_binary
from covidnet.targets.continuous import CONTINUOUS, Continuous
from covidnet.targets.events import Events
from covidnet.targets.multiclass import Multiclass
from covidnet.targets.multilabel import Multilabel
from covidnet.targets.ordinal import SCALE_PREFIX, SCALE_SEPARATOR, Ordinal
from covidnet.targets.sample_target import Predictor, SampleTarget, for_whole_samples

__all__ = [
    "BINARY",
    "CONTINUOUS",
    "KINDS",
    "UNKNOWN",
    "Binary",
    "Continuous",
    "Events",
    "Label",
    "Metric",
    "Multiclass",
    "Multilabel",
    "Ordinal",
    "Predictor",
    "SampleTarget",
    "Target",
    "by_output",
    "for_whole_samples",
    "headline_of",
    "require_binary",
    "target_in_columns",
    "target_of_classes",
]

KINDS: dict[str, type[Target]] = {
    kind.kind: kind for kind in (Binary, Multiclass, Ordinal, Continuous, Multilabel, Events)
}


def target_of_classes(class_names: Iterable[str] | None, kind: str | None = None) -> Target:
    """Gives the target that values of `data.classes` and `data.target` stand for. With neither, it is binary."""
    names = tuple(class_names or ())
    if kind == BINARY.kind or (kind is None and not names):
        return BINARY
    return KINDS[kind or Multiclass.kind](names)


def target_in_columns(columns: Collection[str]) -> Target:
    """Tells the target of a score table from its columns."""

    def named_after(prefix: str) -> list[str]:
        return [column[len(prefix) :] for column in columns if column.lower().startswith(prefix)]

    plain = set(map(str.lower, columns))
    if "collar" in plain and (names := named_after("found:")):
        return Events(tuple(names))
    if "score" not in plain:
        names = named_after("score:")
        return target_of_classes(names, Multilabel.kind if names and named_after("label:") else None)
    if scales := named_after(SCALE_PREFIX):
        return Ordinal(tuple(scales[0].split(SCALE_SEPARATOR)))
    return CONTINUOUS if plain.issuperset(CONTINUOUS.prediction_columns) else BINARY


def headline_of(track_metrics: Mapping[str, Any]) -> Metric:
    """Gives the headline metric of a track's results, which name their kind of target."""
    return KINDS[track_metrics["target"]].headline
