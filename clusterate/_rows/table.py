"""Columns of a pandas, Polars or Arrow table, by position and in plain types."""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Floats, Ints, Labels, Mask, label_text
from clusterate._errors import DataError
from clusterate._files.cells import CellColumn
from clusterate._files.frame import FileColumns
from clusterate._formula import ColumnPositions
from clusterate._messages import Message
from clusterate._rows.encoding import MISSING_LABELS, encode, holds_numbers, holds_times
from clusterate._rows.missing_codes import Extremes
from clusterate._rows.refusals import not_numeric, repeated_column, unsupported_type


class MemoryTable:
    """Reads each column at most once, and never writes to the user's frame."""

    def __init__(self, frame: "pd.DataFrame | nw.DataFrame[Any]") -> None:
        self.frame = frame
        self.n_rows = len(frame)
        self.attrs: Mapping[Any, Any] = {}
        self.positions = ColumnPositions()
        if isinstance(frame, pd.DataFrame):
            self.attrs = frame.attrs
            self.positions = ColumnPositions(frame.index.names)
        self._name_columns(list(frame.columns))

    def _name_columns(self, labels: list[Any]) -> None:
        self._labels = labels
        for position, name in enumerate(labels):
            self.positions.setdefault(str(name), []).append(position)
        for name in [name for name in self.positions if "\xa0" in name]:  # nobody can see a no-break space, or type it
            self.positions.setdefault(name.replace("\xa0", " "), self.positions[name])
        self._series: dict[str, pd.Series[Any]] = {}
        self._values: dict[str, Floats | Labels] = {}
        self._extremes: dict[str, Extremes] = {}
        self._stored_dtypes: dict[str, object] = {}
        self._has_gaps: dict[str, bool] = {}

    def series(self, name: str) -> "pd.Series[Any]":
        if name not in self._series:
            position, *others = self.positions[name]
            if others:
                raise repeated_column(name, len(others) + 1)
            self._series[name] = self._read(position)
        return self._series[name]

    def _read(self, position: int) -> "pd.Series[Any]":
        label = self._labels[position]
        if not isinstance(self.frame, pd.DataFrame):
            return to_pandas(self.frame[label])
        if isinstance(label, str) and len(self.positions[label]) == 1:
            return _unpacked(self.frame[label])
        return _unpacked(self.frame.iloc[:, position])

    def _dtype(self, name: str) -> object:
        """The column's type as the user stored it."""
        if name not in self._stored_dtypes:
            dtype: object = self.series(name).dtype
            # Reading a NumPy column changes nothing that matters here, and listing every column's type is slow.
            if not (isinstance(self.frame, pd.DataFrame) and isinstance(dtype, np.dtype)):
                dtype = self._dtypes[self.positions[name][0]]
            self._stored_dtypes[name] = dtype
        return self._stored_dtypes[name]

    @cached_property
    def _dtypes(self) -> list[object]:
        if isinstance(self.frame, pd.DataFrame):
            return list(self.frame.dtypes)
        return list(self.frame.schema.dtypes())

    def is_declared_categorical(self, name: str) -> bool:
        dtype = self._dtype(name)
        if isinstance(dtype, np.dtype):
            return False
        if isinstance(dtype, pd.ArrowDtype):
            return hasattr(dtype.pyarrow_dtype, "ordered")
        return isinstance(dtype, pd.CategoricalDtype | nw.Categorical | nw.Enum)

    def declared_order(self, name: str) -> "pd.CategoricalDtype | None":
        """The categories, where the user chose their order. Other dictionaries follow the order of the rows."""
        dtype = self._dtype(name)
        if isinstance(dtype, pd.CategoricalDtype):
            return dtype
        if isinstance(self.frame, pd.DataFrame):
            arrow_type = getattr(dtype, "pyarrow_dtype", None)
        else:
            arrow_type = getattr(self.frame[name].to_native(), "type", None)
        if isinstance(dtype, nw.Enum) or getattr(arrow_type, "ordered", False):
            return pd.CategoricalDtype(self.series(name).cat.categories, ordered=True)
        return None

    def values(self, name: str) -> Floats | Labels:
        """Doubles with NaN for missing values if the column holds numbers, and otherwise its labels."""
        if name not in self._values:
            self._values[name] = _plain(self.series(name))
        return self._values[name]

    def labels(self, name: str) -> Labels:
        """The column as categories, even if it holds numbers."""
        values = self.values(name)
        return values if isinstance(values, Labels) else encode(self.series(name))

    def has_gaps(self, name: str) -> bool:
        """Whether any value is missing."""
        self.extremes(name)
        return self._has_gaps[name]

    def extremes(self, name: str) -> Extremes:
        """The least and the greatest of a column's numbers, or of the codes of its labels."""
        if name not in self._extremes:
            values = self.values(name)
            if isinstance(values, Labels):
                extremes = Extremes(float(values.codes.min()), float(values.codes.max()))
                self._has_gaps[name] = extremes.low < 0
            else:
                lowest = float(values.min())  # NaN if any value is
                self._has_gaps[name] = math.isnan(lowest)
                extremes = Extremes.of(values) if self._has_gaps[name] else Extremes(lowest, float(values.max()))
            self._extremes[name] = extremes
        return self._extremes[name]

    def numbers(self, name: str, role: str) -> Floats:
        """The column as doubles, or an error that names its role if it holds anything else."""
        values = self.values(name)
        if isinstance(values, Labels):
            if holds_times(values.values):
                raise unsupported_type(name, "date or time")
            self.check_unambiguous(name)
            raise not_numeric(name, role, values.values)
        return values

    def check_unambiguous(self, name: str) -> None:
        """Refuse text that read_data() could not settle as one number or another, such as "1.234"."""
        is_text = isinstance(self.values(name), Labels)
        reason = self.attrs.get("ambiguous_columns", {}).get(name)
        if is_text and reason is not None:
            raise DataError(reason)

    def is_missing(self, name: str) -> Mask:
        values = self.values(name)
        return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)

    def wholly_empty(self, rows: Ints) -> Ints:
        """Those of `rows` that hold nothing in any column."""
        for position in range(len(self._labels)):
            if not len(rows):
                break
            column = self._read(position).take(rows)
            is_empty = column.isna().to_numpy(copy=True)
            if column.dtype.kind == "f":
                is_empty = np.isnan(column.to_numpy(dtype=np.float64, na_value=np.nan))
            elif column.dtype.kind not in "biumM":
                is_empty[~is_empty] = [label_text(value).strip() in MISSING_LABELS for value in column[~is_empty]]
            rows = rows[is_empty]
        return rows


