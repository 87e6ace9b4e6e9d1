"""Bring columns whose type the file declares to the few types that every format shares."""

from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_float_dtype, is_integer_dtype

from clusterate._files.cells import Cell, CellColumn, clean, word_array
from clusterate._files.text_values import LARGEST_EXACT_FLOAT, AnySeries, numeric_codes

_LARGEST_EXACT_FLOAT32 = 2**24


def text_cells(stored: AnySeries, force: bool) -> CellColumn | None:
    """The column as cells, if it holds text or decimals, or is wanted as text."""
    if not force and infer_dtype(stored, skipna=True) not in ("string", "decimal", "empty"):
        return None
    cells = stored.to_numpy(dtype=object, copy=True)
    cells[stored.isna().to_numpy()] = ""
    return CellColumn.from_cells(word_array(map(_as_cell, cells)))


def _as_cell(value: object) -> Cell:
    """The value as text, unless it is a fractional number."""
    if isinstance(value, Decimal):
        if value == int(value):
            return str(int(value))
        return float(value)
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        return value
    # pandas would take a NUL for the end of the text when it compares cells.
    return str(value).replace("\x00", "")


def as_stored(stored: AnySeries, missing_codes: list[str]) -> AnySeries:
    """The column in the shared form of its type, with the user's codes made missing. Dates and the like stay."""
    stored = stored.reset_index(drop=True)
    if isinstance(stored.dtype, pd.CategoricalDtype):
        return _as_categories(stored, missing_codes)
    if is_bool_dtype(stored) or infer_dtype(stored, skipna=True) == "boolean":
        dtype = float if stored.hasnans else bool
        return stored.astype("boolean").astype(dtype)
    if is_float_dtype(stored):
        return _as_floats(stored, missing_codes)
    if is_integer_dtype(stored):
        return _as_integers(stored, missing_codes)
    return stored


def _as_categories(stored: AnySeries, missing_codes: list[str]) -> AnySeries:
    """The categories in their order, with labels that are equal once cleaned merged, and missing ones removed."""
    labels = [_clean_if_text(label) for label in stored.cat.categories]
    missing = {"", *missing_codes, *map(float, numeric_codes(missing_codes))}
    kept = pd.Index([label for label in dict.fromkeys(labels) if missing.isdisjoint([label, str(label)])])
    # A missing value has the code -1, and so finds the entry that is appended.
    new_codes = np.append(kept.get_indexer(pd.Index(labels)), -1)
    codes = new_codes[stored.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, kept, ordered=stored.cat.ordered))


def _clean_if_text(label: object) -> object:
    return clean(label) if isinstance(label, str) else label


def _as_floats(stored: AnySeries, missing_codes: list[str]) -> AnySeries:
    """The numbers in double precision, unless they may be ids that single precision has rounded."""
    values = stored.to_numpy(na_value=np.nan)
    # Compared in the file's own precision, in which a code such as 99.9 was rounded.
    with np.errstate(over="ignore"):
        codes = np.array(numeric_codes(missing_codes), dtype=float).astype(values.dtype)
        is_code = np.isin(values, codes)
    values = np.where(is_code, values.dtype.type("nan"), values)
    if values.dtype == np.float32:
        finite = values[np.isfinite(values)]
        # Long whole numbers stay in single precision, so that an analysis can tell that such ids were rounded.
        if (np.abs(finite) >= _LARGEST_EXACT_FLOAT32).any() and (finite % 1 == 0).all():
            return pd.Series(values)
    return pd.Series(values.astype(float))


def _as_integers(stored: AnySeries, missing_codes: list[str]) -> AnySeries:
    """64-bit integers. With missing values they become floats, or nullable integers if floats would round them."""
    present = stored.dropna()
    largest = 0
    if len(present):
        largest = max(int(present.max()), -int(present.min()) - 1)
    fits_signed = largest < 2**63
    exact = stored.astype("Int64") if fits_signed else stored.astype("UInt64")
    for text in numeric_codes(missing_codes):
        code = Decimal(text)
        if code.is_finite() and code == code.to_integral_value():
            exact = exact.mask((exact == int(code)).fillna(False))
    if not exact.hasnans:
        dtype = np.int64 if fits_signed else np.uint64
        return exact.astype(dtype)
    if largest >= LARGEST_EXACT_FLOAT:
        return exact
    return exact.astype(float)
