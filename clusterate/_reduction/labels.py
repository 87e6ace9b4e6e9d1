"""Labels as integer codes, in an order that depends on neither the rows' order nor the column's type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._errors import DataError
from clusterate._reduction.groups import Ints

# What a blank cell, or a missing value that went through astype(str), looks like.
MISSING_LABELS = ("", "nan", "NaN", "<NA>", "NaT")
_DIGITS = re.compile(r"[0-9]+")


@dataclass(frozen=True, eq=False)
class Labels:
    codes: Ints  # positions in `values`, or -1 where the label is missing
    values: NDArray[Any]  # distinct and sorted

    def take(self, positions: Any) -> "Labels":
        return Labels(self.codes[positions], self.values)

    def text(self, position: int) -> str:
        return label_text(self.values[self.codes[position]])


def label_text(value: object) -> str:
    """One spelling for 1, 1.0 and "1"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_number(value: object) -> float | None:
    """The number that a label spells, if it spells one."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) and "_" not in str(value) else None


def fold(text: str) -> str:
    """Equal for labels that differ only by case or spaces."""
    return "".join(text.split()).casefold()


def encode(column: "pd.Series[Any]") -> Labels:
    codes, values = factorize(column)
    if values.dtype.kind in "biufmM":
        order = np.argsort(values)
        ranks = np.full(len(values) + 1, -1)
        ranks[order] = np.arange(len(values))
        return Labels(ranks[codes], values[order])
    texts = [value if type(value) is str else label_text(value) for value in values]
    present = {text: value for text, value in zip(texts, values, strict=True) if text.strip() not in MISSING_LABELS}
    ordered = _natural_order(list(present))
    rank = {text: position for position, text in enumerate(ordered)}
    ranks = np.array([*(rank.get(text, -1) for text in texts), -1])
    return Labels(ranks[codes], np.fromiter((present[text] for text in ordered), dtype=object, count=len(ordered)))


def factorize(column: "pd.Series[Any]") -> tuple[Ints, NDArray[Any]]:
    try:
        codes, values = pd.factorize(column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array)
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {column.name!r} holds lists or other objects. Give it numbers or text.") from None
    return codes, np.asarray(values)


def _natural_order(texts: list[str]) -> list[str]:
    """Sort so that "pair 2" precedes "pair 10", and numbers held as text sort as numbers."""
    if all(as_number(text) is not None for text in texts):
        return sorted(texts, key=lambda text: (float(text), len(text), text))
    return sorted(texts, key=lambda text: (_DIGITS.sub(lambda digits: digits[0].zfill(30), text), text))


def holds_numbers(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "biuf" or all(isinstance(value, Number | np.bool_) for value in values)


def combine(codes: Sequence[Ints], length: int) -> Ints:
    """Number the combinations of codes 0, 1, 2, ..., in sorted order."""
    combined, span = np.zeros(length, dtype=np.intp), 1
    for part in codes:
        width = int(part.max(initial=0)) + 2
        combined, span = compress(combined * width + (part + 1), span * width)
    return combined


def compress(codes: Ints, span: int) -> tuple[Ints, int]:
    """Renumber codes from range(span) without gaps, keeping their order."""
    if span > 8 * len(codes) + 4096:
        first_seen, values = pd.factorize(codes)
        ranks = np.empty(len(values), dtype=np.intp)
        ranks[np.argsort(values)] = np.arange(len(values))
        return ranks.take(first_seen), len(values)
    seen = np.zeros(span, dtype=bool)
    seen[codes] = True
    values = np.flatnonzero(seen)
    if len(values) == span:
        return codes, span
    ranks = np.empty(span, dtype=np.intp)
    ranks[values] = np.arange(len(values))
    return ranks.take(codes), len(values)


def representatives(codes: Ints, n_codes: int) -> Ints:
    """A position at which each code occurs."""
    positions = np.zeros(n_codes, dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    return positions
