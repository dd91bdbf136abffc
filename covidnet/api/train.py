from pathlib import Path

import torch

from covidnet.config import ConfigSource, Overrides
from covidnet.runs import Run
from covidnet.runs.lifecycle import Selection
from covidnet.training.cross_validation import train_study
from covidnet.training.signals import is_in_job, resumable
from covidnet.training.study import Study


def train(
    config: ConfigSource,
    data: str | Path | None = None,
    out: str | Path | None = None,
    *,
    overrides: Overrides = (),
    fold: int | None = None,
    track: str | None = None,
    overwrite: bool = False,
) -> Run:
    """Cross-validates a system or a recipe on a corpus. The same call resumes, and leaves a finished run alone.

    Args:
        config: A config file, or the name of a shipped one.
        data: A corpus folder or a manifest; by default the config's own, or else the synthetic demo.
        out: The run folder; by default `checkpoints/<config>-<corpus>`.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        fold: Train only this fold, counted from 0. Of several jobs that share a run, the last finishes it.
        track: Train only this track.
        overwrite: Replace the run that `out` holds; with `fold` or `track`, only those folds of it.

    Returns:
        The run, with its `metrics` and `scores` once all its folds are done.

    Examples:
        >>> run = covidnet.train("mfcc_pca_svm", "corpus", overrides=["data.folds=2"])
        >>> run.path.as_posix(), run.metrics["tracks"]["audio"]["auc"]
        ('checkpoints/mfcc_pca_svm-corpus', 1.0)
    """
    with resumable(), torch.random.fork_rng([]):
        study = Study(config, data, out, overrides)
        train_study(study, Selection(track, fold), overwrite, allotted={} if is_in_job() else None)
    return study.run
