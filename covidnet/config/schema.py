"""Every config key, with its type, default and meaning. scripts/config_reference.py makes the manual's page of them."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from covidnet.registry import TABLE

LOWEST_RATE, HIGHEST_RATE = 4000, 192000


def _as_texts(value: Any) -> Any:
    """Turns one value, a list, or `a,b` into a list of texts, since they are compared with table cells."""
    if isinstance(value, str):
        value = value.split(",")
    values = value if isinstance(value, list) else [value]
    return [str(item).strip() if isinstance(item, bool | int | float | str) else item for item in values]


def _as_pattern(text: str) -> str:
    try:
        return re.compile(text).pattern
    except re.error as error:
        raise ValueError(f"expected a regular expression ({error})") from error


Pattern = Annotated[str, AfterValidator(_as_pattern)]
Texts = Annotated[list[str], BeforeValidator(_as_texts)]
Rate = Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
CountOrAuto = Annotated[Count | None, BeforeValidator(lambda value: None if value == "auto" else value)]
Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=r"^[^/\\.][^/\\]*$")]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Components = Annotated[int, Field(ge=1)] | Annotated[float, Field(gt=0, lt=1)]
Statistic = Literal["mean", "std", "min", "max", "median", "q1", "q3"]
TargetKind = Literal["binary", "multiclass", "ordinal", "continuous", "multilabel", "events"]
FusionMethod = Literal["mean", "weighted", "logit", "rank", "unanimous", "stacking", "best", "adaptive"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Range(Section):
    min: float | None = None
    max: float | None = None


class CoswaraConfig(Section):
    sounds: Texts = ["breathing-deep", "cough-heavy", "counting-normal"]
    """Which of Coswara's nine sounds to use. The default three become the tracks `breathing`, `cough` and `speech`; the
    others keep their names."""
    min_quality: Literal[0, 1, 2] = 0
    """The lowest of the Coswara team's ratings to accept: 0, 1 or 2. Unrated recordings are kept."""


class CoughvidConfig(Section):
    min_cough_detected: Share = 0.8
    """Leaves out recordings for which COUGHVID's own cough detector gave less than this."""


class CambridgeConfig(Section):
    task: Literal[1, 2, 3] = 1
    """1: COVID-19 against healthy people without symptoms. 2: the same, with a cough in both classes. 3: COVID-19
    against asthma, with a cough in both."""


class UkConfig(Section):
    splits: Literal["splits", "naive_splits", "original_splits"] = "splits"
    """Which of the study's published splits to use."""
    test: Literal["test", "long"] = "test"
    """`long` scores the later, longitudinal set instead of the test set."""


class SprsoundConfig(Section):
    task: Literal["1-1", "1-2", "2-1", "2-2"] = "1-1"
    """`1-1`: events, normal or not. `1-2`: their seven types. `2-1`: recordings, normal, adventitious or poor. `2-2`:
    their five classes."""
    test: Literal["inter", "official"] = "inter"
    """`inter` scores the new children. `official` adds the test recordings of children who are also trained on, and its
    figures are marked."""


class IcbhiConfig(Section):
    task: Literal["cycles", "diagnosis"] = "cycles"
    """`cycles` is the challenge: normal, crackles, wheezes or both. `diagnosis` gives each recording its patient's."""


