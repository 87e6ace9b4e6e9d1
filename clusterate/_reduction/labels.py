"""Labels as integer codes, in an order that depends on neither the rows' order nor the column's type."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._errors import DataError, first_few
from clusterate._reduction.groups import Ints

# What a blank cell, or a missing value that went through astype(str), looks like.
MISSING_LABELS = ("", "nan", "NaN", "<NA>", "NaT")
_NOT_A_NUMERAL = re.compile(r"_|[eE][+-]?\d{4}")  # ids such as 1_2 and 0e4621, which float() accepts
_NO_ANSWER = re.compile(
    r"[-?.]+|n[/.]?a\.?|dk|unknown|absent|no (answer|response|data)|(missing|refus|do(n.?t| not) know)\w*.*"
    r"|not (applicable|answered|asked|stated|known|available|tested)",
    re.IGNORECASE,
)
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
    """Equal for labels that differ only by case or spaces."""
    return "".join(text.split()).casefold()


def means_no_answer(text: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(text.strip()))


def lookalikes(column: str, values: NDArray[Any]) -> Iterator[str]:
    """A warning, if some labels may be different spellings of one."""
    spellings: dict[str, list[str]] = {}
    for text in map(label_text, values if values.dtype.kind == "O" else ()):
        spellings.setdefault(fold(text).lstrip("0"), []).append(text)
    if alike := [text for texts in spellings.values() if len(texts) > 1 for text in texts]:
        yield (
            f"Labels of {column!r} differ only by case or spaces, or by leading zeros: {first_few(alike, limit=6)}. "
            "They were kept apart; if they mean the same, spell them alike and run this again."
        )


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
        raise DataError(f"Column {column.name!r} holds lists or other objects. Give it numbers or text.") from None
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


def repeated(codes: Ints) -> Ints:
    """A position of each code that occurs more than once."""
    uses = np.bincount(codes)
    return representatives(codes, len(uses))[uses > 1]
