"""What `covidnet collect` stores. Every later release must open it, so a change needs a new `FORMAT_VERSION`.

covidnet-collection.json                  the format's version
study.yaml                                the researcher's to edit; the reader never opens it
studies/<version>.json                    each wording of the study that was served
subjects/<subject>/<sitting>/             sitting.json, and a <sound>.wav for each sound
.incoming/                                uploads under way; it exists while a server runs
.deleted/<sitting>                        an empty file for each that was deleted or taken back, which is never stored
"""

import re
import unicodedata
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field

from covidnet.errors import CovidnetError
from covidnet.files import read_json

FORMAT_VERSION = 1
MARKER = "covidnet-collection.json"
STUDY_FILE = "study.yaml"
STUDIES = "studies"
SUBJECTS = "subjects"
INCOMING = ".incoming"
DELETED = ".deleted"
SITTING_FILE = "sitting.json"

LABEL_COLUMN = "label"
# No question may take one of these names.
OWN_COLUMNS = (
    *("id", "subject", LABEL_COLUMN, "date", "study_version", "latitude", "longitude"),
    *("browser", "browser_version", "platform", "device_rate", "processing"),
)

PLAIN_NAME = r"^[a-z][a-z0-9_]{0,39}$"
PlainName = Annotated[str, Field(pattern=PLAIN_NAME)]
Answer = str | dict[str, bool]
"""An answer is text. Where several choices may be ticked, it says for each one whether it was."""


class LabelRule(BaseModel):
    question: str
    positive: list[str]
    negative: list[str]


class Browser(BaseModel):
    name: str
    version: str
    platform: str


class Location(BaseModel):
    latitude: int
    longitude: int


class Capture(BaseModel):
    """Holds what the browser said about the microphone during one take."""

    device_rate: int | None
    processing: list[str]  # what it left on, although asked not to


class Sitting(BaseModel):
    """Holds all that is known of a sitting, so that no later change to the study alters what it means."""

    received: str
    study_version: str
    answers: dict[str, Answer]
    label_rule: LabelRule
    sounds: dict[PlainName, Capture]
    browser: Browser
    location: Location | None


def sample_id(sitting: Path) -> str:
    return f"{sitting.parent.name}-{sitting.name}"


def sound_file(sitting: Path, sound: str) -> Path:
    return sitting / f"{sound}.wav"


def choice_column(question: str, choice: str) -> str:
    """Keeps the marks on letters, such as Hindi's vowels, which `\\w` does not match."""
    marks = "".join(sign for sign in choice if unicodedata.category(sign).startswith("M"))
    words = re.sub(rf"[^\w+{marks}]+", "_", choice).lower()
    return f"{question}_{words.strip('_')}"


def require_known_format(folder: Path) -> None:
    version = read_json(folder / MARKER).get("format_version")
    if version != FORMAT_VERSION:
        raise CovidnetError(
            f"{folder / MARKER}: the collection has format {version}, and this covidnet knows format "
            f"{FORMAT_VERSION}. Upgrade covidnet."
        )
