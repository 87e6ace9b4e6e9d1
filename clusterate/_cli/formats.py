"""The format of the output, and findings as JSON or as rows of CSV."""

import json
import math
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Row
from clusterate._reporting import Document
from clusterate._reporting.formats import format_of, write
from clusterate._reporting.spreadsheet import write_csv

FORMATS = ("text", "json", "csv", "markdown", "html", "latex", "docx")
# Text under one of these names would look like a damaged file.
_OTHER_SUFFIXES = {".xlsx", ".xls", ".ods", ".tsv", ".doc", ".rtf", ".pdf", ".png", ".svg", ".dta", ".parquet"}


def choose_format(named: str | None, output: str | None) -> str:
    if named is not None:
        return named
    suffix = PurePath(output or "").suffix.lower()
    if suffix in _OTHER_SUFFIXES:
        raise UsageError(
            f"--output does not write {suffix} files. Use .csv for a spreadsheet, .docx for Word, .html, "
            ".txt, .json, .md or .tex; for a figure, use --plot."
        )
    return "json" if suffix == ".json" else format_of(output or "") or "text"


def render(document: Document, format_name: str, rows: list[Row], fields: Callable[[], Row]) -> str | bytes:
    """Without `rows`, CSV has the tables as printed."""
    if format_name == "json":
        return json.dumps(_strict(fields() | {"notes": list(document.notes)}), indent=2, allow_nan=False) + "\n"
    if format_name == "csv" and rows:
        return write_csv([list(rows[0]), *(list(row.values()) for row in rows)])
    return write(document, format_name)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
