"""pyarrow's and pandas' parsers, behind one interface. A column comes back as plain numbers, or else as cells."""

import io
import re
from collections.abc import Sequence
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
_PLAIN = {mark: re.compile(rf"-?\d*{re.escape(mark)}?\d+([eE][-+]?\d+)?") for mark in ".,"}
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

    def likely_mark(self, at: int) -> str | None:
        """The column's decimal mark, if its first cells are plain numbers and some have one."""
        words = [word for word in self.samples[at].words if word not in _MISSING]
        return next(
            (m for m, plain in _PLAIN.items() if m in "".join(words) and all(map(plain.fullmatch, words))), None
        )


class ArrowParser:
    """Splits the rows into text, which it then converts column by column."""

    def __init__(self, source: TextRows, likely: Sequence[int]) -> None:
        self.source = source
        self.arrow, self.csv, self.compute = (import_module(f"pyarrow{part}") for part in ("", ".csv", ".compute"))
        self._texts = self._split(likely)
        self._unread = [at for at in range(len(source.samples)) if at not in self._texts]
        self.n_rows = len(self._texts[likely[0]])

    def _split(self, positions: Sequence[int]) -> dict[int, Any]:
        source, csv, names = self.source, self.csv, [str(at) for at in positions]
        body = self.arrow.py_buffer(source.content)[source.start : source.end]
        read = csv.ReadOptions(column_names=list(map(str, range(len(source.samples)))), block_size=1 << 22)
        parse = csv.ParseOptions(
            delimiter=source.separator, newlines_in_values=b'"' in source.content, ignore_empty_lines=False
        )
        types = dict.fromkeys(names, self.arrow.string())
        convert = csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=names)
        try:
            return dict(
                zip(positions, csv.read_csv(self.arrow.BufferReader(body), read, parse, convert).columns, strict=True)
            )
        except self.arrow.ArrowInvalid:
            raise IrregularError from None

    def column(self, at: int) -> AnyColumn:
        if at not in self._texts:
            self._texts |= self._split(self._unread)
        text, likely = self._texts.pop(at), self.source.likely_mark(at)
        for mark in [likely] if likely else [None, "."]:
            if (values := self._numbers(text, mark)) is not None:
                return NumberColumn(values, mark, self.source.samples[at], lambda: self._cells(self._split([at])[at]))
        return self._cells(text)

    def _numbers(self, text: Any, mark: str | None) -> Floats | None:
        if self._cast(self._without_missing(text[:200]), mark) is None:
            return None
        values = self._cast(text, mark)
        return self._cast(self._without_missing(text), mark) if values is None else values

    def _without_missing(self, text: Any) -> Any:
        compute = self.compute
        return compute.if_else(compute.is_in(text, value_set=self.arrow.array(_MISSING)), None, text)

    def _cast(self, text: Any, mark: str | None) -> Floats | None:
        arrow = self.arrow
        with suppress(arrow.ArrowInvalid):
            if mark is None:
                # The cast would also take 007 and 0x7, and refuses what a double cannot hold.
                whole = text.cast(arrow.int64())
                is_plain = all(map(self._is_plainly_whole, text.chunks, whole.chunks))
                return np.asarray(whole.cast(arrow.float64())) if is_plain else None
            if mark == ",":
                text = arrow.chunked_array(map(self._with_marks_swapped, text.chunks), arrow.string())
            values = np.asarray(text.cast(arrow.float64()))
            return values if len(values) - np.count_nonzero(np.isfinite(values)) == text.null_count else None
        return None

    def _is_plainly_whole(self, text: Any, whole: Any) -> bool:
        return bool(whole.cast(self.arrow.string()).equals(text))

    def _with_marks_swapped(self, text: Any) -> Any:
        """Commas become points and points commas, which then fail the cast."""
        validity, offsets, data = text.buffers()
        swapped = self.arrow.py_buffer(data.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
        return self.arrow.Array.from_buffers(text.type, len(text), [validity, offsets, swapped], offset=text.offset)

    def _cells(self, text: Any) -> CellColumn:
        coded = text.cast(self.arrow.large_string()).combine_chunks().dictionary_encode()
        return CellColumn.from_codes(coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False))


class PandasParser:
    """It cannot tell a short row from missing values, so it reads every column, and counts the separators."""

    def __init__(self, source: TextRows, likely: Sequence[int]) -> None:
        self.source, every = source, range(len(source.samples))
        marks = [source.likely_mark(at) for at in every]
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
        parts = [chunk[at].to_numpy() for chunk in chunks]
        if not is_numeric:
            return CellColumn.from_cells(np.concatenate(parts))
        if (
            all(part.dtype.kind in "if" for part in parts)
            and not np.isinf(values := np.concatenate(parts, dtype=float)).any()
        ):
            return NumberColumn(values, self.mark, self.source.samples[at], partial(self._cells, at))
        return self._cells(at)

    def _cells(self, at: int) -> CellColumn:
        return CellColumn.from_cells(
            np.concatenate([chunk[at].to_numpy() for chunk in self._read({at: object}, {}, [at])])
        )

    def _separators_in(self, column: CellColumn) -> int:
        return int(np.array([word.count(self.source.separator) for word in column.words]) @ column.counts)

    def column(self, at: int) -> AnyColumn:
        return self._columns.pop(at)


@cache
def _exact() -> dict[str, Any]:
    """Before pandas 3.1, the default conversion can be off in the last digit."""
    is_exact = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
    return {} if is_exact else {"float_precision": "round_trip"}
