"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence

from clusterate._messages import one_line
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Heading,
    Nested,
    NumberCell,
    Paragraph,
    Reference,
    Subheading,
)

# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, quoted or not.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
# Labels such as 01, 1-2, 3/4, 1e5 and (1), which a spreadsheet would turn into other numbers or into dates.
_CONVERTED = re.compile(r"\s*(0\d+|\d{16,}|\d+([-/:]\d+)+|\d+(\.\d+)?[eE][-+]?\d+|\([\d.]+\))\s*")
# Such as "-1.2 (0.3)", which would start a formula.
_NEGATIVE_AND_MORE = re.compile(r"-\S+ \S")


def as_csv(document: Document) -> str:
    """The document's parts and notes, with numbers as they are printed."""
    rows = []
    for row in _rows(document):
        rows.append([_as_printed(cell) for cell in row])
    return write_csv(rows)


def write_csv(rows: Iterable[Sequence[object]]) -> str:
    """The rows as CSV, with numbers at full precision."""
    buffer = io.StringIO()
    # Quoting every text keeps a label whole in spreadsheets that split on semicolons.
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(map(guarded_cell, row))
    return buffer.getvalue()


def guarded_cell(value: object) -> object:
    """The value to write: nothing for NaN, and text with an apostrophe wherever a formula would start."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, NumberCell) or not isinstance(value, str):
        return value
    return _FORMULA_START.sub(r"\1'", one_line(value))


def _as_printed(cell: str) -> str:
    """A printed cell in the form that a spreadsheet will read as it was meant, be it a number or a label."""
    if isinstance(cell, NumberCell) and not _NEGATIVE_AND_MORE.match(cell):
        if cell.startswith("("):  # a spreadsheet reads a number in parentheses as negative
            return NumberCell(cell.strip("() "))
        return NumberCell(cell.strip(" "))
    text = str(cell)  # so that a number that would start a formula is guarded like any text
    if _CONVERTED.fullmatch(text):
        text = f"'{text}"
    if isinstance(cell, Nested):
        text = f"  {text}"
    return text


def _rows(document: Document) -> Iterator[Sequence[str]]:
    """The document's rows of cells, with an empty row between parts. A table alone starts on the first row."""
    if document.title:
        yield [document.title]
    for part in document.plain_parts:
        if document.title:
            yield []
        if isinstance(part, Heading | Subheading | Paragraph | Reference):
            yield [part.text]
        elif isinstance(part, Caution):
            yield [f"{CAUTION_LABEL} {part.text}"]
        elif isinstance(part, Facts):
            yield from part.rows
        else:
            if part.caption:
                yield [part.caption]
            yield part.flat_header
            yield from part.rows
            if part.footnote:
                yield [part.footnote]
    if document.notes:
        yield []
    for note in document.notes:
        yield [note]
