"""Every config key, with its type and default. docs/config.md explains them."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from covidnet.config.added_keys import without_added_keys

LOWEST_RATE, HIGHEST_RATE = 4000, 192000


def _as_texts(value: Any) -> Any:
    """One value, a list, or `a,b` from the command line; compared with table cells, so always text."""
    values = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    return [str(item).strip() if isinstance(item, bool | int | float | str) else item for item in values]


Texts = Annotated[list[str], BeforeValidator(_as_texts)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
CountOrAuto = Annotated[Count | None, BeforeValidator(lambda value: None if value == "auto" else value)]
Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=r"^[^/\\.][^/\\]*$")]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Components = Annotated[int, Field(ge=1)] | Annotated[float, Field(gt=0, lt=1)]
Statistic = Literal["mean", "std", "min", "max", "median", "q1", "q3"]
FusionMethod = Literal["mean", "weighted", "logit", "rank", "unanimous", "stacking", "best", "adaptive"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Range(Section):
    min: float | None = None
    max: float | None = None


class CoswaraConfig(Section):
    sounds: Texts = ["breathing-deep", "cough-heavy", "counting-normal"]
    min_quality: Literal[0, 1, 2] = 0


class CoughvidConfig(Section):
    min_cough_detected: Share = 0.8


class CambridgeConfig(Section):
    task: Literal[1, 2, 3] = 1


class UkConfig(Section):
    splits: Literal["splits", "naive_splits", "original_splits"] = "splits"
    test: Literal["test", "long"] = "test"


class ColumnsConfig(Section):
    """A manifest's columns, where their headers do not say. `none` says that no column plays the role."""

    path: str | None = None
    id: str | None = None
    subject: str | None = None
    modality: str | None = None
    fold: str | None = None
    split: str | None = None
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    sounds: dict[str, str] = Field(default_factory=dict)

    @property
    def by_role(self) -> dict[str, str]:
        return self.model_dump(exclude={"sounds"}, exclude_none=True)


class DataConfig(Section):
    path: str | None = None
    columns: ColumnsConfig = ColumnsConfig()
    audio_folder: str | None = None
    join: Texts = Field(default_factory=list)
    join_on: str | None = None
    time_unit: Literal["auto", "seconds", "milliseconds", "samples"] = "auto"
    modalities: Texts | None = None
    label: str | None = None
    positive: Texts | None = None
    negative: Texts | None = None
    filter: dict[str, Range | Texts] = Field(default_factory=dict)
    split_seed: Seed = 0
    protocol: Literal["auto", "kfold", "holdout", "column"] = "auto"
    folds: Annotated[int, Field(ge=2)] = 5
    repeats: Count | None = None
    split_column: str | None = None
    split_at: float | str | None = None
    shuffle_labels: bool = False
    max_unusable: Share = 0.5
    coswara: CoswaraConfig = CoswaraConfig()
    coughvid: CoughvidConfig = CoughvidConfig()
    cambridge: CambridgeConfig = CambridgeConfig()
    uk: UkConfig = UkConfig()


class AudioConfig(Section):
    sample_rate: Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)] | Literal["auto"] = 44100
    activity_threshold: Annotated[float, Field(ge=0, lt=1)] = 0.01
    activity_margin: Annotated[float, Field(ge=0)] = 0.05
    trim: Literal["everywhere", "ends"] = "everywhere"
    drop_frames_below_db: Positive | None = None
    max_seconds: Positive = 600.0

    @property
    def rate(self) -> int:
        """The sample rate, once `auto` has been resolved."""
        assert isinstance(self.sample_rate, int)
        return self.sample_rate


class ClassSpec(Section):
    """A class and its arguments, spelled as in LightningCLI."""

    class_path: str
    init_args: dict[str, Any] = Field(default_factory=dict)
    dict_kwargs: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"class_path": value} if isinstance(value, str) else value

    @property
    def arguments(self) -> dict[str, Any]:
        return self.init_args | self.dict_kwargs


class TrainingConfig(Section):
    chunk_frames: Count = 51
    chunk_stride: Count = 10
    whole_recordings: bool = False
    shared_network: bool = False
    balance_on: Texts = Field(default_factory=list)
    chunks_per_recording: Count | None = 8
    min_batches: Count = 1
    batch_size: Annotated[int, Field(ge=2, multiple_of=2)] = 64
    recordings_per_batch: Annotated[int, Field(ge=2, multiple_of=2)] | None = None
    learning_rate: Positive = 3e-4
    frontend_learning_rate: Positive = 1e-5
    weight_decay: Annotated[float, Field(ge=0)] = 1e-4
    plateau_epochs: Count = 3
    plateau_factor: Annotated[float, Field(gt=0, lt=1)] = 0.1
    select_on: Literal["inner", "scored_fold"] = "inner"
    keep: Literal["average", "best", "last"] = "average"
    features: Literal["auto", "cached", "live"] = "auto"
    optimizer: ClassSpec | None = None
    scheduler: ClassSpec | None = None
    loss: ClassSpec | None = None


