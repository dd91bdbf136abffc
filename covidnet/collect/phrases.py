"""Loads and checks the page's fixed phrases, in a study's language."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from covidnet.config.plain_yaml import read_yaml
from covidnet.errors import did_you_mean, nearest

FOLDER = Path(__file__).with_name("languages")
ENGLISH = "en"

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_RIGHT_TO_LEFT = ("R", "AL")


@functools.cache
def shipped(language: str) -> dict[str, str]:
    """Returns a language's shipped phrases, which is empty if it has none. Those of `pt` serve for `pt-BR`."""
    path = FOLDER / f"{language.partition('-')[0].lower()}.yaml"
    return read_yaml(path) if path.is_file() else {}


def checked_texts(texts: dict[str, str]) -> dict[str, str]:
    english = shipped(ENGLISH)
    for name, text in texts.items():
        if name not in english:
            advice = did_you_mean(nearest(name, english), f"{FOLDER / 'en.yaml'} lists them")
            raise ValueError(f"there is no phrase '{name}'. {advice}")
        known = set(_PLACEHOLDER.findall(english[name]))
        used = set(_PLACEHOLDER.findall(text))
        if wrong := (used - known) | (known - used - {"detail"}):
            placeholder = min(wrong)
            problem = "lacks" if placeholder in known else "cannot have"
            raise ValueError(f"{name} {problem} {{{placeholder}}}. In English it is: {english[name]}")
    return texts


def fill_placeholders(phrase: str, values: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda match: values.get(match[1], ""), phrase)


def text_direction(text: str) -> str:
    """Returns 'rtl' or 'ltr' by most of the text's letters, since the first ones may well be those of COVID-19."""
    kinds = Counter(map(unicodedata.bidirectional, _PLACEHOLDER.sub("", text)))
    return "rtl" if sum(kinds[kind] for kind in _RIGHT_TO_LEFT) > kinds["L"] else "ltr"
