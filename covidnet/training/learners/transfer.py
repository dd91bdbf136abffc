"""Starting from another run's weights, and never from a model that saw the fold to be scored."""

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
from covidnet.nn.data import FoldDataModule
from covidnet.nn.detector import Detector
from covidnet.registry import JOINED, import_paths
from covidnet.runs import FoldFolder, Run
from covidnet.runs.record import EvaluationRecord
from covidnet.stored_models.network import load_tensors
from covidnet.training.learners.base import FoldPlan

Seen = dict[str, set[str]]
"""Under `fitted` and `validated`: the subjects and the recordings that shaped a model or any that it started from."""


def start_from_sources(fold: FoldPlan, detector: Detector, data: FoldDataModule) -> Seen:
    """Gives the network the mean of the sources' weights, and returns what they had seen."""
    sources = find_sources(fold)
    if sources:
        stored, config = [load_tensors(source.weights) for source in sources], fold.data.config
        try:
            detector.classifier.load_state_dict(_mean_weights(stored, "classifier."))
            if detector.frontend and _takes_the_frontend(config):
                detector.frontend.load_state_dict(_mean_weights(stored, "frontend."))
                if config.is_scaled_by_training:  # it was fitted to the untrained front-end's features
                    detector.fit_scaling(data.store, data.device)
        except RuntimeError as error:
            raise CovidnetError(
                f"init.run: the weights in {sources[0].weights} do not fit this model. "
                "Use the same model, and features of the same size."
            ) from error
    return _joined(map(_read_seen, sources))


def warn_of_unused_frontend(config: Config) -> None:
    if _trained_frontend(config) and not _takes_the_frontend(config):
        warn(
            f"init.run: {config.init.run} also trained its front-end, and those weights are not taken. To take them, "
            "use the same front-end and sample rate, with training.features=live."
        )


def _trained_frontend(config: Config) -> Config | None:
    """The config of `init.run`, if it trained its front-end. Reading it builds none of its classes."""
    source = Run(config.init.run).config() if config.init.run else None
    if not isinstance(source, Config) or source.training.features != "live":
        return None
    spec = source.frontend.model_dump()
    return source if _frozen(spec) != spec or import_paths(spec) else None


def _takes_the_frontend(config: Config) -> bool:
    if (source := _trained_frontend(config)) is None or config.training.features != "live":
        return False
    ours, theirs = ((_frozen(own.frontend.model_dump()), own.audio.rate) for own in (config, source))
    return ours == theirs


def _frozen(spec: dict[str, Any]) -> dict[str, Any]:
    frozen = {key: 0 if key in ("trainable", "trainable_layers") else value for key, value in spec.items()}
    return frozen | ({"parts": list(map(_frozen, spec["parts"]))} if spec["name"] == JOINED else {})


def _mean_weights(stored: list[dict[str, Any]], part: str) -> dict[str, Any]:
    return {
        name.removeprefix(part): torch.stack([own[name].double() for own in stored]).mean(0).to(value.dtype)
        for name, value in stored[0].items()
        if name.startswith(part)
    }


def write_seen(data: FoldData, inherited: Seen, folder: FoldFolder, is_refitted: bool) -> None:
    fitted = data.fit + data.inner if is_refitted else data.fit
    seen = _joined([inherited, {"fitted": _marks(fitted, {}), "validated": _marks(data.validation, {})}])
    write_whole(folder.seen, json.dumps({role: sorted(marks) for role, marks in seen.items()}))


def find_sources(fold: FoldPlan) -> list[FoldFolder]:
    """One fold's models, on the tracks asked for: the fold of the same number if it will do, else any that will."""
    data, config = fold.data, fold.data.config
    if config.init.run is None:
        return []
    run = Run(config.init.run)
    record = run.record()
    if isinstance(record, EvaluationRecord):
        raise CovidnetError(f"init.run: {run.path} is an evaluation. Use the run itself, {record.evaluated.run}.")
    if run.target != data.target:
        raise CovidnetError(
            f"init.run: {run.path} tells {run.target} apart, and this run {data.target}. Its last layer only fits "
            "the same classes, in the same order."
        )
    tracks, ours = _tracks(config.init, data.track, run.tracks), None
    scored, inner = (_plain(_marks(side, fold.inherited_copies)) for side in (data.scored, data.inner))
    for number in sorted(range(record.folds), key=lambda number: number != data.fold):
        folders = [run.fold(track, number) for track in tracks]
        for folder in folders:
            if not folder.weights.exists() or folder.damage():
                raise CovidnetError(f"init.run: {folder.path} holds no finished network.")
        seen = {role: _plain(marks) for role, marks in _joined(map(_read_seen, folders)).items()}
        # Its inner split may have steered the source as it steers us, but must not have been fitted.
        overlap = (seen["fitted"] | seen["validated"]) & scored | seen["fitted"] & inner
        overlap = {mark for mark in overlap if config.init.compare_subject_ids or mark.startswith("sound")}
        if not overlap:
            return folders
        ours = ours or overlap
    raise CovidnetError(
        f"init.run: every model of {run.path} saw subjects or audio that fold {data.fold} is scored or validated on "
        f"({examples(sorted(ours or (), reverse=True))}). On one corpus, give both runs the same `data` keys. "
        "If two corpora merely reuse ids, set init.compare_subject_ids=false."
    )


def _tracks(init: InitConfig, track: str, available: list[str]) -> list[str]:
    wanted = init.tracks or (available if len(available) == 1 else [track])
    wanted = available if wanted in (["all"], [ALL_TRACKS]) else wanted
    if not wanted or not set(wanted) <= set(available):
        raise CovidnetError(
            f"init.run: {init.run} has models for {', '.join(available) or 'no track of its own'}, "
            f"not for {', '.join(wanted)}. Choose with init.tracks."
        )
    return wanted


def _marks(examples: list[Example], copies: Mapping[str, list[str]]) -> set[str]:
    digests = {digest for example in examples for digest in example.sound_digests}
    digests |= {copy for digest in digests for copy in copies.get(digest, ())}
    return {f"subject {example.sample.subject}" for example in examples} | {f"sound {own}" for own in digests}


def _plain(marks: set[str]) -> set[str]:
    return {f"subject {plain_id(mark[8:])}" if mark.startswith("subject ") else mark for mark in marks}


def _read_seen(folder: FoldFolder) -> Seen:
    return {role: set(marks) for role, marks in json.loads(folder.seen.read_bytes()).items()}


def _joined(parts: Iterable[Seen]) -> Seen:
    joined: Seen = {"fitted": set(), "validated": set()}
    for part in parts:
        for role, marks in part.items():
            joined[role] |= marks
    return joined