class ColumnsConfig(Section):
    """A manifest's columns, where their headers do not say. `none` says that no column plays the role."""

    path: str | None = None
    """The column of audio files. Found by itself as `path`, `file`, `filename`, `audio` or `wav`, or else as the column
    that names audio files."""
    id: str | None = None
    """The column of sample ids; rows with one id are one sample. Found by itself as `id`, `sample_id` or `uuid`."""
    subject: str | None = None
    """The column that says whose recording it is. Found by itself as `subject`, `speaker`, `spk_id`, `PatientID`,
    `client_id`, `participant` and the like. It may be a column of a table beside the corpus, in any layout."""
    other_id: str | None = None
    """The column with other ids of the same person. Found by itself as `Additional ID`, `previous_id` and the like, or
    by holding other subjects' ids."""
    modality: str | None = None
    """The column with the kind of sound. Found by itself as `modality`. Without one there is one track, `audio`."""
    fold: str | None = None
    """The column with the fold in which a row is scored, or -1 if it is only trained on. Found by itself as `fold`."""
    split: str | None = None
    """The column that says train, val or test. Found by itself as `split`, `subset`, `set` or `partition`, as
    `is_test`, or else by holding only those words."""
    start: str | None = None
    """Where in its file a recording starts. Found by itself as `start`, `onset` or `offset`."""
    end: str | None = None
    """Where in its file a recording ends. Found by itself as `end` or `stop`."""
    duration: str | None = None
    """How long it lasts from its start. Found by itself as `duration`."""
    channel: str | None = None
    """Which channel of its file a recording is. Found by itself as `channel`. Without one, channels are mixed."""
    sounds: dict[str, str] = Field(default_factory=dict)
    """For a table with a column for each sound: each track's column, as in `data.columns.sounds.cough=COLUMN`. Found by
    itself if several columns name audio files."""

    @property
    def by_role(self) -> dict[str, str]:
        return self.model_dump(exclude={"sounds", "other_id"}, exclude_none=True)


class DataConfig(Section):
    """The corpus, its labels and its folds."""

    path: str | None = None
    """The corpus; `--data` sets it. By default, a synthetic demo."""
    columns: ColumnsConfig = ColumnsConfig()
    audio_folder: str | None = None
    """The folder that a manifest's paths start from, if that is not the manifest's own."""
    join: Texts = Field(default_factory=list)
    """Further tables to join to the corpus, such as `people.csv,tests.csv`."""
    join_on: str | None = None
    """The column to join on; `patient_id:id` if its name differs between the tables."""
    subject_pattern: Pattern | None = None
    """A regular expression that finds the person in a subject's id, which may be a folder's or a file's name. `^[^_]+`
    takes `ann` from `ann_visit2`. If it has a group, that is taken. If it has a `/`, it is sought in the
    recording's path."""
    link_subjects: bool = True
    """Counts subjects as one person if their ids, a column or their sound show it. With `false` they are only listed,
    unless they share the very same samples. In `evaluate`, `false` also says that ids which the run knows mean other
    people here."""
    features: Texts | None = None
    """For a table of ready-made features with no audio, its columns of features: names, or patterns such as `mfcc_*`.
    `auto` takes the columns of measured numbers; ids, codes and the likes of age stay metadata, for the audit."""
    time_unit: Literal["auto", "seconds", "milliseconds", "samples"] = "auto"
    """The unit of a manifest's start and end times. `auto` goes by the header, and else takes seconds."""
    modalities: Texts | None = None
    """The modalities to train on; by default all."""
    target: TargetKind | None = None
    """What the label is: yes or no, one of several classes, a grade, a quantity, several labels at once, or timed
    events. By default it is `multiclass` with `data.classes`, and else `binary`."""
    label: str | None = None
    """The column to predict; for `multilabel` it may be several, as in `AS,AR,MR`. By default it is a public
    corpus's COVID-19 status, the column `label`, or else the one column that is named `status`, `class`, `target` or
    `diagnosis`, or holds positive and negative."""
    positive: Texts | None = None
    """The label's positive values. If it has only one other value, that is negative. Blanks and markers such as
    `N/A` are left out."""
    negative: Texts | None = None
    """The label's negative values, or `rest` for all that are not positive. Samples with a value in neither list are
    left out."""
    classes: Texts | None = None
    """The label's values to tell apart, as in `covid,asthma,healthy`, or `all`. Any other value is left out, and
    listed. Grades are listed from the lowest, with `blank` for an empty cell. Of events, the labels to find."""
    filter: dict[str, Range | Texts] = Field(default_factory=dict)
    """For each column, the values to keep or a range: `{gender: [female], age: {min: 18, max: 65}}`."""
    split_seed: Seed = 0
    """The seed of the folds and their inner splits. These depend only on the `data` keys, and not on `data.modalities`,
    so that systems can be compared."""
    protocol: Literal["auto", "kfold", "holdout", "leave_one_out", "column", "published"] = "auto"
    """How to split. `kfold` makes stratified folds. `holdout` makes random splits, each of which scores
    1 / `data.folds` of the subjects, with the classes balanced. `leave_one_out` makes a fold for each of up to 500
    subjects, and pools their scores. `column` follows `data.split_column`. `auto` uses the corpus's own folds or split
    if it has any, and else `kfold`. `published` uses them even with people on both sides, and its figures are
    marked."""
    split_lists: Texts | None = None
    """A split to use instead of the corpus's own, as lists of ids, files or subjects: `train.txt,test.txt`, their
    folder, or one list that says each row's side. Paths count from the working directory."""
    folds: Annotated[int, Field(ge=2)] = 5
    """The number of folds, for `kfold` and `holdout`."""
    repeats: Count | None = None
    """How often to split anew: by default once for `kfold`, and 10 times for `holdout`. Fold numbers count on across
    repeats."""
    split_column: str | None = None
    """Scores each value of this column in turn, such as each site. A value that has only one class is only trained on.
    A person who has two values is left out of training when either is scored."""
    split_at: float | str | None = None
    """With `data.split_column`, makes a single split: trains on what lies before this number or ISO date, and scores
    the rest."""
    train_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of each fold's fitted subjects to use, for a learning curve. A smaller share's subjects are among a
    larger one's. The inner split and the scored folds stay whole."""
    shuffle_labels: bool = False
    """Gives the subjects one another's labels at random. This is a control: the AUC should fall to chance."""
    max_unusable: Share = 0.5
    """Training stops if a larger share of the recordings is unusable or a duplicate."""
    coswara: CoswaraConfig = CoswaraConfig()
    coughvid: CoughvidConfig = CoughvidConfig()
    cambridge: CambridgeConfig = CambridgeConfig()
    uk: UkConfig = UkConfig()
    sprsound: SprsoundConfig = SprsoundConfig()
    icbhi: IcbhiConfig = IcbhiConfig()


