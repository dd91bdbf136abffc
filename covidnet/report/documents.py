"""Markdown and LaTeX, in which a user's names and values stay plain text."""

import re
from collections.abc import Callable
from typing import Any

import jinja2

from covidnet.report.tables import Table
from covidnet.text import printable


class Verbatim(str):
    """Is in the document's own language already."""


def markdown(text: object) -> str:
    return re.sub(r"([\\`*\[\]<>|#~$&]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(text))


def markdown_table(table: Table) -> str:
    rules = ["---" if place < table.text_columns else "---:" for place in range(len(table.header))]
    header, *rows = ([markdown(cell) for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rules, *rows))


def render_document(template: str, escape: Callable[[object], str], **content: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("covidnet.report"),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=lambda value: value if isinstance(value, Verbatim) else escape(value),
    )
    templates.filters["verbatim"] = Verbatim
    return templates.get_template(template).render(content)


def _one_line(text: object) -> str:
    return printable(re.sub(r"\s+", " ", str(text)))
