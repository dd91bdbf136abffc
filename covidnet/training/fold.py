"""Locks one fold, has its learner fit and score, and stores the result."""

import contextlib
import math
import time

from covidnet import saved_work
from covidnet.console import say, warn
from covidnet.corpus.splits import fold_title
from covidnet.errors import Interrupted
from covidnet.hardware import Hardware, require_usable
from covidnet.training.launch.allocation import Allocation
from covidnet.training.launch.ranks import on_each_rank
from covidnet.training.learners import learner_for
from covidnet.training.learners.base import FoldPlan


def fit_fold(fold: FoldPlan, allocation: Allocation) -> None:
    require_usable(allocation.hardware.device)  # a worker's GPU is not the one that the plan has checked
    run = fold.run
    number = fold.data.fold
    with contextlib.ExitStack() as stack:
        for track in fold.tracks:
            stack.enter_context(run.lock(track, number))
        if run.is_trained(fold.tracks, number):  # by another job, meanwhile
            return
        if not fold.is_final:
            run.reopen()
        for folder in fold.folders.values():
            if folder.is_marked_done:
                if damaged := folder.damage():
                    warn(f"{damaged} is damaged, so its fold is trained again.")
                folder.clear()
            stack.enter_context(folder.writing())
        on_each_rank(_fit_and_store, fold, allocation.hardware)
    saved_work.note()
    target = fold.data.target
    name = fold_title(number)
    if fold.data.name:
        name += f" ({fold.data.name})"
    for track, folder in fold.folders.items():
        if fold.is_final:
            outcome = "fitted"
        else:
            scored, _ = folder.scores()
            value = target.headline_of_fold(scored) if scored["subject"].nunique() > 1 else math.nan
            outcome = "scored" if math.isnan(value) else f"{target.headline.title} {value:.3f}"
        say(f"  {track}, {name}: {outcome} ({folder.record().seconds:.0f} s)")


def _fit_and_store(fold: FoldPlan, hardware: Hardware) -> None:
    learner = learner_for(fold.data.config)
    started = time.monotonic()
    result = learner.fit_and_score(fold, hardware)
    if result is None:  # only rank 0 has the scores
        return
    seconds = round((time.monotonic() - started) / len(fold.tracks), 1)
    for track, folder in reversed(fold.folders.items()):  # the one with the checkpoint goes last
        scored = result.scored[result.scored["track"] == track]
        inner = result.inner[result.inner["track"] == track]
        facts = {"track": track, "fold": fold.data.fold, "seconds": seconds, "code": fold.code, "about": fold.about}
        folder.finish(scored, inner, result.record.model_copy(update=facts))
    if result.late_signal:
        raise Interrupted(result.late_signal)
