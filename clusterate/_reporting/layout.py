"""Fits a table to a page. Headings wrap and labels give way; a table that is still too wide is cut into panels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from clusterate._reporting.document import Nested, NumberCell, Table

CONTINUED = "(continued)"  # over each panel after the first
_NARROWEST_TEXT = 12  # em, for a cell of words that wraps
_FEWEST_ROWS_ON_A_PAGE = 4


class ColumnRun(NamedTuple):
    """Neighbouring columns under one title, which stay together if they fit a page."""

    title: str
    columns: range


@dataclass(frozen=True)
class Page:
    """The room that a format has for a table. Lengths are in the unit of `measure`."""

    measure: Callable[[str], float]
    width: float
    gap: float  # between two columns
    indent: float  # of a nested label
    narrowest_label: float
    wraps_cells: bool = False  # or else a label that is too long gets a line of its own, and needs no room
    boldness: float = 1.0  # how much wider a heading is than other text

    def total(self, widths: Sequence[float]) -> float:
        """The width of these columns with the gaps between them."""
        return sum(widths) + self.gap * (len(widths) - 1)

    def run_width(self, widths: Sequence[float], columns: range) -> float:
        """The width of some neighbouring columns, given the widths of all."""
        return self.total(widths[columns.start : columns.stop])

    def label_width(self, label: str) -> float:
        """The label's width with its indent."""
        if isinstance(label, Nested):
            return self.measure(label) + self.indent
        return self.measure(label)

    def heading_width(self, heading: str) -> float:
        return self.boldness * self.measure(heading)

    def word_width(self, text: str) -> float:
        """The room that keeps each word of the text whole, or else as much as one column may have."""
        widest = max(map(self.measure, text.split()), default=0)
        return min(widest, 0.7 * self.width / self.boldness)

    def least_width(self, cell: str) -> float:
        """The room that a cell needs. A number is never broken."""
        if self.wraps_cells and not isinstance(cell, NumberCell):
            return min(self.measure(cell), max(self.word_width(cell), _NARROWEST_TEXT))
        return self.measure(cell)


@dataclass(frozen=True)
class Panel:
    """The labels and some columns of a table. Every number fits its column, but words may need to wrap."""

    table: Table
    widths: list[float]


def fit_to_page(table: Table, page: Page) -> list[Panel]:
    """The table as one panel or several. Where cells cannot wrap, a column of glosses is the first thing to go."""
    if table.ends_in_gloss and not page.wraps_cells:
        with_whole_labels = [max(_label_widths(table, page)), *_narrow_widths(table, page)[1:]]
        if page.total(with_whole_labels) > page.width:
            table = replace(_select(table, runs_of(table)[:-1]), ends_in_gloss=False)
    widths = _narrow_widths(table, page)
    if page.total(widths) > page.width:  # there will be panels anyway, so the labels need not be squeezed
        roomy = min(max(_label_widths(table, page)), page.width / 5)
        widths[0] = max(widths[0], roomy)
        table = _with_spans_that_fit(table, widths[0], page)
        widths[1:] = _narrow_widths(table, page)[1:]
    return [_widen(_select(table, runs), page) for runs in _cut(runs_of(table), widths, page)]


def runs_of(table: Table) -> list[ColumnRun]:
    """The columns after the labels, by span. A column under no span is a run with no title."""
    runs = []
    start = 1
    for title, n_columns in table.spans:
        runs.append(ColumnRun(title, range(start, start + n_columns)))
        start += n_columns
    return runs + _one_by_one(range(start, len(table.header)))


def _one_by_one(columns: range) -> list[ColumnRun]:
    return [ColumnRun("", range(column, column + 1)) for column in columns]


def _select(table: Table, runs: Sequence[ColumnRun]) -> Table:
    """The table with only its labels and the columns of these runs."""
    columns = [0]
    for run in runs:
        columns += run.columns
    rows = []
    for row in table.rows:
        if len(row) == 1:
            rows.append(row)
        else:
            rows.append([row[column] for column in columns])
    spans = []
    if any(run.title for run in runs):
        spans = [(run.title, len(run.columns)) for run in runs]
    return replace(
        table,
        header=[table.header[column] for column in columns],
        rows=rows,
        align="".join(table.align[column] for column in columns),
        spans=spans,
    )


def _label_widths(table: Table, page: Page) -> list[float]:
    """The widths of the labels that have cells beside them, with that of their heading."""
    labels = [row[0] for row in table.rows if len(row) > 1]
    return [page.heading_width(table.header[0]), *map(page.label_width, labels)]


