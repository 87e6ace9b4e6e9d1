"""CSV and its relatives: find the separator and split the text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from clusterate._arrays import Ints
from clusterate._errors import DataError
from clusterate._files.cells import FileTable, Grid, quote_row
from clusterate._files.decoding import as_utf8
from clusterate._files.layout import Layout, find_table
from clusterate._files.numerals import is_number
from clusterate._files.options import ReadOptions
from clusterate._files.regular import read_regular
from clusterate._messages import Message, counted, first_few, phrase, warning

_SEPARATORS = "\t;,|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000
_LONGEST_CELL = 2**31 - 1


def read_delimited(
    content: bytes, options: ReadOptions, notes: list[Message], likely_columns: Collection[str] | None
) -> FileTable:
    """The table in a text file. `likely_columns` are parsed at once, and the others on demand. None stands for all."""
    options.allow_only({"sep", "decimal", "encoding", "header_row", "first_data_row"}, "text")
    content, separator = as_utf8(content, options.encoding, notes), options.sep
    if declared := _SEPARATOR_LINE.match(content[:1000].decode(errors="ignore")):
        content, separator = content[len(declared[0].encode()) :], separator or declared[1]
    with _long_cells_allowed():
        separator = separator or _find_separator(content[:_SAMPLE_CHARACTERS].decode(errors="ignore"))
        if separator == " ":
            content = re.sub(rb"(?m) +(?=\r|$)", b"", content)
        if (layout := read_regular(content, separator, options, notes, likely_columns)) is None:
            grid = _name_row_labels(_split(content, separator, notes), separator, notes, content.startswith(b'"'))
            layout = find_table(grid, options, notes)
            _check_row_lengths(grid, layout, separator, notes, ends_in_newline=content.endswith((b"\n", b"\r")))
    if len(layout.names) == 1 and any(other in layout.names[0] for other in _SEPARATORS):
        raise DataError(
            f"Split at {separator!r}, the file has the single column {quote_row(layout.names)}.",
            phrase(
                "Give its separator, as with {sep}. If whole lines are in quotes, split them and save again.", sep=";"
            ),
        )
    return FileTable(layout.names, layout.columns, len(layout.rows), separator)


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    previous = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(previous)


def _find_separator(sample: str) -> str:
    fits = {separator: _fit(sample, separator) for separator in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if fits[best] < 0.5 and _fit(sample, " ") > 0.6:
        return " "
    return best if fits[best] else ","


def _fit(sample: str, separator: str) -> float:
    """From 0 to 1: how regular the rows are, and how free the cells are of other separators."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    rows = list(islice(filter(None, reader), _SAMPLE_ROWS))
    split_rows = [row for row in rows if len(row) > 1]
    # Commas that split only the numbers, and no line of names, are decimal marks.
    if not any(re.search(r"[^\W\d]", "".join(row)) for row in split_rows) and len(split_rows) < max(len(rows), 1):
        return 0.0
    usual_rows = Counter(map(len, split_rows)).most_common(1)[0][1]
    cells = [cell for row in split_rows for cell in row[:50]]
    others = re.compile(f"[{_SEPARATORS.replace(separator, '')}]")
    unsplit = sum(1 for cell in cells if others.search(cell) and not is_number(cell.strip()))
    return (usual_rows + len(split_rows)) / (2 * len(rows)) * (1 - 0.5 * unsplit / len(cells))


def _split(content: bytes, separator: str, notes: list[Message], strict: bool = True) -> Grid:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        grid = Grid.from_rows(reader)
    except csv.Error as error:
        if strict and "end of data" not in str(error):
            # Text after a closing quote, such as a space, is harmless unless that quote swallowed rows.
            return _split(content, separator, notes, strict=False)
        cause = f"A quote in row {len(_split(content, separator, [], strict=False).widths):,} is never closed."
        raise DataError(cause, "Close or remove it, or copy the file again if it was cut short.") from error
    if reader.line_num > len(grid.widths):
        _check_for_swallowed_rows(grid, separator, notes, well_quoted=strict)
    return grid