class InitConfig(Section):
    run: str | None = None
    tracks: Texts | None = None
    compare_subject_ids: bool = True


class FittingConfig(Section):
    pca: Components | list[Components] | None = None
    imbalance: Literal[
        "none", "weights", "undersample", "information_rate", "smote", "adasyn", "smote_enn", "smote_tomek"
    ] = "weights"
    search_folds: Annotated[int, Field(ge=2)] = 5
    max_frames: Count = 200_000
    refit: bool = False


class InputsConfig(Section):
    join_modalities: bool = False
    metadata: Texts = Field(default_factory=list)


class FusionConfig(Section):
    method: FusionMethod = "mean"
    weights: list[Annotated[float, Field(ge=0)]] | None = None


class AugmentConfig(Section):
    gain: tuple[Positive, Positive] | None = None
    noise_snr_db: tuple[float, float] | None = None
    speed: tuple[Annotated[float, Field(ge=0.5)], Annotated[float, Field(le=2)]] | None = None
    probability: Share = 0.5
    copies: Count = 2
    classes: Literal["both", "negative", "positive"] = "both"
    time_mask: Annotated[int, Field(ge=0)] = 0
    frequency_mask: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _ranges_rise(self) -> "AugmentConfig":
        for name, span in self.waveform_changes.items():
            if span[0] > span[1]:
                raise ValueError(f"{name} must be [lowest, highest]")
        return self

    @property
    def waveform_changes(self) -> dict[str, tuple[float, float]]:
        spans = {"speed": self.speed, "noise_snr_db": self.noise_snr_db, "gain": self.gain}
        return {name: span for name, span in spans.items() if span}

    def touches(self, label: int) -> bool:
        return self.classes in ("both", "positive" if label else "negative")


class AuditConfig(Section):
    match: Texts = Field(default_factory=list)
    ignore: Texts = Field(default_factory=list)


class ResourcesConfig(Section):
    cache: str | None = None
    cache_limit_gb: Positive | None = None
    parallel_folds: CountOrAuto = None
    threads_per_fold: CountOrAuto = None
    batch_memory_mb: Count = 512
    resident_features_mb: Annotated[int, Field(ge=0)] = 512


class Component(BaseModel):
    """A class by name. Its arguments are checked against its constructor when a command starts."""

    model_config = ConfigDict(extra="allow")
    name: str


class Config(Section):
    """One system: a front-end and a model."""

    name: Name = "run"
    seed: Seed = 0
    data: DataConfig = DataConfig()
    audio: AudioConfig = AudioConfig()
    frontend: Component
    normalise: Literal["auto", "file", "training", "none"] = "auto"
    pool: Annotated[list[Statistic], BeforeValidator(_as_texts)] | None = None
    inputs: InputsConfig = InputsConfig()
    model: Component
    training: TrainingConfig = TrainingConfig()
    trainer: dict[str, Any] = Field(default_factory=dict)
    init: InitConfig = InitConfig()
    fitting: FittingConfig = FittingConfig()
    augment: AugmentConfig = AugmentConfig()
    audit: AuditConfig = AuditConfig()
    resources: ResourcesConfig = ResourcesConfig()

    @property
    def systems(self) -> list["Config"]:
        return [self]


class Recipe(Section):
    """Several systems, and the fusion that joins them."""

    name: Name = "run"
    systems: Annotated[list[Config], Field(min_length=2)]
    fusion: FusionConfig = FusionConfig()

    @model_validator(mode="after")
    def _can_be_fused(self) -> "Recipe":
        if len({system.name.casefold() for system in self.systems}) < len(self.systems):
            raise ValueError("each of the systems needs a name of its own")
        if self.fusion.weights and len(self.fusion.weights) != len(self.systems):
            raise ValueError("fusion.weights needs one number for each of the systems")
        return self


def settings_of(config: Config | Recipe) -> dict[str, Any]:
    """The keys that make it the experiment that it is, with their values."""
    flat = flatten(without_added_keys(config.model_dump(mode="json")))
    return {key: value for key, value in flat.items() if not _FREE_TO_DIFFER.fullmatch(key)}


def differences(stored: Config | Recipe, wanted: Config | Recipe) -> list[str]:
    """The keys that make `wanted` another experiment, each with its two values."""
    there, here = settings_of(stored), settings_of(wanted)
    return [
        f"{key} ({there.get(key, 'the default')} there, {here.get(key, 'the default')} here)"
        for key in there | here
        if there.get(key) != here.get(key)
    ]


# Hardware, logging, and the corpus's place: its content is compared by fingerprint.
_FREE_TO_DIFFER = re.compile(
    r"name|(systems\.\d+\.)?(data\.path|data\.audio_folder|resources\..*|"
    r"trainer\.(accelerator|devices|num_nodes|strategy|precision|logger(\..*)?|enable_progress_bar))"
)


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        branch = dict(enumerate(value)) if key == "systems" else value
        flat |= flatten(branch, f"{prefix}{key}.") if isinstance(branch, dict) else {f"{prefix}{key}": value}
    return flat
