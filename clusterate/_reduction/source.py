"""Choose the engine for the user's data, and run the reduction."""

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import pandas as pd

from clusterate._errors import DataError
from clusterate._formula import Formula
from clusterate._reduction.cells import no_rows
from clusterate._reduction.design import build_trial
from clusterate._reduction.memory import reduce_table
from clusterate._reduction.request import Options, Request, make_request
from clusterate._reduction.table import Table
from clusterate._reduction.trial import Trial

if TYPE_CHECKING:
    from clusterate._reduction.lazy.scan import Scan


class Source:
    """The user's data, opened once for any number of analyses."""

    def __init__(self, data: Any) -> None:
        self._data = open_data(data)

    @property
    def columns(self) -> Collection[str]:
        return self._data.positions

    def trial(self, formula: Formula, options: Options) -> Trial:
        return self.reduce(make_request(formula, options, self.columns))

    def reduce(self, request: Request) -> Trial:
        """balance() calls this with requests that have covariates and no outcome."""
        if not isinstance(self._data, Table):
            from clusterate._reduction.lazy.reduce import reduce_scan

            return build_trial(reduce_scan(self._data, request), request)
        if not self._data.n_rows:
            raise no_rows()
        return build_trial(reduce_table(self._data, request), request)


def open_data(data: Any) -> "Table | Scan":
    if isinstance(data, str | os.PathLike):
        from clusterate._files import read_data

        data = read_data(data)
    elif isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}. Give columns of one length.") from None
    if isinstance(data, pd.DataFrame):
        return Table(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return Table(frame)
    if isinstance(frame, nw.LazyFrame):
        from clusterate._reduction.lazy.engines import find_engine
        from clusterate._reduction.lazy.scan import Scan

        if (engine := find_engine(frame.implementation)) is not None:
            return Scan(frame.to_native(), engine)
    raise DataError(
        f"data cannot be a {type(data).__name__}. Give a pandas, Polars or Arrow table, a Polars LazyFrame, "
        "a DuckDB relation, a PySpark DataFrame, or the path of a file."
    )
