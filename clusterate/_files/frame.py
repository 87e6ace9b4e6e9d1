"""A file's table with unique names and its labels. Each column gets its type when it is first used."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import infer_dtype

from clusterate._errors import DataError
from clusterate._files.cells import AnyColumn, CellColumn, FileTable, NumberColumn, OnDemand, clean
from clusterate._files.decimal_mark import Readings, choose_mark
from clusterate._files.options import ReadOptions
from clusterate._files.remarks import Remarks
from clusterate._files.stored_values import as_stored, text_cells
from clusterate._files.text_values import AnySeries, as_labels, as_numbers, as_parsed, as_written, remark_on_errors
from clusterate._messages import Message, Voice, first_few, warning


class Origin(NamedTuple):
    path: str
    stored: bytes  # for a checksum


class FileColumns:
    def __init__(
        self, table: FileTable, options: ReadOptions, notes: list[Message], voice: Voice, origin: Origin
    ) -> None:
        if not table.names or not table.n_rows:
            raise DataError("The file has no rows of data.", "Export it again.")
        self._table, self._decimal, self._voice, self.origin = table, options.decimal, voice, origin
        self.names, self.n_rows = _unique_names(table.names, notes), table.n_rows
        renamed = dict(zip(table.names, self.names, strict=True))
        self._codes, self._verbatim = options.missing_codes(self.names), options.kept_as_text(self.names)
        value_labels = {
            renamed[name]: {_label_key(value): label for value, label in labels.items()}
            for name, labels in table.value_labels.items()
            if labels and name in renamed
        }
        labels = {renamed[name]: label for name, label in table.variable_labels.items() if label and name in renamed}
        self.attrs: dict[str, Any] = {"value_labels": value_labels, "variable_labels": labels, "ambiguous_columns": {}}
        self._stages = OnDemand(len(self.names), self._first_stage)

    def to_frame(self, notes: list[Message]) -> pd.DataFrame:
        frame = pd.DataFrame(dict(zip(self.names, self.typed(range(len(self.names)), notes), strict=True)), copy=False)
        frame.attrs.update(self.attrs)
        return frame

    def typed(self, positions: Iterable[int], notes: list[Message]) -> list[AnySeries]:
        remarks = Remarks()
        found = [self._typed(self.names[at], self._stages[at], remarks) for at in positions]
        notes += remarks.notes()
        self.attrs["ambiguous_columns"] |= {name: why.worded(self._voice) for name, why in remarks.ambiguous.items()}
        return found

    def _first_stage(self, position: int) -> "AnySeries | Readings":
        """The column, if it settles its own type, and otherwise the ways to read it."""
        name, column = self.names[position], self._table.columns[position]
        codes, is_verbatim = self._codes[name], name in self._verbatim
        if (
            isinstance(column, NumberColumn)
            and not is_verbatim
            and (numbers := as_parsed(column, self._decimal, codes)) is not None
        ):
            return numbers
        cells = text_cells(column, force=is_verbatim) if isinstance(column, pd.Series) else column.cells
        if cells is None:
            assert isinstance(column, pd.Series)
            return as_stored(column, codes)
        if is_verbatim or name in self.attrs["value_labels"] or _declared_as_codes(column, cells):
            return as_written(cells, cells.among(["", *codes]))
        return Readings(cells, cells.among(["", *codes]))

    def _typed(self, name: str, readings: "AnySeries | Readings", remarks: Remarks) -> AnySeries:
        if not isinstance(readings, Readings):
            return readings
        remark_on_errors(name, readings, remarks)
        if not readings.mostly_numbers:
            return as_labels(name, readings, remarks)
        if mark := choose_mark(name, readings, self._decimal, lambda: self._marks, self._table.separator, remarks):
            return as_numbers(name, readings, mark, self._decimal is not None, self._codes[name], remarks)
        return as_written(readings.column, readings.missing)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file's numbers prove, for a column that cannot tell its own."""
        marks: set[str] = set()
        for stage, column in zip(self._stages, self._table.columns, strict=True):
            if isinstance(stage, Readings):
                marks |= stage.lent_marks(self._table.separator)
            elif isinstance(column, NumberColumn) and column.mark and stage.dtype.kind == "f":
                marks.add(column.mark)
        return marks


def _declared_as_codes(column: "AnyColumn | AnySeries", cells: CellColumn) -> bool:
    """Digits that a file declares to be text are codes. Signs, fractions or "NA" betray numbers imported as text."""
    if not isinstance(column, pd.Series) or infer_dtype(column, skipna=True) != "string":
        return False
    return all(word.isdigit() for word in cells.words if word)


def _label_key(value: Any) -> int | float | str:
    if isinstance(value, str):
        return clean(value)
    return int(value) if float(value).is_integer() else float(value)


def _unique_names(written: list[str], notes: list[Message]) -> list[str]:
    """Every copy of a repeated name is numbered, so that a formula cannot pick one of them unawares."""
    # A name wrapped over two lines in a spreadsheet cell could not be typed in a formula.
    names = [" ".join(map(str.strip, clean(name).splitlines())) for name in written]
    counts, taken = Counter(names), set(names)
    seen: Counter[str] = Counter()
    repeated, unnamed = [], []
    for position, name in enumerate(names):
        if name and counts[name] == 1:
            continue
        seen[name] += 1
        new_name = f"{name}_{seen[name]}" if name else f"column_{position + 1}"
        while new_name in taken:
            new_name += "_"
        taken.add(new_name)
        names[position] = new_name
        if name:
            repeated.append(new_name)
        elif position > 0:  # R and pandas write their row labels first, without a name
            unnamed.append(new_name)
    if repeated:
        cause = f"Columns that share a name were numbered: {first_few(repeated)}."
        notes.append(warning("column_names", cause, "Use these names, or rename them."))
    if unnamed:
        cause = f"Values with no column name above them were read as {first_few(unnamed)}."
        notes.append(warning("column_names", cause, "Check that none has shifted."))
    return names
