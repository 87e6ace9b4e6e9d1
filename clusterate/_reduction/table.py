"""Columns of a pandas, Polars or Arrow table, by position and in plain types."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._errors import DataError
from clusterate._reduction.cells import not_numeric, unsupported_type
from clusterate._reduction.groups import Floats, Ints, Mask
from clusterate._reduction.labels import Labels, encode, holds_numbers


class Table:
    """Reads each column at most once, and never writes to the user's frame."""

    def __init__(self, frame: "pd.DataFrame | nw.DataFrame[Any]") -> None:
        self.frame = frame
        self.n_rows = len(frame)
        self.attrs: Mapping[Any, Any] = frame.attrs if isinstance(frame, pd.DataFrame) else {}
        self.positions: dict[str, list[int]] = {}
        for position, name in enumerate(list(frame.columns)):
            self.positions.setdefault(str(name), []).append(position)
        self._series: dict[str, pd.Series[Any]] = {}
        self._values: dict[str, Floats | Labels] = {}

    def series(self, name: str) -> "pd.Series[Any]":
        if name not in self._series:
            position, *others = self.positions[name]
            if others:
                raise DataError(f"The data has {len(others) + 1} columns named {name!r}. Rename or drop all but one.")
            if isinstance(self.frame, pd.DataFrame):
                self._series[name] = self.frame[self.frame.columns[position]]
            else:
                self._series[name] = to_pandas(self.frame[name])
        return self._series[name]

    def is_declared_categorical(self, name: str) -> bool:
        if isinstance(self.frame, pd.DataFrame):
            return isinstance(self.series(name).dtype, pd.CategoricalDtype)
        return self.frame[name].dtype in (nw.Categorical, nw.Enum)

    def values(self, name: str) -> Floats | Labels:
        """Doubles with NaN for missing values if the column holds numbers, and otherwise its labels."""
        if name not in self._values:
            self._values[name] = _plain(self.series(name))
        return self._values[name]

    def numbers(self, name: str, role: str) -> Floats:
        values = self.values(name)
        if isinstance(values, Labels):
            raise not_numeric(name, role, values.values)
        return values

    def is_missing(self, name: str) -> Mask:
        values = self.values(name)
        return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)

    def wholly_empty(self, rows: Ints) -> Ints:
        """Those of `rows` that hold nothing in any column."""
        for position in range(len(self.frame.columns)):
            if not len(rows):
                break
            if isinstance(self.frame, pd.DataFrame):
                column = self.frame.iloc[rows, position]
            else:
                column = to_pandas(self.frame[self.frame.columns[position]][rows])
            rows = rows[encode(column.astype(str).mask(column.isna())).codes < 0]
        return rows


def _plain(column: "pd.Series[Any]") -> Floats | Labels:
    kind = column.dtype.kind
    if kind in "biuf":
        if isinstance(column.dtype, np.dtype):
            return np.asarray(column.to_numpy(), dtype=np.float64)
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind in "cmM":
        raise unsupported_type(str(column.name), column.dtype)
    labels = encode(column)
    if holds_numbers(labels.values):
        return np.append(labels.values.astype(np.float64), np.nan)[labels.codes]
    return labels


def to_pandas(column: "nw.Series[Any]") -> "pd.Series[Any]":
    """Convert without pyarrow, without rounding long ids, and without a Python string for each row."""
    values: Any
    if column.dtype in (nw.Categorical, nw.Enum):
        column = column.cast(nw.String)
    if column.dtype == nw.String:
        labels = column.drop_nulls().unique().to_list() or [""]
        codes = column.fill_null(labels[0]).replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
        values = pd.Categorical.from_codes(np.where(column.is_null().to_numpy(), -1, codes.to_numpy()), labels)
    elif column.dtype.is_integer() and column.null_count():
        values = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    else:
        values = column.to_numpy()
    return pd.Series(values if values.ndim == 1 else list(values), name=column.name, copy=False)
