"""pyarrow's and pandas' parsers, behind one interface. A column comes back as plain numbers, or else as cells."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
_WHOLE, _TEXT = "whole", "text"
_PLAIN = {_WHOLE: re.compile(r"0|-?[1-9]\d*")} | {m: re.compile(rf"-?\d*[{m}]?\d+([eE][-+]?\d+)?") for m in ".,"}
_BATCH_BYTES = 1 << 21
_BLANK = re.compile(rb"\n[ \t]*\r?\n|\r[ \t]*\r")
_STRETCH = 1 << 18


class IrregularError(Exception):
    """The rows differ in length, or the parser cannot split them."""


def count(content: bytes, byte: bytes, start: int = 0, end: int | None = None) -> int:
    """Several times faster than bytes.count."""
    values = np.frombuffer(content, np.uint8)[start:end]
    return sum(int(np.count_nonzero(values[i : i + _STRETCH] == ord(byte))) for i in range(0, len(values), _STRETCH))


@dataclass(frozen=True)
class TextRows:
    content: bytes
    start: int  # of the rows of data
    end: int
    separator: str
    samples: Sequence[CellColumn]  # the first cells of each column

    @cached_property
    def n_lines(self) -> int:
        return count(self.content, b"\n", self.start, self.end) + 1

    def likely_kind(self, at: int) -> str:
        """By the column's first cells: whole numbers, plain numbers with this decimal mark, or text."""
        words = set(self.samples[at].words).difference(_MISSING)
        return next((kind for kind, plain in _PLAIN.items() if all(map(plain.fullmatch, words))), _TEXT)


class ArrowParser:
    """Splits batches of rows into text, and converts each column of a batch while the next is being split."""

    def __init__(self, source: TextRows, likely: Sequence[int]) -> None:
        self.source, self.n_rows = source, 0
        self.arrow, self.csv, self.compute = (import_module(f"pyarrow{part}") for part in ("", ".csv", ".compute"))
        self._columns = self._read(likely, source.likely_kind)
        self._unread = [at for at in range(len(source.samples)) if at not in self._columns]

    def column(self, at: int) -> AnyColumn:
        if at not in self._columns:
            self._columns |= self._read(self._unread, self.source.likely_kind)
        return self._columns.pop(at)

    def _batches(self, positions: Sequence[int]) -> Iterator[Any]:
        source, csv, names = self.source, self.csv, [str(at) for at in positions]
        body = self.arrow.py_buffer(source.content)[source.start : source.end]
        read = csv.ReadOptions(column_names=list(map(str, range(len(source.samples)))), block_size=_BATCH_BYTES)
        has_quotes, types = b'"' in source.content, dict.fromkeys(names, self.arrow.string())
        parse = csv.ParseOptions(delimiter=source.separator, newlines_in_values=has_quotes, ignore_empty_lines=False)
        convert = csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=names)
        try:
            yield from csv.open_csv(self.arrow.BufferReader(body), read, parse, convert)
        except self.arrow.ArrowInvalid:
            raise IrregularError from None

    def _read(self, positions: Sequence[int], kind_of: Callable[[int], str]) -> dict[int, AnyColumn]:
        kinds = [kind_of(at) for at in positions]

        def convert(batch: Any) -> tuple[int, list[Any]]:
            return len(batch), list(map(self._convert, batch.columns, kinds))

        with ThreadPoolExecutor(2) as pool:
            lengths, batches = zip(*pool.map(convert, self._batches(positions)), strict=True)
        columns: dict[int, AnyColumn] = {}
        self.n_rows = sum(lengths)
        for at, kind, parts in zip(positions, kinds, zip(*batches, strict=True), strict=True):
            if kind == _TEXT:
                columns[at] = self._cells(parts)
            elif all(part is not None for part in parts):
                mark, sample = None if kind == _WHOLE else kind, self.source.samples[at]
                columns[at] = NumberColumn(np.concatenate(parts), mark, sample, partial(self._fetch, at))
        if odd := [at for at in positions if at not in columns]:
            columns |= self._read(odd, lambda _: _TEXT)
        return columns

    def _fetch(self, at: int) -> CellColumn:
        return self._read([at], lambda _: _TEXT)[at].cells

    def _convert(self, text: Any, kind: str) -> Any:
        """Numbers, or None if some cell is neither a plain number nor a missing value."""
        if kind == _TEXT:
            return text
        if (values := self._cast(text, kind)) is not None:
            return values
        is_missing = self.compute.is_in(text, value_set=self.arrow.array(_MISSING))
        return self._cast(self.compute.if_else(is_missing, None, text), kind)

    def _cast(self, text: Any, kind: str) -> Floats | None:
        arrow = self.arrow
        with suppress(arrow.ArrowInvalid):
            if kind == _WHOLE:
                whole = text.cast(arrow.int64())  # this would also take 007 and 0x7
                is_plain = whole.cast(arrow.string()).equals(text)
                return whole.cast(arrow.float64()).to_numpy(zero_copy_only=False) if is_plain else None
            if kind == ",":  # points become commas too, and then fail the cast
                validity, offsets, data = text.buffers()
                swapped = arrow.py_buffer(data.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
                text = arrow.Array.from_buffers(text.type, len(text), [validity, offsets, swapped], offset=text.offset)
            values = text.cast(arrow.float64()).to_numpy(zero_copy_only=False)
            return values if len(values) - np.count_nonzero(np.isfinite(values)) == text.null_count else None
        return None

    def _cells(self, parts: Sequence[Any]) -> CellColumn:
        coded = self.arrow.concat_arrays([part.cast(self.arrow.large_string()) for part in parts]).dictionary_encode()
        return CellColumn.from_codes(coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False))


