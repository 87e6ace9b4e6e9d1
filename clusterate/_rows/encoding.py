"""Code a column's labels, in an order that depends on neither the rows' order nor the column's type."""

import math
import re
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._design import Ints, Labels, Mask, as_number, label_text
from clusterate._design.labels import compress
from clusterate._errors import DataError

# What a blank cell, or a missing value that went through astype(str), looks like.
MISSING_LABELS = ("", "nan", "NaN", "<NA>", "NaT")
_STRETCH_ROWS = 1 << 16
_DIGITS = re.compile(r"[0-9]+")


def encode(column: "pd.Series[Any]", rows: Ints | None = None) -> Labels:
    """The labels of a column, or of some of its rows."""
    if _holds_integers(column):
        integers = column.to_numpy()
        labels = _encode_compact(integers if rows is None else integers[rows])
        if labels is not None:
            return labels
    codes, values = _factorize(column, rows)
    if values.dtype.kind in "biufmM":
        ranks, distinct = _rank_numbers(values)
    else:
        ranks, distinct = _rank_texts(values)
    return Labels(ranks[codes], distinct)


def _holds_integers(column: "pd.Series[Any]") -> bool:
    """Whether it has NumPy's integers or booleans, none of which is missing or too large to index with."""
    return isinstance(column.dtype, np.dtype) and np.can_cast(column.dtype, np.intp)


def _encode_compact(integers: NDArray[Any]) -> Labels | None:
    """The labels of integers that are close enough together to need no hashing or sorting, or else None."""
    if not len(integers):
        return None
    lowest = int(integers.min())
    span = int(integers.max()) - lowest + 1
    if span > 8 * len(integers):
        return None
    codes, n_values = compress(np.subtract(integers, lowest, dtype=np.intp), span)
    values = np.empty(n_values, dtype=integers.dtype)
    values[codes] = integers
    return Labels(codes, values)


def _factorize(column: "pd.Series[Any]", rows: Ints | None = None) -> tuple[Ints, NDArray[Any]]:
    """Codes in order of appearance, with -1 for a missing value, and the values that they stand for."""
    array: Any = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if rows is not None:
        array = array.take(rows)
    try:
        codes, values = pd.factorize(array)
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {column.name!r} holds lists or other objects.", "Give it numbers or text.") from None
    return codes, np.asarray(values)


