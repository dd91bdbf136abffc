"""Names for the files of plots and tables, whose titles hold users' names for classes, tracks and runs."""

import itertools
import re

from covidnet.text import file_name

_SIGNS = {
    "<=|\N{LESS-THAN OR EQUAL TO}": "up to",
    ">=|\N{GREATER-THAN OR EQUAL TO}": "from",
    "<": "under",
    ">": "over",
    r"(?<!\w)[-\N{MINUS SIGN}]": "minus",
}


class FileNames:
    """Gives different titles different names, also where they differ only in their signs or their letter case."""

    def __init__(self) -> None:
        self._titles: dict[str, str] = {}  # by file

    def of(self, folder: str, title: str, suffix: str) -> str:
        stem = title
        for sign, words in _SIGNS.items():
            stem = re.sub(sign, f" {words} ", stem)
        stems = (file_name(f"{stem} {number}" if number > 1 else stem) for number in itertools.count(1))
        paths = (f"{folder}/{stem}{suffix}" for stem in stems)
        return next(path for path in paths if self._titles.setdefault(path, title) == title)
