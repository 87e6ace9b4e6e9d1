"""The little that differs between engines: how columns are renamed and how a small result is fetched.

Columns are renamed by position, since each engine reads some names as syntax (`a.b`, `^a$`) or ignores their case.
"""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from typing import Any, ClassVar, TypeAlias

import narwhals.stable.v2 as nw
import pandas as pd

from clusterate._rows.table import to_pandas

Query: TypeAlias = "nw.LazyFrame[Any]"

_POLARS_CHUNK_ROWS = 100_000  # its default
_POLARS_CHUNK_VALUES = 10_000_000
_DUCKDB_UNUSABLE = ("variant", "union", "bit", "bignum", "varint", "geometry", "time_ns", "time with time zone")


class Engine(ABC):
    noun: ClassVar[str]
    how_to_add_column: ClassVar[str]
    how_to_collect: ClassVar[str]

    def names(self, data: Any) -> list[str]:
        return list(data.columns)

    @abstractmethod
    def renamed(self, data: Any, aliases: list[str]) -> Any:
        """The frame with these column names, and text that compares letter by letter, as it does in memory."""

    def unusable_types(self, data: Any) -> dict[int, str]:
        """By position, the types that Narwhals does not know and whose text is not their value."""
        return {}

    @abstractmethod
    def fetch(self, query: Query) -> pd.DataFrame:
        """Run a query whose result is small, without pyarrow and without rounding 64-bit ids."""

    def small(self, query: Query) -> Query:
        """A small result, made ready for a join with the rows that it came from."""
        return query

    def stacked(self, query: Query) -> Query:
        """All the columns in one, `value`, beside their names in `variable`."""
        return query.unpivot()


class Polars(Engine):
    noun = "Polars LazyFrame"
    how_to_add_column = "data.with_columns(...)"
    how_to_collect = "data.collect()"

    def names(self, data: Any) -> list[str]:
        return data.collect_schema().names()

    def renamed(self, data: Any, aliases: list[str]) -> Any:
        return data.rename(dict(zip(self.names(data), aliases, strict=True)))

    def fetch(self, query: Query) -> pd.DataFrame:
        import polars as pl

        # Each thread holds every product for a whole chunk of rows: 3 GB with 50 weighted covariates, by default.
        chunk_rows = _POLARS_CHUNK_VALUES // len(query.collect_schema())
        settings = pl.Config(streaming_chunk_size=chunk_rows) if chunk_rows < _POLARS_CHUNK_ROWS else nullcontext()
        with settings:
            result: Any = query.collect(engine="streaming")
        return pd.DataFrame({column.name: to_pandas(column) for column in result.iter_columns()})

    def small(self, query: Query) -> Query:
        # Within one query, Polars would hold all the rows in memory to share them between the two sides.
        return query.collect(engine="streaming").lazy()


class DuckDB(Engine):
    noun = "DuckDB relation"
    how_to_add_column = 'data.project("*, ... AS name")'
    how_to_collect = "data.df()"

    def renamed(self, data: Any, aliases: list[str]) -> Any:
        columns = []
        for position, (dtype, alias) in enumerate(zip(data.types, aliases, strict=True), start=1):
            if dtype.id == "varchar":
                columns.append(f'#{position}::VARCHAR COLLATE "binary" AS {alias}')
            else:
                columns.append(f"#{position} AS {alias}")
        return data.project(", ".join(columns))

    def unusable_types(self, data: Any) -> dict[int, str]:
        return {position: str(dtype) for position, dtype in enumerate(data.types) if dtype.id in _DUCKDB_UNUSABLE}

    def fetch(self, query: Query) -> pd.DataFrame:
        return query.to_native().df()

    def stacked(self, query: Query) -> Query:
        # Narwhals' unpivot would leave a view on the user's connection.
        aliases = query.collect_schema().names()
        return nw.from_native(
            query.to_native().project(f"unnest({aliases}) AS variable, unnest([{', '.join(aliases)}]) AS value")
        )


class Spark(Engine):
    noun = "PySpark DataFrame"
    how_to_add_column = "data.withColumn(...)"
    how_to_collect = "data.toPandas()"

    def renamed(self, data: Any, aliases: list[str]) -> Any:
        data = data.toDF(*aliases)
        for field in data.schema:
            if getattr(field.dataType, "collation", "UTF8_BINARY") != "UTF8_BINARY":
                data = data.withColumn(field.name, data[field.name].cast("string collate UTF8_BINARY"))
        return data

    def unusable_types(self, data: Any) -> dict[int, str]:
        types = (field.dataType.simpleString() for field in data.schema)
        return {
            position: name for position, name in enumerate(types) if name.startswith(("variant", "geo", "interval"))
        }

    def fetch(self, query: Query) -> pd.DataFrame:
        rows = query.to_native().collect()
        types: dict[type, str] = {nw.Float64: "float64", nw.Float32: "float32"}
        columns = {}
        for position, (name, dtype) in enumerate(query.collect_schema().items()):
            kind = "Int64" if dtype.is_integer() else types.get(type(dtype))
            columns[name] = pd.Series([row[position] for row in rows], dtype=kind)
        return pd.DataFrame(columns)


def find_engine(implementation: nw.Implementation) -> Engine | None:
    if implementation.is_polars():
        return Polars()
    if implementation.is_duckdb():
        return DuckDB()
    if implementation.is_pyspark() or implementation.is_pyspark_connect():
        return Spark()
    return None
