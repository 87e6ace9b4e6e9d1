"""Cells before they have a type: a grid of rows, one column of it, and the table that a reader hands on."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain, islice
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from clusterate._arrays import Floats, Ints, Mask
from clusterate._files.numerals import is_number

Words = NDArray[np.object_]

# A float is a fractional number that a workbook stored as such, so that its decimal mark is not in doubt.
Cell = str | float

_INVISIBLE = str.maketrans("", "", "\x00\ufeff\u200b\u200e\u200f\u2060")
_DIGITS_TO_NINE = str.maketrans("12345678", "99999999")
_SHAPE_WITHOUT_MARK = "9e-9"
_ROWS_PER_BATCH = 256


def clean(text: str) -> str:
    """Remove the differences between two labels that nobody can see."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())


def word_array(words: Iterable[Any]) -> Words:
    return np.fromiter(words, dtype=object)


@dataclass(frozen=True)
class CellColumn:
    """Row `i` holds `words[codes[i]]`, so that work is done once for each distinct cell."""

    codes: Ints
    words: Words
    stored_as_number: Mask

    @classmethod
    def from_cells(cls, cells: Words) -> Self:
        return cls.from_codes(*pd.factorize(cells))

    @classmethod
    def from_codes(cls, codes: Ints, distinct: Words) -> Self:
        stored = np.zeros(len(distinct), dtype=bool)
        if infer_dtype(distinct) != "string":
            stored[:] = [isinstance(cell, float) for cell in distinct]
            distinct = word_array(map(str, distinct))
        words = list(map(str.strip if "".join(distinct).isascii() else clean, distinct))
        return cls(codes, word_array(words), stored)

    def take(self, rows: Ints) -> "CellColumn":
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.words)) > 0
        return CellColumn((np.cumsum(used) - 1)[codes], self.words[used], self.stored_as_number[used])

    @property
    def cells(self) -> Self:
        return self

    def holds(self, word: str) -> Mask:
        """The rows that hold this word."""
        return (self.words == word)[self.codes]

    may_hold = holds

    def among(self, words: Iterable[str]) -> Mask:
        """Which of the column's words are among these."""
        return np.fromiter(map(frozenset(words).__contains__, self.words), dtype=bool, count=len(self.words))

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.words))

    @cached_property
    def shapes(self) -> tuple[Ints, Words]:
        """The words with every digit but 0 made a 9, coded likewise: a million numbers have few shapes."""
        shapes = word_array("\x00".join(self.words).translate(_DIGITS_TO_NINE).split("\x00"))
        shapes[self.stored_as_number] = _SHAPE_WITHOUT_MARK
        return pd.factorize(shapes)

    def shaped(self, test: Callable[[str], object]) -> Mask:
        """Which words have a shape that passes the test."""
        codes, shapes = self.shapes
        return np.fromiter(map(bool, map(test, shapes)), dtype=bool, count=len(shapes))[codes]


@dataclass(frozen=True)
class NumberColumn:
    """Cells that a compiled parser read as plain numbers or missing values. Their text is fetched only if needed."""

    values: Floats
    mark: str | None  # the decimal mark; None if every number is whole, and written as Python writes it
    sample: CellColumn  # some of the first cells
    fetch: Callable[[], CellColumn]

    @cached_property
    def cells(self) -> CellColumn:
        return self.fetch()

    def take(self, rows: Ints) -> "NumberColumn":
        return NumberColumn(self.values[rows], self.mark, self.sample, lambda: self.cells.take(rows))

    def may_hold(self, word: str) -> Mask:
        """At least the rows that hold this word."""
        return self.cells.holds(word) if is_number(word) else np.isnan(self.values)


AnyColumn = CellColumn | NumberColumn
_Item = TypeVar("_Item")


class OnDemand(Sequence[_Item]):
    """A list whose items are made when they are first used."""

    def __init__(self, length: int, make: Callable[[int], _Item]) -> None:
        self._length, self._make = length, cache(make)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, position: Any) -> Any:
        chosen = range(self._length)[position]
        return [*map(self._make, chosen)] if isinstance(chosen, range) else self._make(chosen)


@dataclass(frozen=True)
class Grid:
    """Rows of any length, stored end to end so that one very long row costs nothing."""

    cells: Words
    widths: Ints

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Cell]]) -> Self:
        cells: list[Cell] = []
        widths: list[int] = []
        remaining = iter(rows)
        while batch := list(islice(remaining, _ROWS_PER_BATCH)):
            widths.extend(map(len, batch))
            # Sharing repeated cells saves most of the memory, and much of the time to code them.
            flat = list(chain.from_iterable(batch))
            shared: dict[Cell, Cell] = {}
            cells.extend(map(shared.setdefault, flat, flat))
        # The extra cell stands in for those that a short row lacks.
        cells.append("")
        return cls(word_array(cells), np.array(widths, dtype=np.intp))

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.widths) - self.widths

    def row(self, index: int) -> list[str]:
        start = self._starts[index]
        return [clean(str(cell)) for cell in self.cells[start : start + self.widths[index]]]

    def filled_columns(self, first_row: int) -> set[int]:
        """The columns that may hold something from this row on."""
        widths, starts = self.widths[first_row:], self._starts[first_row:]
        usual_width = int(np.median(widths))
        filled = set(range(usual_width))
        for start, width in zip(starts[widths > usual_width], widths[widths > usual_width], strict=True):
            filled.update(at for at in range(usual_width, width) if self.cells[start + at] != "")
        return filled

    def column(self, index: int, first_row: int) -> CellColumn:
        present = self.widths[first_row:] > index
        return CellColumn.from_cells(self.cells[np.where(present, self._starts[first_row:] + index, -1)])


@dataclass(frozen=True)
class FileTable:
    """Columns of untyped cells, or Series where the format declares types. Labels are keyed by the file's names."""

    names: list[str]
    columns: Sequence["AnyColumn | pd.Series[Any]"]
    n_rows: int
    separator: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str | None] = field(default_factory=dict)


def table_of(frame: pd.DataFrame, **labels: Any) -> FileTable:
    """For a format that declares its columns' types."""
    return FileTable(
        [str(name) for name in frame.columns], [column for _, column in frame.items()], len(frame), **labels
    )


def quote_row(cells: Iterable[str]) -> str:
    """A row's content, short enough for a message."""
    text = " | ".join(cell for cell in cells if cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
