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
_LONGEST_QUOTED_ROW = 60  # characters


def clean(text: str) -> str:
    """The text without the differences between two labels that nobody can see."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())


def word_array(words: Iterable[Any]) -> Words:
    return np.fromiter(words, dtype=object)


def passing(test: Callable[[str], object], words: Words) -> Mask:
    """Which of the words pass the test."""
    return np.fromiter(map(bool, map(test, words)), dtype=bool, count=len(words))


@dataclass(frozen=True)
class CellColumn:
    """A column of text. Row `i` holds `words[codes[i]]`, so that work is done once for each distinct cell."""

    codes: Ints
    words: Words
    stored_as_number: Mask  # of the words

    @classmethod
    def from_cells(cls, cells: Words) -> Self:
        codes, distinct = pd.factorize(cells)
        return cls.from_codes(codes, distinct)

    @classmethod
    def from_codes(cls, codes: Ints, distinct: Words) -> Self:
        """The column whose words are the distinct cells, cleaned. Two of them may then be equal."""
        stored_as_number = np.zeros(len(distinct), dtype=bool)
        if infer_dtype(distinct) != "string":
            stored_as_number[:] = [isinstance(cell, float) for cell in distinct]
            distinct = word_array(map(str, distinct))
        is_ascii = "".join(distinct).isascii()
        tidy = str.strip if is_ascii else clean
        words = list(map(tidy, distinct))
        return cls(codes, word_array(words), stored_as_number)

    def take(self, rows: Ints) -> "CellColumn":
        """The column of these rows, with only the words that they hold."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.words)) > 0
        new_codes = np.cumsum(used) - 1
        return CellColumn(new_codes[codes], self.words[used], self.stored_as_number[used])

    @property
    def cells(self) -> Self:
        """The column itself, so that either kind of column can be asked for its text."""
        return self

    def holds(self, word: str) -> Mask:
        """The rows that hold this word."""
        return (self.words == word)[self.codes]

    may_hold = holds

    def among(self, words: Iterable[str]) -> Mask:
        """Which of the column's words are among these."""
        is_among = frozenset(words).__contains__
        return np.fromiter(map(is_among, self.words), dtype=bool, count=len(self.words))

    @cached_property
    def counts(self) -> Ints:
        """The number of rows that hold each word."""
        return np.bincount(self.codes, minlength=len(self.words))

    @property
    def shapes(self) -> Words:
        """The distinct forms of the words with every digit but 0 made a 9: a million numbers have few shapes."""
        _, shapes = self._coded_shapes
        return shapes

    @property
    def shape_codes(self) -> Ints:
        """The position of each word's shape among `shapes`."""
        codes, _ = self._coded_shapes
        return codes

    @cached_property
    def _coded_shapes(self) -> tuple[Ints, Words]:
        joined = "\x00".join(self.words)  # one long translation is faster than many short ones
        shapes = word_array(joined.translate(_DIGITS_TO_NINE).split("\x00"))
        shapes[self.stored_as_number] = _SHAPE_WITHOUT_MARK
        return pd.factorize(shapes)

    def shaped(self, test: Callable[[str], object]) -> Mask:
        """Which words have a shape that passes the test."""
        return passing(test, self.shapes)[self.shape_codes]


@dataclass(frozen=True)
class NumberColumn:
    """Cells that a compiled parser read as plain numbers or missing values. Their text is fetched only if needed."""

    values: Floats
    mark: str | None  # the decimal mark; None if every number is whole, and written as Python writes it
    sample: CellColumn  # some of the first cells
    fetch_cells: Callable[[], CellColumn]

    @cached_property
    def cells(self) -> CellColumn:
        return self.fetch_cells()

    def take(self, rows: Ints) -> "NumberColumn":
        return NumberColumn(self.values[rows], self.mark, self.sample, lambda: self.cells.take(rows))

    def may_hold(self, word: str) -> Mask:
        """At least the rows that hold this word. One that is no number can only be where a value is missing."""
        if is_number(word):
            return self.cells.holds(word)
        return np.isnan(self.values)


AnyColumn = CellColumn | NumberColumn
_Item = TypeVar("_Item")


class LazyList(Sequence[_Item]):
    """A list whose items are made when they are first used."""

    def __init__(self, length: int, make_item: Callable[[int], _Item]) -> None:
        self._length = length
        self._make_item = cache(make_item)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, position: Any) -> Any:
        chosen = range(self._length)[position]  # a range deals with slices, negative positions and bounds
        if isinstance(chosen, range):
            return [self._make_item(index) for index in chosen]
        return self._make_item(chosen)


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

    @property
    def n_rows(self) -> int:
        return len(self.widths)

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.widths) - self.widths

    def row(self, index: int) -> list[str]:
        """The row's cells, as cleaned text."""
        start = self._starts[index]
        return [clean(str(cell)) for cell in self.cells[start : start + self.widths[index]]]

    def filled_columns(self, first_row: int) -> set[int]:
        """The columns that may hold something from this row on: those of a usual row, and any filled beyond them."""
        widths = self.widths[first_row:]
        starts = self._starts[first_row:]
        usual_width = int(np.median(widths))
        filled = set(range(usual_width))
        is_long = widths > usual_width
        for start, width in zip(starts[is_long], widths[is_long], strict=True):
            filled.update(column for column in range(usual_width, width) if self.cells[start + column] != "")
        return filled

    def column(self, index: int, first_row: int) -> CellColumn:
        """The column from this row on, with an empty cell for each row that is too short to reach it."""
        reaches = self.widths[first_row:] > index
        positions = np.where(reaches, self._starts[first_row:] + index, -1)
        return CellColumn.from_cells(self.cells[positions])


@dataclass(frozen=True)
class FileTable:
    """Columns of untyped cells, or Series where the format declares types. Labels are keyed by the file's names."""

    names: list[str]
    columns: Sequence["AnyColumn | pd.Series[Any]"]
    n_rows: int
    separator: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str | None] = field(default_factory=dict)


def quote_row(cells: Iterable[str]) -> str:
    """A row's content, short enough for a message."""
    text = " | ".join(cell for cell in cells if cell)
    if len(text) > _LONGEST_QUOTED_ROW:
        text = text[: _LONGEST_QUOTED_ROW - 3] + "..."
    return repr(text)
