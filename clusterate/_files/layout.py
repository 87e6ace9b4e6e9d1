"""Cut the table out of a grid of cells, for text files and workbooks alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clusterate._errors import DataError, counted, warn
from clusterate._files.cells import Column, Grid, Positions
from clusterate._files.footer import without_footer
from clusterate._files.header import find_first_data_row, find_header


@dataclass(frozen=True)
class Layout:
    names: list[str]
    columns: list[Column]
    header: int  # this and `rows` are positions in the grid
    rows: Positions
    filled_width: int  # up to the last column that has a name or a value


def find_table(grid: Grid, header_row: int | None) -> Layout:
    if header_row is not None and (header_row > len(grid.widths) or not any(grid.row(header_row - 1))):
        raise DataError(f"header_row={header_row} is an empty row. Rows are counted from 1, the empty ones included.")
    header = find_header(grid) if header_row is None else header_row - 1
    first_row = find_first_data_row(grid, header)

    names = dict(enumerate(grid.row(header)))
    positions = sorted({at for at, name in names.items() if name} | grid.filled_columns(first_row))
    columns = [grid.column(at, first_row) for at in positions]
    rows = _data_rows([names.get(at, "") for at in positions], columns, first_row)
    if len(rows) < len(grid.widths) - first_row:
        columns = [column.take(rows) for column in columns]

    kept = {at: column for at, column in zip(positions, columns, strict=True) if names.get(at) or any(column.words)}
    return Layout([names.get(at, "") for at in kept], list(kept.values()), header, rows + first_row, max(kept) + 1)


def _data_rows(names: list[str], columns: Sequence[Column], first_row: int) -> Positions:
    empty = np.ones(len(columns[0].codes), dtype=bool)
    repeats_header = empty.copy()
    for name, column in zip(names, columns, strict=True):
        if empty.any():
            empty &= column.holds("")
        if repeats_header.any():
            repeats_header &= column.holds(name)
    if repeats_header.any():
        warn(
            f"Skipped {counted(int(repeats_header.sum()), 'row')} with the column names repeated, first row "
            f"{first_row + int(repeats_header.argmax()) + 1:,}. The rows on both sides were read as one table."
        )
    rows = np.flatnonzero(~empty & ~repeats_header)
    if not len(rows):
        raise DataError("There are no rows of data under the column names. Export the data again.")
    return without_footer(columns, rows, first_row)
