"""Labels as integer codes, and their text."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._arrays import Ints

_NOT_A_NUMERAL = re.compile(r"_|[eE][+-]?\d{4}")  # ids such as 1_2 and 0e4621, which float() accepts


@dataclass(frozen=True, eq=False)
class Labels:
    codes: Ints  # positions in `values`, or -1 where the label is missing
    values: NDArray[Any]  # distinct and sorted

    def take(self, positions: Any) -> "Labels":
        return Labels(self.codes[positions], self.values)

    def text(self, position: int) -> str:
        return label_text(self.values[self.codes[position]])


def label_text(value: object) -> str:
    """One spelling for 1, 1.0 and "1", and for a date however it is stored."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        text = format(value, "f")
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, np.datetime64 | datetime):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, np.timedelta64 | timedelta):
        return str(pd.Timedelta(value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def as_number(value: object) -> float | None:
    """The number that a label spells, if it spells one."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return number if np.isfinite(number) and not _NOT_A_NUMERAL.search(str(value)) else None


def fold(text: str) -> str:
    """Equal for labels that differ only by case, spaces, invisible characters or Unicode form."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return "".join(text.split()).casefold()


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


def representatives(codes: Ints, n_codes: int = 0) -> Ints:
    """A position at which each code occurs."""
    positions = np.zeros(n_codes or codes.max(initial=-1) + 1, dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    return positions


def repeated(codes: Ints) -> Ints:
    """A position of each code that occurs more than once."""
    return representatives(codes)[np.bincount(codes) > 1]
