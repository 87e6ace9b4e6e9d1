"""A LaTeX fragment that needs only the booktabs package, and fits the page of a default article."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._messages import one_line
from clusterate._reporting import latex_figures
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Flow,
    Heading,
    Nested,
    Paragraph,
    Part,
    Reference,
    Subheading,
    Table,
)
from clusterate._reporting.latex_text import FALLBACK_DEFINITION, FALLBACK_MACRO, escape, width_in_em
from clusterate._reporting.layout import CONTINUED, Page, Panel, fit_to_page, runs_of, wrap

# The em in a line of an article at 10, 11 or 12 points, whichever has fewest.
_SMALL = Page(width_in_em, 35.5, gap=1.0, indent=1.0, narrowest_label=14, wraps_cells=True)
_FOOTNOTE = Page(width_in_em, 38.8, gap=0.7, indent=1.0, narrowest_label=4, wraps_cells=True)
_SCRIPT = Page(width_in_em, 42.3, gap=0.5, indent=1.0, narrowest_label=9, wraps_cells=True)
# The sizes to try, in order, so that a table stays whole with its labels beside their figures.
_SMALLER = (
    (r"\footnotesize", replace(_FOOTNOTE, narrowest_label=10)),
    (r"\scriptsize", _SCRIPT),
    (r"\scriptsize", replace(_SCRIPT, narrowest_label=4)),
)
_NARROWEST_PARAGRAPH = 9  # em
_WIDEST_FACT_LABEL = 10  # em
_LINES_A_PAGE = 32
_LINES_A_FLOAT = _LINES_A_PAGE - 4
_LINES_A_HEAD = 4  # with the rules and the space between panels
_SLACK = 0.01  # em, for rounding in sums of widths
# No line ends after a hyphen, which may be a number's sign.
_START = r"\par\begingroup\small\raggedright\frenchspacing\exhyphenpenalty=10000"
_OWN_PREAMBLE = r"""% It can be input into a document, or compiled by itself.
\ifdefined\section
\def\clusterateend{}
\else
\documentclass{article}
\usepackage{booktabs}
\usepackage[textwidth=400pt,vmargin=2cm]{geometry}
\def\clusterateend{\end{document}}
\begin{document}
\fi"""


def as_latex(document: Document) -> str:
    lines = []
    if document.title:
        size = r"\Large" if document.has_sections else ""
        lines.append(rf"{{{size}\noindent\textbf{{{escape(document.title)}}}\par}}\nopagebreak\medskip")
    for part in document.parts:
        lines += _part(part, is_for_paper=not document.title)
    if document.notes and document.has_sections:
        lines += _part(Heading("Notes"), is_for_paper=False)
    for number, note in enumerate(document.notes, start=1):
        lines.append(rf"{{\footnotesize\noindent {number}. {escape(note)}\par}}")
    if any(FALLBACK_MACRO in line for line in lines):
        lines.insert(0, FALLBACK_DEFINITION)
    return "\n".join([_START, *lines, r"\endgroup"])


def as_file(document: Document) -> str:
    """The fragment, under a comment that names the package it needs. One with sections also compiles by itself."""
    lines = [r"% The preamble needs \usepackage{booktabs}.", as_latex(document)]
    if document.has_sections:
        lines.insert(1, _OWN_PREAMBLE)
        lines.append(r"\clusterateend")
    return "\n".join(lines)


def _part(part: Part, is_for_paper: bool) -> Iterator[str]:
    if isinstance(part, Heading):
        if part.starts_page:
            yield r"\clearpage"
        yield rf"\section*{{{escape(part.text)}}}"
    elif isinstance(part, Subheading):
        yield rf"\subsubsection*{{{escape(part.text)}}}"
    elif isinstance(part, Paragraph):
        yield rf"\noindent {escape(part.with_minus_signs)}\par\medskip"
    elif isinstance(part, Caution):
        yield rf"{{\leftskip=1.5em\noindent\textbf{{{CAUTION_LABEL}}} {escape(part.text)}\par}}\medskip"
    elif isinstance(part, Reference):
        yield rf"{{\footnotesize\noindent\hangindent=1.5em {escape(part.text)}\par}}"
    elif isinstance(part, Facts):
        yield from _facts(part)
    elif isinstance(part, Table):
        yield from _table(part, is_for_paper)
    elif isinstance(part, Flow):
        yield _caption(part.caption)
        yield from latex_figures.flow_lines(part)
    else:
        yield _caption(part.caption)
        yield from latex_figures.forest_lines(part.plot)


def _caption(caption: str) -> str:
    """A caption that stays with what follows it."""
    return rf"{{\interlinepenalty=10000 \noindent {escape(caption)}\par}}\nopagebreak\smallskip"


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
    size, page, panels = _choose_size(table)
    floats = is_for_paper and (len(table.rows) + _LINES_A_HEAD) * len(panels) <= _LINES_A_FLOAT
    if floats:
        yield rf"\begin{{table}}[htbp]\centering\caption{{{escape(table.caption)}}}\smallskip"
    elif table.caption:
        yield _caption(table.caption)
    pieces = [(panel, rows) for panel in panels for rows in _rows_by_page(panel, page)]
    for position, (panel, rows) in enumerate(pieces):
        if position > 0:
            yield r"\medskip" + _caption(CONTINUED)
        yield rf"\noindent{{{size}\setlength{{\tabcolsep}}{{{page.gap / 2}em}}%"
        yield rf"\begin{{tabular}}{{@{{}}{panel.table.align}@{{}}}}"
        yield r"\toprule"
        yield from _head(panel, page)
        yield r"\midrule"
        yield from rows
        yield r"\bottomrule"
        yield r"\end{tabular}}\par"
    if table.footnote:
        yield rf"\nopagebreak\smallskip{{\footnotesize\raggedright\noindent {escape(table.footnote)}\par}}"
    yield r"\medskip"
    if floats:
        yield r"\end{table}"


def _choose_size(table: Table) -> tuple[str, Page, list[Panel]]:
    """The command for the font size, the page at that size, and the table's panels on it."""
    panels = fit_to_page(table, _SMALL)
    if len(panels) == 1 and not _has_wrapped_cells(panels[0]):
        return r"\small", _SMALL, panels
    for size, page in _SMALLER:
        panels = fit_to_page(table, page)
        if len(panels) == 1:
            return size, page, panels
    return r"\footnotesize", _FOOTNOTE, fit_to_page(table, _FOOTNOTE)


