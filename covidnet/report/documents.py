"""Markdown and LaTeX, in which a user's names and values stay plain text."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import jinja2

from covidnet.report.formatting import Table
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


# pdfLaTeX stops at a character that is not set up. So each file defines two commands: the first takes a letter from
# the fonts that have it, and the second gives a stand-in. XeLaTeX and LuaLaTeX print the character itself.
LATEX_COMMANDS = r"""\protected\def\covidnetlatin#1{\ifdefined\Umathchar#1\else{\fontencoding{T1}\selectfont#1}\fi}
\protected\def\covidnetchar#1#2{\ifdefined\Umathchar#1\else\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}
"""
_ONLY_IN_T1 = "ĄąĘęĮįǪǫŲųÐðÞþĐđŊŋ«»‹›„‚˛"  # noqa: RUF001
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon phi chi psi omega "
    "Gamma Delta Theta Xi Pi Sigma Phi Psi Omega"
)
_GREEK = {
    unicodedata.lookup(f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name.upper()}"): f"$\\{name}$"
    for name in _GREEK_NAMES.split()
} | {"\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$"}


class Verbatim(str):
    """Marks a text that is already in the document's language, and is not escaped."""


def markdown(text: object) -> str:
    return re.sub(r"([\\`*\[\]>|#~$&]|<(?! )|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(text))


def markdown_table(table: Table) -> str:
    rules = ["---" if index < table.text_columns else "---:" for index in range(len(table.header))]
    header, *rows = ([markdown(cell) for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rules, *rows))


def latex(text: object) -> str:
    line = unicodedata.normalize("NFC", _one_line(text))
    is_in_greek = bool(re.search("[\u0386-\u03ce]{3}", line))  # else a Greek letter is a symbol, as in a unit
    spelled = "".join(_latex_character(character, is_in_greek) for character in line)
    return re.sub(r"-(?=-)", "-{}", re.sub(r"(?<![\w)}-])-(?=\d)", "$-$", spelled))


def _latex_character(character: str, is_in_greek: bool) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character in _ONLY_IN_T1:
        return rf"\covidnetlatin{{{character}}}"
    if character <= "\xff":
        return character
    if character in _GREEK and not is_in_greek:
        return _GREEK[character]
    plain = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()))
    return rf"\covidnetchar{{{character}}}{{{_GREEK.get(character) or plain or f'(U+{ord(character):04X})'}}}"


def latex_table(table: Table) -> str:
    columns = "".join("l" if index < table.text_columns else "r" for index in range(len(table.header)))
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
