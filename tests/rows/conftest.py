"""The lazy engines."""

import sys
from itertools import count

import pytest

from clusterate._rows.lazy import engines

_FILE_NUMBERS = count()


@pytest.fixture(scope="module")
def spark():
    sql = pytest.importorskip("pyspark.sql")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = (
            sql.SparkSession.builder.master("local[1]")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.ui.enabled", "false")
            .config("spark.ui.showConsoleProgress", "false")
            .config("spark.sql.shuffle.partitions", "2")
            # On tables this small, compiling a query takes longer than running it.
            .config("spark.sql.codegen.wholeStage", "false")
            .config("spark.sql.codegen.factoryMode", "NO_CODEGEN")
            .config("spark.sql.adaptive.enabled", "false")
            .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1")
            .getOrCreate()
        )
        yield session
        session.stop()


@pytest.fixture(scope="module")
def connection():
    with pytest.importorskip("duckdb").connect() as opened:
        yield opened


@pytest.fixture(params=["polars", "duckdb", pytest.param("spark", marks=pytest.mark.spark)])
def lazy(request, tmp_path):
    """Puts a Polars table in the engine, by way of Parquet, which keeps NaN apart from null."""

    def open_in_engine(table):
        if request.param == "polars":
            return table.lazy()
        path = str(tmp_path / f"{next(_FILE_NUMBERS)}.parquet")
        table.rename({name: f"v{i}" for i, name in enumerate(table.columns)}).write_parquet(path)
        if request.param == "spark":
            return request.getfixturevalue("spark").read.parquet(path).toDF(*table.columns)
        names = (name.replace('"', '""') for name in table.columns)
        columns = ", ".join(f'v{i} AS "{name}"' for i, name in enumerate(names))
        return request.getfixturevalue("connection").read_parquet(path).project(columns)

    return open_in_engine


@pytest.fixture
def fetched(monkeypatch):
    """The number of rows that each query brought back."""
    lengths = []
    for engine in (engines.Polars, engines.DuckDB, engines.Spark):

        def fetch(self, query, original=engine.fetch):
            result = original(self, query)
            lengths.append(len(result))
            return result

        monkeypatch.setattr(engine, "fetch", fetch)
    return lengths
