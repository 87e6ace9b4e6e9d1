"""Cut the table out of a grid of cells, for text files and workbooks alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._errors import DataError
from clusterate._files.cells import AnyColumn, Grid, LazyList
from clusterate._files.footer import without_footer
from clusterate._files.header import find_first_data_row, find_header
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, counted, phrase, warning


@dataclass(frozen=True)
class TableBody:
    """What lies under the column names, with any empty rows, notes and totals still in it."""

    positions: list[int]  # of the columns in the grid
    columns: Sequence[AnyColumn]
    n_rows: int
    last_row: list[str] | None = None  # if it is known without reading every column


@dataclass(frozen=True)
class LocatedTable:
    """The names and columns of the data, and where in the grid they were."""

    names: list[str]
    columns: Sequence[AnyColumn]
    header: int  # this and `rows` are positions in the grid
    rows: Ints
    filled_width: int  # up to the last column that has a name or a value


def find_top(grid: Grid, options: ReadOptions, notes: list[Message]) -> tuple[int, int]:
    """The positions of the column names and of the first row of data. Options count from 1, and positions from 0."""
    if options.header_row is None:
        header = find_header(grid, notes)
    else:
        header = options.header_row - 1
        if header >= grid.n_rows or not any(grid.row(header)):
            cause = phrase("{header_row} is an empty row.", header_row=options.header_row)
            raise DataError(cause, "Rows are counted from 1, the empty ones included.")

    if options.first_data_row is None:
        return header, find_first_data_row(grid, header, notes)
    first_row = options.first_data_row - 1
    if not header < first_row < grid.n_rows:
        where = f"below the column names in row {header + 1}, and within the file"
        raise DataError(phrase("{first_data_row} must be {}.", where, first_data_row=options.first_data_row))
    return header, first_row


def find_table(grid: Grid, options: ReadOptions, notes: list[Message]) -> LocatedTable:
    """The table in a grid that holds the whole file or sheet."""
    header, first_row = find_top(grid, options, notes)
    header_cells = grid.row(header)
    named = {position for position, name in enumerate(header_cells) if name}
    positions = sorted(named | grid.filled_columns(first_row))
    columns = LazyList(len(positions), lambda index: grid.column(positions[index], first_row))
    body = TableBody(positions, columns, grid.n_rows - first_row)
    return cut_table(header_cells, header, first_row, body, notes)


def cut_table(
    header_cells: list[str], header: int, first_row: int, body: TableBody, notes: list[Message]
) -> LocatedTable:
    """The body's rows of data, in the columns that have a name or a value."""
    name_at = dict(enumerate(header_cells))
    names = [name_at.get(position, "") for position in body.positions]
    rows = _data_rows(names, body, first_row, notes)

    def data_of(index: int) -> AnyColumn:
        column = body.columns[index]
        if len(rows) == body.n_rows:
            return column
        return column.take(rows)

    def is_empty(index: int) -> bool:
        return bool(_rows_equal_to([""], [data_of(index)], len(rows)).all())

    kept = [index for index, name in enumerate(names) if name or not is_empty(index)]
    return LocatedTable(
        names=[names[index] for index in kept],
        columns=LazyList(len(kept), lambda index: data_of(kept[index])),
        header=header,
        rows=rows + first_row,
        filled_width=body.positions[kept[-1]] + 1,
    )


def _rows_equal_to(words: list[str], columns: Sequence[AnyColumn], n_rows: int) -> Mask:
    """Which rows hold these words, one in each column.

    Columns are read on demand, so it stops at the first one that settles it, and looks at the text of numbers last.
    """
    is_equal = np.ones(n_rows, dtype=bool)
    for index, word in enumerate(words):
        if not is_equal.any():
            return is_equal
        is_equal &= columns[index].may_hold(word)
    for index, word in enumerate(words):
        if not is_equal.any():
            return is_equal
        is_equal &= columns[index].cells.holds(word)
    return is_equal


def _data_rows(names: list[str], body: TableBody, first_row: int, notes: list[Message]) -> Ints:
    """The positions in the body of the rows that are not empty, the names again, or a note or total at the end."""
    empty = _rows_equal_to([""] * len(names), body.columns, body.n_rows)
    repeats_header = _rows_equal_to(names, body.columns, body.n_rows)
    if repeats_header.any():
        skipped = f"Skipped {counted(int(repeats_header.sum()), 'row')} with the column names repeated"
        cause = f"{skipped}, first row {first_row + int(repeats_header.argmax()) + 1:,}."
        notes.append(warning("skipped_rows", f"{cause} The rows on both sides were read as one table."))
    rows = np.flatnonzero(~empty & ~repeats_header)
    if not len(rows):
        raise DataError("There are no rows of data under the column names.", "Export the data again.")
    last_row_is_kept = rows[-1] == body.n_rows - 1
    last_row = body.last_row if last_row_is_kept else None
    return without_footer(body.columns, rows, first_row, last_row, notes)
