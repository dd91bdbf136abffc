from pathlib import Path

from covidnet.inference.loaded_events import LoadedEvents
from covidnet.inference.loaded_run import LoadedRun
from covidnet.inference.model_set import ModelSet
from covidnet.runs import Run
from covidnet.targets import Events


def load(
    run: str | Path | Run,
    *,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    max_seconds: float | None = None,
    device: str = "auto",
    check: bool = True,
) -> LoadedRun | LoadedEvents:
    """Reads a run's models once, to score arrays and tensors inside a program. Nothing is written to disk.

    Args:
        run: The run, or its folder.
        fold: Use this fold's model alone, instead of the mean of all.
        final: Use the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        max_seconds: The longest recording to accept; by default the run's limit.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.
        check: Have `predict` give None for a recording that is unlike the run's.

    Returns:
        A detector, with the methods `score`, `predict`, `probability`, `embed` and `threshold`, and the lists `tracks`
        and `classes`. Several threads may share it.

    Examples:
        >>> import numpy as np
        >>> detector = covidnet.load("network_run")
        >>> noise = np.random.default_rng(0).normal(size=16000)
        >>> detector.tracks, 0 <= detector.score(noise, 16000) <= 1
        (['audio'], True)
    """
    model_set = ModelSet(Run.of(run), fold, trust, final)
    model_set.require_takes_sound()
    if isinstance(model_set.target, Events):
        return LoadedEvents(model_set, device, check)
    return LoadedRun(model_set, device, max_seconds, check)
