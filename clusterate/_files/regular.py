"""Large text files with regular rows: find the layout from the first rows, and let a compiled parser read the rest.

Anything that the two ways of reading could take differently is left to the careful one.
"""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import islice

from clusterate._errors import DataError
from clusterate._files.cells import AnyColumn, CellColumn, Grid, LazyList, clean
from clusterate._files.footer import LABEL_COLUMNS
from clusterate._files.layout import LocatedTable, TableBody, cut_table, find_top
from clusterate._files.options import ReadOptions
from clusterate._files.parsers import ArrowParser, IrregularRowsError, PandasParser, UnparsedRows, count_byte
from clusterate._messages import Message

SMALLEST = 1 << 17  # bytes
_HEAD_ROWS = 500
_LEAST_FILLED_ROWS = 300  # the header is judged from at most 240 filled rows
_SAMPLE_ROWS = 200
_FOOTER_MARGIN = 40  # rows
_TAIL_BYTES = 1 << 20


def read_regular(
    content: bytes, separator: str, options: ReadOptions, notes: list[Message], likely_columns: Collection[str] | None
) -> LocatedTable | None:
    """The table, or None if the file is left to the careful reader, which then words any error or note."""
    if not _suits_compiled_parser(content, separator):
        return None
    tentative_notes: list[Message] = []
    try:
        table = _parse(content, separator, options, tentative_notes, likely_columns)
    except (IrregularRowsError, DataError, csv.Error):
        return None
    notes += tentative_notes
    return table


def _suits_compiled_parser(content: bytes, separator: str) -> bool:
    """Whether the file is large, its separator is one byte other than a space, and its quotes are plain and paired."""
    separator_bytes = separator.encode()
    if len(content) < SMALLEST or len(separator_bytes) > 1 or separator == " ":
        return False
    if b'"' not in content:
        return True
    return count_byte(content, b'"') % 2 == 0 and not _has_padded_quote(content, separator_bytes)


def _parse(
    content: bytes, separator: str, options: ReadOptions, notes: list[Message], likely_columns: Collection[str] | None
) -> LocatedTable:
    """The table, by pyarrow if it is installed, and otherwise by pandas."""
    head, row_starts = _head(content, separator)
    grid = Grid.from_rows(head)
    header, first_row = find_top(grid, options, notes)
    names = grid.row(header)
    if len(names) < 2 or not _head_suffices(head, header, first_row):
        raise IrregularRowsError

    sample = _sample(head, first_row)
    source = UnparsedRows(
        content,
        start=row_starts[first_row],
        end=_end_of_data(content, separator.encode()),
        separator=separator,
        samples=LazyList(len(names), partial(sample.column, first_row=0)),
    )
    parser: ArrowParser | PandasParser
    if find_spec("pyarrow"):
        parser = ArrowParser(source, _likely_positions(names, likely_columns))
    else:
        parser = PandasParser(source)
    columns = LazyList(len(names), parser.take_column)
    if parser.n_rows != source.n_lines:
        _check_line_breaks(columns, separator)
    body = TableBody(list(range(len(names))), columns, parser.n_rows, _last_row(source))
    return cut_table(names, header, first_row, body, notes)


def _head_suffices(head: list[list[str]], header: int, first_row: int) -> bool:
    """Whether the first rows reach far enough into the data to give the layout that the whole file would."""
    n_data_rows = len(head) - first_row
    is_whole_file = len(head) < _HEAD_ROWS
    if is_whole_file:
        return n_data_rows > 0
    n_filled_rows = sum(any(row) for row in head[header:])
    return min(n_filled_rows, n_data_rows) >= _LEAST_FILLED_ROWS


def _sample(head: list[list[str]], first_row: int) -> Grid:
    """The first rows of data, clear of any footer. If that leaves none, one empty row."""
    end = len(head)
    if end > 2 * _FOOTER_MARGIN:
        end -= _FOOTER_MARGIN
    rows = head[first_row : min(first_row + _SAMPLE_ROWS, end)]
    return Grid.from_rows(rows or [[]])


def _likely_positions(names: list[str], likely_columns: Collection[str] | None) -> list[int]:
    """The columns to parse at once: those named, and the first few, by which the table's end is found."""
    if likely_columns is None:
        return list(range(len(names)))
    wanted = {_single_spaced(name) for name in likely_columns}
    positions = []
    for position, name in enumerate(names):
        if position < LABEL_COLUMNS or _single_spaced(name) in wanted:
            positions.append(position)
    return positions


def _single_spaced(name: str) -> str:
    return " ".join(name.split())


def _has_padded_quote(content: bytes, separator: bytes) -> bool:
    """Whether some cell has spaces before its opening quote, which only the careful reader skips."""
    position = content.find(b' "')
    while position >= 0:
        start = position
        while start and content[start - 1] == ord(" "):
            start -= 1
        if content[start - 1 : start] in (separator, b"\n", b"\r", b""):
            return True
        position = content.find(b' "', position + 2)
    return False


def _head(content: bytes, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the byte at which each starts."""
    bytes_read = 0

    def lines() -> Iterator[str]:
        nonlocal bytes_read
        for line in io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""):
            bytes_read += len(line.encode())
            yield line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    row_starts = [0]
    for row in islice(reader, _HEAD_ROWS):
        rows.append(row)
        row_starts.append(bytes_read)
    return rows, row_starts


def _end_of_data(content: bytes, separator: bytes) -> int:
    """The byte after the last row that holds something. Separators at the end of that row belong to it."""
    tail_start = max(len(content) - _TAIL_BYTES, 0)
    end_of_last_value = tail_start + len(content[tail_start:].rstrip(b"\r\n" + separator))
    after_row = content[end_of_last_value:].lstrip(separator)
    return len(content) - len(after_row)


def _last_row(source: UnparsedRows) -> list[str]:
    """The cleaned cells of the last row, which must be as many as the columns."""
    # Go back line by line until the quotes pair up, since a quoted cell may hold line breaks.
    start = source.end
    while start > source.start:
        line_break = source.content.rfind(b"\n", source.start, start - 1)
        start = max(line_break + 1, source.start)
        if source.content.count(b'"', start, source.end) % 2 == 0:
            break
    lines = io.StringIO(source.content[start : source.end].decode(), newline="")
    rows = list(csv.reader(lines, delimiter=source.separator, skipinitialspace=True, strict=True))
    if not rows or len(rows[-1]) != source.n_columns:
        raise IrregularRowsError
    return [clean(cell) for cell in rows[-1]]


def _check_line_breaks(columns: Sequence[AnyColumn], separator: str) -> None:
    """Give up on a cell with a row's worth of separators. Where cells span lines, it may be swallowed rows."""
    separators_per_row = len(columns) - 1
    for column in columns:
        if not isinstance(column, CellColumn):
            continue
        if any(word.count(separator) >= separators_per_row for word in column.words):
            raise IrregularRowsError
