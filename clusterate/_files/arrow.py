"""Parquet and Feather files, through pyarrow."""

import pandas as pd
from pandas.api.types import is_integer_dtype

from clusterate._errors import import_extra
from clusterate._files.cells import FileTable, table_of
from clusterate._files.container import reporting_damage
from clusterate._files.options import ReadOptions
from clusterate._messages import Message


def read_arrow(content: bytes, options: ReadOptions, notes: list[Message], format_name: str) -> FileTable:
    options.allow_only((), format_name)
    arrow = import_extra("pyarrow", "parquet", f"Reading a {format_name} file")
    module = import_extra(f"pyarrow.{format_name.lower()}", "parquet", f"Reading a {format_name} file")
    # By default, integers with missing values would become floats, and long ids would be rounded.
    exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    with reporting_damage(format_name):
        source = arrow.BufferReader(content)
        table = module.ParquetFile(source).read() if format_name == "Parquet" else module.read_table(source)
        frame = table.to_pandas(types_mapper=exact.get)
    only_numbers_rows = frame.index.names == [None] and is_integer_dtype(frame.index)
    return table_of(frame.reset_index(drop=only_numbers_rows, allow_duplicates=True))
