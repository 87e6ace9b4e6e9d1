"""A LaTeX fragment that needs only the booktabs package, and fits the page of a default article."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._messages import one_line
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Heading,
    Nested,
    Paragraph,
    Reference,
    Subheading,
    Table,
)
from clusterate._reporting.latex_text import FALLBACK_DEFINITION, FALLBACK_MACRO, escape, width_in_em
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of, wrap

# The em in a line of an article at 10, 11 or 12 points, whichever has fewest.
_SMALL = Page(width_in_em, 35.5, gap=1.0, indent=1.0, narrowest_label=14, wraps_labels=True)
_FOOTNOTE = Page(width_in_em, 38.8, gap=0.7, indent=1.0, narrowest_label=4, wraps_labels=True)
_SCRIPT = Page(width_in_em, 44.5, gap=0.5, indent=1.0, narrowest_label=10, wraps_labels=True)
# The sizes to try for a paper's table, in order.
_FOR_PAPER = (
    (r"\small", _SMALL),
    (r"\footnotesize", replace(_FOOTNOTE, narrowest_label=10)),
    (r"\scriptsize", _SCRIPT),
    (r"\scriptsize", replace(_SCRIPT, narrowest_label=4)),
)
_NARROWEST_PARAGRAPH = 9  # em
_WIDEST_FACT_LABEL = 10  # em
_LINES_A_PAGE = 32
_LINES_A_FLOAT = _LINES_A_PAGE - 8
_SLACK = 0.01  # em, for rounding in sums of widths


def as_latex(document: Document) -> str:
    lines = []
    if document.title:
        lines.append(rf"\noindent\textbf{{{escape(document.title)}}}\par\nopagebreak\medskip")
    for part in document.plain_parts:
        if isinstance(part, Heading):
            if part.starts_page:
                lines.append(r"\clearpage")
            lines.append(rf"\section*{{{escape(part.text)}}}")
        elif isinstance(part, Subheading):
            lines.append(rf"\subsubsection*{{{escape(part.text)}}}")
        elif isinstance(part, Caution):
            lines.append(rf"{{\leftskip=1.5em\noindent\textbf{{{CAUTION_LABEL}}} {escape(part.text)}\par}}\medskip")
        elif isinstance(part, Reference):
            lines.append(rf"{{\footnotesize\noindent\hangindent=1.5em {escape(part.text)}\par}}")
        elif isinstance(part, Paragraph):
            lines.append(rf"\noindent {escape(part.text)}\par\medskip")
        elif isinstance(part, Facts):
            lines += _facts(part)
        else:
            lines += _table(part, is_for_paper=not document.title)
    for number, note in enumerate(document.notes, start=1):
        lines.append(rf"{{\footnotesize\noindent {number}. {escape(note)}\par}}")
    if any(FALLBACK_MACRO in line for line in lines):
        lines.insert(0, FALLBACK_DEFINITION)
    return "\n".join([r"\par\begingroup\small\raggedright\frenchspacing", *lines, r"\endgroup"])


def as_file(document: Document) -> str:
    """The fragment, under a comment that names the package it needs."""
    return f"% The preamble needs \\usepackage{{booktabs}}.\n{as_latex(document)}"


def _facts(facts: Facts) -> Iterator[str]:
    """A hanging paragraph for each fact. A repeated label is left out, and a wide one runs into its text."""
    widths = [width_in_em(label) for label, _ in facts.rows]
    margin = max((width for width in widths if width <= _WIDEST_FACT_LABEL), default=1) + 1
    previous = None
    for (label, text), width in zip(facts.rows, widths, strict=True):
        shown = "" if label == previous else escape(label)
        lead = f"{shown}: "
        if width <= _WIDEST_FACT_LABEL:
            lead = rf"\makebox[{margin:.1f}em][l]{{{shown}}}"
        yield rf"\noindent\hangindent={margin:.1f}em {lead}{escape(text)}\par"
        previous = label
    yield r"\medskip"


def _table(table: Table, is_for_paper: bool) -> Iterator[str]:
    """The table's lines. A paper's table floats if it is short, since a float cannot break across pages."""
    size, page, panels = _choose_size(table, is_for_paper)
    floats = is_for_paper and len(table.rows) * len(panels) <= _LINES_A_FLOAT
    if floats:
        yield rf"\begin{{table}}[htbp]\centering\caption{{{escape(table.caption)}}}\smallskip"
    elif table.caption:
        yield rf"{{\interlinepenalty=10000 \noindent {escape(table.caption)}\par}}\nopagebreak\smallskip"
    for panel in panels:
        for rows in _rows_by_page(panel, page):
            yield rf"\noindent{{{size}\setlength{{\tabcolsep}}{{{page.gap / 2}em}}%"
            yield rf"\begin{{tabular}}{{@{{}}{panel.table.align}@{{}}}}"
            yield r"\toprule"
            yield from _head(panel, page)
            yield r"\midrule"
            yield from rows
            yield r"\bottomrule"
            yield r"\end{tabular}}\par\medskip"
    if table.footnote:
        yield rf"{{\footnotesize\raggedright\noindent {escape(table.footnote)}\par}}\medskip"
    if floats:
        yield r"\end{table}"


def _choose_size(table: Table, is_for_paper: bool) -> tuple[str, Page, list[Panel]]:
    """The command for the font size, the page at that size, and the table's panels on it."""
    if is_for_paper:  # it should stay whole, with its labels beside their figures
        for size, page in _FOR_PAPER:
            panels = fit_to_page(table, page)
            if len(panels) == 1:
                return size, page, panels
    panels = fit_to_page(table, _SMALL)
    if len(panels) == 1 and len(panels[0].table.header) == len(table.header):
        return r"\small", _SMALL, panels
    return r"\footnotesize", _FOOTNOTE, fit_to_page(table, _FOOTNOTE)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(text: str, width: float, align: str) -> str:
    """A heading, as a tabular of its lines if it is wider than `width`."""
    lines = [escape(line) for line in wrap(one_line(text), width + _SLACK, width_in_em)]
    if len(lines) == 1:
        return lines[0]
    stack = r"\\".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"


