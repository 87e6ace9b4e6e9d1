"""Tables and flow diagrams in Word. Tables have rules above and below, as journals set them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from clusterate._reporting import unknown_font
from clusterate._reporting.document import Flow, Table
from clusterate._reporting.figures import arms_fit_across, stage_widths
from clusterate._reporting.layout import CONTINUED, Page, Panel, rows_kept_with_next, runs_of
from clusterate._reporting.word_cells import (
    CELL_MARGIN,
    TEXT_WIDTH,
    add_gap,
    add_text,
    keep_with_next,
    make_low,
    mark_row,
    new_grid,
    rule,
    write,
)

_USUAL_SIZE = 9  # points
_SMALL_SIZE = 8
_TABLE_GAP = 2 * CELL_MARGIN + 1  # the fewest points between two columns, of which one allows for rounding
_BOX_GAP = 14  # points between two boxes of a flow diagram
_WIDEST_BOX = 200  # points
# python-docx's WD_ALIGN_VERTICAL
_IN_MIDDLE = 1
_AT_BOTTOM = 3


def add_caption(file: Any, caption: str) -> None:
    if caption:
        add_text(file.add_paragraph(style="Caption"), caption)


def add_table(file: Any, table: Table) -> None:
    """Add the table, in smaller type if its labels would wrap, and in panels if it is still too wide."""
    size = _USUAL_SIZE
    panels = unknown_font.fit(table, _page(size))
    labels = [row[0] for row in table.rows if len(row) > 1]
    if len(panels) > 1 or any(_page(size).label_width(label) > panels[0].widths[0] for label in labels):
        size = _SMALL_SIZE
        panels = unknown_font.fit(table, _page(size))

    add_caption(file, table.caption)
    for panel in panels[:-1]:
        _add_panel(file, replace(panel, table=replace(panel.table, footnote="")), size)
        add_caption(file, CONTINUED)
    _add_panel(file, panels[-1], size)
    if table.footnote:
        add_text(file.add_paragraph(style="Table Note"), table.footnote)
    else:
        add_gap(file)


def _page(size: float) -> Page:
    """The room for a table in type of `size` points, whose outer columns have margins too."""
    return unknown_font.page_of((TEXT_WIDTH - _TABLE_GAP) / size, gap=_TABLE_GAP / size)


def _add_panel(file: Any, panel: Panel, size: float) -> None:
    table = panel.table
    n_head_rows = 2 if table.spans else 1
    spare = TEXT_WIDTH - size * sum(panel.widths)
    gap = min(spare / len(panel.widths), 2 * _TABLE_GAP)
    grid = new_grid(file, n_head_rows + len(table.rows), [size * width + gap for width in panel.widths])
    rows = [row.cells for row in grid.rows]

    for cells in rows[:n_head_rows]:
        mark_row(cells[0], "tblHeader")
        keep_with_next(cells)
    if table.spans:
        _write_spans(rows[0], table, size)
    _write_headings(rows[n_head_rows - 1], table, size)
    for cells, row, is_kept in zip(rows[n_head_rows:], table.rows, rows_kept_with_next(table), strict=True):
        if is_kept:
            keep_with_next(cells)
        _write_row(cells, row, table, size)

    for cell in grid.rows[0].cells:
        rule(cell, "top")
    for cell in grid.rows[-1].cells:
        rule(cell, "bottom")


def _write_spans(cells: Sequence[Any], table: Table, size: float) -> None:
    for title, columns in runs_of(table):
        merged = cells[columns[0]].merge(cells[columns[-1]])
        write(merged, [title], "c", size, is_bold=True)
        if title:
            rule(merged, "bottom")
        merged.vertical_alignment = _AT_BOTTOM


def _write_headings(cells: Sequence[Any], table: Table, size: float) -> None:
    for cell, heading, align in zip(cells, table.header, table.align, strict=True):
        write(cell, [heading], align, size, is_bold=True)
        rule(cell, "bottom")
        cell.vertical_alignment = _AT_BOTTOM


def _write_row(cells: Sequence[Any], row: Sequence[str], table: Table, size: float) -> None:
    """Write a label and its figures. A label alone runs across the table in italics."""
    if len(row) == 1:
        merged = cells[0].merge(cells[-1])
        write(merged, row, table.align[0], size)
        merged.paragraphs[0].runs[0].italic = True
        return
    for cell, text, align in zip(cells, row, table.align, strict=False):
        write(cell, [text], align, size)


def add_flow(file: Any, flow: Flow) -> None:
    """Add a grid under the top box, in which each arm has a column, or else a row. An arrow leads to each box."""
    add_caption(file, flow.caption)
    page = unknown_font.page_of(TEXT_WIDTH / _SMALL_SIZE, gap=_BOX_GAP / _SMALL_SIZE)
    if arms_fit_across(flow, page):
        rows = _arms_as_columns(file, flow)
    else:
        beside_first_arrow = replace(page, width=page.width - 2 * page.gap)
        rows = _arms_as_rows(file, flow, stage_widths(flow, beside_first_arrow))
    keep_with_next(rows[0])
    _write_box(rows[0][0].merge(rows[0][-1]), flow.top)
    add_gap(file)


def _arms_as_columns(file: Any, flow: Flow) -> list[Sequence[Any]]:
    """The cells of a new grid, by row. The first row is left for the top box, and an empty column parts two arms."""
    n_arms = len(flow.columns)
    box_width = min((TEXT_WIDTH - _BOX_GAP * (n_arms - 1)) / n_arms, _WIDEST_BOX)
    widths = [box_width] + [_BOX_GAP, box_width] * (n_arms - 1)
    rows = [row.cells for row in new_grid(file, 1 + 2 * len(flow.stages), widths).rows]
    for arrow_row, box_row, stage in zip(rows[1::2], rows[2::2], flow.stages, strict=True):
        for arrow_cell, box_cell, lines in zip(arrow_row[::2], box_row[::2], stage, strict=True):
            write(arrow_cell, ["\N{DOWNWARDS ARROW}"], "c", _SMALL_SIZE)
            _write_box(box_cell, lines)
    for cells in rows[1:-1]:
        keep_with_next(cells)
    return rows


def _arms_as_rows(file: Any, flow: Flow, box_widths: Sequence[float]) -> list[Sequence[Any]]:
    """The cells of a new grid, by row. The arms branch from a line down its left, and a low row parts two."""
    widths: list[float] = [_BOX_GAP]
    for width in box_widths:
        widths += [_BOX_GAP, width * _SMALL_SIZE]
    rows = [row.cells for row in new_grid(file, 1 + 2 * len(flow.columns), widths).rows]
    for gap_row, box_row, boxes in zip(rows[1::2], rows[2::2], flow.columns, strict=True):
        for cell in gap_row:
            make_low(cell.paragraphs[0])
        keep_with_next(gap_row)
        rule(gap_row[1], "left")
        rule(box_row[1], "left")
        for arrow_cell, box_cell, lines in zip(box_row[1::2], box_row[2::2], boxes, strict=True):
            write(arrow_cell, ["\N{RIGHTWARDS ARROW}"], "c", _SMALL_SIZE)
            arrow_cell.vertical_alignment = _IN_MIDDLE
            _write_box(box_cell, lines)
    return rows


def _write_box(cell: Any, lines: Sequence[str]) -> None:
    write(cell, lines, "c", _SMALL_SIZE, is_bold=True)
    for edge in ("top", "left", "bottom", "right"):
        rule(cell, edge)
