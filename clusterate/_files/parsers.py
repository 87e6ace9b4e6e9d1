"""pyarrow's and pandas' parsers, behind one interface. A column comes back as plain numbers, or else as cells."""

import io
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from clusterate._arrays import Floats
from clusterate._files.cells import AnyColumn, CellColumn, NumberColumn
from clusterate._files.numerals import MISSING_AMONG_NUMBERS, MISSING_ANYWHERE

_MISSING = sorted(MISSING_ANYWHERE | MISSING_AMONG_NUMBERS)
# A column's kind is one of these two, or the decimal mark of its numbers.
_WHOLE = "whole"
_TEXT = "text"
_PLAIN_NUMBERS = {
    _WHOLE: re.compile(r"0|-?[1-9]\d*"),
    ".": re.compile(r"-?\d*[.]?\d+([eE][-+]?\d+)?"),
    ",": re.compile(r"-?\d*[,]?\d+([eE][-+]?\d+)?"),
}
_SWAP_MARKS = bytes.maketrans(b",.", b".,")
_BLANK_LINE = re.compile(rb"\n[ \t]*\r?\n|\r[ \t]*\r")
_BATCH_BYTES = 1 << 21  # for pyarrow
_CHUNK_CELLS = 1 << 19  # for pandas
_COUNTING_BYTES = 1 << 18


class IrregularRowsError(Exception):
    """The rows differ in length, or a parser cannot be trusted to split them as the careful reader does."""


def count_byte(content: bytes, byte: bytes, start: int = 0, end: int | None = None) -> int:
    """How often the byte occurs between these positions. Several times faster than bytes.count."""
    values = np.frombuffer(content, np.uint8)[start:end]
    total = 0
    for first in range(0, len(values), _COUNTING_BYTES):
        stretch = values[first : first + _COUNTING_BYTES]
        total += int(np.count_nonzero(stretch == ord(byte)))
    return total


@dataclass(frozen=True)
class UnparsedRows:
    """The rows of data in a text file: its bytes from `start` to `end`."""

    content: bytes
    start: int
    end: int
    separator: str
    samples: Sequence[CellColumn]  # the first cells of each column

    @property
    def n_columns(self) -> int:
        return len(self.samples)

    @cached_property
    def n_lines(self) -> int:
        return count_byte(self.content, b"\n", self.start, self.end) + 1

    def likely_kind(self, position: int) -> str:
        """What the column's first cells are: whole numbers, plain numbers with this decimal mark, or text."""
        words = set(self.samples[position].words).difference(_MISSING)
        for kind, pattern in _PLAIN_NUMBERS.items():
            if all(map(pattern.fullmatch, words)):
                return kind
        return _TEXT


