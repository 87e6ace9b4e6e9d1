"""Parquet files, through pyarrow."""

import pandas as pd
from pandas.api.types import is_integer_dtype

from clusterate._errors import import_extra
from clusterate._files.cells import FileTable
from clusterate._files.container import reporting_damage
from clusterate._files.options import ReadOptions
from clusterate._messages import Message


def read_parquet(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    options.allow_only((), "Parquet")
    arrow = import_extra("pyarrow", "parquet", "Reading a Parquet file")
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading a Parquet file")
    # By default, integers with missing values would become floats, and long ids would be rounded.
    exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    with reporting_damage("Parquet"):
        frame = parquet.ParquetFile(arrow.BufferReader(content)).read().to_pandas(types_mapper=exact.get)
    only_numbers_rows = frame.index.names == [None] and is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=only_numbers_rows, allow_duplicates=True)
    return FileTable([str(name) for name in frame.columns], [column for _, column in frame.items()])
