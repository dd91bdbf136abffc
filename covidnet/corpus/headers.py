"""The usual names of a table's columns, by the role that they play."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from covidnet.text import simplify

_FILES = ("file", "filename", "file_name", "fname")
_IDS = ("sub_id", "sample", "sample_id", "uuid")
_SUBJECTS = ("subject_id", "participant", "participant_id", "patient", "patient_id", "speaker", "speaker_id")
_PEOPLE = "subject subj participant patient speaker spk spkr talker client user person volunteer individual".split()  # noqa: SIM905
_NUMBERED = ("id", "identifier", "uuid", "no", "nr", "num", "number", "code")
_UNITS = ("", "_time", "_s", "_sec", "_secs", "_seconds", "_time_s", "_ms", "_time_ms", "_sample", "_samples")
_ELAN_UNITS = ("_msec", "_time_msec", "_time_ss.msec", "_time_hh:mm:ss.ms")


def _with_units(*words: str) -> tuple[str, ...]:
    return tuple(word + unit for word in words for unit in (*_UNITS, *_ELAN_UNITS))


# For each role, tiers of names: the first tier that the table has decides.
_TIERS: dict[str, list[tuple[str, ...]]] = {
    "path": [
        ("path",),
        (*_FILES, "filepath", "file_path", "audio_path", "audio_file"),
        ("audio", "wav"),
        ("begin_path",),
        ("begin_file",),
    ],
    "label": [("label",), ("status", "covid_status", "class", "target", "labels"), ("covid", "diagnosis")],
    "id": [("id",), _IDS],
    "key": [("id",), _IDS, (*_FILES, "path"), ("subject", *_SUBJECTS)],
    "subject": [
        ("subject",),
        (*_SUBJECTS, "user", "user_id", "person", "person_id"),
        (*(f"{who}_{what}" for who in _PEOPLE for what in _NUMBERED), *(f"id_{who}" for who in _PEOPLE)),
        ("subj", "spk", "spkr", "talker", "sub_id", "pid", *(f"{who}_name" for who in _PEOPLE)),
    ],
    "score": [("score",), ("probability", "prob", "prediction", "scores")],
    "session": [("session", "session_id", "sitting", "visit", "visit_id"), ("date",)],
    "split": [("split", "splits"), ("subset", "set", "partition", "data_split", "split_name", "split_type")],
    "start": [_with_units("start", "begin", "onset", "segment_start", "t_start", "tmin"), _with_units("offset")],
    "end": [_with_units("end", "stop", "segment_end", "t_end", "tmax")],
    "duration": [_with_units("duration", "dur", "length"), ("delta_time_s",)],
    "start_in_file": [_with_units("file_offset", "offset_in_file", "start_in_file", "time_in_file")],
    "channel": [("channel",), ("chan", "ch", "audio_channel", "channel_index", *(f"channel_{n}" for n in _NUMBERED))],
}


def usual_name(role: str) -> str:
    return _TIERS.get(role, [(role,)])[0][0]


def candidates(header: Sequence[str], role: str) -> list[str]:
    """Lists the columns that could play a role. An unknown `role` is taken for a column's name, in any case."""
    for tier in _TIERS.get(role, [(simplify(role),)]):
        for normalise in (simplify, _letters):  # so that `PatientID` is found, and `patient_id` wins over it
            names = set(map(normalise, tier)) - {""}
            if columns := [name for name in header if normalise(name) in names]:
                return columns
    if role == "score":
        return [name for name in header if name.lower().startswith("score:")]  # one for each class
    return []


def all_candidates(header: Sequence[str], role: str) -> list[str]:
    """Lists the columns of every tier that could play a role, the likeliest first."""
    columns: list[str] = []
    while more := candidates([name for name in header if name not in columns], role):
        columns += more
    return columns


def named(header: Sequence[str], name: str) -> list[str]:
    return [column for column in header if simplify(column) == simplify(name)]


@functools.lru_cache(4096)
def _letters(name: str) -> str:
    return re.sub(r"[\s_.#()\[\]-]+", "", unicodedata.normalize("NFKC", name).casefold())
