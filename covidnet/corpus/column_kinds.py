"""Tells from a column's header, or from its values, what kind of thing it holds."""

import functools
import re
from collections.abc import Collection

from covidnet.corpus.headers import candidates
from covidnet.label_text import parse_label, plain_label
from covidnet.text import is_missing, words_of

_ID = "id|no|nr|num|number|name|code|hash|key|uuid|ref"
_A_PERSON = re.compile(
    rf"(({_ID}|anon|full|last|first) )?(speaker|spk|patient|person|user|subj|subject|client|volunteer|participant|"
    r"individual|donor|child|baby|infant|caller|respondent|contributor|owner|email|who|mrn|nhs|pid|surname|"
    rf"sprecher|proband|paciente|locuteur) ?({_ID})?"
)
_AN_ID = re.compile(rf"(.+ )?({_ID})")
_NO_PERSON = re.compile(
    r"\b(age|sex|gender|date|day|time|year|site|device|model|version|city|state|country|type|group|status|height|"
    r"weight|agent|count|language|location|zip|post|postal|diagnosis|icd|visit|session|batch|fold|part|take|source|"
    r"centre|center|annotator|rater|sentence|prompt|text|word|task|mic|microphone|room)\b"
)
_AN_OUTCOME = re.compile(r"\b(outcome|subtype|diagnosis|diagnoses|label|labels|icd|icd10)\b|^class\b")
_OF_A_SOUND = re.compile(r"\b(timing|grade|grading|shape|pitch|quality|severity|intensity|audible)\b")
_ANSWERS = {"yes", "no", "y", "true", "false", "1", "0"}

ONLY_METADATA = " (metadata)"
"""Ends the header of a column that plays no role, whatever it looks like."""


def is_only_metadata(header: str) -> bool:
    return header.endswith(ONLY_METADATA)


@functools.cache
def sounds_like_a_person(header: str) -> bool:
    return bool(candidates([header], "subject") or _A_PERSON.fullmatch(_in_words(header)))


def sounds_like_an_id(header: str) -> bool:
    return bool(_AN_ID.fullmatch(_in_words(header)))


def rules_out_a_person(header: str) -> bool:
    return bool(_NO_PERSON.search(_in_words(header)))


def is_outcome(header: str) -> bool:
    return bool(_AN_OUTCOME.search(_in_words(header)))


def may_describe_a_sound(header: str) -> bool:
    """Recognises a header such as `Murmur timing` or `wheeze_grade`."""
    return bool(_OF_A_SOUND.search(_in_words(header)))


def holds_test_results(cells: Collection[str]) -> bool:
    """Tells whether the cells say positive and negative. Yes and no, or 1 and 0, may answer any question."""
    values = {plain_label(cell) for cell in set(cells) if not is_missing(cell)}
    return {0, 1} <= set(map(parse_label, values - _ANSWERS)) and len(values) <= 4


def _in_words(header: str) -> str:
    return " ".join(words_of(header))
