"""The ways in which people spell a label."""

import functools
import math
import re

from covidnet.errors import CovidnetError
from covidnet.text import is_missing, parse_number, simplify

_SPELLINGS = dict.fromkeys(("p", "pos", "positive", "1", "true", "yes", "y", "covid", "covid_19", "covid19"), 1)
_SPELLINGS |= dict.fromkeys(("n", "neg", "negative", "0", "false", "no", "healthy", "non_covid", "no_covid"), 0)
_SPELLINGS |= dict.fromkeys(("covid_positive", "covid_pos", "covid_19_positive"), 1)
_SPELLINGS |= dict.fromkeys(("covid_negative", "covid_neg", "covid_19_negative", "not_covid", "noncovid", "nocovid"), 0)

REST = "rest"
"""As the only value of `data.negative`, it stands for all that is not positive, unless a sample has that label."""

OTHER_NEGATIVES = {"absent", "normal", "control", "not_detected"}
MEANS_NO_RESULT = {"unk", "not_known", "not_available", "not_applicable", "not_tested", "untested", "not_recorded"}
MEANS_NO_RESULT |= {"pending", "inconclusive", "indeterminate", "undetermined", "invalid", "unlabelled", "unlabeled"}
MEANS_NO_RESULT |= {"tbd", "undefined", "unspecified", "not_reported", "prefer_not_to_say", "#value!", "#ref!"}
MEANS_NO_RESULT |= {"#null!", "\\n", "no_data", "not_done", "don't_know", "dont_know", "#div/0!"}
OFTEN_MISSING = {"-1", "-9", "-99", "-999", "99", "999", "9999"}

NO_LABELS = "none"
"""The cell of a sample that has none of several labels. A blank one means the same."""


@functools.lru_cache(4096)
def plain_label(value: str) -> str:
    """Gives the same text for `Fine crackle` and `fine_crackle`, and for `1` and `1.0`; not for `1.1` and `1.10`."""
    number = parse_number(value)
    if math.isnan(number):
        return simplify(value)
    return f"{number:.15g}" if number.is_integer() else value.strip().replace(",", ".")


def class_key(value: str) -> str:
    """Gives the same text for all spellings of one class. On a scale such as `--`, `-` and `+`, each sign counts."""
    return plain_label(value) if any(map(str.isalnum, value)) else value.strip()


def parse_label(text: str) -> int | None:
    """Gives 1 for a word that means positive, 0 for one that means negative, and else None."""
    return _SPELLINGS.get(plain_label(text))


def labels_listed_in(cell: str) -> dict[str, bool] | None:
    """Reads a cell such as `AS;MR?` into its names, each with whether it is known. Gives None for one such as `N/A`."""
    if cell.strip("[] ").casefold() in ("", NO_LABELS, "-"):
        return {}
    if is_missing(cell):
        return None
    names = filter(None, (part.strip("[]'\" ") for part in re.split("[,;|]", cell)))
    return {name.removesuffix("?").strip(): not name.endswith("?") for name in names}


def unknown_label(place: str, text: str, remedy: str) -> CovidnetError:
    return CovidnetError(
        f"{place}: unknown label '{text}'. Expected p/n, positive/negative, 1/0, true/false or yes/no. {remedy}"
    )
