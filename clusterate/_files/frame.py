"""Make the DataFrame: unique names, a type for each column, and the labels."""

from collections import Counter
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from clusterate._errors import DataError
from clusterate._files.cells import CellColumn, FileTable, clean
from clusterate._files.decimal_mark import Readings, choose_mark
from clusterate._files.options import ReadOptions
from clusterate._files.remarks import Remarks
from clusterate._files.stored_values import as_stored, text_cells
from clusterate._files.text_values import AnySeries, as_labels, as_numbers, as_written, remark_on_errors
from clusterate._messages import Message, Voice, first_few, warning


def build_frame(table: FileTable, options: ReadOptions, notes: list[Message], voice: Voice) -> pd.DataFrame:
    if not table.columns or (isinstance(table.columns[0], pd.Series) and table.columns[0].empty):
        raise DataError("The file has no rows of data.", "Export it again.")
    names = _unique_names(table.names, notes)
    renamed = dict(zip(table.names, names, strict=True))
    codes, verbatim = options.missing_codes(names), options.kept_as_text(names)
    value_labels = {
        renamed[name]: {_label_key(value): label for value, label in labels.items()}
        for name, labels in table.value_labels.items()
        if labels and name in renamed
    }

    typed: dict[str, AnySeries] = {}
    undecided: dict[str, Readings] = {}
    for name, column in zip(names, table.columns, strict=True):
        cells = column if isinstance(column, CellColumn) else text_cells(column, force=name in verbatim)
        if cells is None:
            assert isinstance(column, pd.Series)
            typed[name] = as_stored(column, codes[name])
        elif name in verbatim or name in value_labels or _declared_as_codes(column, cells):
            typed[name] = as_written(cells, cells.among(["", *codes[name]]))
        else:
            undecided[name] = Readings(cells, cells.among(["", *codes[name]]))

    remarks = Remarks()
    typed |= _infer_types(undecided, codes, options.decimal, table.separator, remarks)
    notes += remarks.notes()

    frame = pd.DataFrame({name: typed[name] for name in names})
    frame.attrs["value_labels"] = value_labels
    frame.attrs["variable_labels"] = {
        renamed[name]: label for name, label in table.variable_labels.items() if label and name in renamed
    }
    frame.attrs["ambiguous_columns"] = {name: why.worded(voice) for name, why in remarks.ambiguous.items()}
    return frame


def _infer_types(
    columns: dict[str, Readings],
    codes: dict[str, list[str]],
    decimal: str | None,
    separator: str | None,
    remarks: Remarks,
) -> dict[str, AnySeries]:
    file_marks = {mark for readings in columns.values() for mark in readings.proven_marks}
    typed = {}
    for name, readings in columns.items():
        remark_on_errors(name, readings, remarks)
        if not readings.mostly_numbers:
            typed[name] = as_labels(name, readings, remarks)
        elif mark := choose_mark(name, readings, decimal, file_marks, separator, remarks):
            typed[name] = as_numbers(name, readings, mark, decimal is not None, codes[name], remarks)
        else:
            typed[name] = as_written(readings.column, readings.missing)
    return typed


def _declared_as_codes(column: "CellColumn | AnySeries", cells: CellColumn) -> bool:
    """Digits that a file declares to be text are codes. Signs, fractions or "NA" betray numbers imported as text."""
    if isinstance(column, CellColumn) or infer_dtype(column, skipna=True) != "string":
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
