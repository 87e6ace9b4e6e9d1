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
from clusterate._files.layout import LocatedTable, find_table
from clusterate._files.numerals import is_number
from clusterate._files.options import ReadOptions
from clusterate._files.regular import read_regular
from clusterate._messages import Message, counted, first_few, phrase, warning

_SEPARATORS = "\t;,|"
_LETTER = re.compile(r"[^\W\d]")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 50
_SAMPLE_CHARACTERS = 1_000_000
_LONGEST_CELL = 2**31 - 1


def read_delimited(
    content: bytes, options: ReadOptions, notes: list[Message], likely_columns: Collection[str] | None
) -> FileTable:
    """The table in a text file. `likely_columns` are parsed at once, and the others on demand. None stands for all."""
    options.allow_only({"sep", "decimal", "encoding", "header_row", "first_data_row"}, "text")
    content = as_utf8(content, options.encoding, notes)
    content, declared_separator = _take_separator_line(content)
    with _long_cells_allowed():
        separator = options.sep or declared_separator or _find_separator(content)
        if separator == " ":
            content = re.sub(rb"(?m) +(?=\r|$)", b"", content)  # spaces that end a line would add a cell
        table = read_regular(content, separator, options, notes, likely_columns)
        if table is None:
            table = _read_carefully(content, separator, options, notes)
    if len(table.names) == 1 and any(other in table.names[0] for other in _SEPARATORS):
        cause = f"Split at {separator!r}, the file has the single column {quote_row(table.names)}."
        remedy = "Give its separator, as with {sep}. If whole lines are in quotes, split them and save again."
        raise DataError(cause, phrase(remedy, sep=";"))
    return FileTable(table.names, table.columns, len(table.rows), separator)


def _take_separator_line(content: bytes) -> tuple[bytes, str | None]:
    """The content without Excel's `sep=;`, and the separator that it declares. The line stays, as an empty row."""
    declaration = _SEPARATOR_LINE.match(content[:1000].decode(errors="ignore"))
    if declaration is None:
        return content, None
    n_bytes = len(declaration[0].encode())
    return content[n_bytes:], declaration[1]


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """Lift the csv module's limit on the length of a cell for a while."""
    previous = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(previous)


def _find_separator(content: bytes) -> str:
    """The separator that fits the first rows best. Spaces are taken only if they fit well and nothing else does."""
    sample = content[:_SAMPLE_CHARACTERS].decode(errors="ignore")
    fits = {separator: _separator_fit(sample, separator) for separator in _SEPARATORS}
    best = max(fits, key=lambda separator: fits[separator])
    if fits[best] < 0.5 and _separator_fit(sample, " ") > 0.6:
        return " "
    if fits[best] == 0:
        return ","
    return best


def _separator_fit(sample: str, separator: str) -> float:
    """From 0 to 1: how regular the rows are, and how free the cells are of other separators."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    rows = list(islice(filter(None, reader), _SAMPLE_ROWS))
    split_rows = [row for row in rows if len(row) > 1]
    if not split_rows:
        return 0.0
    # Commas that split only the numbers, and no line of names, are decimal marks.
    splits_names = any(_LETTER.search("".join(row)) for row in split_rows)
    if not splits_names and len(split_rows) < len(rows):
        return 0.0

    n_of_usual_width = max(Counter(map(len, split_rows)).values())
    regularity = (n_of_usual_width + len(split_rows)) / (2 * len(rows))
    cells = []
    for row in split_rows:
        cells += row[:_SAMPLE_COLUMNS]
    other_separator = re.compile(f"[{_SEPARATORS.replace(separator, '')}]")
    unsplit = [cell for cell in cells if other_separator.search(cell) and not is_number(cell.strip())]
    return regularity * (1 - 0.5 * len(unsplit) / len(cells))


def _read_carefully(content: bytes, separator: str, options: ReadOptions, notes: list[Message]) -> LocatedTable:
    """The table, by Python's csv module. This defines what a file means, and the faster routes must agree with it."""
    grid = _split_into_cells(content, separator, notes)
    if _has_unnamed_row_labels(grid, separator, starts_with_quote=content.startswith(b'"')):
        grid = _with_cell_for_row_labels(grid, notes)
    table = find_table(grid, options, notes)
    _check_row_lengths(grid, table, separator, notes, ends_in_newline=content.endswith((b"\n", b"\r")))
    return table


