"""Labels as integer codes, their text, and what a data file says that they mean."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._arrays import Ints
from clusterate._messages import first_few

_NOT_A_NUMERAL = re.compile(r"_|[eE][+-]?\d{4}")  # ids such as 1_2 and 0e4621, which float() accepts


@dataclass(frozen=True, eq=False)
class Labels:
    """The label of each of some rows, clusters or blocks."""

    codes: Ints  # positions in `values`, or -1 where the label is missing
    values: NDArray[Any]  # distinct and sorted

    def take(self, positions: Any) -> "Labels":
        return Labels(self.codes[positions], self.values)

    def text(self, position: int) -> str:
        return label_text(self.values[self.codes[position]])


@dataclass(frozen=True, eq=False)
class Names:
    """The labels of blocks or clusters, from one column or several, turned into text only when one is shown."""

    keys: tuple[Labels, ...]

    def take(self, positions: Any) -> "Names":
        return Names(tuple(key.take(positions) for key in self.keys))

    def text(self, position: int) -> str:
        """The labels joined by colons, or "all" for the one block of a trial that has none."""
        return ":".join(key.text(position) for key in self.keys) or "all"

    def first_few(self, positions: Ints) -> str:
        return first_few(map(self.text, positions), len(positions))

    def values(self, n_units: int) -> Any:
        """The labels in their own type when the key is one column, and otherwise as text."""
        if len(self.keys) == 1:
            return self.keys[0].values[self.keys[0].codes]
        return [self.text(position) for position in range(n_units)]


@dataclass(frozen=True, eq=False)
class Codebook:
    """What the data says of its own columns. Each mapping is by column, and may lack any."""

    variable_labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    declared_orders: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def rank(self, column: str, label: str) -> int:
        """Where a label is shown: its place in the column's declared order, or zero, so that ties stay sorted."""
        order = self.declared_orders.get(column, ())
        return order.index(label) if label in order else 0

    def meaning(self, column: str, label: str) -> str | None:
        """The value label of a code, given as text."""
        meanings = {label_text(value): str(meaning) for value, meaning in self.value_labels.get(column, {}).items()}
        return meanings.get(label)


def label_text(value: object) -> str:
    """One spelling for 1, 1.0 and "1", and for a date however it is stored."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        text = format(value, "f")
        if "." in text:
            text = text.rstrip("0").rstrip(".")
        return text
    if isinstance(value, np.datetime64 | datetime):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, np.timedelta64 | timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def as_number(value: object) -> float | None:
    """The number that a label spells, if it spells one."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    if not np.isfinite(number) or _NOT_A_NUMERAL.search(str(value)):
        return None
    return number


def fold(text: str) -> str:
    """A form of the text that is equal for labels that differ by case, spaces, invisible characters or Unicode form."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return "".join(text.split()).casefold()


def combine(codes: Sequence[Ints], length: int, within: Ints | None = None) -> Ints:
    """One code for each combination of these codes, numbered from 0 in sorted order. `within` is an earlier result."""
    combined = np.zeros(length, dtype=np.intp) if within is None else within
    span = int(combined.max(initial=0)) + 1
    for part in codes:
        width = int(part.max(initial=0)) + 2  # with room for -1
        combined, span = compress(combined * width + (part + 1), span * width)
    return combined


def compress(codes: Ints, span: int) -> tuple[Ints, int]:
    """Codes from range(span), renumbered in the same order without gaps; and how many distinct ones there are."""
    if span > 8 * len(codes) + 4096:
        first_seen, values = pd.factorize(codes)
        ranks = np.empty(len(values), dtype=np.intp)
        ranks[np.argsort(values)] = np.arange(len(values))
        return ranks.take(first_seen), len(values)
    is_seen = np.zeros(span, dtype=bool)
    is_seen[codes] = True
    (values,) = is_seen.nonzero()
    if len(values) == span:
        return codes, span
    ranks = np.empty(span, dtype=np.intp)
    ranks[values] = np.arange(len(values))
    return ranks.take(codes), len(values)


def representatives(codes: Ints) -> Ints:
    """A position at which each code occurs."""
    positions = np.zeros(codes.max(initial=-1) + 1, dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    return positions


def repeated(codes: Ints) -> Ints:
    """A position of each code that occurs more than once."""
    return representatives(codes)[np.bincount(codes) > 1]
