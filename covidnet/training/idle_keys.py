"""Config keys that cannot take effect, given the other keys and the corpus."""

import math
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from torch import nn

from covidnet.console import warn
from covidnet.data.splits import protocol_of
from covidnet.features.components import is_neural, is_trainable
from covidnet.features.dataset import Dataset
from covidnet.frontends.constant_q import GAMMA
from covidnet.registry import JOINED
from covidnet.text import simplify

Chosen = dict[str, Any]
"""The keys that the user set, with their values."""

Rule = tuple[bool, str, str]
"""Whether it applies, the keys as patterns with spaces between, and why they then have no effect."""

_HARDWARE = ("accelerator", "devices", "num_nodes")
# Lightning's settings for stages and samplers that training does not use.
_UNUSED_BY_TRAINER = "use_distributed_sampler limit_test_batches limit_predict_batches inference_mode model_registry"


def warn_of_idle_keys(systems: Sequence[tuple[Dataset, Chosen]], only: str = "*") -> None:
    """A key at the top of a recipe goes to every system, so it is enough that one of them uses it."""
    judged = [(chosen, _idle(dataset, chosen)) for dataset, chosen in systems]
    used = [(key, value) for chosen, idle in judged for key, value in chosen.items() if key not in idle]
    by_reason: dict[str, dict[str, None]] = {}
    for chosen, idle in judged:
        for key, reason in idle.items():
            if (key, chosen[key]) not in used and _matches(key, only):
                by_reason.setdefault(reason, {})[key] = None
    for reason, keys in by_reason.items():
        warn(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {reason}.")


def warn_of_other_hardware(networks: Sequence[Dataset]) -> None:
    """One command starts one group of processes."""
    for other in networks[1:]:
        first, own = networks[0].config, other.config
        for key in _HARDWARE:
            if key in own.trainer and own.trainer[key] != first.trainer.get(key):
                warn(
                    f"trainer.{key} of {own.name} has no effect: `train` runs a recipe on the devices of its first "
                    f"network, {first.name}. `submit` gives each system its own."
                )


def _idle(dataset: Dataset, chosen: Chosen) -> dict[str, str]:
    config = dataset.config
    learner = _network_rules(dataset, chosen) if is_neural(config) else _estimator_rules(dataset, chosen)
    rules = [*_corpus_rules(dataset), *_feature_rules(dataset), *learner]
    idle: dict[str, str] = {}
    for key in chosen:
        if reasons := [reason for applies, patterns, reason in rules if applies and _matches(key, patterns)]:
            idle[key] = reasons[0]
    return idle


def _matches(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())


def _corpus_rules(dataset: Dataset) -> Iterator[Rule]:
    data, corpus = dataset.config.data, dataset.corpus
    protocol, given = protocol_of(corpus, data), len(corpus.given_folds)
    own_folds = "split is" if given == 1 else f"{given} folds are"
    yield protocol == "column", "data.folds", "data.split_column decides the folds"
    yield protocol == "column" and (data.repeats or 1) > 1, "data.repeats", "a split by a column is the same each time"
    yield (
        protocol == "given" and data.folds != given,
        "data.folds",
        f"the corpus's own {own_folds} used, unless data.protocol=kfold is given",
    )
    for layout in ("Coswara", "COUGHVID", "Cambridge", "UK"):
        yield corpus.layout != layout, f"data.{layout.lower()}.*", f"the corpus is not laid out as {layout}"
    for_tables = "data.columns.[!o]* data.audio_folder data.join data.join_on data.time_unit"  # but other_id
    yield corpus.layout != "manifest", for_tables, "the corpus is not read from a manifest"
    yield not corpus.joined_tables, "data.join_on", "no table is joined"
    yield "start" not in corpus.columns_used, "data.time_unit", "no row names a stretch of a file"
    yield protocol == "given" and (data.repeats or 1) > 1, "data.repeats", "the corpus has a fixed split"
    relabelled = simplify(data.label or "group") != "group" or bool(data.positive and data.negative)
    yield relabelled, "data.cambridge.task", "data.label, or data.positive and data.negative, decide the classes"
    modalities = data.modalities or corpus.modalities
    yield len(modalities) == 1 and dataset.config.inputs.join_modalities, "inputs.join_*", "there is one modality"


def _feature_rules(dataset: Dataset) -> Iterator[Rule]:
    config = dataset.config
    is_descriptor = not isinstance(dataset.frontend, nn.Module)
    yield is_descriptor, "audio.drop_frames_below_db", "a descriptor gives no frames to drop"
    yield not config.audio.activity_threshold, "audio.activity_margin audio.trim", "audio.activity_threshold is 0"
    yield (
        _has_idle_gamma(config.frontend.model_dump()),
        "frontend.gamma frontend.parts",
        "`gamma` is for the spectral backend, and nnAudio's kernels are strictly constant-Q",
    )
    yield (
        not config.augment.waveform_changes,
        "augment.probability augment.copies augment.classes",
        "none of augment.speed, augment.noise_snr_db and augment.gain is set",
    )


def _has_idle_gamma(spec: dict[str, Any]) -> bool:
    if spec["name"] == JOINED:
        return any(map(_has_idle_gamma, spec["parts"]))
    return spec.get("backend") == "nnaudio" and spec.get("gamma", 0) not in (0, GAMMA)


def _network_rules(dataset: Dataset, chosen: Chosen) -> Iterator[Rule]:
    config = dataset.config
    trainer, training = config.trainer, config.training
    yield True, "fitting.* augment.copies", "the model is a network, not a scikit-learn one"
    yield config.init.run is None, "init.*", "init.run is not set"
    yield not config.augment.probability, "augment.speed augment.noise_snr_db augment.gain", "augment.probability is 0"
    yield not is_trainable(dataset.frontend), "training.frontend_learning_rate", "the front-end is not trainable"
    yield (
        trainer.get("max_epochs", math.inf) <= training.plateau_epochs + 1,
        "training.plateau_*",
        "training ends before the learning rate could be lowered",
    )
    one_vector = "each recording is one vector, and so one chunk"
    yield _gives_vector(dataset), "training.chunk_stride training.chunks_per_* training.whole_*", one_vector
    yield _gives_vector(dataset) and chosen.get("training.chunk_frames") != 1, "training.chunk_frames", one_vector
    for key in _UNUSED_BY_TRAINER.split():
        yield trainer.get(key) is not False, f"trainer.{key}", "covidnet samples and scores by itself"
    yield training.scheduler is not None, "training.plateau_*", "training.scheduler takes the plateau rule's place"
    for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
        is_overruled = training.optimizer is not None and argument in training.optimizer.arguments
        yield is_overruled, f"training.{key}", f"training.optimizer has its own {argument}"
    yield bool(trainer.get("limit_val_batches")), "trainer.limit_val_batches", "only 0 is taken: an AUC needs them all"
    is_single = trainer.get("devices", 1) == 1 and trainer.get("num_nodes", 1) == 1
    yield is_single and bool(trainer.get("sync_batchnorm")), "trainer.sync_batchnorm", "there is one device"
    yield "gradient_clip_val" not in trainer, "trainer.gradient_clip_algorithm", "trainer.gradient_clip_val is not set"
    yield (
        not {"max_time", "callbacks"} & set(trainer),
        "trainer.min_epochs trainer.min_steps",
        "nothing stops training early",
    )


def _estimator_rules(dataset: Dataset, chosen: Chosen) -> Iterator[Rule]:
    from covidnet.estimators.fitting import choices, takes_weights

    config = dataset.config
    # The first two have their effect on the features.
    keys = [key for key in chosen if key.startswith(("trainer.", "training."))]
    keys = [key for key in keys if key not in ("trainer.accelerator", "training.features", "training.balance_on")]
    keys += ["init.*", "augment.probability", "resources.resident_features_mb"]
    yield True, " ".join(keys), "the model is a scikit-learn one, not a network"
    yield len(choices(config)) == 1, "fitting.search_folds", "no setting is a list to search"
    yield _gives_vector(dataset), "fitting.max_frames", "each recording is one vector"
    weighted = config.fitting.imbalance == "weights"
    yield weighted and not takes_weights(config), "fitting.imbalance", f"{config.model.name} takes no weights"
    is_linear = config.model.name == "svm" and config.model.model_dump()["kernel"] in ("linear", ["linear"])
    yield is_linear, "model.gamma", "the kernel is linear"


def _gives_vector(dataset: Dataset) -> bool:
    return bool(dataset.config.pool) or not isinstance(dataset.frontend, nn.Module)