def _has_wrapped_cells(panel: Panel) -> bool:
    """Whether a cell after the labels needs more than one line."""
    return any(_cells(row, panel)[1] > 1 for row in panel.table.rows)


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
    cells, cell_height = _cells(row, panel)
    indent = 0.0
    lead = ""
    if isinstance(label, Nested):
        indent = page.indent
        lead = r"\quad "

    room = panel.widths[0] - indent
    if cells and width_in_em(label) <= room + _SLACK:
        return [_line([lead + escape(label), *cells])], cell_height
    if cells and room >= max([_NARROWEST_PARAGRAPH, *map(width_in_em, label.split())]):
        height = len(wrap(label, room, width_in_em))
        return [_line([lead + _paragraph(label, room), *cells])], max(height, cell_height)

    across = page.total(panel.widths) - indent
    lines = [_line([rf"{lead}\makebox[0pt][l]{{{_paragraph(label, across)}}}"])]
    height = math.ceil(width_in_em(label) / across)
    if cells:
        lines.append(_line(["", *cells]))
        height += cell_height
    return lines, height


def _cells(row: Sequence[str], panel: Panel) -> tuple[list[str], int]:
    """The source of the cells after the label, and the most lines that one takes."""
    cells = []
    height = 1
    for cell, width in zip(row[1:], panel.widths[1:], strict=False):
        if width_in_em(cell) <= width + _SLACK:
            cells.append(escape(cell))
        else:
            cells.append(_paragraph(cell, width))
            height = max(height, len(wrap(cell, width, width_in_em)))
    return cells, height


def _paragraph(text: str, width: float) -> str:
    return rf"\parbox[t]{{{width:.1f}em}}{{\raggedright {escape(text)}\strut}}"
