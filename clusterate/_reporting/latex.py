"""A LaTeX fragment that needs only the booktabs package."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from clusterate._reporting.document import Document, Facts, Figure, Table, one_line

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MATH = {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∞": "infty"} | {
    letter: (str.lower if letter.islower() else str.title)(unicodedata.name(letter).split()[-1].replace("MD", "MBD"))
    for letter in _GREEK
}
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # which `\\` and \item would read as arguments
    | {character: f"$\\{name}$" for character, name in _MATH.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "\N{MINUS SIGN}": "$-$",
    }
)
_LONG_LABEL = 28  # characters; a longer label is set as a paragraph
_ROWS_A_PAGE = 36


def as_latex(document: Document) -> str:
    lines = [r"\begingroup\small", rf"\noindent\textbf{{{_text(document.title)}}}\par\nopagebreak\medskip"]
    for part in document.parts:
        lines += _facts(part) if isinstance(part, Facts) else _table(part)
    for number, note in enumerate(document.notes, start=1):
        lines.append(rf"{{\footnotesize\raggedright\noindent {number}. {_text(note)}\par}}")
    return "\n".join([*lines, r"\endgroup"])


def _text(text: str) -> str:
    escaped = one_line(text).translate(_ESCAPES)
    if isinstance(text, Figure):
        return re.sub(r"-(?=[\di])", "$-$", escaped).replace("inf", r"$\infty$")
    return re.sub(r"-(?=-)", "-{}", escaped)


def _paragraph(text: str, width: float) -> str:
    return rf"\parbox[t]{{{width}\linewidth}}{{\raggedright {_text(text)}\strut}}"


def _facts(facts: Facts) -> Iterator[str]:
    yield r"\noindent\begin{tabular}{@{}ll@{}}"
    for label, text in facts.rows:
        yield rf"{_text(label)} & {_paragraph(text, 0.74)} \\"
    yield r"\end{tabular}\par\medskip"


def _row(cells: Sequence[str]) -> str:
    is_long = [len(cell) > _LONG_LABEL and not isinstance(cell, Figure) for cell in cells]
    return " & ".join(_paragraph(c, 0.3) if long else _text(c) for c, long in zip(cells, is_long, strict=True)) + r" \\"


def _table(table: Table) -> Iterator[str]:
    if table.caption:
        yield rf"\noindent {_text(table.caption)}\par\nopagebreak\smallskip"
    # A tabular cannot break across pages, so a long one is set in parts.
    for first in range(0, len(table.rows), _ROWS_A_PAGE):
        yield rf"\noindent{{\setlength{{\tabcolsep}}{{4pt}}\begin{{tabular}}{{@{{}}{table.align}@{{}}}}"
        yield r"\toprule"
        if table.spans:
            yield from _spans(table)
        yield from (_row(table.header), r"\midrule", *map(_row, table.rows[first : first + _ROWS_A_PAGE]))
        yield from (r"\bottomrule", r"\end{tabular}}\par\medskip")


def _spans(table: Table) -> Iterator[str]:
    titles = [rf"\multicolumn{{{length}}}{{c}}{{{_text(title)}}}" for title, length in table.spans]
    yield " & ".join([""] * table.n_stubs + titles) + r" \\"
    start = table.n_stubs + 1
    for _, length in table.spans:
        yield rf"\cmidrule(lr){{{start}-{start + length - 1}}}"
        start += length
