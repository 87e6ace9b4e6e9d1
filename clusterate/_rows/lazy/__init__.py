"""The engine for data larger than memory: Polars, DuckDB or Spark reads the rows, and only sums come back."""
