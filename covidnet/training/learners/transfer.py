"""Starts a network from another run's weights, but never from a model that saw the fold to be scored."""

import contextlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import torch

from covidnet.config.schema import Config, InitConfig
from covidnet.console import warn
from covidnet.corpus.subjects.ids import plain_id
from covidnet.errors import CovidnetError, examples
from covidnet.features.examples import ALL_TRACKS, Example, FoldData
from covidnet.files import write_whole
from covidnet.nn.base_detector import BaseDetector
from covidnet.nn.data import FoldDataModule
from covidnet.nn.networks import OneForEachClass
from covidnet.registry import JOINED, import_paths
from covidnet.runs import FoldFolder, Run
from covidnet.runs.record import EvaluationRecord
from covidnet.stored_models.network import load_tensors
from covidnet.training.learners.base import FoldPlan

Seen = dict[str, set[str]]
"""The subjects and the sounds that a model, or any model that it started from, was `fitted` and `validated` on."""


def start_from_sources(fold: FoldPlan, detector: BaseDetector, data: FoldDataModule) -> Seen:
    """Gives the network the mean of the sources' weights, and returns what they had seen."""
    sources = find_sources(fold)
    if sources:
        config = fold.data.config
        state_dicts = [load_tensors(source.weights) for source in sources]
        try:
            weights = _mean_weights(state_dicts, "classifier.")
            # The last layer of a network for timed events depends on their length.
            if Run(str(config.init.run)).target == fold.data.target and not config.has_events:
                detector.classifier.load_state_dict(weights)
            else:
                _load_body(detector, weights, config.training.chunk_length)
            if detector.frontend and _takes_the_frontend(config):
                detector.frontend.load_state_dict(_mean_weights(state_dicts, "frontend."))
                if config.is_scaled_by_training:  # the scaling was fitted to the untrained front-end's features
                    detector.fit_scaling(data.fitted_features(), data.device)
        except RuntimeError as error:
            raise CovidnetError(
                f"init.run: the weights in {sources[0].weights} do not fit this model. "
                "Use the same model, and features of the same size."
            ) from error
    return _union(map(_read_seen, sources))


def _load_body(detector: BaseDetector, weights: dict[str, Any], frames: int) -> None:
    """Loads all but the last layer, which stays new. A network with one logit may have a copy for each class."""
    classifier = detector.classifier
    for network in classifier if isinstance(classifier, OneForEachClass) else [classifier]:
        head = _last_layer(network, torch.zeros(2, frames, len(detector.mean)))
        new = network.state_dict()
        prefix = "" if weights.keys() & new.keys() else "0."  # the source's first copy
        body = {name.removeprefix(prefix): weight for name, weight in weights.items() if name.startswith(prefix)}
        network.load_state_dict(body | {name: weight for name, weight in new.items() if name.startswith(head)})


@torch.no_grad()
def _last_layer(network: torch.nn.Module, chunks: torch.Tensor) -> str:
    """Gives the start of the weights' names in the last layer to run that has any."""
    called: list[str] = []
    with contextlib.ExitStack() as hooks:
        for name, module in network.named_modules():
            if name and list(module.parameters(recurse=False)):
                hooks.enter_context(module.register_forward_hook(lambda *_, name=name: called.append(f"{name}.")))
        network.eval()(chunks)
    network.train()
    return called[-1] if called else ""


def warn_of_unused_frontend(config: Config) -> None:
    if _source_with_trained_frontend(config) and not _takes_the_frontend(config):
        warn(
            f"init.run: {config.init.run} also trained its front-end, and those weights are not taken. To take them, "
            "use the same front-end and sample rate, with training.features=live."
        )


def _source_with_trained_frontend(config: Config) -> Config | None:
    """Gives the config of `init.run`, if it trained its front-end. Reading it builds none of its classes."""
    source = Run(config.init.run).config() if config.init.run else None
    if not isinstance(source, Config) or source.training.features != "live":
        return None
    spec = source.frontend.model_dump()
    return source if _frozen(spec) != spec or import_paths(spec) else None


def _takes_the_frontend(config: Config) -> bool:
    source = _source_with_trained_frontend(config)
    if source is None or config.training.features != "live":
        return False
    is_same_frontend = _frozen(source.frontend.model_dump()) == _frozen(config.frontend.model_dump())
    return is_same_frontend and source.audio.rate == config.audio.rate