def _split_into_cells(content: bytes, separator: str, notes: list[Message], strict: bool = True) -> Grid:
    """Every row's cells. A quote that is never closed is refused, and one that swallows rows is reported."""
    reached_end = False

    def lines() -> Iterator[str]:
        nonlocal reached_end
        yield from io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
        reached_end = True

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        grid = Grid.from_rows(reader)
    except csv.Error as error:
        if strict and not reached_end:
            # Text after a closing quote, such as a space, is harmless unless that quote swallowed rows.
            return _split_into_cells(content, separator, notes, strict=False)
        last_row = _split_into_cells(content, separator, [], strict=False).n_rows
        cause = f"A quote in row {last_row:,} is never closed."
        raise DataError(cause, "Close or remove it, or copy the file again if it was cut short.") from error
    if reader.line_num > grid.n_rows:
        _check_for_swallowed_rows(grid, separator, notes, well_quoted=strict)
    return grid


def _check_for_swallowed_rows(grid: Grid, separator: str, notes: list[Message], well_quoted: bool) -> None:
    """Report the first cell whose lines look like rows: by a warning if the file is well quoted, else by an error.

    Two stray quotes, such as ditto marks, make one cell of all the rows between them.
    """
    separators_per_row = max(1, int(np.median(grid.widths)) - 1)
    for position, cell in enumerate(grid.cells):
        if "\n" not in cell and "\r" not in cell:
            continue
        n_separators = cell.count(separator)
        if n_separators < separators_per_row:
            continue
        n_lines = len(cell.splitlines())
        if well_quoted and n_separators != separators_per_row * (n_lines - 1):
            continue
        row = int(np.searchsorted(np.cumsum(grid.widths), position, side="right")) + 1
        cause = f"A quote in row {row:,} makes one cell of {n_lines:,} lines that look like rows of data"
        note = warning("quotes", f"{cause}: {quote_row([cell])}.", "If they are rows, remove that quote.")
        if not well_quoted:
            raise DataError(note)
        notes.append(note)
        return


def _has_unnamed_row_labels(grid: Grid, separator: str, starts_with_quote: bool) -> bool:
    """Whether every row has one cell more than the header, and starts with a label of its own.

    R's write.table gives its first column, the row labels, no cell in the header.
    """
    widths = grid.widths[grid.widths > 0]
    if len(widths) < 3 or grid.widths[0] < 2:
        return False
    header_width = int(widths[0])
    if (widths[1:] != header_width + 1).any():
        return False
    # Unquoted decimal commas also make every row too long, so a comma-separated file must be quoted as R does it.
    if separator == "," and not starts_with_quote:
        return False
    labels = grid.column(0, first_row=1)
    last_column = grid.column(header_width, first_row=1)
    labels_repeat = (labels.counts[labels.words != ""] > 1).any()
    return not labels_repeat and any(last_column.words) and any(map(is_number, grid.row(1)))


def _with_cell_for_row_labels(grid: Grid, notes: list[Message]) -> Grid:
    """The grid with an empty cell put at the start of its header."""
    cause = "The header has one name fewer than the rows have cells, so the first cell was read as R's row label."
    notes.append(warning("row_labels", cause, "If it is the last column that lacks a name, add one to the file."))
    widths = grid.widths.copy()
    widths[0] += 1
    return Grid(np.insert(grid.cells, 0, ""), widths)


def _check_row_lengths(
    grid: Grid, table: LocatedTable, separator: str, notes: list[Message], ends_in_newline: bool
) -> None:
    """Refuse a row with values beyond the header, and a file that is cut short. Warn of other uneven rows."""
    header = grid.row(table.header)
    widths = grid.widths[table.rows]

    usual_width = int(np.bincount(widths).argmax())
    # An empty last cell does not excuse a long row, unless rows usually end in a separator.
    usually_end_in_separator = table.filled_width <= len(header) < usual_width
    allowed_width = usual_width if usually_end_in_separator else len(header)
    long_rows = table.rows[widths > allowed_width]
    for row in long_rows:
        cells = grid.row(row)
        if any(cells[len(header) :]):
            raise DataError(
                f"Row {row + 1:,} has {len(cells)} cells, but the header in row {table.header + 1} "
                f"has {len(header)}: {quote_row(cells)}.",
                phrase("Put quotes around values that contain {}, or correct {sep} or {header_row}.", repr(separator)),
            )

    named_width = max((index + 1 for index, name in enumerate(header) if name), default=0)
    short_rows = table.rows[widths < named_width]
    only_last_is_short = short_rows.tolist() == [grid.n_rows - 1]
    if only_last_is_short and not ends_in_newline:
        raise DataError(
            f"The file stops after {counted(int(widths[-1]), 'cell')} of {named_width} in row {grid.n_rows:,}, "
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
    """Words such as "row 3" or "rows 3, 7", counted from 1."""
    noun = "rows" if len(rows) > 1 else "row"
    numbers = first_few(rows + 1, total=len(rows)).replace("'", "")
    return f"{noun} {numbers}"