def _narrow_widths(table: Table, page: Page) -> list[float]:
    """The least width of each column: room for every figure, and for each word of a heading."""
    full_rows = [row for row in table.rows if len(row) > 1]
    columns = list(zip(table.header, *full_rows, strict=True))
    widths = [min(max(_label_widths(table, page)), page.narrowest_label)]
    for heading, *cells in columns[1:]:
        widths.append(max([page.boldness * page.word_width(heading), *map(page.least_width, cells)]))
    for run in runs_of(table):
        widest_word = page.boldness * page.word_width(run.title)
        _stretch(widths, run.columns, min(widest_word, page.width / 3), page)
    return widths


def _stretch(widths: list[float], columns: range, wanted: float, page: Page) -> None:
    """Widen the first of `columns`, if need be, until together they are as wide as `wanted`."""
    widths[columns.start] += max(wanted - page.run_width(widths, columns), 0)


def _with_spans_that_fit(table: Table, label_width: float, page: Page) -> Table:
    """The table, in which a span too wide for the page is cut into several with the same title."""
    if not table.spans:
        return table
    widths = [label_width, *_narrow_widths(table, page)[1:]]
    spans = []
    for title, columns in runs_of(table):
        spans += [(title, len(piece)) for piece in _cut(_one_by_one(columns), widths, page)]
    return replace(table, spans=spans)


def _cut(runs: list[ColumnRun], widths: list[float], page: Page) -> list[list[ColumnRun]]:
    """The fewest panels. They are about equally wide if they can be, so that no column is left by itself."""
    filled = [runs[:1]]
    for run in runs[1:]:
        if _fits([*filled[-1], run], widths, page):
            filled[-1].append(run)
        else:
            filled.append([run])
    if len(filled) == 1:
        return filled
    even = _evenly(runs, len(filled), widths, page)
    if all(_fits(panel, widths, page) for panel in even):
        return even
    return filled


def _evenly(runs: list[ColumnRun], n_panels: int, widths: list[float], page: Page) -> list[list[ColumnRun]]:
    """The runs, grouped by which of `n_panels` equal lengths each starts in."""
    run_widths = [page.run_width(widths, run.columns) + page.gap for run in runs]
    panels: dict[int, list[ColumnRun]] = {}
    for run, start in zip(runs, accumulate(run_widths, initial=0), strict=False):
        panels.setdefault(math.floor(n_panels * start / sum(run_widths)), []).append(run)
    return list(panels.values())


def _fits(runs: list[ColumnRun], widths: list[float], page: Page) -> bool:
    """Whether these neighbouring runs fit the page beside the labels."""
    figure_widths = widths[runs[0].columns.start : runs[-1].columns.stop]
    return page.total([widths[0], *figure_widths]) <= page.width


def _widen(table: Table, page: Page) -> Panel:
    """The table with its final widths. Spare room goes to the labels, then to cells and headings that would wrap."""
    widths = _narrow_widths(table, page)
    room = max(widths[0] + page.width - page.total(widths), widths[0])
    width_if_too_long = room if page.wraps_cells else widths[0]
    needed = []
    for width in _label_widths(table, page):
        if width <= room:
            needed.append(width)
        else:
            needed.append(width_if_too_long)
    widths[0] = max(needed)

    for row in table.rows:
        for column, cell in enumerate(row[1:], start=1):
            spare = max(page.width - page.total(widths), 0)
            widths[column] += min(max(page.measure(cell) - widths[column], 0), spare)

    headings = [ColumnRun(table.header[column], range(column, column + 1)) for column in range(1, len(table.header))]
    for runs in (headings, runs_of(table)):
        wider = list(widths)
        for run in runs:
            _stretch(wider, run.columns, page.heading_width(run.title), page)
        if page.total(wider) <= page.width:
            widths = wider
    return Panel(table, widths)


def wrap(text: str, width: float, measure: Callable[[str], float]) -> list[str]:
    """The text's lines, of which there is at least one. Only a word that is longer than a whole line is broken."""
    lines = []
    line = ""
    for word in text.split():
        if line and measure(f"{line} {word}") <= width:
            line += f" {word}"
            continue
        if line:
            lines.append(line)
        if measure(word) <= width:
            line = word
            continue
        line = ""
        for character in word:
            if line and measure(line + character) > width:
                lines.append(line)
                line = ""
            line += character
    return [*lines, line]


def rows_kept_with_next(table: Table) -> list[bool]:
    """For each row, whether no page may end after it.

    A short table stays whole. A long one may break, but not near its ends, nor after a heading or the head of a group.
    """
    n_rows = len(table.rows)
    kept = []
    for position, (row, following) in enumerate(pairwise(table.rows), start=1):
        is_near_an_end = min(position, n_rows - position) < _FEWEST_ROWS_ON_A_PAGE
        heads_a_group = len(row) == 1 or (isinstance(following[0], Nested) and not isinstance(row[0], Nested))
        kept.append(is_near_an_end or heads_a_group)
    if table.rows:
        kept.append(bool(table.footnote))
    return kept
