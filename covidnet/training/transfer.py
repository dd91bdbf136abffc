"""Starting from another run's weights, and never from a model that saw the fold to be scored."""

import json
from collections.abc import Iterable

import torch

from covidnet.config.schema import InitConfig
from covidnet.errors import CovidnetError, examples
from covidnet.features.examples import ALL_TRACKS, Example, FoldData
from covidnet.files import write_whole
from covidnet.inference.stored_network import load_tensors
from covidnet.nn.detector import Detector
from covidnet.runs import FoldFolder, Run

Seen = dict[str, set[str]]
"""Under `fitted` and `validated`: the subjects and the sounds that shaped a model or any that it started from."""


def start_from_sources(data: FoldData, detector: Detector) -> Seen:
    """Gives the classifier the mean of the sources' weights, and returns what they had seen."""
    sources = find_sources(data)
    if sources:
        stored = [load_tensors(source.weights) for source in sources]
        weights = {
            name.removeprefix("classifier."): torch.stack([own[name].double() for own in stored])
            .mean(0)
            .to(value.dtype)
            for name, value in stored[0].items()
            if name.startswith("classifier.")
        }
        try:
            detector.classifier.load_state_dict(weights)
        except RuntimeError as error:
            raise CovidnetError(
                f"init.run: the weights in {sources[0].weights} do not fit this model. "
                "Use the same model, and features of the same size."
            ) from error
    return _joined(map(_read_seen, sources))


def write_seen(data: FoldData, inherited: Seen, folder: FoldFolder) -> None:
    seen = _joined([inherited, {"fitted": _marks(data.fit), "validated": _marks(data.validation)}])
    write_whole(folder.seen, json.dumps({role: sorted(marks) for role, marks in seen.items()}))


def find_sources(data: FoldData) -> list[FoldFolder]:
    """One fold's models, on the tracks asked for: the fold of the same number if it will do, else any that will."""
    config = data.config
    if config.init.run is None:
        return []
    run = Run(config.init.run)
    record = run.record()
    if run.is_evaluation:
        raise CovidnetError(f"init.run: {run.path} is an evaluation. Use the run itself, {record['evaluated']['run']}.")
    tracks, ours = _tracks(config.init, data.track, record.get("tracks", [])), None
    for number in sorted(range(record["folds"]), key=lambda number: number != data.fold):
        folders = [run.fold(track, number) for track in tracks]
        for folder in folders:
            if not folder.weights.exists() or folder.damage():
                raise CovidnetError(f"init.run: {folder.path} holds no finished network.")
        seen = _joined(map(_read_seen, folders))
        # Its inner split may have steered the source as it steers us, but must not have been fitted.
        overlap = (seen["fitted"] | seen["validated"]) & _marks(data.scored) | seen["fitted"] & _marks(data.inner)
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


def _marks(examples: list[Example]) -> set[str]:
    return {f"subject {e.sample.subject}" for e in examples} | {
        f"sound {sound}" for e in examples for sound in e.sounds
    }


def _read_seen(folder: FoldFolder) -> Seen:
    return {role: set(marks) for role, marks in json.loads(folder.seen.read_bytes()).items()}


def _joined(parts: Iterable[Seen]) -> Seen:
    joined: Seen = {"fitted": set(), "validated": set()}
    for part in parts:
        for role, marks in part.items():
            joined[role] |= marks
    return joined