def _rank_numbers(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Each value's place among the distinct ones, with a final -1 for the missing code; and those distinct values."""
    # Arrow and nullable columns tell NaN from null, and Arrow tells -0.0 from 0.0.
    is_known = ~pd.isna(values)
    ranks = np.full(len(values) + 1, -1)
    distinct, ranks[:-1][is_known] = np.unique(values[is_known], return_inverse=True)
    if distinct.dtype == np.float16:
        distinct = distinct.astype(np.float32)
    return ranks, distinct


def _rank_texts(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """What `_rank_numbers` gives, for values that are told apart and ordered by their text."""
    texts = [value if type(value) is str else label_text(value) for value in values]
    present = {text: value for text, value in zip(texts, values, strict=True) if text.strip() not in MISSING_LABELS}
    ordered = _natural_order(list(present))
    rank = {text: position for position, text in enumerate(ordered)}
    ranks = np.array([*(rank.get(text, -1) for text in texts), -1])
    return ranks, np.fromiter((present[text] for text in ordered), dtype=object, count=len(ordered))


def _natural_order(texts: list[str]) -> list[str]:
    """The texts, sorted so that "pair 2" precedes "pair 10", and numbers held as text sort as numbers."""
    if all(as_number(text) is not None for text in texts):
        return sorted(texts, key=lambda text: (Decimal(text), len(text), text))
    return sorted(texts, key=lambda text: (_DIGITS.sub(lambda digits: digits[0].zfill(30), text), text))


class Combinations(NamedTuple):
    """The distinct combinations of some columns' labels."""

    code_of_row: Ints  # these need not be consecutive
    codes: Ints  # of each combination
    n_rows: Ints  # of each combination
    examples: Ints  # a row of each combination

    def rows_among(self, is_counted: Mask | None) -> Ints:
        """Each combination's rows in a mask, which is None for every row."""
        if is_counted is None:
            return self.n_rows
        return self.n_rows - np.bincount(self.code_of_row[~is_counted], minlength=self.codes[-1] + 1)[self.codes]

    def determine(self, values: NDArray[Any]) -> bool:
        """Whether the rows of each combination all have the same one of these values."""
        lookup = np.zeros(self.codes[-1] + 1, dtype=values.dtype)
        lookup[self.codes] = values[self.examples]
        return np.array_equal(lookup.take(self.code_of_row, mode="clip"), values)

    def to_rows(self, numbers: Ints | Mask) -> NDArray[Any]:
        """Give each row its combination's number, in the narrowest type that holds them. None may be negative."""
        lookup = np.zeros(self.codes[-1] + 1, dtype=np.min_scalar_type(numbers.max()))
        lookup[self.codes] = numbers
        return lookup.take(self.code_of_row, mode="clip")


def find_combinations(columns: Sequence["pd.Series[Any]"]) -> Combinations:
    """The combinations as they are stored, so that `encode` can clean the labels once for each, and not once a row."""
    digits = [_as_digits(column) for column in columns]
    largest_span = len(columns[0]) // 2 + 4096  # so that counting by code takes less memory than the codes
    if math.prod(digit.span for digit in digits) > largest_span:
        # So many combinations need renumbering, unless the finest labels decide the others, as clusters usually do.
        finest = max(digits, key=lambda digit: digit.span)
        combinations = _with_codes(finest.from_zero())
        if all(digit is finest or combinations.determine(digit.values) for digit in digits):
            return combinations
    return _with_codes(_combined_codes(digits, largest_span))


def _with_codes(code_of_row: Ints) -> Combinations:
    n_rows = np.bincount(code_of_row)
    codes = np.flatnonzero(n_rows)
    # Unless the rows are sorted, their first stretch or two already hold an example of every code.
    examples = np.full(len(n_rows), -1)
    length = max(_STRETCH_ROWS, 4 * len(codes))
    for start in range(0, len(code_of_row), length):
        stretch = code_of_row[start : start + length]
        examples[stretch] = np.arange(start, start + len(stretch))
        if examples[codes].min() >= 0:
            break
    return Combinations(code_of_row, codes, n_rows[codes], examples[codes])


class _Digits(NamedTuple):
    """Integers that tell a column's labels apart, from `lowest` to under `lowest + span`."""

    values: NDArray[Any]
    lowest: int
    span: int

    def from_zero(self) -> Ints:
        return np.subtract(self.values, self.lowest, dtype=np.intp)


def _as_digits(column: "pd.Series[Any]") -> _Digits:
    """A column's own codes or compact integer ids, which need no hashing, or else new codes."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _Digits(column.cat.codes.to_numpy(), -1, len(column.dtype.categories) + 1)
    if _holds_integers(column):
        values = column.to_numpy()
        lowest = int(values.min())
        highest = int(values.max())
        if highest - lowest <= len(values):
            return _Digits(values, lowest, highest - lowest + 1)
    codes, labels = _factorize(column)
    return _Digits(codes, -1, len(labels) + 1)


def _combined_codes(digits: Sequence[_Digits], largest_span: int) -> Ints:
    """A code below `largest_span` for each row, from reading its labels as the digits of one integer."""
    combined = digits[0].from_zero()
    span = digits[0].span
    for digit in digits[1:]:
        if span * digit.span >= 2**62:
            combined, span = compress(combined, span)
        combined *= digit.span
        combined += digit.values
        if digit.lowest:
            combined -= digit.lowest
        span *= digit.span
    if span > largest_span:
        combined, _ = compress(combined, span)
    return combined


def holds_numbers(values: NDArray[Any]) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "biuf"
    return all(isinstance(value, Real | Decimal | np.bool_) for value in values) and not holds_times(values)


def holds_times(values: NDArray[Any]) -> bool:
    kinds = (date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)
    return any(isinstance(value, kinds) for value in values[:1])
