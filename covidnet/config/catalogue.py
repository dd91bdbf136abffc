"""What each shipped config is for, as its opening comment says."""

import re
from typing import NamedTuple

from covidnet.config.loading import shipped_configs


class Entry(NamedTuple):
    name: str
    extra: str  # empty if it needs none
    summary: str


def catalogue() -> list[Entry]:
    entries = []
    for name, path in shipped_configs().items():
        text = path.read_text(encoding="utf-8")
        extra = re.search(r"Needs the `(\w+)` extra", text)
        entries.append(Entry(name, extra[1] if extra else "", text.splitlines()[0].strip("# .")))
    return entries
