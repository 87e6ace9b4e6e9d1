"""What a workbook's archive tells of a sheet, and python-calamine does not."""

from dataclasses import dataclass, field

from clusterate._files.cells import Cell
from clusterate._limits import MAX_SHEET_CELLS
from clusterate._messages import Message


@dataclass
class SheetDetails:
    """How far a sheet's values reach, and which of its cells are merged. Each format's module fills it in."""

    n_rows: int = 0
    n_columns: int = 0
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # top row, bottom row and column, from 0
    lighter_workbook: bytes | None = None  # a copy to load the sheet from, if the original may fill the memory

    def reach(self, n_rows: int, n_columns: int) -> None:
        """Take in a value in this row and column, counted from 1."""
        self.n_rows = max(self.n_rows, n_rows)
        self.n_columns = max(self.n_columns, n_columns)

    @property
    def n_cells(self) -> int:
        return self.n_rows * self.n_columns

    @property
    def is_too_large(self) -> bool:
        """python-calamine holds every cell up to the furthest value, and cannot recover from a lack of memory."""
        return self.n_cells > MAX_SHEET_CELLS

    def mend(self, rows: list[list[Cell]], notes: list[Message]) -> None:
        """Correct the cells that python-calamine gave, where the format tells better."""

    def note_rounded_ids(self, notes: list[Message]) -> None:
        """Warn of numbers that the spreadsheet has rounded, where the format shows them."""


def set_cell(row: list[Cell], column: int, cell: Cell) -> None:
    """Put a cell in a row, which is lengthened if it is too short."""
    n_lacking = column + 1 - len(row)
    row.extend([""] * n_lacking)
    row[column] = cell
