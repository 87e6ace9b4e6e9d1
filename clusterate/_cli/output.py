"""The content of a command's output: its report in the chosen format, and its plot as an image."""

import io
import json
import logging
import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from clusterate._cli.console import UsageError
from clusterate._errors import import_extra
from clusterate._reporting import Document
from clusterate._reporting.spreadsheet import write_csv
from clusterate._reporting.summary import format_of, write

# A row of CSV, or an object in JSON.
Row = dict[str, Any]

FORMATS = ("text", "json", "csv", "markdown", "html", "latex", "docx")
# Text under one of these names would look like a damaged file.
_OTHER_SUFFIXES = {".xlsx", ".xls", ".ods", ".tsv", ".doc", ".rtf", ".pdf", ".png", ".svg", ".dta", ".parquet"}
_IMAGE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_DOTS_PER_INCH = 200


def rows_of(frame: pd.DataFrame) -> list[Row]:
    rows = []
    for record in frame.to_dict("records"):
        rows.append({str(name): value for name, value in record.items()})
    return rows


def choose_format(named: str | None, path: str) -> str:
    """The format that --format names, or else that of the suffix of --output, or else text."""
    if named is not None:
        return named
    suffix = PurePath(path).suffix.lower()
    if suffix in _OTHER_SUFFIXES:
        raise UsageError(
            f"--output does not write {suffix} files. Use .csv for a spreadsheet, .docx for Word, .html, "
            ".txt, .json, .md or .tex; for a figure, use --plot."
        )
    if suffix == ".json":
        return "json"
    return format_of(path) or "text"


def as_json(fields: Row) -> str:
    return json.dumps(_for_json(fields), indent=2, allow_nan=False) + "\n"


def _for_json(value: object) -> object:
    """The value in Python's own types throughout, with None for the NaN and infinities that JSON lacks."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.generic):
        return value.item()
    return value


def render(document: Document, format_name: str, csv_rows: Sequence[Row]) -> str | bytes:
    """The report in any format but JSON. Without `csv_rows`, CSV has the tables as printed."""
    if format_name == "csv" and csv_rows:
        header = list(csv_rows[0])
        body = [list(row.values()) for row in csv_rows]
        return write_csv([header, *body])
    return write(document, format_name)


def image_format(path: str) -> str:
    """The format that the suffix of --plot names."""
    suffix = PurePath(path).suffix.lower().removeprefix(".")
    if suffix not in _IMAGE_FORMATS:
        raise UsageError(f"--plot {path!r} must end in one of .{', .'.join(_IMAGE_FORMATS)}.")
    return suffix


def load_pyplot() -> Any:
    """matplotlib's pyplot, set to draw without a screen."""
    # Its log lines are about caches and font searches.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import_extra("matplotlib", "plot", "--plot").use("agg")
    return import_extra("matplotlib.pyplot", "plot", "--plot")


def draw(plot: Callable[[], Any], path: str) -> bytes:
    """The content of the image file `path`. `plot` draws a new figure, and returns its axes."""
    pyplot = load_pyplot()
    image = io.BytesIO()
    # Given no axes, the result sizes the figure to its rows.
    figure = plot().figure
    try:
        figure.savefig(image, format=image_format(path), dpi=_DOTS_PER_INCH, bbox_inches="tight")
    finally:
        pyplot.close(figure)
    return image.getvalue()