class AudioConfig(Section):
    """How recordings are cleaned before features are made."""

    sample_rate: Rate | Literal["auto", "bandwidth", "full_bandwidth"] = 44100
    """In Hz. `auto` takes the files' median rate (of the modality where that is highest), or the nearest rate that the
    front-end accepts. `bandwidth` takes the lowest of 4, 8 and 16 kHz that holds the median recording's sound.
    `full_bandwidth` takes the files' rate, up to 48 kHz, in place of that 16. A rate that leaves much of the spectrum
    empty gets a warning."""
    keep: Literal["all", "coughs"] = "all"
    """`coughs` uses only the coughs, in a modality that has `cough` in its name or has no name. A recording with none
    is left out. A fixed noise at -40 dB masks the background."""
    keep_level: bool = False
    """Keeps each recording's level, instead of scaling its peak to 1. That only means something if all were recorded
    with one gain. `normalise: auto` then goes by the training recordings, and not by each file."""
    activity_threshold: Annotated[float, Field(ge=0, lt=1)] | Literal["auto"] = 0.01
    """Sound counts as silence below this share of the peak, and is cut out. 0 keeps everything. `auto` gives 0.01,
    or 0 at 4 kHz, which suits a stethoscope."""
    activity_margin: Annotated[float, Field(ge=0)] = 0.05
    """The seconds to keep on each side of any sound above the threshold."""
    trim: Literal["everywhere", "ends"] = "everywhere"
    """`ends` cuts silence only at the start and the end, and keeps the pauses."""
    drop_frames_below_db: Positive | None = None
    """Drops the frames that are this many dB quieter than the file's loudest."""
    max_seconds: Positive = 600.0
    """A longer recording is refused, without being decoded whole. Timed events have no limit."""

    @property
    def rate(self) -> int:
        """Gives the sample rate, once the corpus has decided it."""
        assert isinstance(self.sample_rate, int)
        return self.sample_rate

    @property
    def silence_below(self) -> float:
        """Gives the activity threshold as a number."""
        if self.activity_threshold == "auto":
            return 0.0 if self.rate == LOWEST_RATE else AudioConfig().silence_below
        return self.activity_threshold


