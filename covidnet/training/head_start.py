"""Torch and Lightning take seconds to import, on one core. Meanwhile the others screen the corpus into the cache."""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from covidnet.config import Config
from covidnet.console import logging_to
from covidnet.corpus.loading import load_corpus
from covidnet.resources import allowed_cores, cache_folder, is_first_rank

_MOST_SECONDS = 60  # lest it outlive a parent that was killed


def import_learners(systems: Sequence[Config]) -> None:
    """Only saves time: the plan reads the corpus all the same, and finds in the cache what was done by then."""
    is_worthwhile = "torch" not in sys.modules and allowed_cores() > 1 and is_first_rank()
    if not is_worthwhile or sys.platform != "linux" or multiprocessing.current_process().daemon:
        return
    screening = multiprocessing.get_context("fork").Process(target=_screen, args=(systems[0],))
    screening.start()
    try:
        from covidnet.training.learners import learner_for

        for config in systems:
            learner_for(config)
    finally:
        screening.terminate()  # as after Ctrl-C, it keeps what it has done
        screening.join()


def _screen(config: Config) -> None:
    """In silence, since the plan meets the same errors and warnings."""
    signal.alarm(_MOST_SECONDS)
    with contextlib.suppress(BaseException), Path(os.devnull).open("w") as nowhere, logging_to(nowhere):
        load_corpus(config.data, config.audio.max_seconds, cache_folder(config.resources.cache))