class FileBackedTable(MemoryTable):
    """Reads a file's columns as they are asked for, so that the others cost no time and give no warnings."""

    def __init__(self, columns: FileColumns, notes: list[Message], rows: Ints | None = None) -> None:
        """`rows` are those to keep, by default all. What the reader has to say of a column is added to `notes`."""
        self.columns = columns
        self.notes = notes
        self._rows = rows
        self.n_rows = columns.n_rows if rows is None else len(rows)
        self.attrs = columns.attrs
        self.frame = pd.DataFrame(index=pd.RangeIndex(self.n_rows))
        self.positions = ColumnPositions()
        self._name_columns(columns.names)

    def series(self, name: str) -> "pd.Series[Any]":
        if name not in self._series:
            self._series[name] = self._typed(self.positions[name][0], self.notes).rename(name)
        return self._series[name]

    def written_cells(self, name: str) -> CellColumn | None:
        """The column as its file writes it, or None if that stores numbers or dates as such."""
        cells = self.columns.written_cells(self.positions[name][0])
        if cells is None or self._rows is None:
            return cells
        return cells.take(self._rows)

    def _read(self, position: int) -> "pd.Series[Any]":
        return self._typed(position, [])

    def _typed(self, position: int, notes: list[Message]) -> "pd.Series[Any]":
        (column,) = self.columns.typed([position], notes)
        if self._rows is None:
            return column
        return column.take(self._rows).reset_index(drop=True)

    def _dtype(self, name: str) -> object:
        return self.series(name).dtype


def _plain(column: "pd.Series[Any]") -> Floats | Labels:
    """What `MemoryTable.values` gives."""
    kind = column.dtype.kind
    if kind in "biuf":
        if isinstance(column.dtype, np.dtype):
            return np.asarray(column.to_numpy(), dtype=np.float64)
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    labels = encode(column)
    if any(isinstance(value, complex | np.complexfloating) for value in labels.values):
        raise unsupported_type(str(column.name), "complex")
    if holds_numbers(labels.values):
        # By way of Decimal, an integer too large for a double becomes infinite instead of raising.
        numbers = [Decimal(value) if type(value) is int else value for value in labels.values]
        return np.array([*numbers, np.nan], dtype=np.float64)[labels.codes]
    return labels


def _unpacked(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A pandas column, out of the forms of storage that pandas cannot hash or index."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column if dtype.isnative else column.astype(dtype.newbyteorder("="))
    if isinstance(dtype, pd.SparseDtype):
        return pd.Series(np.asarray(column), name=column.name)
    if isinstance(dtype, pd.ArrowDtype):
        return pd.Series(_from_arrow(column), name=column.name, copy=False)
    return column


def to_pandas(column: "nw.Series[Any]") -> "pd.Series[Any]":
    """The column in pandas, with no long id rounded and no Python string for each row. Polars needs no pyarrow."""
    values: Any
    if column.implementation.is_pyarrow():
        values = _from_arrow(column.to_native())
    elif column.dtype in (nw.String, nw.Categorical, nw.Enum):
        values = _as_categorical(column)
    elif column.dtype in (nw.Int128, nw.UInt128, nw.Decimal) or column.dtype.is_nested():
        values = np.fromiter(column.to_list(), dtype=object, count=len(column))
    elif column.dtype.is_integer() and column.null_count():
        values = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name, copy=False)


def _as_categorical(column: "nw.Series[Any]") -> pd.Categorical:
    text = column.cast(nw.String)
    distinct = column.cat.get_categories() if column.dtype == nw.Enum else text.drop_nulls().unique()
    labels = distinct.to_list() or [""]
    codes = text.fill_null(labels[0]).replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
    return pd.Categorical.from_codes(np.where(text.is_null().to_numpy(), -1, codes.to_numpy()), pd.Index(labels))


def _from_arrow(column: Any) -> Any:
    """An Arrow column as an array that pandas can hash, with text as categories."""
    pa = import_module("pyarrow")  # whoever holds such a column has it installed
    if isinstance(column, pd.Series):
        column = pa.table({"values": column})["values"]
    if str(column.type) == "string_view":
        column = column.cast(pa.large_string())
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        column = column.dictionary_encode()
    if pa.types.is_dictionary(column.type):
        merged = column.unify_dictionaries().combine_chunks()
        # A dictionary may hold nulls and repeats, which pandas' categories may not.
        codes, categories = pd.Series(merged.dictionary.to_pylist(), dtype=object).factorize()
        positions = merged.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(np.append(codes, -1)[positions], pd.Index(categories))
    if pa.types.is_integer(column.type) and column.null_count:
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()