class EventsConfig(Section):
    """How timed events are judged, under `data.target=events`."""

    collar: Positive = 0.2
    """The seconds by which a found event's start may be off. Its end may be off by that, or by a fifth of the true
    event's length."""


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
    """How a network is trained. Only `balance_on` also applies to scikit-learn models."""

    chunk_frames: Count | Literal["auto"] = 51
    """The length of a chunk, in frames, which are usually 10 ms apart. A shorter recording is repeated to fill one.
    `auto` is long enough for three recordings in four, but from 1 to 3 s; for timed events, it follows from their
    length."""
    chunk_stride: Count = 10
    """The frames from the start of one chunk to the next."""
    whole_recordings: bool = False
    """Trains on chunks, but scores each recording in one pass."""
    loop_short: bool = False
    """Repeats a recording that is shorter than a chunk, even under `whole_recordings`. In training, it starts at a
    random point."""
    shared_network: bool = False
    """Trains one network on all modalities, instead of one for each."""
    balance_on: Texts = Field(default_factory=list)
    """Columns, or facts such as `duration` or `level_db`. Training uses a subset in which they say nothing about the
    label."""
    chunks_per_recording: Count | None = 8
    """Sets the length of an epoch, with every recording drawn equally often. `null` draws as many chunks as there are,
    so long recordings more often."""
    min_batches: Count = 1
    """The fewest batches in an epoch, so that a small corpus gets enough steps."""
    batch_size: Annotated[int, Field(ge=2, multiple_of=2)] = 64
    """The chunks in a batch, over all devices together."""
    class_shares: Literal["equal", "square_root"] = "equal"
    """Of a batch, with several classes: `equal`, but for a very rare one; or by the `square_root` of their sizes. Yes
    and no always have half each."""
    recordings_per_batch: Annotated[int, Field(ge=2, multiple_of=2)] | None = None
    """How many recordings a batch's chunks come from. By default the batch size, or 8 for each device when features are
    `live`."""
    learning_rate: Positive = 3e-4
    """The optimiser's learning rate."""
    frontend_learning_rate: Positive = 1e-5
    """The learning rate of a trainable front-end, or of an encoder's `frontend.trainable_layers`."""
    weight_decay: Annotated[float, Field(ge=0)] = 1e-4
    """The optimiser's weight decay."""
    plateau_epochs: Count = 3
    """The default schedule lowers the learning rate after this many epochs with no gain in validation AUC. The loss
    breaks ties."""
    plateau_factor: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """What the learning rate is then multiplied by."""
    select_on: Literal["inner", "scored_fold"] = "inner"
    """What to validate on. `scored_fold` copies the DiCOVA baseline. It makes the result too good, and the report says
    so."""
    keep: Literal["average", "best", "last"] = "average"
    """Which weights to keep: the `average` over the epochs, each weighted by its number; the `best` by validation AUC;
    or the `last`."""
    refit: bool | Literal["last_epoch", "auto"] = False
    """Trains on the inner split too. With `last_epoch` it joins for that epoch, and its scores are from just before.
    `true` trains a second network from the start, which doubles the time. `auto` is `true` for a corpus of under 500
    recordings, and else `last_epoch`. All need a training that validation does not steer."""
    features: Literal["auto", "cached", "live"] = "auto"
    """`live` runs the front-end in each training step, on whole recordings. `auto` does so if the front-end is
    trainable or waveforms are augmented, and else uses `cached`."""
    optimizer: ClassSpec | None = None
    """A torch optimiser; by default Adam. It gets `learning_rate` and `weight_decay`, unless it has its own."""
    scheduler: ClassSpec | None = None
    """A torch scheduler, in place of the `plateau_` keys. It is stepped each epoch; `OneCycleLR` and `CyclicLR` are
    stepped each batch, and `total_steps` is filled in. `ReduceLROnPlateau` follows the validation loss, or with `mode:
    max` the AUC."""
    loss: ClassSpec | None = None
    """A torch module that is called with `[batch]` logits and labels of 0.0 or 1.0; by default `BCEWithLogitsLoss`.
    With `data.classes`, it gets `[batch, classes]` logits and the classes' numbers; by default `CrossEntropyLoss`.
    A quantity has `L1Loss` and a grade `MSELoss`, on standardised labels."""

    @property
    def chunk_length(self) -> int:
        """Gives a chunk's length in frames, once the corpus has decided it."""
        assert isinstance(self.chunk_frames, int)
        return self.chunk_frames


