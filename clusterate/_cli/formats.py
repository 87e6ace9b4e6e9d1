"""Findings as text, JSON, CSV, Markdown, HTML or LaTeX."""

import html
import json
import math
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Row
from clusterate._reporting import Document, Summary
from clusterate._reporting.spreadsheet import write_csv

FORMATS = ("text", "json", "csv", "markdown", "html", "latex")
_FORMAT_OF_SUFFIX = {
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".markdown": "markdown",
    ".html": "html",
    ".htm": "html",
    ".tex": "latex",
}
# Text under one of these names would look like a damaged file.
_OTHER_SUFFIXES = {".xlsx", ".xls", ".ods", ".tsv", ".docx", ".doc", ".rtf", ".pdf", ".png", ".svg", ".dta", ".parquet"}


def choose_format(named: str | None, output: str | None) -> str:
    if named is not None:
        return named
    suffix = PurePath(output or "").suffix.lower()
    if suffix in _OTHER_SUFFIXES:
        raise UsageError(
            f"--output does not write {suffix} files. Use .csv for a spreadsheet, .html for a word processor, "
            ".txt, .json, .md or .tex; for a figure, use --plot."
        )
    return _FORMAT_OF_SUFFIX.get(suffix, "text")


def render(document: Document, format_name: str, rows: list[Row], fields: Callable[[], Row]) -> str:
    summary = Summary(document)
    writers: dict[str, Callable[[], str]] = {
        "text": summary.as_text,
        "json": lambda: json.dumps(_strict(fields() | {"notes": list(document.notes)}), indent=2, allow_nan=False),
        "csv": lambda: write_csv([list(rows[0]), *(list(row.values()) for row in rows)]),
        "markdown": summary.as_markdown,
        "html": lambda: _as_page(document.title, summary.as_html()),
        "latex": lambda: f"% The preamble needs \\usepackage{{booktabs}}.\n{summary.as_latex()}",
    }
    return writers[format_name]().removesuffix("\n") + "\n"


def encode(text: str, format_name: str) -> bytes:
    # Without a byte-order mark, Excel reads a CSV in the local code page.
    return text.encode("utf-8-sig" if format_name == "csv" and not text.isascii() else "utf-8", "backslashreplace")


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _as_page(title: str, fragment: str) -> str:
    escaped = html.escape(title).encode("ascii", "xmlcharrefreplace").decode()
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escaped}</title>\n</head>\n<body>\n{fragment}\n</body>\n</html>"
    )