class ArrowParser:
    """Splits batches of rows into text, and converts each column of a batch while the next is being split.

    On a narrow file of numbers it is about as fast as `PandasParser` with pandas 3.1. It earns its place elsewhere:

    - It reads floats exactly at full speed. With pandas 2.3, `PandasParser` takes four times as long to do so.
    - It converts only the columns that are asked for, which halves the time to analyse a few of 200, and saves memory.
    - It codes labels without making a Python string for each row.
    """

    def __init__(self, source: UnparsedRows, likely_positions: Sequence[int]) -> None:
        self.source = source
        self.n_rows = 0
        self._arrow = import_module("pyarrow")
        self._csv = import_module("pyarrow.csv")
        self._compute = import_module("pyarrow.compute")
        self._columns = self._read_as_likely(likely_positions)
        self._unread = [position for position in range(source.n_columns) if position not in self._columns]

    def take_column(self, position: int) -> AnyColumn:
        """The column, which is handed over once. The first that was not foreseen has all the others read with it."""
        if position not in self._columns:
            self._columns |= self._read_as_likely(self._unread)
        return self._columns.pop(position)

    def _read_as_likely(self, positions: Sequence[int]) -> dict[int, AnyColumn]:
        """These columns, each of the kind that its first cells suggest, or as text if a later cell is not of it."""
        columns = self._read({position: self.source.likely_kind(position) for position in positions})
        not_plain = [position for position in positions if position not in columns]
        if not_plain:
            columns |= self._read(dict.fromkeys(not_plain, _TEXT))
        return columns

    def _read_cells(self, position: int) -> CellColumn:
        return self._read({position: _TEXT})[position].cells

    def _read(self, kinds: dict[int, str]) -> dict[int, AnyColumn]:
        """The columns at these positions, in one pass. One that turns out not to be of its kind is left out."""

        def convert(batch: Any) -> tuple[int, list[Any]]:
            return len(batch), list(map(self._convert, batch.columns, kinds.values()))

        with ThreadPoolExecutor(2) as pool:
            converted = pool.map(convert, self._batches(list(kinds)))
            lengths, batches = zip(*converted, strict=True)
        self.n_rows = sum(lengths)

        columns: dict[int, AnyColumn] = {}
        for index, (position, kind) in enumerate(kinds.items()):
            parts = [batch[index] for batch in batches]
            if kind == _TEXT:
                columns[position] = self._joined_cells(parts)
            elif all(part is not None for part in parts):
                mark = None if kind == _WHOLE else kind
                sample = self.source.samples[position]
                fetch_cells = partial(self._read_cells, position)
                columns[position] = NumberColumn(np.concatenate(parts), mark, sample, fetch_cells)
        return columns

    def _batches(self, positions: Sequence[int]) -> Iterator[Any]:
        """Batches of rows, with these columns as text."""
        source = self.source
        all_names = [str(position) for position in range(source.n_columns)]
        names = [str(position) for position in positions]
        read_options = self._csv.ReadOptions(column_names=all_names, block_size=_BATCH_BYTES)
        parse_options = self._csv.ParseOptions(
            delimiter=source.separator, newlines_in_values=b'"' in source.content, ignore_empty_lines=False
        )
        convert_options = self._csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, self._arrow.string()), include_columns=names
        )
        body = self._arrow.py_buffer(source.content)[source.start : source.end]
        try:
            yield from self._csv.open_csv(self._arrow.BufferReader(body), read_options, parse_options, convert_options)
        except self._arrow.ArrowInvalid:
            raise IrregularRowsError from None

    def _convert(self, text: Any, kind: str) -> Any:
        """The text itself or its numbers, by the kind. None if some cell is neither a plain number nor missing."""
        if kind == _TEXT:
            return text
        values = self._as_numbers(text, kind)
        if values is not None:
            return values
        is_missing = self._compute.is_in(text, value_set=self._arrow.array(_MISSING))
        return self._as_numbers(self._compute.if_else(is_missing, None, text), kind)

    def _as_numbers(self, text: Any, kind: str) -> Floats | None:
        """The values, with NaN for nulls, or None unless every other cell is a plain, finite number of this kind."""
        arrow = self._arrow
        try:
            if kind == _WHOLE:
                whole = text.cast(arrow.int64())  # this would also take 007 and 0x7
                if not whole.cast(arrow.string()).equals(text):
                    return None
                return whole.cast(arrow.float64()).to_numpy(zero_copy_only=False)
            if kind == ",":
                text = self._with_marks_swapped(text)
            values = text.cast(arrow.float64()).to_numpy(zero_copy_only=False)
        except arrow.ArrowInvalid:
            return None
        n_not_finite = len(values) - np.count_nonzero(np.isfinite(values))
        return values if n_not_finite == text.null_count else None

    def _with_marks_swapped(self, text: Any) -> Any:
        """The text with points for its commas. Points become commas too, and then fail the cast."""
        validity, offsets, data = text.buffers()
        swapped = self._arrow.py_buffer(data.to_pybytes().translate(_SWAP_MARKS))
        return self._arrow.Array.from_buffers(text.type, len(text), [validity, offsets, swapped], offset=text.offset)

    def _joined_cells(self, parts: Sequence[Any]) -> CellColumn:
        """One column from the text of each batch."""
        long_parts = [part.cast(self._arrow.large_string()) for part in parts]
        coded = self._arrow.concat_arrays(long_parts).dictionary_encode()
        return CellColumn.from_codes(coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False))