def _check_for_swallowed_rows(grid: Grid, separator: str, notes: list[Message], well_quoted: bool) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    separators_per_row = max(1, int(np.median(grid.widths)) - 1)
    for position, cell in enumerate(grid.cells):
        if ("\n" in cell or "\r" in cell) and cell.count(separator) >= separators_per_row:
            lines = cell.splitlines()
            if well_quoted and cell.count(separator) != separators_per_row * (len(lines) - 1):
                continue
            row = int(np.searchsorted(np.cumsum(grid.widths), position, side="right")) + 1
            cause = f"A quote in row {row:,} makes one cell of {len(lines):,} lines that look like rows of data"
            note = warning("quotes", f"{cause}: {quote_row([cell])}.", "If they are rows, remove that quote.")
            if not well_quoted:
                raise DataError(note)
            notes.append(note)
            return


def _name_row_labels(grid: Grid, separator: str, notes: list[Message], quoted: bool) -> Grid:
    """R's write.table gives its first column, the row labels, no cell in the header."""
    widths = grid.widths[grid.widths > 0]
    # Unquoted decimal commas also make every row too long, so a comma-separated file must be quoted as R does it.
    if (
        len(widths) < 3
        or grid.widths[0] < 2
        or (widths[1:] != widths[0] + 1).any()
        or (separator == "," and not quoted)
    ):
        return grid
    labels, last = grid.column(0, 1), grid.column(int(widths[0]), 1)
    if (labels.counts[labels.words != ""] > 1).any() or not any(last.words) or not any(map(is_number, grid.row(1))):
        return grid
    cause = "The header has one name fewer than the rows have cells, so the first cell was read as R's row label."
    notes.append(warning("row_labels", cause, "If it is the last column that lacks a name, add one to the file."))
    return Grid(np.insert(grid.cells, 0, ""), np.concatenate([[widths[0] + 1], grid.widths[1:]]))


def _check_row_lengths(grid: Grid, layout: Layout, separator: str, notes: list[Message], ends_in_newline: bool) -> None:
    header = grid.row(layout.header)
    named_width = max((index + 1 for index, name in enumerate(header) if name), default=0)
    widths = grid.widths[layout.rows]
    usual_width = int(np.bincount(widths).argmax())
    # An empty last cell does not excuse a long row, unless rows usually end in a separator.
    allowed = usual_width if layout.filled_width <= len(header) < usual_width else len(header)
    long_rows = layout.rows[widths > allowed]
    overflowing = next((row for row in long_rows if any(grid.row(row)[len(header) :])), None)
    if overflowing is not None:
        raise DataError(
            f"Row {overflowing + 1:,} has {grid.widths[overflowing]} cells, but the header in row {layout.header + 1} "
            f"has {len(header)}: {quote_row(grid.row(overflowing))}.",
            phrase("Put quotes around values that contain {}, or correct {sep} or {header_row}.", repr(separator)),
        )
    short_rows = layout.rows[widths < named_width]
    if short_rows.tolist() == [len(grid.widths) - 1] and not ends_in_newline:
        raise DataError(
            f"The file stops after {counted(int(widths[-1]), 'cell')} of {named_width} in row {len(grid.widths):,}, "
            "so it seems to be cut short. Copy it again, or complete that row."
        )
    if len(short_rows):
        cause = f"The header has {named_width} cells, but there are fewer in {_row_numbers(short_rows)}."
        remedy = "If a cell is lacking earlier in a row, its values have shifted: mend the file."
        notes.append(warning("row_length", f"{cause} The last columns were read as missing there.", remedy))
    if len(long_rows):
        cause = f"There are extra, empty cells at the end of {_row_numbers(long_rows)}."
        remedy = f"If a value there contains {separator!r}, the values after it have shifted: put it in quotes."
        notes.append(warning("row_length", cause, remedy))


def _row_numbers(rows: Ints) -> str:
    numbers = first_few(rows + 1, total=len(rows)).replace("'", "")
    return f"row{'s' if len(rows) > 1 else ''} {numbers}"
