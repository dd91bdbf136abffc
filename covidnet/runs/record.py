"""What run.json holds, as a type for each kind of run."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, TypeAdapter

from covidnet.notice import Notice
from covidnet.targets import BINARY, KINDS, Target

FORMAT_VERSION = 3
"""Raise it when a stored entry changes its name or its meaning, and add the step to migrations/."""


def _read_target(value: Any) -> Target:
    return value if isinstance(value, Target) else KINDS[value["kind"]](tuple(value["names"]))


def _read_notice(value: Any) -> Notice:
    return value if isinstance(value, Notice) else Notice(value["kind"], value["text"])


StoredTarget = Annotated[
    Target, PlainValidator(_read_target), PlainSerializer(lambda target: {"kind": target.kind, "names": target.names})
]
StoredNotice = Annotated[
    Notice, PlainValidator(_read_notice), PlainSerializer(lambda notice: {"kind": notice.kind, "text": str(notice)})
]


class AuditColumns(BaseModel):
    match: list[str] = []
    set_apart: list[str] = []
    """The label's column first, then those that restate it, and those of `audit.ignore`."""
    balanced_on: list[str] = []


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    about: str
    """A sentence that says what the run was made from."""
    about_labels: str = ""
    """A sentence that says which of the label's values became which class."""
    target: StoredTarget = BINARY
    fingerprint: str
    """A digest of the recordings, labels and folds; and of the models or scores that it takes from other runs."""
    folds: int = 0
    """The number of folds. A fusion knows it only once its members are finished."""
    fold_names: list[str] = []
    """What each fold scores, where a column decides that."""
    challenge: str = ""
    """The challenge whose score the results give, if any."""
    test_subsets: list[str] = []
    """Columns that mark the parts of the test set which get metrics of their own."""
    people_on_both_sides: bool = False
    """Whether a published split scores people whom it also trains on."""
    subjects_were_linked: bool = True
    """Whether the corpus was searched for one person under two ids, and for near copies."""
    reading_rules: int = 1
    """The version of the rules by which its people and its split were found."""
    personal_columns: list[str] = []
    """The corpus's columns that samples.csv leaves out, since they may say who somebody is."""
    collection: str = ""
    """The folder of `covidnet collect` that is its corpus, if it is one."""
    has_withdrawn_subjects: bool = False
    audit: AuditColumns = AuditColumns()
    notices: list[StoredNotice] = []
    settings: dict[str, Any] = {}
    """The config's values when training began, by which a later edit of config.yaml is noticed."""
    versions: dict[str, str] = {}


class TrainedRecord(_Record):
    """The record of one system, which holds a model for each track and fold."""

    kind: Literal["trained"] = "trained"
    tracks: list[str]
    frontend_weights: str | None = None
    """A digest of the front-end's pretrained weights; None if it has none, or if they are not known."""
    decoding: int | None = None
    """The version of the audio decoding that it was trained with, if that is known."""
    precision: list[str] = []


class FusionRecord(_Record):
    """The record of a recipe or of `fuse`. A member has a folder of its own, unless it was a bare score file."""

    kind: Literal["fusion"] = "fusion"
    members: list[str]


class Evaluated(BaseModel):
    run: str
    folds: list[int]
    on: dict[str, str]
    """The corpus's name for each of the run's modalities."""


class EvaluationRecord(_Record):
    """The record of an external test, which has scores and no models."""

    kind: Literal["evaluation"] = "evaluation"
    evaluated: Evaluated


Record = TrainedRecord | FusionRecord | EvaluationRecord
RECORD: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="kind")])
