"""The page's own words, in a study's language."""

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
    """Those of `pt` serve for `pt-BR`. None for a language that is not shipped."""
    path = FOLDER / f"{language.partition('-')[0].lower()}.yaml"
    return read_yaml(path) if path.is_file() else {}


def checked_texts(texts: dict[str, str]) -> dict[str, str]:
    english = shipped(ENGLISH)
    for name, text in texts.items():
        if name not in english:
            advice = did_you_mean(nearest(name, english), f"{FOLDER / 'en.yaml'} lists them")
            raise ValueError(f"there is no phrase '{name}'. {advice}")
        known, used = (set(_PLACEHOLDER.findall(own)) for own in (english[name], text))
        if wrong := (used - known) | (known - used - {"detail"}):
            which = min(wrong)
            raise ValueError(
                f"{name} {'lacks' if which in known else 'cannot have'} {{{which}}}. In English it is: {english[name]}"
            )
    return texts


def filled(phrase: str, values: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda found: values.get(found[1], ""), phrase)


def direction_of(text: str) -> str:
    """By most of its letters, since the first may well be those of COVID-19."""
    kinds = Counter(map(unicodedata.bidirectional, _PLACEHOLDER.sub("", text)))
    return "rtl" if sum(kinds[kind] for kind in _RIGHT_TO_LEFT) > kinds["L"] else "ltr"