class PandasParser:
    """Reads every column at once, where pyarrow is not installed.

    pandas cannot tell a short row from missing values, so the separators are counted, for which all cells are needed.
    """

    def __init__(self, source: UnparsedRows) -> None:
        self.source = source
        kinds = [source.likely_kind(position) for position in range(source.n_columns)]
        # pandas takes one decimal mark for the whole file.
        has_decimal_commas = kinds.count(",") > kinds.count(".") and source.separator != ","
        self._mark = "," if has_decimal_commas else "."
        # Whole numbers are read as text, since pandas would not tell 007 from 7.
        as_text = [position for position, kind in enumerate(kinds) if kind != self._mark]
        as_numbers = [position for position, kind in enumerate(kinds) if kind == self._mark]
        chunks = self._read(as_text, as_numbers)
        self.n_rows = sum(map(len, chunks))

        self._columns: dict[int, AnyColumn] = {}
        for position, kind in enumerate(kinds):
            if kind == self._mark:
                self._columns[position] = self._joined_numbers(chunks, position)
            else:
                self._columns[position] = _joined_cells(chunks, position)
        self._check_separator_count()

    def take_column(self, position: int) -> AnyColumn:
        """The column, which is handed over once."""
        return self._columns.pop(position)

    def _read(self, as_text: list[int], as_numbers: list[int], only: list[int] | None = None) -> list[pd.DataFrame]:
        """Chunks of the rows, with all the columns or `only` these. Text is kept as written."""
        source = self.source
        content = source.content
        if content[source.end :].strip(b"\r\n"):  # cutting makes a copy, and line breaks alone do no harm
            content = content[: source.end]
        body = io.BytesIO(content)
        body.seek(source.start)
        options: dict[str, Any] = {
            "sep": source.separator,
            "decimal": self._mark,
            "header": None,
            "usecols": only,
            "dtype": dict.fromkeys(as_text, object),
            "na_values": dict.fromkeys(as_numbers, _MISSING),
            "keep_default_na": False,
            "low_memory": False,
            **_exact_float_options(),
        }
        rows_per_chunk = max(_CHUNK_CELLS // source.n_columns, 1)
        try:
            with pd.read_csv(body, chunksize=rows_per_chunk, **options) as reader:
                chunks = list(reader)
        except (ValueError, IndexError):
            raise IrregularRowsError from None

        if only is None and chunks[0].shape[1] != source.n_columns:
            raise IrregularRowsError
        # A blank line is skipped, which would shift the rows' numbers.
        n_rows = sum(map(len, chunks))
        if n_rows != source.n_lines and _BLANK_LINE.search(source.content, source.start - 1, source.end):
            raise IrregularRowsError
        return chunks

    def _read_cells(self, position: int) -> CellColumn:
        chunks = self._read(as_text=[position], as_numbers=[], only=[position])
        return _joined_cells(chunks, position)

    def _joined_numbers(self, chunks: list[pd.DataFrame], position: int) -> AnyColumn:
        """The column as numbers. It is read again as text if some cell is neither a finite number nor missing."""
        parts = [chunk[position].to_numpy() for chunk in chunks]
        if not all(part.dtype.kind in "if" for part in parts):
            return self._read_cells(position)
        values = np.concatenate(parts, dtype=float)
        if np.isinf(values).any():
            return self._read_cells(position)
        return NumberColumn(values, self._mark, self.source.samples[position], partial(self._read_cells, position))

    def _check_separator_count(self) -> None:
        """Give up unless the separators outside quotes are those of full rows."""
        source = self.source
        n_separators = count_byte(source.content, source.separator.encode(), source.start, source.end)
        if b'"' in source.content:
            for column in self._columns.values():
                if isinstance(column, CellColumn):
                    in_each_word = np.array([word.count(source.separator) for word in column.words])
                    n_separators -= int(in_each_word @ column.counts)
        if n_separators != (source.n_columns - 1) * self.n_rows:
            raise IrregularRowsError


def _joined_cells(chunks: list[pd.DataFrame], position: int) -> CellColumn:
    """One column from the text of each of pandas' chunks."""
    parts = [chunk[position].to_numpy() for chunk in chunks]
    return CellColumn.from_cells(np.concatenate(parts))


@cache
def _exact_float_options() -> dict[str, Any]:
    """What read_csv needs to read floats exactly. Before pandas 3.1, its default can be off in the last digit."""
    major, minor = re.findall(r"\d+", pd.__version__)[:2]
    if (int(major), int(minor)) >= (3, 1):
        return {}
    return {"float_precision": "round_trip"}
