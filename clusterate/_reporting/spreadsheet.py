"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence

from clusterate._messages import one_line
from clusterate._reporting.document import Document, Facts, Heading, Nested, NumberCell, Paragraph

# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, quoted or not.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
# Labels such as 01, 1-2, 3/4, 1e5 and (1), which a spreadsheet would turn into other numbers or into dates.
_CONVERTED = re.compile(r"\s*(0\d+|\d{16,}|\d+([-/:]\d+)+|\d+(\.\d+)?[eE][-+]?\d+|\([\d.]+\))\s*")


def as_csv(document: Document) -> str:
    return write_csv([_printed(cell) for cell in row] for row in _rows(document))


def write_csv(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    # Quoting every text keeps a label whole in spreadsheets that split on semicolons.
    csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, NumberCell) or not isinstance(value, str):
        return value
    return _FORMULA_START.sub(r"\1'", one_line(value))


def _printed(cell: str) -> str:
    if isinstance(cell, NumberCell) and not re.match(r"-\S+ \S", cell):  # "-1.2 (0.3)" would start a formula
        return NumberCell(
            cell.strip("() " if cell.startswith("(") else " ")
        )  # a spreadsheet reads a number in parentheses as negative
    return "  " * isinstance(cell, Nested) + "'" * bool(_CONVERTED.fullmatch(cell)) + cell


def _rows(document: Document) -> Iterator[Sequence[str]]:
    yield from [[document.title]] * bool(document.title)
    for part in document.plain_parts:
        yield from [[]] * bool(document.title)
        if isinstance(part, Heading | Paragraph):
            yield [part.text]
        elif isinstance(part, Facts):
            yield from part.rows
        else:
            yield from [[part.caption]] * bool(part.caption)
            yield from (part.flat_header, *part.rows, *[[part.footnote]] * bool(part.footnote))
    yield from [[]] * bool(document.notes)
    yield from ([note] for note in document.notes)
