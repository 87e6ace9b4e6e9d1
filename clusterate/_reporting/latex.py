"""A LaTeX fragment that needs only the booktabs package, and fits the page of a default article."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._messages import one_line
from clusterate._reporting.document import Document, Facts, Heading, Nested, Paragraph, Table
from clusterate._reporting.latex_text import FALLBACK_DEFINITION, FALLBACK_MACRO, escape, width_in_em
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of, wrap

# The em in a line of an article at 10, 11 or 12 points, whichever has fewest.
_SMALL = Page(width_in_em, 35.5, gap=1.0, indent=1.0, narrowest_label=14, wraps_labels=True)
_FOOTNOTE = Page(width_in_em, 38.8, gap=0.7, indent=1.0, narrowest_label=4, wraps_labels=True)
_SCRIPT = Page(width_in_em, 44.5, gap=0.5, indent=1.0, narrowest_label=10, wraps_labels=True)
_FOR_PAPER = (
    (r"\small", _SMALL),
    (r"\footnotesize", replace(_FOOTNOTE, narrowest_label=10)),
    (r"\scriptsize", _SCRIPT),
    (r"\scriptsize", replace(_SCRIPT, narrowest_label=4)),
)
_NARROWEST_PARAGRAPH = 9  # em
_WIDEST_FACT_LABEL = 10  # em
_LINES_A_PAGE = 32


def as_latex(document: Document) -> str:
    lines = [rf"\noindent\textbf{{{escape(document.title)}}}\par\nopagebreak\medskip"] * bool(document.title)
    for part in document.plain_parts:
        if isinstance(part, Heading):
            lines.append(rf"\section*{{{escape(part.text)}}}")
        elif isinstance(part, Paragraph):
            lines.append(rf"\noindent {escape(part.text)}\par\medskip")
        else:
            lines += _facts(part) if isinstance(part, Facts) else _table(part, may_float=not document.title)
    for number, note in enumerate(document.notes, start=1):
        lines.append(rf"{{\footnotesize\noindent {number}. {escape(note)}\par}}")
    definitions = [FALLBACK_DEFINITION] * any(FALLBACK_MACRO in line for line in lines)
    return "\n".join([r"\par\begingroup\small\raggedright\frenchspacing", *definitions, *lines, r"\endgroup"])


def _facts(facts: Facts) -> Iterator[str]:
    widths = [width_in_em(label) for label, _ in facts.rows]
    margin = max((width for width in widths if width <= _WIDEST_FACT_LABEL), default=1) + 1
    previous = None
    for (label, text), width in zip(facts.rows, widths, strict=True):
        shown = "" if label == previous else escape(label)
        lead = rf"\makebox[{margin:.1f}em][l]{{{shown}}}" if width <= _WIDEST_FACT_LABEL else f"{shown}: "
        yield rf"\noindent\hangindent={margin:.1f}em {lead}{escape(text)}\par"
        previous = label
    yield r"\medskip"


def _table(table: Table, may_float: bool) -> Iterator[str]:
    size, page, panels = r"\small", _SMALL, fit_to_page(table, _SMALL)
    if len(panels) > 1 or len(panels[0].table.header) < len(table.header):
        size, page, panels = r"\footnotesize", _FOOTNOTE, fit_to_page(table, _FOOTNOTE)
    if may_float:  # a paper's table should stay whole, with its labels beside their figures
        tries = ((size, page, fit_to_page(table, page)) for size, page in _FOR_PAPER)
        size, page, panels = next((each for each in tries if len(each[2]) == 1), (size, page, panels))
    floats = may_float and len(table.rows) * len(panels) <= _LINES_A_PAGE - 8  # a float cannot break across pages
    if floats:
        yield rf"\begin{{table}}[htbp]\centering\caption{{{escape(table.caption)}}}\smallskip"
    elif table.caption:
        yield rf"{{\interlinepenalty=10000 \noindent {escape(table.caption)}\par}}\nopagebreak\smallskip"
    for panel in panels:
        for rows in _pages(panel, page):
            yield rf"\noindent{{{size}\setlength{{\tabcolsep}}{{{page.gap / 2}em}}%"
            yield from (rf"\begin{{tabular}}{{@{{}}{panel.table.align}@{{}}}}", r"\toprule")
            yield from (*_head(panel, page), r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}\par\medskip")
    if table.footnote:
        yield rf"{{\footnotesize\raggedright\noindent {escape(table.footnote)}\par}}\medskip"
    if floats:
        yield r"\end{table}"


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(text: str, width: float, align: str) -> str:
    lines = [escape(line) for line in wrap(one_line(text), width + 0.01, width_in_em)]
    stack = r"\\".join(lines)
    return stack if len(lines) == 1 else rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"


def _head(panel: Panel, page: Page) -> Iterator[str]:
    table, widths = panel.table, panel.widths
    if table.spans:
        titles = [
            rf"\multicolumn{{{len(run)}}}{{c{'@{}' * (run.stop == len(widths))}}}"
            f"{{{_stacked(title, page.total(widths[run.start : run.stop]), 'c')}}}"
            for title, run in runs_of(table)
        ]
        yield _line(["", *titles])
        yield "".join(rf"\cmidrule(l){{{run.start + 1}-{run.stop}}}" for title, run in runs_of(table) if title)
    yield _line(list(map(_stacked, table.header, widths, table.align)))


def _pages(panel: Panel, page: Page) -> Iterator[list[str]]:
    """A tabular cannot break across pages, so a long one is set in parts, which end between groups of rows."""
    rows: list[str] = []
    used = 0
    for row in panel.table.rows:
        lines, height = _row(row, panel, page)
        limit = _LINES_A_PAGE - (0 if isinstance(row[0], Nested) else 8 if len(row) == 1 else 4)
        if rows and used + height > limit:
            yield rows
            rows, used = [], 0
        rows, used = rows + lines, used + height
    yield rows


def _row(row: Sequence[str], panel: Panel, page: Page) -> tuple[list[str], int]:
    """The source of a row, and about how many lines it takes on the page."""
    label, cells = row[0], [escape(cell) for cell in row[1:]]
    indent = page.indent * isinstance(label, Nested)
    lead, room = r"\quad " * bool(indent), panel.widths[0] - indent
    if cells and width_in_em(label) <= room + 0.01:
        return [_line([lead + escape(label), *cells])], 1
    if cells and room >= max([_NARROWEST_PARAGRAPH, *map(width_in_em, label.split())]):
        return [_line([lead + _paragraph(label, room), *cells])], len(wrap(label, room, width_in_em))
    across = page.total(panel.widths) - indent
    own_line = _line([rf"{lead}\makebox[0pt][l]{{{_paragraph(label, across)}}}"])
    lines = [own_line, _line(["", *cells])] if cells else [own_line]
    return lines, math.ceil(width_in_em(label) / across) + bool(cells)


def _paragraph(text: str, width: float) -> str:
    return rf"\parbox[t]{{{width:.1f}em}}{{\raggedright {escape(text)}\strut}}"
