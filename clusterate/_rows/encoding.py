"""Code a column's labels, in an order that depends on neither the rows' order nor the column's type."""

import re
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._design import Ints, Labels, as_number, label_text
from clusterate._errors import DataError

# What a blank cell, or a missing value that went through astype(str), looks like.
MISSING_LABELS = ("", "nan", "NaN", "<NA>", "NaT")
_DIGITS = re.compile(r"[0-9]+")


def encode(column: "pd.Series[Any]", rows: Ints | None = None) -> Labels:
    """The labels of a column, or of some of its rows."""
    codes, values = factorize(column, rows)
    if values.dtype.kind in "biufmM":
        # Arrow and nullable columns tell NaN from null, and Arrow tells -0.0 from 0.0.
        is_known, ranks = ~pd.isna(values), np.full(len(values) + 1, -1)
        distinct, ranks[:-1][is_known] = np.unique(values[is_known], return_inverse=True)
        return Labels(ranks[codes], distinct.astype(np.float32) if distinct.dtype == np.float16 else distinct)
    texts = [value if type(value) is str else label_text(value) for value in values]
    present = {text: value for text, value in zip(texts, values, strict=True) if text.strip() not in MISSING_LABELS}
    ordered = _natural_order(list(present))
    rank = {text: position for position, text in enumerate(ordered)}
    ranks = np.array([*(rank.get(text, -1) for text in texts), -1])
    return Labels(ranks[codes], np.fromiter((present[text] for text in ordered), dtype=object, count=len(ordered)))


def factorize(column: "pd.Series[Any]", rows: Ints | None = None) -> tuple[Ints, NDArray[Any]]:
    array: Any = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    try:
        codes, values = pd.factorize(array if rows is None else array.take(rows))
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {column.name!r} holds lists or other objects.", "Give it numbers or text.") from None
    return codes, np.asarray(values)


def _natural_order(texts: list[str]) -> list[str]:
    """Sort so that "pair 2" precedes "pair 10", and numbers held as text sort as numbers."""
    if all(as_number(text) is not None for text in texts):
        return sorted(texts, key=lambda text: (Decimal(text), len(text), text))
    return sorted(texts, key=lambda text: (_DIGITS.sub(lambda digits: digits[0].zfill(30), text), text))


def holds_numbers(values: NDArray[Any]) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "biuf"
    return all(isinstance(value, Real | Decimal | np.bool_) for value in values) and not holds_times(values)


def holds_times(values: NDArray[Any]) -> bool:
    kinds = (date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)
    return any(isinstance(value, kinds) for value in values[:1])
