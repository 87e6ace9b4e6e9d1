"""A file's table with unique names and its labels. Each column gets its type when it is first used."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import infer_dtype

from clusterate._errors import DataError
from clusterate._files.cells import CellColumn, FileTable, LazyList, NumberColumn, clean
from clusterate._files.decimal_mark import choose_mark
from clusterate._files.options import ReadOptions
from clusterate._files.readings import ColumnReadings, ColumnRemarks
from clusterate._files.stored_values import as_stored, text_cells
from clusterate._files.text_values import AnySeries, as_labels, as_numbers, as_parsed, as_written, remark_on_errors
from clusterate._messages import Message, Voice, first_few, warning


class FileOrigin(NamedTuple):
    """The file that a table was read from."""

    path: str
    stored: bytes  # for a checksum


class FileColumns:
    """A file's columns. `attrs` holds their labels, and why any that were asked for were left as text."""

    def __init__(
        self, table: FileTable, options: ReadOptions, notes: list[Message], voice: Voice, origin: FileOrigin
    ) -> None:
        if not table.names or not table.n_rows:
            raise DataError("The file has no rows of data.", "Export it again.")
        self.origin = origin
        self.names = _unique_names(table.names, notes)
        self.n_rows = table.n_rows
        self._table = table
        self._voice = voice
        self._decimal = options.decimal
        self._missing_codes = options.missing_codes(self.names)
        self._text_columns = options.kept_as_text(self.names)
        new_names = dict(zip(table.names, self.names, strict=True))
        self.attrs: dict[str, Any] = {
            "value_labels": _value_labels(table, new_names),
            "variable_labels": _variable_labels(table, new_names),
            "ambiguous_columns": {},
        }
        self._drafts = LazyList(len(self.names), self._draft)

    def to_frame(self, notes: list[Message]) -> pd.DataFrame:
        columns = self.typed(range(len(self.names)), notes)
        frame = pd.DataFrame(dict(zip(self.names, columns, strict=True)), copy=False)
        frame.attrs.update(self.attrs)
        return frame

    def typed(self, positions: Iterable[int], notes: list[Message]) -> list[AnySeries]:
        """The columns at these positions, with their types. Remarks on them are added to `notes`."""
        remarks = ColumnRemarks()
        columns = []
        for position in positions:
            column = self._drafts[position]
            if isinstance(column, ColumnReadings):
                column = self._choose_reading(self.names[position], column, remarks)
            columns.append(column)
        notes += remarks.notes()
        for name, reason in remarks.ambiguous.items():
            self.attrs["ambiguous_columns"][name] = reason.worded(self._voice)
        return columns

    @property
    def written_names(self) -> list[str]:
        """The names as the file has them, which may be empty or repeated."""
        return self._table.names

    def written_cells(self, position: int, force: bool = False) -> CellColumn | None:
        """A column as the file writes it. None if that stores numbers or dates as such, unless they are forced."""
        column = self._table.columns[position]
        if isinstance(column, pd.Series):
            return text_cells(column, force)
        return column.cells

    def _draft(self, position: int) -> "AnySeries | ColumnReadings":
        """The column, if it settles its own type, and otherwise the ways to read it."""
        name = self.names[position]
        column = self._table.columns[position]
        missing_codes = self._missing_codes[name]
        wanted_as_text = name in self._text_columns
        if isinstance(column, NumberColumn) and not wanted_as_text:
            numbers = as_parsed(column, self._decimal, missing_codes)
            if numbers is not None:
                return numbers

        cells = self.written_cells(position, force=wanted_as_text)
        if cells is None:
            assert isinstance(column, pd.Series)
            return as_stored(column, missing_codes)

        declared_missing = cells.among(["", *missing_codes])
        if wanted_as_text or name in self.attrs["value_labels"]:
            return as_written(cells, declared_missing)
        if isinstance(column, pd.Series) and _declared_as_codes(column, cells):
            return as_written(cells, declared_missing)
        return ColumnReadings(cells, declared_missing)

    def _choose_reading(self, name: str, readings: ColumnReadings, remarks: ColumnRemarks) -> AnySeries:
        """The column as labels, as numbers, or as it was written if its decimal mark cannot be told."""
        remark_on_errors(name, readings, remarks)
        if not readings.mostly_numbers:
            return as_labels(name, readings, remarks)
        mark = choose_mark(name, readings, self._decimal, lambda: self._file_marks, self._table.separator, remarks)
        if mark is None:
            return as_written(readings.column, readings.missing)
        mark_is_users = self._decimal is not None
        return as_numbers(name, readings, mark, mark_is_users, self._missing_codes[name], remarks)

    @cached_property
    def _file_marks(self) -> set[str]:
        """The decimal marks that the file's numbers prove, for a column that cannot tell its own."""
        marks: set[str] = set()
        for draft, column in zip(self._drafts, self._table.columns, strict=True):
            if isinstance(draft, ColumnReadings):
                marks |= draft.marks_for_other_columns(self._table.separator)
            elif isinstance(column, NumberColumn) and column.mark and draft.dtype.kind == "f":
                marks.add(column.mark)
        return marks


def _declared_as_codes(stored: AnySeries, cells: CellColumn) -> bool:
    """Whether the file declares text, and it is all digits. Signs, fractions or "NA" betray numbers stored as text."""
    if infer_dtype(stored, skipna=True) != "string":
        return False
    return all(word.isdigit() for word in cells.words if word)


def _value_labels(table: FileTable, new_names: dict[str, str]) -> dict[str, dict[int | float | str, str]]:
    """The labels of values, for each column that has any, under its new name."""
    value_labels = {}
    for name, labels in table.value_labels.items():
        if labels and name in new_names:
            value_labels[new_names[name]] = {_label_key(value): label for value, label in labels.items()}
    return value_labels


def _variable_labels(table: FileTable, new_names: dict[str, str]) -> dict[str, str]:
    """The description of each column that has one, under its new name."""
    return {new_names[name]: label for name, label in table.variable_labels.items() if label and name in new_names}


def _label_key(value: Any) -> int | float | str:
    """A labelled value as cleaned text, or as an int if it is whole."""
    if isinstance(value, str):
        return clean(value)
    if float(value).is_integer():
        return int(value)
    return float(value)


def _on_one_line(name: str) -> str:
    """The cleaned name. One that is wrapped over two lines in a spreadsheet cell could not be typed in a formula."""
    return " ".join(line.strip() for line in clean(name).splitlines())


def _unique_names(written: list[str], notes: list[Message]) -> list[str]:
    """A distinct name for each column.

    Every copy of a repeated name is numbered, so that a formula cannot pick one of them unawares.
    """
    names = [_on_one_line(name) for name in written]
    counts = Counter(names)
    taken = set(names)
    copies_seen: Counter[str] = Counter()
    repeated = []
    unnamed = []
    for position, name in enumerate(names):
        if name and counts[name] == 1:
            continue
        if name:
            copies_seen[name] += 1
            new_name = f"{name}_{copies_seen[name]}"
        else:
            new_name = f"column_{position + 1}"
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
