"""A run's settings in plain sentences. Nothing is said that the run does not know."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from covidnet.audio.channels import MIXED
from covidnet.audio.windows import WINDOW_SECONDS
from covidnet.config import Config
from covidnet.registry import JOINED

_FRONTENDS = {
    "logmel": "log-Mel spectra of {n_mels} bands",
    "mfcc": "{n_coefficients} Mel-frequency cepstral coefficients (Davis and Mermelstein 1980)",
    "spectrogram": "log power spectra",
    "cqt": "constant-Q magnitudes with {bins_per_octave} bins an octave",
    "nnaudio_cqt": "constant-Q magnitudes with {bins_per_octave} bins an octave (Cheuk et al. 2020)",
    "fbcqt": "the log constant-Q power in {n_filters} linear bands (Kamble et al. 2022)",
    "cqcc": "{n_coefficients} constant-Q cepstral coefficients (Todisco et al. 2017)",
    "tecc": "{n_coefficients} Teager energy cepstral coefficients (Kamble et al. 2022)",
    "iacc": "{n_coefficients} instantaneous amplitude cepstral coefficients (Kamble et al. 2022)",
    "rhythm": "the autocorrelations of the envelopes of {n_bands} bands",
    "rasta_plp": "perceptual linear prediction cepstra of order {order} (Hermansky and Morgan 1994)",
    "pretrained": "the outputs of layer {layers} of the pretrained encoder {model}",
    "handcrafted": "handcrafted values (Brown et al. 2020)",
    "vggish": "VGGish embeddings (Hershey et al. 2017)",
    "descriptors": "spectral and cepstral descriptors (Meister et al. 2021)",
    "praat": "measures of the voice from Praat (Boersma and Weenink), through Parselmouth (Jadoul et al. 2018)",
    "egemaps": "the eGeMAPS v02 functionals (Eyben et al. 2016), from openSMILE",
    "table": "the columns of a table",
    "embedding": "the embeddings of the module {module[name]}",
    "recurrence": "measures of a symbolic recurrence plot (Mouawad et al. 2021)",
}
_NETWORKS = {
    "bilstm": "a bidirectional LSTM of {layers} x {units} units (Hochreiter and Schmidhuber 1997)",
    "bigru": "a bidirectional GRU of {layers} x {units} units (Cho et al. 2014)",
    "dnn": "a frame-level network of {layers} x {width} units (Grant et al. 2021)",
    "cnn": "a convolutional network of {blocks} blocks",
    "temporal_cnn": "a convolutional network along time, with {channels} channels",
    "time_frequency_cnn": "a convolutional network over time and frequency",
    "event_cnn": "a convolutional network that gave each frame its event's probability, start and end",
    "rhythm_cnn": "a convolutional network along the logarithm of the lag",
    "resnet": "the image network {backbone}",
}
_ESTIMATORS = {
    "lr": "logistic regression",
    "svm": "a support vector machine",
    "taylor_svm": "a support vector machine whose Gaussian kernel was expanded to second order for scoring",
    "knn": "a nearest-neighbour classifier",
    "rf": "a random forest",
    "adaboost": "AdaBoost over random forests",
    "boosted_trees": "gradient-boosted trees",
    "xgboost": "gradient-boosted trees (Chen and Guestrin 2016)",
}
_REGRESSORS = {"lr": "penalised linear regression", "knn": "nearest-neighbour regression"}
_NORMALISING = {
    "file": "standardised within each recording",
    "training": "standardised by the training recordings",
    "both": "standardised both by the training recordings and within each recording",
}
_KEPT = {
    "average": "The epochs' weights were averaged.",
    "best": "The epoch that did best on validation was kept.",
    "last": "The last weights were kept.",
}
_IMBALANCE = {
    "weights": "class weights",
    "undersample": "undersampling",
    "information_rate": "undersampling by information rate",
}
_STATISTICS = {
    "std": "standard deviation",
    "min": "minimum",
    "max": "maximum",
    "q1": "first quartile",
    "q3": "third quartile",
}


def system_in_words(config: Config, channels: Mapping[str, Collection[int]]) -> str:
    """Describes a system. `channels` are, for each modality, those that were taken from files with several."""
    name = config.model.name
    is_network = name in _NETWORKS or (name not in _ESTIMATORS and "max_epochs" in config.trainer)
    model = _network(config) if is_network else _estimator(config)
    return " ".join([*(() if config.data.features else _cleaning(config, channels)), *_features(config), *model])


def listed(words: Sequence[object]) -> str:
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}" if others else last


def _cleaning(config: Config, channels: Mapping[str, Collection[int]]) -> Iterator[str]:
    audio = config.audio
    if audio.keep == "coughs":
        yield "Of each recording of coughs, only what a small network marked as a cough was used."
        yield "A fixed white noise, 40 dB under the peak, masked the coughs' background."
    scaling = f"resampled to {audio.rate / 1000:g} kHz and "
    scaling += "kept at their own level" if audio.keep_level else "scaled to a peak of 1"
    taken = set[int]().union(*channels.values())
    if taken <= {MIXED}:
        yield f"Recordings were mixed to one channel, {scaling}."
    else:
        which = f"channel {min(taken)}, counting from 1," if len(taken) == 1 else "the channel that the corpus names"
        yield f"Of a file with several channels, {which} was used. Recordings were {scaling}."
    if audio.silence_below:
        where = " at the start and the end" if audio.trim == "ends" else ""
        yield (
            f"Sound under {100 * audio.silence_below:g}% of the peak was cut out{where}, but for "
            f"{1000 * audio.activity_margin:g} ms around louder sound."
        )


def _features(config: Config) -> Iterator[str]:
    yield f"The features were {_frontend(config.frontend.model_dump())}."
    if below := config.audio.drop_frames_below_db:
        yield f"Frames more than {below:g} dB under the loudest were dropped."
    if config.frontend.name in ("praat", "egemaps", "table"):
        yield "A missing value was replaced by the median of the fitted recordings."
    steps = []
    if config.pool:
        steps.append(f"pooled over time by their {listed([_STATISTICS.get(name, name) for name in config.pool])}")
    if config.normalise in _NORMALISING:
        steps.append(_NORMALISING[config.normalise])
    if steps:
        yield f"They were {', and '.join(steps)}."
    if config.inputs.join_modalities:
        yield "The vectors of a person's sounds were put side by side."
    if config.inputs.metadata:
        yield f"The model was also given {listed(config.inputs.metadata)}."


def _frontend(spec: dict[str, Any]) -> str:
    if spec["name"] == JOINED:
        return ", beside ".join(map(_frontend, spec["parts"]))
    layers = spec.get("layers")
    if isinstance(layers, list) and layers:
        spec = spec | {"layers": listed(layers)}
    words = _FRONTENDS.get(spec["name"], "made by {name}").format_map(spec)
    if isinstance(layers, list) and len(layers) > 1:
        words = words.replace("of layer ", "of layers ")
    if "whisper" in str(spec.get("model")):
        words += " (Radford et al. 2023)"
    if spec.get("trainable") or spec.get("trainable_layers"):
        words += ", trained with the model"
    return words + {1: ", with their deltas", 2: ", with their first and second deltas"}.get(spec.get("deltas", 0), "")


def _network(config: Config) -> Iterator[str]:
    training = config.training
    spec = config.model.model_dump()
    yield f"The model was {_NETWORKS.get(spec['name'], 'the network {name}').format_map(spec)}."
    if config.init.run:
        yield "It started from the weights of another run."
    optimizer = training.optimizer.class_path.rpartition(".")[2] if training.optimizer else "Adam"
    rate = (training.optimizer.arguments if training.optimizer else {}).get("lr", training.learning_rate)
    schedule = "lowered when validation stalled"
    if training.scheduler:
        rate = training.scheduler.arguments.get("max_lr", rate)
        schedule = f"under the schedule {training.scheduler.class_path.rpartition('.')[2]}"
    sharing = ", with one network for all tracks" if training.shared_network else ""
    pieces = "frames" if training.chunk_frames == 1 else f"chunks of {training.chunk_frames} frames"
    if training.chunk_frames == "auto":
        pieces = "chunks, whose length followed from that of the events"
    yield (
        f"It was trained with {optimizer} (learning rate {rate}, {schedule}) for up to "
        f"{config.trainer.get('max_epochs', 8)} epochs, on batches of {training.batch_size} {pieces}{sharing}."
    )
    yield from _shared_steps(config, masks=True)
    yield _KEPT[training.keep]
    has_fixed_schedule = training.scheduler and "Plateau" not in schedule
    if training.refit and training.keep != "best" and has_fixed_schedule and "validation/" not in str(config.trainer):
        if training.refit is True:
            yield "The network that was scored was trained anew, on the inner split too."
        elif config.trainer.get("max_epochs") != 1:
            yield "The inner split was scored before the last epoch, and was then trained on too."
    if config.has_events:
        yield f"Recordings were searched in overlapping windows of up to {WINDOW_SECONDS} s, each scaled by itself."
    elif training.whole_recordings:
        yield "Each recording was scored whole."
    else:
        yield "A recording's score was its chunks' mean."


def _estimator(config: Config) -> Iterator[str]:
    fitting = config.fitting
    spec = config.model.model_dump()
    name = spec.pop("name")
    settings = spec | ({"PCA": fitting.pca} if fitting.pca else {})
    searched = {
        key: value
        for key, value in settings.items()
        if isinstance(value, list | tuple) and value[1:] and name in _ESTIMATORS
    }
    fixed = [f"{key} {value}" for key, value in spec.items() if key not in searched and value is not None]
    arguments = f" ({', '.join(fixed)})" if fixed else ""
    is_numeric = config.data.target in ("continuous", "ordinal")
    words = (_ESTIMATORS | _REGRESSORS if is_numeric else _ESTIMATORS).get(name, name)
    yield f"The model was {words}{arguments}{', fitted for each label' if config.data.target == 'multilabel' else ''}."
    if isinstance(fitting.pca, int | float):
        kept = f"{100 * fitting.pca:g}% of the variance" if fitting.pca < 1 else f"up to {fitting.pca} components"
        yield f"Before it, PCA kept {kept}."
    if searched:
        grid = [f"{key} (from {', '.join(map(str, values))})" for key, values in searched.items()]
        yield f"A {fitting.search_folds}-fold search among the fitted subjects chose {listed(grid)}."
    if (
        config.data.target != "continuous"
        and fitting.imbalance != "none"
        and (fitting.imbalance, name) != ("weights", "knn")
    ):
        remedy = _IMBALANCE.get(fitting.imbalance, fitting.imbalance.upper().replace("_", "-"))
        yield f"The classes were balanced by {remedy}."
    yield from _shared_steps(config, masks=False)
    if fitting.refit:
        yield "The model that was scored was fitted on the inner split too."


def _shared_steps(config: Config, masks: bool) -> Iterator[str]:
    augment = config.augment
    changes = ["added noise" if name == "noise_snr_db" else f"changes of {name}" for name in augment.waveform_changes]
    if masks and config.varies_the_level:
        changes.append("changes of level")
    if config.has_events and augment.stretch > 1:
        changes.append("changes of tempo")
    if masks and augment.frequency_shift:
        changes.append("shifts in frequency")
    if masks and (augment.time_mask or augment.frequency_mask):
        changes.append("masking")
    if changes:
        yield f"The training data were augmented with {listed(changes)}."
    if config.training.balance_on:
        yield f"Training used a subset whose classes were alike in {listed(config.training.balance_on)}."
