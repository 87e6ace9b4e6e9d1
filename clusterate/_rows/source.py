"""Choose the engine for the user's data, and run the reduction."""

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import pandas as pd

from clusterate._design import Options, Request, Trial, make_request
from clusterate._design.build import build_trial
from clusterate._errors import DataError
from clusterate._files.read import DataFile
from clusterate._formula import names_in, parse_formula
from clusterate._messages import Message
from clusterate._rows.gate import check_pieces
from clusterate._rows.memory import reduce_table
from clusterate._rows.table import FileBackedTable, MemoryTable

if TYPE_CHECKING:
    from clusterate._rows.lazy.scan import Scan


class Source:
    """The user's data, opened once for any number of analyses."""

    def __init__(self, data: Any, notes: list[Message], *arguments: object) -> None:
        """`arguments` are the formulas and options, whose text tells which of a file's columns to read first."""
        self.table = open_data(data, notes, names_in(" ".join(map(str, arguments))) if _is_file(data) else None)

    @property
    def columns(self) -> Collection[str]:
        return self.table.positions

    def reduce(self, request: Request, notes: list[Message]) -> Trial:
        """The trial's own notes are also added to `notes`, even if an error follows."""
        own: list[Message] = []
        try:
            if isinstance(self.table, MemoryTable):
                pieces = reduce_table(self.table, request, own)
            else:
                from clusterate._rows.lazy.reduce import reduce_scan

                pieces = reduce_scan(self.table, request, own)
            own += check_pieces(pieces, request)
            return build_trial(pieces, request, own)
        finally:
            notes += own


def read_trial(formula: str, data: Any, options: Options, notes: list[Message]) -> Trial:
    parsed, source = parse_formula(formula), Source(data, notes, formula, options)
    return source.reduce(make_request(parsed, options, source.columns), notes)


def _is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | DataFile)


def open_data(data: Any, notes: list[Message], likely_columns: Collection[str] | None = None) -> "MemoryTable | Scan":
    if isinstance(data, Source):
        return data.table
    if isinstance(data, MemoryTable):
        return data
    if _is_file(data):
        return FileBackedTable(
            (data if isinstance(data, DataFile) else DataFile(data)).open(notes, likely_columns), notes
        )
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}.", "Give columns of one length.") from None
    if isinstance(data, pd.DataFrame):
        return MemoryTable(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return MemoryTable(frame)
    if isinstance(frame, nw.LazyFrame):
        from clusterate._rows.lazy.engines import find_engine
        from clusterate._rows.lazy.scan import Scan

        if (engine := find_engine(frame.implementation)) is not None:
            return Scan(frame.to_native(), engine)
    raise DataError(
        f"data cannot be a {type(data).__name__}. Give a pandas, Polars or Arrow table, a Polars LazyFrame, "
        "a DuckDB relation, a PySpark DataFrame, or the path of a file."
    )
