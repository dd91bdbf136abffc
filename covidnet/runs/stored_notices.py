"""Notices as run.json and metrics.json hold them: the sentences under `notices`, and their kinds beside them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from covidnet.notice import Kind, Notice

# Earlier releases stored no kinds. These are the words that they used, and so they never change.
_EARLIER_WORDS: dict[Kind, str] = {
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


def notice_entries(notices: Iterable[Notice]) -> dict[str, Any]:
    """Gives the entries that store these notices, each once."""
    kinds = {str(notice): notice.kind for notice in notices}
    return {"notices": list(kinds), "notice_kinds": list(kinds.values())}


def notices_in(stored: Mapping[str, Any]) -> list[Notice]:
    """Reads the notices of a run's record or of its metrics."""
    kinds = stored.get("notice_kinds") or map(_earlier_kind, stored["notices"])
    return list(map(Notice, kinds, stored["notices"]))


def _earlier_kind(text: str) -> Kind:
    return next((kind for kind, words in _EARLIER_WORDS.items() if re.search(words, text)), "remark")
