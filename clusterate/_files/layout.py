"""Cut the table out of a grid of cells, for text files and workbooks alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clusterate._arrays import Ints
from clusterate._errors import DataError
from clusterate._files.cells import CellColumn, Grid
from clusterate._files.footer import without_footer
from clusterate._files.header import find_first_data_row, find_header
from clusterate._messages import Message, counted, phrase, warning


@dataclass(frozen=True)
class Layout:
    names: list[str]
    columns: list[CellColumn]
    header: int  # this and `rows` are positions in the grid
    rows: Ints
    filled_width: int  # up to the last column that has a name or a value


def find_table(grid: Grid, header_row: int | None, notes: list[Message]) -> Layout:
    if header_row is not None and (header_row > len(grid.widths) or not any(grid.row(header_row - 1))):
        cause = phrase("{header_row} is an empty row.", header_row=header_row)
        raise DataError(cause, "Rows are counted from 1, the empty ones included.")
    header = find_header(grid, notes) if header_row is None else header_row - 1
    first_row = find_first_data_row(grid, header, notes)

    names = dict(enumerate(grid.row(header)))
    positions = sorted({at for at, name in names.items() if name} | grid.filled_columns(first_row))
    columns = [grid.column(at, first_row) for at in positions]
    rows = _data_rows([names.get(at, "") for at in positions], columns, first_row, notes)
    if len(rows) < len(grid.widths) - first_row:
        columns = [column.take(rows) for column in columns]

    kept = {at: column for at, column in zip(positions, columns, strict=True) if names.get(at) or any(column.words)}
    return Layout([names.get(at, "") for at in kept], list(kept.values()), header, rows + first_row, max(kept) + 1)


def _data_rows(names: list[str], columns: Sequence[CellColumn], first_row: int, notes: list[Message]) -> Ints:
    empty = np.ones(len(columns[0].codes), dtype=bool)
    repeats_header = empty.copy()
    for name, column in zip(names, columns, strict=True):
        if empty.any():
            empty &= column.holds("")
        if repeats_header.any():
            repeats_header &= column.holds(name)
    if repeats_header.any():
        skipped = f"Skipped {counted(int(repeats_header.sum()), 'row')} with the column names repeated"
        cause = f"{skipped}, first row {first_row + int(repeats_header.argmax()) + 1:,}."
        notes.append(warning("skipped_rows", f"{cause} The rows on both sides were read as one table."))
    rows = np.flatnonzero(~empty & ~repeats_header)
    if not len(rows):
        raise DataError("There are no rows of data under the column names.", "Export the data again.")
    return without_footer(columns, rows, first_row, notes)
