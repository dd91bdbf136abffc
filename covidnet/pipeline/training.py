"""`covidnet train`: cross-validation of a system, or of a recipe's systems and their fusion."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from covidnet.config import ConfigSource, Overrides
from covidnet.console import progress, say, warn
from covidnet.errors import CovidnetError
from covidnet.pipeline.board import Board
from covidnet.pipeline.components import is_neural
from covidnet.pipeline.experiment import Experiment
from covidnet.pipeline.finishing import gather
from covidnet.pipeline.hardware import choose_hardware
from covidnet.pipeline.idle_keys import warn_of_other_hardware
from covidnet.pipeline.jobs import Example, Job
from covidnet.pipeline.neural.team import Team
from covidnet.pipeline.own_code import warn_of_edited_code
from covidnet.pipeline.signals import is_requeued, resumable
from covidnet.pipeline.study import Study
from covidnet.runs import Run
from covidnet.runs.claiming import Selection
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
    jobs that share a run; the last of them finishes it. `overwrite` replaces the run that `out` holds, or with
    `fold` or `track` only those folds of it.
    """
    with resumable():
        study, selection = Study(config, data, out, overrides), Selection(track, fold)
        with Team.gathered(choose_hardware(study.trainer)) as team:
            if team.rank:
                team.follow()
                return study.run
            for network in study.networks:
                used = team.hardware.precision_for(network.config.trainer)
                if used == "bf16-mixed" and str(network.config.trainer.get("precision")).startswith("16"):
                    warn("trainer.precision: float16 needs a GPU, so bf16-mixed is used instead.")
            study.check(overwrite, selection)
            warn_of_other_hardware(study.networks)
            if is_requeued() and not study.claim.difference():
                overwrite = False  # this job has replaced the old run already
            for experiment in study.experiments if overwrite and study.run.exists else ():
                _rehearse(experiment, team, selection)
            with study.claimed(overwrite, selection), _advising_against_overwrite(overwrite):
                for experiment in study.experiments:
                    cross_validate(experiment, team, selection)
                study.finish()
    return study.run


def cross_validate(experiment: Experiment, team: Team, selection: Selection) -> None:
    run, config = experiment.run, experiment.config
    wanted = [(t, fold) for t in experiment.tracks for fold in experiment.folds if (t, fold.number) in selection]
    waiting = [(track, fold) for track, fold in wanted if not run.fold(track, fold.number).is_intact]
    if len(waiting) < len(wanted):
        say(f"{config.name}: keeping {len(wanted) - len(waiting)} of {len(wanted)} folds, finished before.")
    consequence = "its finished folds do not show the change. To train them again, give --overwrite."
    warn_of_edited_code(run, config, run.fold_folders().values(), consequence)
    if waiting:
        precision = f", {team.hardware.precision_for(config.trainer)}" if is_neural(config) else ""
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
                    board = Board(folder.path)
                    with folder.writing(board.path):
                        _train_fold(experiment.job(track, fold, examples[track]), fold.repeat, team, board, advance)
    gather(run)


def _train_fold(job: Job, repeat: int, team: Team, board: Board, advance: Callable[[float], None]) -> None:
    def table(examples: Sequence[Example], scores: np.ndarray) -> pd.DataFrame:
        rows = pd.DataFrame(
            [(e.sample.id, e.sample.subject, e.label) for e in examples], columns=["id", "subject", "label"]
        )
        return rows.assign(track=job.track, repeat=repeat, fold=job.fold, score=scores.astype(np.float32).astype(float))

    started = time.monotonic()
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
    record = outcome.record | {"track": job.track, "fold": job.fold, "seconds": seconds}
    job.folder.finish(scored, inner, record | {"code": job.code})
    say(f"  {job.track}, fold {job.fold}: AUC {auc(scored['label'], scored['score']):.3f} ({seconds:.0f} s)")


def _rehearse(experiment: Experiment, team: Team, selection: Selection) -> None:
    """Does what can be done of the training without a run folder, so that a mistake costs no old run."""
    for track in experiment.tracks:
        if folds := [fold for fold in experiment.folds if (track, fold.number) in selection]:
            examples = experiment.examples(track, team.device)
            if is_neural(experiment.config):
                from covidnet.pipeline.neural.learner import rehearse_network

                rehearse_network(experiment.job(track, folds[0], examples), team)


@contextlib.contextmanager
def _advising_against_overwrite(overwrite: bool) -> Iterator[None]:
    """Messages advise giving the same command again, which with that flag would undo the work."""
    try:
        yield
    except (CovidnetError, KeyboardInterrupt):
        if overwrite:
            say("To go on from here, leave --overwrite out of the command: with it, training starts anew.")
        raise
