"""The columns of a lazy frame as expressions in plain types, with null for every kind of missing value."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._errors import DataError
from clusterate._rows.encoding import MISSING_LABELS, encode
from clusterate._rows.lazy.engines import Engine, Query
from clusterate._rows.refusals import date_as_covariate, not_numeric, repeated_column, unsupported_type

# What str.strip() removes. The engines' own classes of white space differ from it, and from each other.
_SPACES = "[" + "".join(rf"\x{{{code:x}}}" for code in range(0x3001) if chr(code).isspace()) + "]*"
_BLANK = f"^{_SPACES}({'|'.join(filter(None, MISSING_LABELS))})?{_SPACES}$"
_NUMBER = rf"^{_SPACES}[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?{_SPACES}$"
_MAX_WORDS = 1_000  # fetched to word an error


class Scan:
    """The user's lazy frame. Its methods build expressions over `rows`, and read nothing unless they say so."""

    def __init__(self, data: Any, engine: Engine) -> None:
        self.engine = engine
        self.positions: dict[str, list[int]] = {}
        names = engine.names(data)
        for position, name in enumerate(names):
            self.positions.setdefault(name, []).append(position)
        self.rows: Query = nw.from_native(engine.renamed(data, [f"c{position}" for position in range(len(names))]))
        self._dtypes = self.rows.collect_schema().dtypes()
        self._unusable = engine.unusable_types(data)

    def is_text(self, name: str) -> bool:
        return self._holds_text(self._position(name))

    def is_number(self, name: str) -> bool:
        return self._dtype(name).is_numeric() or self._dtype(name) == nw.Boolean

    def declared_order(self, name: str) -> Sequence[str]:
        dtype = self._dtype(name)
        return dtype.categories if isinstance(dtype, nw.Enum) else ()

    def is_declared_categorical(self, name: str) -> bool:
        return self._dtype(name) in (nw.Categorical, nw.Enum)

    def can_be_infinite(self, name: str) -> bool:
        return self._dtype(name).is_float()

    def check_covariate(self, name: str, in_c: bool) -> None:
        dtype = self._dtype(name)
        # The text of a time with a zone depends on the engine's settings, and repeats when clocks go back.
        is_date = dtype == nw.Date or (isinstance(dtype, nw.Datetime) and dtype.time_zone is None)
        if is_date and not in_c:
            raise date_as_covariate(name)
        if not (is_date or self.is_number(name) or self.is_text(name)):
            raise unsupported_type(name, dtype)

    def check_numeric(self, name: str, role: str) -> None:
        """Refuse a column that does not hold numbers. Only text is read, and it passes if it is blank throughout."""
        if self.is_text(name):
            if self.count(~self.is_missing(name)):
                # The remedy differs when some values are numbers, for which one zero stands.
                values = list(self.words(name, self.rows))
                if self.count(self.label(name).str.contains(_NUMBER)):
                    values.append(0)
                raise not_numeric(name, role, np.array(values, object))
        elif self._dtype(name).is_temporal():
            raise unsupported_type(name, "date or time")
        elif not self.is_number(name):
            raise unsupported_type(name, self._dtype(name))

    def check_recount(self, before: int, after: float) -> None:
        """Refuse a frame in which a count differs from what an earlier query gave."""
        if before != after:
            raise DataError(
                f"The {self.engine.noun} gave different rows when it was read again. It is read several times, so it "
                "cannot be a stream, a random sample or a table that is being written to. Save it to Parquet first."
            )

    def count(self, condition: nw.Expr) -> int:
        """Read how many rows meet the condition."""
        return int(self.read_row(self.rows.select(n_rows=indicator(condition).sum()))[0])

    def read_row(self, query: Query) -> list[float]:
        """Read the one row of a query of numbers, with NaN for a null."""
        return self.engine.fetch(query).to_numpy(dtype=float)[0].tolist()

    def words(self, name: str, rows: Query) -> NDArray[Any]:
        """Read some of the distinct labels that do not spell numbers."""
        words = rows.select(word=self.label(name)).filter(~nw.col("word").str.contains(_NUMBER))
        found = self.engine.fetch(words.group_by("word").agg(nw.len()).head(_MAX_WORDS))
        return encode(found["word"]).values

    def is_missing(self, name: str) -> nw.Expr:
        return self._is_missing(self._position(name))

    def is_wholly_empty(self) -> nw.Expr:
        return all_of(map(self._is_missing, range(len(self._dtypes))))

    def number(self, name: str) -> nw.Expr:
        """The column as doubles, since products of integers wrap and single precision stays single."""
        return self.label(name).cast(nw.Float64)

    def label(self, name: str) -> nw.Expr:
        """The column in its own type, or as text, with null for NaN and for blank text."""
        position = self._position(name)
        dtype = self._dtype(name)
        if dtype.is_nested() or dtype in (nw.Object, nw.Binary):
            raise DataError(f"Column {name!r} holds lists or other objects.", "Give it numbers or text.")
        column = self._column(position)
        if dtype.is_float() or self.is_text(name):
            return nw.when(~self._is_missing(position)).then(column)
        return column

    def spelling(self, name: str) -> nw.Expr:
        """Each label as text that `parse` turns back exactly."""
        labels = self.number(name) if self._dtype(name).is_float() else self.label(name)
        return labels.cast(nw.String)

    def is_fetched_as_text(self, name: str) -> bool:
        """Whether the column's labels would be rounded on their way to pandas."""
        return self._dtype(name) in (nw.Decimal, nw.Int128, nw.UInt128)

    def parse(self, name: str, spellings: "pd.Series[Any]") -> "pd.Series[Any]":
        """The labels, in the column's own type, that these spellings stand for."""
        dtype = self._dtype(name)
        if self.is_text(name):
            return spellings
        read = _reader_of(dtype)
        values = pd.Series([None if pd.isna(text) else read(text) for text in spellings], dtype=object)
        if dtype == nw.Float32:
            return values.astype(np.float32)
        return values if values.hasnans else values.infer_objects()

    def _position(self, name: str) -> int:
        position, *others = self.positions[name]
        if others:
            raise repeated_column(name, len(others) + 1)
        if position in self._unusable:
            raise unsupported_type(name, self._unusable[position])
        return position

    def _dtype(self, name: str) -> Any:
        return self._dtypes[self._position(name)]

    def _holds_text(self, position: int) -> bool:
        # Narwhals has no name for a UUID, or for a column of nulls alone.
        is_text = self._dtypes[position] in (nw.String, nw.Categorical, nw.Enum, nw.Unknown)
        return is_text and position not in self._unusable

    def _column(self, position: int) -> nw.Expr:
        column = nw.col(f"c{position}")
        return column.cast(nw.String) if self._holds_text(position) else column

    def _is_missing(self, position: int) -> nw.Expr:
        column = self._column(position)
        if self._holds_text(position):
            return column.is_null() | column.str.contains(_BLANK)
        if not self._dtypes[position].is_float():
            return column.is_null()
        # Not is_nan(): DuckDB 2.0 answers that from a Parquet file's minimum and maximum, which leave NaN out.
        return column.is_null() | (~column.is_finite() & (column != np.inf) & (column != -np.inf))


def _reader_of(dtype: Any) -> Callable[[str], object]:
    """The function that turns an engine's spelling of a value of this type back into the value."""
    if dtype == nw.Boolean:
        return lambda text: text == "true"
    if dtype.is_temporal():
        return pd.Timestamp
    if dtype.is_float():
        return float
    if dtype.is_integer():
        return int
    return Decimal


def all_of(conditions: Iterable[nw.Expr]) -> nw.Expr:
    """True where every condition holds, and so everywhere if there is none."""
    conditions = list(conditions)
    if not conditions:
        return nw.lit(True)
    return nw.all_horizontal(*conditions, ignore_nulls=False)


def indicator(condition: nw.Expr) -> nw.Expr:
    """One where the condition holds, and zero where it fails or is null."""
    return nw.when(condition).then(1.0).otherwise(0.0)


def numbered(prefix: str, expressions: Sequence[nw.Expr]) -> dict[str, nw.Expr]:
    """The expressions under aliases of their own, such as key0 and key1."""
    return {f"{prefix}{position}": expression for position, expression in enumerate(expressions)}