class InitConfig(Section):
    """Starting a network from another run's weights."""

    run: str | None = None
    """The run to start from. A fold only takes a model that never saw its scored subjects or their audio, not even
    through a model that it started from itself."""
    tracks: Texts | None = None
    """The tracks whose weights to take; by default the same track, or the only one. Several, or `all`, are averaged, as
    the DiCOVA-2 winner did."""
    compare_subject_ids: bool = True
    """Set to `false` for two corpora that merely use the same ids. Only the audio is then compared."""


class FittingConfig(Section):
    """How a scikit-learn model is fitted."""

    pca: Components | list[Components] | None = None
    """The share of the variance to keep, or a number of components. A list is searched."""
    imbalance: Literal[
        "none", "weights", "undersample", "information_rate", "smote", "adasyn", "smote_enn", "smote_tomek"
    ] = "weights"
    """How to make up for unequal classes, on the fitted rows only. k-NN takes no weights. Where ADASYN has nothing to
    add, or cleaning would remove a class, plain SMOTE is used."""
    search_folds: Annotated[int, Field(ge=2)] = 5
    """The folds of the search over settings that are given as lists."""
    max_frames: Count = 200_000
    """Where frames are the observations, more than this many are thinned out evenly."""
    refit: bool = False
    """Fits the final model on the inner split too. The inner scores still come from a first model that was fitted
    without it."""


class InputsConfig(Section):
    """What a model gets besides one recording's features."""

    join_modalities: bool = False
    """Puts a sample's vectors side by side as one track, such as `breathing+cough`. A sample then needs every
    modality."""
    metadata: Texts = Field(default_factory=list)
    """Columns to give to a scikit-learn model, such as `age,gender`. Of a column's categories, the 20 commonest are
    told apart."""


class FusionConfig(Section):
    """How a recipe combines its systems."""

    method: FusionMethod = "mean"
    """The rule, as for `covidnet fuse --method`."""
    weights: list[Annotated[float, Field(ge=0)]] | None = None
    """A weight for each system."""