def _head(panel: Panel, page: Page) -> Iterator[str]:
    """The spans' titles and their rules, if there are any, and then the columns' headings."""
    table = panel.table
    if table.spans:
        titles = [""]
        rules = ""
        for title, columns in runs_of(table):
            is_last = columns.stop == len(panel.widths)
            align = "c@{}" if is_last else "c"
            stacked = _stacked(title, page.run_width(panel.widths, columns), "c")
            titles.append(rf"\multicolumn{{{len(columns)}}}{{{align}}}{{{stacked}}}")
            if title:
                rules += rf"\cmidrule(l){{{columns.start + 1}-{columns.stop}}}"
        yield _line(titles)
        yield rules
    yield _line(list(map(_stacked, table.header, panel.widths, table.align)))


def _rows_by_page(panel: Panel, page: Page) -> Iterator[list[str]]:
    """The source of the rows, a page at a time, because a tabular cannot break across pages."""
    source: list[str] = []
    lines_used = 0
    for row in panel.table.rows:
        lines, height = _row(row, panel, page)
        if source and lines_used + height > _LINES_A_PAGE - _lines_to_spare(row):
            yield source
            source = []
            lines_used = 0
        source += lines
        lines_used += height
    yield source


def _lines_to_spare(row: Sequence[str]) -> int:
    """The room that must be left below a row for those that belong to it, so that a page ends between groups."""
    if isinstance(row[0], Nested):
        return 0
    if len(row) == 1:
        return 8
    return 4


def _row(row: Sequence[str], panel: Panel, page: Page) -> tuple[list[str], int]:
    """The source of a row, and about how many lines it takes on the page.

    The label is beside its figures if it fits its column or can wrap there, and otherwise above them.
    """
    label = row[0]
    cells = [escape(cell) for cell in row[1:]]
    indent = 0.0
    lead = ""
    if isinstance(label, Nested):
        indent = page.indent
        lead = r"\quad "

    room = panel.widths[0] - indent
    if cells and width_in_em(label) <= room + _SLACK:
        return [_line([lead + escape(label), *cells])], 1
    if cells and room >= max([_NARROWEST_PARAGRAPH, *map(width_in_em, label.split())]):
        height = len(wrap(label, room, width_in_em))
        return [_line([lead + _paragraph(label, room), *cells])], height

    across = page.total(panel.widths) - indent
    lines = [_line([rf"{lead}\makebox[0pt][l]{{{_paragraph(label, across)}}}"])]
    height = math.ceil(width_in_em(label) / across)
    if cells:
        lines.append(_line(["", *cells]))
        height += 1
    return lines, height


def _paragraph(text: str, width: float) -> str:
    return rf"\parbox[t]{{{width:.1f}em}}{{\raggedright {escape(text)}\strut}}"
