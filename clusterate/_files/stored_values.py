"""Bring columns whose type the file declares to the few types that every format shares."""

from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_float_dtype, is_integer_dtype

from clusterate._files.cells import CellColumn, clean, word_array
from clusterate._files.text_values import LARGEST_EXACT_FLOAT, AnySeries, code_numbers


def text_cells(stored: AnySeries, force: bool) -> CellColumn | None:
    """The column as cells, if it holds text or decimals, or is wanted as text."""
    if not force and infer_dtype(stored, skipna=True) not in ("string", "decimal", "empty"):
        return None
    cells = stored.to_numpy(dtype=object, copy=True)
    cells[stored.isna().to_numpy()] = ""
    return CellColumn.from_cells(word_array(map(_as_cell, cells)))


def _as_cell(value: object) -> str | float:
    if isinstance(value, Decimal):
        return str(int(value)) if value == int(value) else float(value)
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    # pandas would take a NUL for the end of the text when it compares cells.
    return str(value).replace("\x00", "")


def as_stored(stored: AnySeries, codes: list[str]) -> AnySeries:
    stored = stored.reset_index(drop=True)
    if isinstance(stored.dtype, pd.CategoricalDtype):
        return _as_categories(stored, codes)
    if is_bool_dtype(stored) or infer_dtype(stored, skipna=True) == "boolean":
        return stored.astype("boolean").astype(float if stored.hasnans else bool)
    numbers = code_numbers(codes)
    if is_float_dtype(stored):
        values = stored.to_numpy(na_value=np.nan)
        # Compared in the file's own precision, in which a code such as 99.9 was rounded.
        with np.errstate(over="ignore"):
            is_code = np.isin(values, np.array(numbers, dtype=float).astype(values.dtype))
        values = np.where(is_code, values.dtype.type("nan"), values)
        known = values[np.isfinite(values)]
        # Long whole numbers stay in single precision, so that an analysis can tell that such ids were rounded.
        may_be_rounded = values.dtype == np.float32 and (np.abs(known) >= 2**24).any() and (known % 1 == 0).all()
        return pd.Series(values if may_be_rounded else values.astype(float))
    if is_integer_dtype(stored):
        return _as_integers(
            stored,
            [int(code) for code in map(Decimal, numbers) if code.is_finite() and code == code.to_integral_value()],
        )
    return stored


def _as_categories(stored: AnySeries, codes: list[str]) -> AnySeries:
    labels = [clean(label) if isinstance(label, str) else label for label in stored.cat.categories]
    missing = {"", *codes, *map(float, code_numbers(codes))}
    kept = pd.Index([label for label in dict.fromkeys(labels) if missing.isdisjoint([label, str(label)])])
    positions = np.append(kept.get_indexer(pd.Index(labels)), -1)[stored.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(positions, kept, ordered=stored.cat.ordered))


def _as_integers(stored: AnySeries, codes: list[int]) -> AnySeries:
    present = stored.dropna()
    largest = max(int(present.max()), -int(present.min()) - 1) if len(present) else 0
    exact = stored.astype("Int64" if largest < 2**63 else "UInt64")
    for code in codes:
        exact = exact.mask((exact == code).fillna(False))
    if not exact.hasnans:
        return exact.astype(np.int64 if largest < 2**63 else np.uint64)
    return exact if largest >= LARGEST_EXACT_FLOAT else exact.astype(float)