class AugmentConfig(Section):
    """Random changes to the training data, made after cleaning. Scored data is never changed."""

    gain: tuple[Positive, Positive] | None = None
    """The range `[lowest, highest]` of a factor on the amplitude."""
    noise_snr_db: tuple[float, float] | None = None
    """The range of the signal-to-noise ratio, in dB, of added noise."""
    speed: tuple[Annotated[float, Field(ge=0.5)], Annotated[float, Field(le=2)]] | None = None
    """The range of a factor on the speed, within 0.5 to 2."""
    probability: Share = 0.5
    """For a network, the chance of each change at each step."""
    copies: Count = 2
    """For a scikit-learn model, the copies of each recording for each change. They stay with their subject."""
    classes: Literal["both", "negative", "positive"] = "both"
    """Which class to change. Changing only one teaches a model to spot the change."""
    time_mask: Annotated[int, Field(ge=0)] = 0
    """For a network, the most frames in a row to set to zero in a chunk."""
    frequency_mask: Annotated[int, Field(ge=0)] = 0
    """Likewise, the most neighbouring features. Under `normalise=both`, the same are set to zero in both views."""
    frequency_shift: Annotated[int, Field(ge=0)] = 0
    """For a network on spectra without deltas, the most bands by which a chunk is moved up or down."""
    level: Annotated[float, Field(ge=0)] = 0
    """For a network on log spectra, the standard deviation of an offset that is added to a whole chunk, as a change of
    gain would. 1 is 4.3 dB. What is normalised by `file` stays as it is, and so does all under `audio.keep_level`."""
    stretch: Annotated[float, Field(ge=1, le=2)] = 1
    """For timed events, the greatest factor by which a chunk's frames are made slower or faster. The pitch stays."""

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

    def touches(self, label: object) -> bool:
        return self.classes == "both" or self.classes == ("positive" if label else "negative")


class AuditConfig(Section):
    """The search for shortcuts. If these keys change, a run is audited anew and not trained again."""

    match: Texts = Field(default_factory=list)
    """Columns to match on: the AUC is also given among positives and negatives that are alike in them."""
    ignore: Texts = Field(default_factory=list)
    """Columns that only restate the label, and so are no shortcut."""


class ResourcesConfig(Section):
    """The use of the machine. These keys may change when a run is resumed."""

    cache: str | None = None
    """The cache's folder. By default `COVIDNET_CACHE`, or else your user's cache folder."""
    cache_limit_gb: Positive | None = None
    """The cache's greatest size. By default `COVIDNET_CACHE_LIMIT_GB`, or else 50."""
    parallel_folds: CountOrAuto = None
    """How many folds and tracks to train at once. By default (`auto`), as many as the cores or GPUs and the memory
    allow."""
    threads_per_fold: CountOrAuto = None
    """By default (`auto`), the cores divided by the number of folds and tracks, and at least 1."""
    batch_memory_mb: Count = 512
    """The memory for one batch of feature extraction, and for what is loaded ahead."""
    resident_features_mb: Annotated[int, Field(ge=0)] = 512
    """How much of the training features to keep in memory. The rest is read from disk as needed."""


class Component(BaseModel):
    """A class by name. Its arguments are checked against its constructor when a command starts."""

    model_config = ConfigDict(extra="allow")
    name: str