class PandasParser:
    """It cannot tell a short row from missing values, so it reads every column, and counts the separators."""

    def __init__(self, source: TextRows, likely: Sequence[int]) -> None:
        self.source, every = source, range(len(source.samples))
        marks = [source.likely_kind(at) for at in every]
        self.mark = "," if marks.count(",") > marks.count(".") and source.separator != "," else "."
        numeric = [at for at in every if marks[at] == self.mark]
        chunks = self._read({at: object for at in every if at not in numeric}, dict.fromkeys(numeric, _MISSING))
        self.n_rows, self._columns = (
            sum(map(len, chunks)),
            {at: self._column(chunks, at, at in numeric) for at in every},
        )
        cells = (column for column in self._columns.values() if isinstance(column, CellColumn))
        quoted = sum(map(self._separators_in, cells)) if b'"' in source.content else 0
        if (
            count(source.content, source.separator.encode(), source.start, source.end) - quoted
            != (len(every) - 1) * self.n_rows
        ):
            raise IrregularError

    def _read(
        self, types: dict[int, Any], missing: dict[int, list[str]], only: list[int] | None = None
    ) -> list[pd.DataFrame]:
        source = self.source
        rest = source.content[source.end :].strip(b"\r\n")
        body = io.BytesIO(source.content[: source.end] if rest else source.content)
        body.seek(source.start)
        options: dict[str, Any] = {"sep": source.separator, "decimal": self.mark, "header": None, "usecols": only}
        options |= {"dtype": types, "na_values": missing, "keep_default_na": False, "low_memory": False}
        try:
            with pd.read_csv(body, chunksize=max((1 << 19) // len(source.samples), 1), **options, **_exact()) as reader:
                chunks = list(reader)
        except (ValueError, IndexError):
            raise IrregularError from None
        # A blank line is skipped, which would shift the rows' numbers.
        if (only is None and chunks[0].shape[1] != len(source.samples)) or (
            sum(map(len, chunks)) != source.n_lines and _BLANK.search(source.content, source.start - 1, source.end)
        ):
            raise IrregularError
        return chunks

    def _column(self, chunks: list[pd.DataFrame], at: int, is_numeric: bool) -> AnyColumn:
        if not is_numeric:
            return _as_cells(chunks, at)
        parts = [chunk[at].to_numpy() for chunk in chunks]
        if (
            all(part.dtype.kind in "if" for part in parts)
            and not np.isinf(values := np.concatenate(parts, dtype=float)).any()
        ):
            return NumberColumn(values, self.mark, self.source.samples[at], partial(self._cells, at))
        return self._cells(at)

    def _cells(self, at: int) -> CellColumn:
        return _as_cells(self._read({at: object}, {}, [at]), at)

    def _separators_in(self, column: CellColumn) -> int:
        return int(np.array([word.count(self.source.separator) for word in column.words]) @ column.counts)

    def column(self, at: int) -> AnyColumn:
        return self._columns.pop(at)


def _as_cells(chunks: list[pd.DataFrame], at: int) -> CellColumn:
    return CellColumn.from_cells(np.concatenate([chunk[at].to_numpy() for chunk in chunks]))


@cache
def _exact() -> dict[str, Any]:
    """Before pandas 3.1, the default conversion can be off in the last digit."""
    is_exact = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
    return {} if is_exact else {"float_precision": "round_trip"}
