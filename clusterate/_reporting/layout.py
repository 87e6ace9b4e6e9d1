"""Fits a table to a page. Headings wrap and labels give way; a table that is still too wide is cut into panels."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from clusterate._reporting.document import Nested, Table

_Run = tuple[str, range]  # a span's title and its columns, which are never parted


@dataclass(frozen=True)
class Page:
    """Lengths are in the unit of `measure`."""

    measure: Callable[[str], float]
    width: float
    gap: float
    indent: float
    narrowest_label: float
    wraps_labels: bool = False  # or else a label that is too long gets a line of its own, and needs no room

    def total(self, widths: Sequence[float]) -> float:
        return sum(widths) + self.gap * (len(widths) - 1)

    def label_width(self, label: str) -> float:
        return self.measure(label) + self.indent * isinstance(label, Nested)


@dataclass(frozen=True)
class Panel:
    """Every figure fits its column. Labels and headings may not."""

    table: Table
    widths: list[float]


def fit_to_page(table: Table, page: Page) -> list[Panel]:
    if table.ends_in_gloss and page.total([_widest_label(table, page), *_narrow_widths(table, page)[1:]]) > page.width:
        table = replace(_select(table, runs_of(table)[:-1]), ends_in_gloss=False)
    narrow = _narrow_widths(table, page)
    if page.total(narrow) > page.width:  # there will be panels anyway, so the labels need not be squeezed
        narrow[0] = max(narrow[0], min(_widest_label(table, page), page.width / 5))
    return [_widen(_select(table, runs), page) for runs in _cut(runs_of(table), narrow, page)]


def runs_of(table: Table) -> list[_Run]:
    spans = table.spans or [("", 1)] * (len(table.header) - 1)
    edges = pairwise(accumulate((length for _, length in spans), initial=1))
    return [(title, range(*ends)) for (title, _), ends in zip(spans, edges, strict=True)]


def _select(table: Table, runs: Sequence[_Run]) -> Table:
    columns = [0, *(column for _, run in runs for column in run)]
    return replace(
        table,
        header=[table.header[column] for column in columns],
        rows=[row if len(row) == 1 else [row[column] for column in columns] for row in table.rows],
        align="".join(table.align[column] for column in columns),
        spans=[(title, len(run)) for title, run in runs] if any(title for title, _ in runs) else (),
    )


def _widest_label(table: Table, page: Page) -> float:
    return max(page.label_width(row[0]) for row in (table.header, *table.rows) if len(row) > 1)


def _narrow_widths(table: Table, page: Page) -> list[float]:
    columns = list(zip(table.header, *(row for row in table.rows if len(row) > 1), strict=True))
    widths = [min(_widest_label(table, page), page.narrowest_label)]
    widths += [_widest([*heading.split(), *cells], page) for heading, *cells in columns[1:]]
    for title, run in runs_of(table):
        _stretch(widths, run, min(_widest(title.split(), page), page.width / 3), page)
    return widths


def _widest(texts: Iterable[str], page: Page) -> float:
    return max(map(page.measure, texts), default=0)


def _stretch(widths: list[float], run: range, wanted: float, page: Page) -> None:
    widths[run.start] += max(wanted - page.total(widths[run.start : run.stop]), 0)


def _cut(runs: list[_Run], widths: list[float], page: Page) -> list[list[_Run]]:
    """The fewest panels of about equally many runs, so that no column is left by itself."""
    for n_panels in range(1, len(runs)):
        edges = (math.ceil(len(runs) * panel / n_panels) for panel in range(n_panels + 1))
        panels = [runs[start:stop] for start, stop in pairwise(edges)]
        if all(page.total([widths[0], *widths[p[0][1].start : p[-1][1].stop]]) <= page.width for p in panels):
            return panels
    return [[run] for run in runs]


def _widen(table: Table, page: Page) -> Panel:
    """Spare room goes to the labels, then to headings that would otherwise wrap."""
    widths = _narrow_widths(table, page)
    room = max(widths[0] + page.width - page.total(widths), widths[0])
    labels = [page.label_width(row[0]) for row in (table.header, *table.rows) if len(row) > 1]
    widths[0] = max(width if width <= room else room if page.wraps_labels else widths[0] for width in labels)
    headings = [(heading, range(column, column + 1)) for column, heading in enumerate(table.header) if column]
    for titles in (headings, runs_of(table)):
        wider = list(widths)
        for title, run in titles:
            _stretch(wider, run, page.measure(title), page)
        if page.total(wider) <= page.width:
            widths = wider
    return Panel(table, widths)


def wrap(text: str, width: float, measure: Callable[[str], float]) -> list[str]:
    """Only a word that is longer than a whole line is broken."""
    lines = [""]
    for word in text.split():
        if lines[-1] and measure(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
            continue
        lines += [""] * bool(lines[-1])
        for piece in [word] if measure(word) <= width else word:
            if lines[-1] and measure(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] += piece
    return lines
