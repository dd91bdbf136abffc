"""Markdown and LaTeX, in which a user's names and values stay plain text."""

import re
from collections.abc import Callable
from typing import Any

import jinja2

from covidnet.report.tables import Table
from covidnet.text import printable

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    **{character: f"{{{character}}}" for character in "[]*`"},  # after the end of a row, these would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{MINUS SIGN}": "$-$",
}


class Verbatim(str):
    """Is in the document's own language already."""


def markdown(text: object) -> str:
    return re.sub(r"([\\`*\[\]>|#~$&]|<(?! )|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(text))


def markdown_table(table: Table) -> str:
    rules = ["---" if place < table.text_columns else "---:" for place in range(len(table.header))]
    header, *rows = ([markdown(cell) for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rules, *rows))


def latex(text: object) -> str:
    spelled = "".join(_LATEX.get(character, character) for character in _one_line(text))
    return re.sub(r"-(?=-)", "-{}", re.sub(r"(?<![\w)}-])-(?=\d)", "$-$", spelled))


def latex_table(table: Table) -> str:
    columns = "".join("l" if place < table.text_columns else "r" for place in range(len(table.header)))
    header, *rows = (" & ".join(map(latex, row)) + r" \\" for row in (table.header, *table.rows))
    caption = latex(f"{table.title}. {table.how_to_read}".strip())
    start = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize",
        rf"\caption{{{caption}}}\smallskip",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    return "\n".join(
        [*start, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    )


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
