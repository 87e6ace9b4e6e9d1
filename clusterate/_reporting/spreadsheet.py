"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence

from clusterate._reporting.document import Document, Facts, Figure, one_line


def as_csv(document: Document) -> str:
    return write_csv(_rows(document))


def write_csv(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    # Quoting every text keeps a label whole in spreadsheets that split on semicolons.
    csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, Figure) or not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _rows(document: Document) -> Iterator[Sequence[str]]:
    yield [document.title]
    for part in document.parts:
        yield []
        if isinstance(part, Facts):
            yield from part.rows
        else:
            yield from [[part.caption]] * bool(part.caption)
            yield from (part.flat_header, *part.rows)
    yield from [[]] * bool(document.notes)
    yield from ([note] for note in document.notes)
