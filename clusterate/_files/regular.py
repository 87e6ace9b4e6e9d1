"""Large text files with regular rows: find the layout from the first rows, and let a compiled parser read the rest.

Anything that the two ways of reading could take differently is left to the careful one.
"""

import csv
import io
from collections.abc import Collection
from functools import partial
from importlib.util import find_spec
from itertools import islice

from clusterate._errors import DataError
from clusterate._files.cells import AnyColumn, CellColumn, Grid, OnDemand, clean
from clusterate._files.layout import Body, Layout, cut_table, find_top
from clusterate._files.options import ReadOptions
from clusterate._files.parsers import ArrowParser, IrregularError, PandasParser, TextRows, count
from clusterate._messages import Message

SMALLEST = 1 << 17  # bytes
_HEAD_ROWS, _LEAST_FILLED, _SAMPLE_ROWS = 500, 300, 200  # the header is judged from at most 240 filled rows


def read_regular(
    content: bytes, separator: str, options: ReadOptions, notes: list[Message], likely_columns: Collection[str] | None
) -> Layout | None:
    mark = separator.encode()
    if len(content) < SMALLEST or len(mark) > 1 or separator == " ":
        return None
    if b'"' in content and (count(content, b'"') % 2 or _has_padded_quote(content, mark)):
        return None
    own: list[Message] = []
    try:
        rows, starts = _head(content, separator)
        grid = Grid.from_rows(rows)
        header, first_row = find_top(grid, options, own)
        names, n_filled = grid.row(header), sum(map(any, rows[header:]))
        if (
            len(names) < 2
            or first_row >= len(rows)
            or (len(rows) == _HEAD_ROWS and min(n_filled, len(rows) - first_row) < _LEAST_FILLED)
        ):
            return None
        # The sample stays clear of any footer.
        sample = Grid.from_rows(
            rows[first_row : min(first_row + _SAMPLE_ROWS, len(rows) - 40 * (len(rows) > 80))] or [[]]
        )
        samples = OnDemand(len(names), partial(sample.column, first_row=0))
        source = TextRows(content, starts[first_row], _end(content, mark), separator, samples)
        likely = _likely_positions(names, likely_columns)
        parser = (ArrowParser if find_spec("pyarrow") else PandasParser)(source, likely)
        columns = OnDemand(len(names), parser.column)
        if parser.n_rows != source.n_lines:
            _check_line_breaks(columns, separator)
        body = Body(list(range(len(names))), columns, parser.n_rows, _last_row(source))
        layout = cut_table(names, header, first_row, body, own)
    except (IrregularError, DataError, csv.Error):
        return None
    notes += own
    return layout


def _likely_positions(names: list[str], likely_columns: Collection[str] | None) -> list[int]:
    """The columns to parse at once: those named, and the first three, by which the table's end is found."""
    if likely_columns is None:
        return list(range(len(names)))
    wanted = {" ".join(name.split()) for name in likely_columns}
    return [position for position, name in enumerate(names) if position < 3 or " ".join(name.split()) in wanted]


def _has_padded_quote(content: bytes, separator: bytes) -> bool:
    """Only the careful reader skips spaces before an opening quote."""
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
    ends = [0]

    def measured(line: str) -> str:
        ends.append(ends[-1] + len(line.encode()))
        return line

    lines = map(measured, io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""))
    rows, starts = [], [0]
    for row in islice(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), _HEAD_ROWS):
        rows.append(row)
        starts.append(ends[-1])
    return rows, starts


def _end(content: bytes, separator: bytes) -> int:
    """Of the last row that holds something."""
    start = max(len(content) - (1 << 20), 0)
    end = start + len(content[start:].rstrip(b"\r\n" + separator))
    return len(content) - len(content[end:].lstrip(separator))


def _last_row(source: TextRows) -> list[str]:
    start = source.end
    while start > source.start and (start == source.end or source.content.count(b'"', start, source.end) % 2):
        start = max(source.content.rfind(b"\n", source.start, start - 1) + 1, source.start)
    lines = io.StringIO(source.content[start : source.end].decode(), newline="")
    *_, cells = [[], *csv.reader(lines, delimiter=source.separator, skipinitialspace=True, strict=True)]
    if len(cells) != len(source.samples):
        raise IrregularError
    return list(map(clean, cells))


def _check_line_breaks(columns: OnDemand[AnyColumn], separator: str) -> None:
    """A cell with a line break and a row's worth of separators may be rows that a stray quote swallowed."""
    for column in columns:
        if isinstance(column, CellColumn) and any(word.count(separator) >= len(columns) - 1 for word in column.words):
            raise IrregularError
