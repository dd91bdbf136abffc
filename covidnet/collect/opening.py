"""Opens a study's folder for serving, and says what the researcher should check first."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from starlette.applications import Starlette

from covidnet.collect import phrases
from covidnet.collect.routes import make_app
from covidnet.collect.store import open_store
from covidnet.collect.study import EXAMPLE_MARK, Study
from covidnet.console import say, warn
from covidnet.corpus.readers.collected_format import STUDY_FILE


@contextlib.contextmanager
def opened_study(folder: Path) -> Iterator[Starlette]:
    with open_store(folder) as store:
        _announce(folder, store.study)
        yield make_app(store)


def _announce(folder: Path, study: Study) -> None:
    say(f"Collecting into {folder}. After editing {STUDY_FILE}, stop this and start it again.")
    if EXAMPLE_MARK in study.consent:
        warn("the consent text is still the example. Replace it with an approved one before you invite anyone.")
    if missing := study.missing_phrases:
        warn(
            f"{len(missing)} phrases are missing for the language {study.language}, and are shown in English. Give "
            f"them under `texts`; {phrases.FOLDER / 'en.yaml'} has the English. They are: {', '.join(missing)}."
        )
    if not study.language.startswith(phrases.ENGLISH):
        if set(phrases.shipped(study.language)) - set(study.texts):
            warn(f"the phrases in {study.language} were translated by a language model. Have a speaker check them.")
        if untitled := [sound.name for sound in study.sounds if not sound.title]:
            warn(f"these sounds have no `title`, so their names head their screens: {', '.join(untitled)}.")