class Config(Section):
    """One system: a front-end and a model."""

    name: Name = "run"
    """The start of the run folder's default name; by default the config file's name."""
    seed: Seed = 0
    """The seed of the batches, the augmentation and the first weights."""
    data: DataConfig = DataConfig()
    only_for: list[TargetKind] | None = None
    """In a recipe, leaves this system out unless `data.target` is one of these."""
    events: EventsConfig = EventsConfig()
    audio: AudioConfig = AudioConfig()
    frontend: Component
    """Required. `frontend.name` is a front-end, a descriptor or your own class, and the class's arguments stand beside
    it."""
    normalise: Literal["auto", "file", "training", "both", "none"] = "auto"
    """How features are standardised: by each `file`'s own mean and variance, by those of the `training` recordings, or
    not at all. `both` puts the two side by side, `training` first. `auto` is `file` for the recurrent models and
    `temporal_cnn`, and else `training`."""
    pool: Annotated[list[Statistic], BeforeValidator(_as_texts)] | None = None
    """Statistics that turn a recording's frames into one vector. Without them, a scikit-learn model takes each frame as
    an observation."""
    inputs: InputsConfig = InputsConfig()
    model: Component
    """Required. `model.name` is a network, a scikit-learn model or your own class, and the class's arguments stand
    beside it. Naming another class drops the old one's arguments."""
    training: TrainingConfig = TrainingConfig()
    trainer: dict[str, Any] = Field(default_factory=dict)
    """The arguments of Lightning's `Trainer`. By default `trainer.max_epochs` is 8, `trainer.devices` is 1, and
    `trainer.precision` is `auto`: bfloat16 where the hardware has it, and else float32."""
    init: InitConfig = InitConfig()
    fitting: FittingConfig = FittingConfig()
    augment: AugmentConfig = AugmentConfig()
    audit: AuditConfig = AuditConfig()
    resources: ResourcesConfig = ResourcesConfig()

    @model_validator(mode="after")
    def _reads_what_its_frontend_takes(self) -> "Config":
        if bool(self.data.features) != (self.frontend.name == TABLE):
            raise ValueError(f"data.features and frontend.name={TABLE} go together. Start from table_lr.yaml")
        return self

    @property
    def systems(self) -> list["Config"]:
        return [self]

    @property
    def varies_the_level(self) -> bool:
        """Whether `augment.level` takes effect. Values that are normalised by file have no level."""
        return self.augment.level > 0 and self.normalise != "file" and not self.audio.keep_level

    @property
    def has_events(self) -> bool:
        return self.data.target == "events"

    @property
    def suits_its_target(self) -> bool:
        kind = self.data.target or ("multiclass" if self.data.classes else "binary")
        return self.only_for is None or kind in self.only_for

    @property
    def is_scaled_by_training(self) -> bool:
        return self.normalise in ("training", "both")


class Recipe(Section):
    """Several systems, and the fusion that joins them."""

    name: Name = "run"
    """The start of the run folder's default name; by default the config file's name."""
    systems: Annotated[list[Config], Field(min_length=2)]
    """Two systems or more. Each is a config's name, or its keys, or `config: NAME` with the keys to change."""
    fusion: FusionConfig = FusionConfig()

    @model_validator(mode="after")
    def _can_be_fused(self) -> "Recipe":
        if len({system.name.casefold() for system in self.systems}) < len(self.systems):
            raise ValueError("each of the systems needs a name of its own")
        if self.fusion.weights and len(self.fusion.weights) != len(self.systems):
            raise ValueError("fusion.weights needs one number for each of the systems")
        return self


def settings_of(config: Config | Recipe) -> dict[str, Any]:
    """Gives the keys that decide a config's results, with their values."""
    flat = flatten(config.model_dump(mode="json"))
    return {key: value for key, value in flat.items() if not may_differ(key)}


def may_differ(key: str) -> bool:
    return bool(_FREE_TO_DIFFER.fullmatch(key))


def differences(stored: Config | Recipe, wanted: Config | Recipe) -> list[str]:
    """Lists the keys that would give `wanted` other results, each with its two values."""
    there, here = settings_of(stored), settings_of(wanted)
    return [
        f"{key} ({there.get(key, 'the default')} there, {here.get(key, 'the default')} here)"
        for key in there | here
        if there.get(key) != here.get(key)
    ]


# Hardware, logging, the audit, the corpus's place and who is who: its content and subjects go into the fingerprint.
_FREE_TO_DIFFER = re.compile(
    r"name|(systems\.\d+\.)?((resources|audit)\..*|"
    r"data\.(path|audio_folder|join|join_on|split_lists|link_subjects|subject_pattern|columns\.(subject|other_id))|"
    r"trainer\.(accelerator|devices|num_nodes|strategy|precision|logger(\..*)?|enable_progress_bar))"
)


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        branch = dict(enumerate(value)) if key == "systems" else value
        flat |= flatten(branch, f"{prefix}{key}.") if isinstance(branch, dict) else {f"{prefix}{key}": value}
    return flat
