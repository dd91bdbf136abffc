"""Warns of config keys that cannot take effect, given the other keys and the corpus. Each learner has further rules."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from torch import nn

from covidnet.console import warn
from covidnet.corpus.coughs import cough_modalities
from covidnet.corpus.splits import protocol_of
from covidnet.features.dataset import Dataset
from covidnet.frontends.constant_q import GAMMA
from covidnet.registry import JOINED
from covidnet.text import simplify
from covidnet.training.user_config import ChosenKeys


class UnusedKeys(NamedTuple):
    patterns: str  # of the keys, with spaces between them
    reason: str  # why they have no effect


def warn_of_unused_keys(systems: Sequence[tuple[ChosenKeys, Iterable[UnusedKeys]]], only: str = "*") -> None:
    """Warns of the chosen keys that no system uses. A key at the top of a recipe goes to every system."""
    used = []
    unused = []
    for chosen, rules in systems:
        rules = list(rules)
        for key, value in chosen.items():
            reasons = [rule.reason for rule in rules if _matches(key, rule.patterns)]
            if reasons:
                unused.append((key, value, reasons[0]))
            else:
                used.append((key, value))
    keys_by_reason: dict[str, dict[str, None]] = {}
    for key, value, reason in unused:
        if (key, value) not in used and _matches(key, only):
            keys_by_reason.setdefault(reason, {})[key] = None
    for reason, keys in keys_by_reason.items():
        warn(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {reason}.")


def dataset_rules(dataset: Dataset) -> list[UnusedKeys]:
    return [*_corpus_rules(dataset), *_feature_rules(dataset)]


def _matches(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())


def _corpus_rules(dataset: Dataset) -> Iterator[UnusedKeys]:
    data = dataset.config.data
    corpus = dataset.corpus
    protocol = protocol_of(corpus, data)
    is_repeated = (data.repeats or 1) > 1
    if protocol == "column":
        yield UnusedKeys("data.folds", "data.split_column decides the folds")
        if is_repeated:
            yield UnusedKeys("data.repeats", "a split by a column is the same each time")
    if protocol == "leave_one_out":
        yield UnusedKeys("data.folds data.repeats", "each subject is a fold")
    if data.features:
        yield UnusedKeys("audio.* augment.*", "the corpus is a table of features")
    if protocol == "given":
        count = len(corpus.given_folds)
        if data.folds != count:
            folds_are = "split is" if count == 1 else f"{count} folds are"
            yield UnusedKeys("data.folds", f"the corpus's own {folds_are} used, unless data.protocol=kfold is given")
        if is_repeated:
            yield UnusedKeys("data.repeats", "the corpus has a fixed split")
    for layout in ("Coswara", "COUGHVID", "Cambridge", "UK", "SPRSound", "ICBHI 2017"):
        if corpus.layout != layout:
            yield UnusedKeys(f"data.{layout.split()[0].lower()}.*", f"the corpus is not laid out as {layout}")
    if protocol != "given" or data.split_lists:
        yield UnusedKeys("data.sprsound.test", "the challenge's split is not used")
    if "path" not in corpus.columns_used and corpus.layout != "manifest":
        # The first patterns spare data.columns.other_id and data.columns.subject.
        patterns = "data.columns.[!os]* data.columns.s[!u]* data.audio_folder data.time_unit"
        yield UnusedKeys(patterns, "the corpus is not read from a manifest")
    if not corpus.joined_tables:
        yield UnusedKeys("data.join_on", "no table is joined")
    if "start" not in corpus.columns_used:
        yield UnusedKeys("data.time_unit", "no row names a stretch of a file")
    if simplify(data.label or "group") != "group" or (data.positive and data.negative):
        yield UnusedKeys("data.cambridge.task", "data.label, or data.positive and data.negative, decide the classes")
    modalities = data.modalities or corpus.modalities
    if not cough_modalities(modalities):
        yield UnusedKeys("audio.keep", "no modality has `cough` in its name")
    if len(modalities) == 1 and dataset.config.inputs.join_modalities:
        yield UnusedKeys("inputs.join_*", "there is one modality")


def _feature_rules(dataset: Dataset) -> Iterator[UnusedKeys]:
    config = dataset.config
    if not isinstance(dataset.frontend, nn.Module):
        yield UnusedKeys("audio.drop_frames_below_db", "a descriptor gives no frames to drop")
    if config.has_events:
        yield UnusedKeys("audio.activity_* audio.trim", "timed events keep their times, so no silence is cut")
        yield UnusedKeys("audio.max_seconds", "timed events are sought in recordings of any length")
        patterns = "training.chunk_stride training.chunks_per_* training.whole_* training.loop_* training.recordings_*"
        yield UnusedKeys(f"{patterns} data.sprsound.task", "the labels are timed events")
    else:
        yield UnusedKeys("events.* augment.stretch", "data.target is not events")
    if not config.audio.activity_threshold:
        yield UnusedKeys("audio.activity_margin audio.trim", "audio.activity_threshold is 0")
    if _has_unused_gamma(config.frontend.model_dump()):
        reason = "`gamma` is for the spectral backend, and nnAudio's kernels are strictly constant-Q"
        yield UnusedKeys("frontend.gamma frontend.parts", reason)
    if not config.augment.waveform_changes:
        reason = "none of augment.speed, augment.noise_snr_db and augment.gain is set"
        yield UnusedKeys("augment.probability augment.copies augment.classes", reason)


def _has_unused_gamma(spec: dict[str, Any]) -> bool:
    if spec["name"] == JOINED:
        return any(map(_has_unused_gamma, spec["parts"]))
    return spec.get("backend") == "nnaudio" and spec.get("gamma", 0) not in (0, GAMMA)
