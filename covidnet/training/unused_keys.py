"""Config keys that cannot take effect, given the other keys and the corpus. Each learner has further rules."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from torch import nn

from covidnet.console import warn
from covidnet.corpus.coughs import cough_modalities
from covidnet.corpus.splits import protocol_of
from covidnet.features.dataset import Dataset
from covidnet.frontends.constant_q import GAMMA
from covidnet.registry import JOINED
from covidnet.text import simplify
from covidnet.training.user_config import Chosen

Rule = tuple[bool, str, str]
"""Whether it applies, the keys as patterns with spaces between, and why they then have no effect."""


def warn_of_unused_keys(systems: Sequence[tuple[Chosen, Iterable[Rule]]], only: str = "*") -> None:
    """A key at the top of a recipe goes to every system, so it is enough that one of them uses it."""
    judged = [(chosen, _unused(chosen, list(rules))) for chosen, rules in systems]
    used = [(key, value) for chosen, unused in judged for key, value in chosen.items() if key not in unused]
    by_reason: dict[str, dict[str, None]] = {}
    for chosen, unused in judged:
        for key, reason in unused.items():
            if (key, chosen[key]) not in used and _matches(key, only):
                by_reason.setdefault(reason, {})[key] = None
    for reason, keys in by_reason.items():
        warn(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {reason}.")


def dataset_rules(dataset: Dataset) -> list[Rule]:
    return [*_corpus_rules(dataset), *_feature_rules(dataset)]


def _unused(chosen: Chosen, rules: list[Rule]) -> dict[str, str]:
    """Each key with its first reason."""
    unused: dict[str, str] = {}
    for key in chosen:
        if reasons := [reason for applies, patterns, reason in rules if applies and _matches(key, patterns)]:
            unused[key] = reasons[0]
    return unused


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
    for layout in ("Coswara", "COUGHVID", "Cambridge", "UK", "SPRSound", "ICBHI 2017"):
        yield corpus.layout != layout, f"data.{layout.split()[0].lower()}.*", f"the corpus is not laid out as {layout}"
    yield protocol != "given" or bool(data.split_lists), "data.sprsound.test", "the challenge's split is not used"
    for_tables = "data.columns.[!o]* data.audio_folder data.join data.join_on data.time_unit"  # but other_id
    yield corpus.layout != "manifest", for_tables, "the corpus is not read from a manifest"
    yield not corpus.joined_tables, "data.join_on", "no table is joined"
    yield "start" not in corpus.columns_used, "data.time_unit", "no row names a stretch of a file"
    yield protocol == "given" and (data.repeats or 1) > 1, "data.repeats", "the corpus has a fixed split"
    relabelled = simplify(data.label or "group") != "group" or bool(data.positive and data.negative)
    yield relabelled, "data.cambridge.task", "data.label, or data.positive and data.negative, decide the classes"
    modalities = data.modalities or corpus.modalities
    yield not cough_modalities(modalities), "audio.keep", "no modality has `cough` in its name"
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
