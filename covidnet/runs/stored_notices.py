"""Notices as metrics.json holds them: the sentences under `notices`, and their kinds beside them."""

from collections.abc import Iterable, Mapping
from typing import Any

from covidnet.notice import Notice


def notice_entries(notices: Iterable[Notice]) -> dict[str, Any]:
    """Gives the entries that store these notices, each once."""
    kinds = {str(notice): notice.kind for notice in notices}
    return {"notices": list(kinds), "notice_kinds": list(kinds.values())}


def notices_in(metrics: Mapping[str, Any]) -> list[Notice]:
    return list(map(Notice, metrics["notice_kinds"], metrics["notices"]))
