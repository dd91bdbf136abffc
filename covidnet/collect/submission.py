"""Parses what the page sends: a line of JSON, and then each take's samples as little-endian 32-bit floats.

The line says how long each take is, so everything but the sound itself is judged before any sound is looked at.
"""

import math
import re
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from covidnet.collect.answers import checked_answers
from covidnet.collect.refusal import Refusal, malformed
from covidnet.collect.study import MOST_SOUNDS, Sound, Study
from covidnet.corpus.readers.collected_format import Browser, Capture, LabelRule, Location, Sitting

MOST_HEADER_BYTES = 2**17
LOWEST_RATE, HIGHEST_RATE = 8000, 96000
SAMPLE_BYTES = 4

# The order matters: a browser's User-Agent also names those after it.
_BROWSERS = {
    "Edge": r"Edg(?:e|A|iOS)?",
    "Opera": r"OPR",
    "Samsung Internet": r"SamsungBrowser",
    "Firefox": r"Firefox|FxiOS",
    "Chrome": r"Chrome|CriOS",
    "Safari": r"Version",
}
_PLATFORMS = {
    "Android": r"Android",
    "iOS": r"iPhone|iPad|iPod",
    "Windows": r"Windows",
    "macOS": r"Macintosh",
    "ChromeOS": r"CrOS",
    "Linux": r"Linux",
}


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


Message = TypeVar("Message", bound=_Message)


class Take(_Message):
    name: str
    rate: Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)]
    frames: Annotated[int, Field(ge=0)]
    device_rate: Annotated[int, Field(gt=0, le=768000)] | None = None
    processing: list[Literal["echoCancellation", "noiseSuppression", "autoGainControl"]] = Field(default_factory=list)
    is_confirmed: bool = False  # the volunteer wants it sent, though no cough was heard in it

    @property
    def size(self) -> int:
        return SAMPLE_BYTES * self.frames


class Position(_Message):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class Sender(_Message):
    token: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    code: str | None = None  # of a returning volunteer


class Submission(Sender):
    study_version: str
    consent: bool
    answers: dict[str, Any]
    location: Position | None = None
    takes: Annotated[list[Take], Field(max_length=MOST_SOUNDS)]


class CodeMessage(_Message):
    code: str


def parse(schema: type[Message], content: bytes) -> Message:
    try:
        return schema.model_validate_json(content)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))[:80] or "its JSON"
        raise malformed(f"The request cannot be read, at {place}: {problem['msg']}.", HTTPStatus.BAD_REQUEST) from None


def most_bytes(study: Study) -> int:
    """Returns the largest size that a whole submission may have."""
    frames = sum(math.ceil(sound.max_seconds * HIGHEST_RATE) for sound in study.sounds)
    return MOST_HEADER_BYTES + SAMPLE_BYTES * frames


def checked_sitting(submission: Submission, study: Study, user_agent: str) -> Sitting:
    """Checks that the submission is what the study asks for, and returns the record to store."""
    if submission.study_version != study.version:
        raise Refusal(HTTPStatus.CONFLICT, "study_changed")
    if not submission.consent:
        raise malformed("Nothing can be stored without your consent.")
    names = [sound.name for sound in study.sounds]
    if [take.name for take in submission.takes] != names:
        raise malformed(f"The study needs one recording of each of these, in this order: {', '.join(names)}.")
    for take, sound in zip(submission.takes, study.sounds, strict=True):
        _check_length(take, sound)
    return Sitting(
        received=datetime.now(UTC).isoformat(timespec="seconds"),
        study_version=study.version,
        answers=checked_answers(study.questions, submission.answers),
        label_rule=LabelRule(**study.label.model_dump()),
        sounds={
            take.name: Capture(device_rate=take.device_rate, processing=sorted(set(take.processing)))
            for take in submission.takes
        },
        browser=parse_browser(user_agent),
        location=_coarse_location(submission.location, study),
    )


def unfit_recording(sound: Sound, problem: str, status: HTTPStatus = HTTPStatus.UNPROCESSABLE_ENTITY) -> Refusal:
    return Refusal(status, "unfit_recording", sound=sound.title or sound.name, detail=problem)


def _check_length(take: Take, sound: Sound) -> None:
    if take.frames < sound.min_seconds * take.rate:
        raise unfit_recording(sound, f"is too short. It must last at least {sound.min_seconds:g} s")
    if take.frames > sound.max_seconds * take.rate:
        problem = f"is too long. It may last at most {sound.max_seconds:g} s"
        raise unfit_recording(sound, problem, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


def _coarse_location(position: Position | None, study: Study) -> Location | None:
    if position is None:
        return None
    if not study.location:
        raise malformed("This study does not ask for a location.")
    return Location(latitude=round(position.latitude), longitude=round(position.longitude))


def parse_browser(user_agent: str) -> Browser:
    """Returns the kind of browser. The whole User-Agent line is not kept, since that can single a person out."""
    platform = next((name for name, mark in _PLATFORMS.items() if re.search(mark, user_agent)), "other")
    for name, mark in _BROWSERS.items():
        if match := re.search(rf"(?:{mark})/([0-9]{{1,4}})", user_agent):
            return Browser(name=name, version=match[1], platform=platform)
    return Browser(name="other", version="", platform=platform)
