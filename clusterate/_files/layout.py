"""Cut the table out of a grid of cells, for text files and workbooks alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._errors import DataError
from clusterate._files.cells import AnyColumn, Grid, OnDemand
from clusterate._files.footer import without_footer
from clusterate._files.header import find_first_data_row, find_header
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, counted, phrase, warning


@dataclass(frozen=True)
class Body:
    """What lies under the column names."""

    positions: list[int]  # of the columns in the grid
    columns: Sequence[AnyColumn]
    n_rows: int
    last_row: list[str] | None = None  # if it is known without reading every column


@dataclass(frozen=True)
class Layout:
    names: list[str]
    columns: Sequence[AnyColumn]
    header: int  # this and `rows` are positions in the grid
    rows: Ints
    filled_width: int  # up to the last column that has a name or a value


def find_top(grid: Grid, options: ReadOptions, notes: list[Message]) -> tuple[int, int]:
    """The positions of the column names and of the first row of data."""
    header_row, first_data_row = options.header_row, options.first_data_row
    if header_row is not None and (header_row > len(grid.widths) or not any(grid.row(header_row - 1))):
        cause = phrase("{header_row} is an empty row.", header_row=header_row)
        raise DataError(cause, "Rows are counted from 1, the empty ones included.")
    header = find_header(grid, notes) if header_row is None else header_row - 1
    if first_data_row is None:
        return header, find_first_data_row(grid, header, notes)
    if not header + 1 < first_data_row <= len(grid.widths):
        where = f"below the column names in row {header + 1}, and within the file"
        raise DataError(phrase("{first_data_row} must be {}.", where, first_data_row=first_data_row))
    return header, first_data_row - 1


def find_table(grid: Grid, options: ReadOptions, notes: list[Message]) -> Layout:
    header, first_row = find_top(grid, options, notes)
    positions = sorted({at for at, name in enumerate(grid.row(header)) if name} | grid.filled_columns(first_row))
    columns = OnDemand(len(positions), lambda index: grid.column(positions[index], first_row))
    return cut_table(grid.row(header), header, first_row, Body(positions, columns, len(grid.widths) - first_row), notes)


def cut_table(header_cells: list[str], header: int, first_row: int, body: Body, notes: list[Message]) -> Layout:
    names = [header_cells[at] if at < len(header_cells) else "" for at in body.positions]
    rows = _data_rows(names, body, first_row, notes)

    def column(index: int) -> AnyColumn:
        return body.columns[index] if len(rows) == body.n_rows else body.columns[index].take(rows)

    kept = [i for i, name in enumerate(names) if name or not _rows_like([""], [column(i)], len(rows)).all()]
    columns = OnDemand(len(kept), lambda index: column(kept[index]))
    return Layout([names[index] for index in kept], columns, header, rows + first_row, body.positions[kept[-1]] + 1)


def _rows_like(words: list[str], columns: Sequence[AnyColumn], n_rows: int) -> Mask:
    """It stops at the first column that settles it, and looks at the text of numbers last."""
    is_like = np.ones(n_rows, dtype=bool)
    for is_exact in (False, True):
        for index, word in enumerate(words):
            if not is_like.any():
                return is_like
            is_like &= (columns[index].cells if is_exact else columns[index]).may_hold(word)
    return is_like


def _data_rows(names: list[str], body: Body, first_row: int, notes: list[Message]) -> Ints:
    empty, repeats_header = (_rows_like(words, body.columns, body.n_rows) for words in ([""] * len(names), names))
    if repeats_header.any():
        skipped = f"Skipped {counted(int(repeats_header.sum()), 'row')} with the column names repeated"
        cause = f"{skipped}, first row {first_row + int(repeats_header.argmax()) + 1:,}."
        notes.append(warning("skipped_rows", f"{cause} The rows on both sides were read as one table."))
    rows = np.flatnonzero(~empty & ~repeats_header)
    if not len(rows):
        raise DataError("There are no rows of data under the column names.", "Export the data again.")
    return without_footer(body.columns, rows, first_row, body.last_row if rows[-1] == body.n_rows - 1 else None, notes)