def _frozen(spec: dict[str, Any]) -> dict[str, Any]:
    """Gives a front-end's settings with nothing trainable."""
    frozen = {key: 0 if key in ("trainable", "trainable_layers") else value for key, value in spec.items()}
    if spec["name"] == JOINED:
        frozen["parts"] = [_frozen(part) for part in spec["parts"]]
    return frozen


def _mean_weights(state_dicts: list[dict[str, Any]], prefix: str) -> dict[str, Any]:
    means = {}
    for name, first in state_dicts[0].items():
        if name.startswith(prefix):
            stacked = torch.stack([state_dict[name].double() for state_dict in state_dicts])
            means[name.removeprefix(prefix)] = stacked.mean(0).to(first.dtype)
    return means


def write_seen(data: FoldData, inherited: Seen, folder: FoldFolder, is_refitted: bool) -> None:
    fitted = data.fit + data.inner if is_refitted else data.fit
    seen = _union([inherited, {"fitted": _marks(fitted, {}), "validated": _marks(data.validation, {})}])
    write_whole(folder.seen, json.dumps({role: sorted(marks) for role, marks in seen.items()}))


def find_sources(fold: FoldPlan) -> list[FoldFolder]:
    """Finds a fold of `init.run` that saw none of this fold's held-out data, and gives its folder for each track.

    The fold of the same number is tried first.
    """
    data = fold.data
    config = data.config
    if config.init.run is None:
        return []
    run = Run(config.init.run)
    record = run.record()
    if isinstance(record, EvaluationRecord):
        raise CovidnetError(f"init.run: {run.path} is an evaluation. Use the run itself, {record.evaluated.run}.")
    tracks = _source_tracks(config.init, data.track, run.tracks)
    scored = _with_plain_ids(_marks(data.scored, fold.inherited_copies))
    inner = _with_plain_ids(_marks(data.inner, fold.inherited_copies))
    first_overlap: set[str] = set()
    for number in sorted(range(record.folds), key=lambda number: number != data.fold):
        folders = [run.fold(track, number) for track in tracks]
        for folder in folders:
            if not folder.weights.exists() or folder.damage():
                raise CovidnetError(f"init.run: {folder.path} holds no finished network.")
        seen = {role: _with_plain_ids(marks) for role, marks in _union(map(_read_seen, folders)).items()}
        # The source may have been validated on this fold's inner split, but must not have been fitted on it.
        overlap = ((seen["fitted"] | seen["validated"]) & scored) | (seen["fitted"] & inner)
        if not config.init.compare_subject_ids:
            overlap = {mark for mark in overlap if mark.startswith("sound")}
        if not overlap:
            return folders
        first_overlap = first_overlap or overlap
    raise CovidnetError(
        f"init.run: every model of {run.path} saw subjects or audio that fold {data.fold} is scored or validated on "
        f"({examples(sorted(first_overlap, reverse=True))}). On one corpus, give both runs the same `data` keys; "
        "for another label, that takes a fixed split with its own val side. "
        "If two corpora merely reuse ids, set init.compare_subject_ids=false."
    )


def _source_tracks(init: InitConfig, track: str, available: list[str]) -> list[str]:
    wanted = init.tracks or (available if len(available) == 1 else [track])
    if wanted in (["all"], [ALL_TRACKS]):
        wanted = available
    if not wanted or not set(wanted) <= set(available):
        raise CovidnetError(
            f"init.run: {init.run} has models for {', '.join(available) or 'no track of its own'}, "
            f"not for {', '.join(wanted)}. Choose with init.tracks."
        )
    return wanted


def _marks(examples: list[Example], copies: Mapping[str, list[str]]) -> set[str]:
    """Names the examples' subjects and sounds as a `Seen` holds them, with the near copies of the sounds."""
    digests = {digest for example in examples for digest in example.sound_digests}
    digests |= {copy for digest in digests for copy in copies.get(digest, ())}
    return {f"subject {example.sample.subject}" for example in examples} | {f"sound {digest}" for digest in digests}


def _with_plain_ids(marks: set[str]) -> set[str]:
    return {
        f"subject {plain_id(mark.removeprefix('subject '))}" if mark.startswith("subject ") else mark for mark in marks
    }


def _read_seen(folder: FoldFolder) -> Seen:
    return {role: set(marks) for role, marks in json.loads(folder.seen.read_bytes()).items()}


def _union(parts: Iterable[Seen]) -> Seen:
    union: Seen = {"fitted": set(), "validated": set()}
    for part in parts:
        for role, marks in part.items():
            union[role] |= marks
    return union
