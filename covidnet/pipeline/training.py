"""`covidnet train`: cross-validation of a system, or of a recipe's systems and their fusion."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from covidnet.config import ConfigSource, Overrides
from covidnet.console import progress, say, warn
from covidnet.errors import CovidnetError, suggest
from covidnet.pipeline.board import Board
from covidnet.pipeline.components import is_neural
from covidnet.pipeline.experiment import Experiment
from covidnet.pipeline.finishing import gather
from covidnet.pipeline.hardware import choose_hardware
from covidnet.pipeline.jobs import Example, Job
from covidnet.pipeline.neural.team import Team
from covidnet.pipeline.signals import resumable
from covidnet.pipeline.study import Study
from covidnet.runs import Run
from covidnet.scoring.metrics import auc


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
    """Trains and scores every track and fold that `out` does not hold yet, and finishes the run.

    Without `data`, the synthetic demo corpus is used. `fold` and `track` limit the work to one of each, for
    jobs that share a run; the last of them finishes it.
    """
    with resumable():
        study = Study(config, data, out, overrides)
        with Team.gathered(choose_hardware(study.trainer)) as team:
            if team.rank:
                team.follow()
                return study.run
            study.check(overwrite)
            for experiment in study.experiments:
                _check_selection(experiment, fold, track)
            study.claim(overwrite)
            for experiment in study.experiments:
                cross_validate(experiment, team, fold, track)
        study.finish()
    return study.run


def cross_validate(experiment: Experiment, team: Team, only_fold: int | None, only_track: str | None) -> None:
    run, config = experiment.run, experiment.config
    folds = [fold for fold in experiment.folds if only_fold in (None, fold.number)]
    wanted = [(track, fold) for track in experiment.tracks if only_track in (None, track) for fold in folds]
    waiting = [(track, fold) for track, fold in wanted if not run.fold(track, fold.number).is_intact]
    if len(waiting) < len(wanted):
        say(f"{config.name}: keeping {len(wanted) - len(waiting)} of {len(wanted)} folds, finished before.")
    if waiting:
        precision = f", {team.hardware.precision}" if is_neural(config) else ""
        say(f"Training {config.name} into {run.path} ({team.hardware}{precision})")
    examples = {track: experiment.examples(track, team.device) for track in dict(waiting)}
    with progress("Training", len(waiting)) as advance:
        for track, fold in waiting:
            folder = run.fold(track, fold.number)
            with run.lock(track, fold.number):
                if folder.is_marked_done and (damaged := folder.damage()):
                    warn(f"{damaged} is damaged, so its fold is trained again.")
                    folder.clear()
                if not folder.is_marked_done:  # else another job did it meanwhile
                    run.reopen()
                    _train_fold(experiment.job(track, fold, examples[track]), fold.repeat, team, advance)
    gather(run)


def _train_fold(job: Job, repeat: int, team: Team, advance: Callable[[float], None]) -> None:
    def table(examples: Sequence[Example], scores: np.ndarray) -> pd.DataFrame:
        rows = pd.DataFrame(
            [(e.sample.id, e.sample.subject, e.label) for e in examples], columns=["id", "subject", "label"]
        )
        return rows.assign(track=job.track, repeat=repeat, fold=job.fold, score=scores.astype(np.float32).astype(float))

    started, board = time.monotonic(), Board(job.folder.path)
    if is_neural(job.config):
        from covidnet.pipeline.neural.learner import train_network

        team.share(job)
        outcome = train_network(job, team, board, advance)
    else:
        from covidnet.pipeline.shallow.learner import fit_estimator

        outcome = fit_estimator(job)
        advance(1)
    if not np.isfinite(np.r_[outcome.scored, outcome.inner]).all():
        raise CovidnetError(f"The model of {job.track}, fold {job.fold}, gives scores that are not finite.")
    scored, inner = table(job.scored, outcome.scored), table(job.inner, outcome.inner)
    board.conclude(job, scored, inner, outcome.record.get("steps", 0))
    seconds = round(time.monotonic() - started, 1)
    job.folder.finish(scored, inner, outcome.record | {"track": job.track, "fold": job.fold, "seconds": seconds})
    say(f"  {job.track}, fold {job.fold}: AUC {auc(scored['label'], scored['score']):.3f} ({seconds:.0f} s)")


def _check_selection(experiment: Experiment, fold: int | None, track: str | None) -> None:
    if fold is not None and not 0 <= fold < len(experiment.folds):
        raise CovidnetError(f"--fold {fold}: the folds are 0 to {len(experiment.folds) - 1}.")
    if track is not None and track not in experiment.tracks:
        raise CovidnetError(f"--track: there is no '{track}' to train. {suggest(track, experiment.tracks)}")
