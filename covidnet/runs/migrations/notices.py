"""The kinds of the notices in formats 1 and 2, which stored only the sentences."""

import re
from collections.abc import Mapping
from typing import Any

from covidnet.notice import Kind

# These are the words that those releases used, and so they never change.
_WORDS: dict[Kind, str] = {
    "demo corpus": "synthetic demo corpus",
    "shuffled labels": "The labels were shuffled",
    "unsure label": "is taken for a class|did not fit this corpus|`label` was edited",
    "no subject ids": "has no subject ids",
    "unsure subjects": (
        "taken for (a|the) person|taken for (two|other) people|count as two people|rounded by a spreadsheet|"
        "before covidnet looked for one person"
    ),
    "subjects on both sides": "this is the published split",
    "subjects kept in a test": "these figures are too good|no independent test|copies of its audio are not recognised",
    "unused split": "There may be a split|is not the whole of that split|challenge's split is not used",
    "selected recordings": "with no cough were left out|--shared left out",
    "steered training": "training was steered",
    "optimistic fusion": "Optimistic: with(out)? (one fold|inner scores)",
    "other audio": "other audio under the same ids",
    "unfamiliar corpus": "unlike those that the run was trained on|Training lacked or hardly had",
    "narrow intervals": "its intervals are too narrow",
}


def notice_kinds(stored: Mapping[str, Any]) -> list[Kind]:
    """Gives the kind of each notice in a record or in metrics."""
    return stored.get("notice_kinds") or [_kind_of(text) for text in stored["notices"]]


def _kind_of(text: str) -> Kind:
    return next((kind for kind, words in _WORDS.items() if re.search(words, text)), "remark")
