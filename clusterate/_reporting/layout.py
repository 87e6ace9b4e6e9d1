"""Fits a table to a page. Headings wrap and labels give way; a table that is still too wide is cut into panels."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from clusterate._reporting.document import Nested, Table


class ColumnRun(NamedTuple):
    """Neighbouring columns under one title, which are never parted."""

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
    wraps_labels: bool = False  # or else a label that is too long gets a line of its own, and needs no room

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


@dataclass(frozen=True)
class Panel:
    """The labels and some columns of a table. Every figure fits its column, but labels and headings may not."""

    table: Table
    widths: list[float]


def fit_to_page(table: Table, page: Page) -> list[Panel]:
    """The table as one panel or several. A last column that only glosses the labels is the first thing to go."""
    if table.ends_in_gloss:
        with_whole_labels = [max(_label_widths(table, page)), *_narrow_widths(table, page)[1:]]
        if page.total(with_whole_labels) > page.width:
            table = replace(_select(table, runs_of(table)[:-1]), ends_in_gloss=False)
    widths = _narrow_widths(table, page)
    if page.total(widths) > page.width:  # there will be panels anyway, so the labels need not be squeezed
        roomy = min(max(_label_widths(table, page)), page.width / 5)
        widths[0] = max(widths[0], roomy)
    return [_widen(_select(table, runs), page) for runs in _cut(runs_of(table), widths, page)]


def runs_of(table: Table) -> list[ColumnRun]:
    """The columns after the labels, by span. In a table without spans, each column is a run with no title."""
    if not table.spans:
        return [ColumnRun("", range(column, column + 1)) for column in range(1, len(table.header))]
    runs = []
    start = 1
    for title, n_columns in table.spans:
        runs.append(ColumnRun(title, range(start, start + n_columns)))
        start += n_columns
    return runs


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
    return [page.label_width(row[0]) for row in (table.header, *table.rows) if len(row) > 1]


def _narrow_widths(table: Table, page: Page) -> list[float]:
    """The least width of each column: room for every figure, and for each word of a heading."""
    full_rows = [row for row in table.rows if len(row) > 1]
    columns = list(zip(table.header, *full_rows, strict=True))
    widths = [min(max(_label_widths(table, page)), page.narrowest_label)]
    for heading, *cells in columns[1:]:
        widths.append(_widest([*heading.split(), *cells], page))
    for run in runs_of(table):
        widest_word = _widest(run.title.split(), page)
        _stretch(widths, run.columns, min(widest_word, page.width / 3), page)
    return widths


def _widest(texts: Iterable[str], page: Page) -> float:
    return max(map(page.measure, texts), default=0)


def _stretch(widths: list[float], columns: range, wanted: float, page: Page) -> None:
    """Widen the first of `columns`, if need be, until together they are as wide as `wanted`."""
    widths[columns.start] += max(wanted - page.run_width(widths, columns), 0)


def _cut(runs: list[ColumnRun], widths: list[float], page: Page) -> list[list[ColumnRun]]:
    """The fewest panels of about equally many runs, so that no column is left by itself."""
    for n_panels in range(1, len(runs)):
        edges = [math.ceil(len(runs) * panel / n_panels) for panel in range(n_panels + 1)]
        panels = [runs[start:stop] for start, stop in pairwise(edges)]
        if all(_fits(panel, widths, page) for panel in panels):
            return panels
    return [[run] for run in runs]


def _fits(runs: list[ColumnRun], widths: list[float], page: Page) -> bool:
    """Whether these neighbouring runs fit the page beside the labels."""
    figure_widths = widths[runs[0].columns.start : runs[-1].columns.stop]
    return page.total([widths[0], *figure_widths]) <= page.width


def _widen(table: Table, page: Page) -> Panel:
    """The table with its final widths. Spare room goes to the labels, then to headings that would otherwise wrap."""
    widths = _narrow_widths(table, page)
    room = max(widths[0] + page.width - page.total(widths), widths[0])
    width_if_too_long = room if page.wraps_labels else widths[0]
    needed = []
    for width in _label_widths(table, page):
        if width <= room:
            needed.append(width)
        else:
            needed.append(width_if_too_long)
    widths[0] = max(needed)

    headings = [ColumnRun(table.header[column], range(column, column + 1)) for column in range(1, len(table.header))]
    for runs in (headings, runs_of(table)):
        wider = list(widths)
        for run in runs:
            _stretch(wider, run.columns, page.measure(run.title), page)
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
