"""Plain text at 80 columns. A label that is too long for its column gets a line of its own."""

import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache

from clusterate._messages import one_line
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Heading,
    Nested,
    Paragraph,
    Reference,
    Subheading,
    Table,
    Verbatim,
)
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of, wrap

WIDTH = 80
_GAP = "  "
_INDENT = "  "
_WIDEST_FACT_LABEL = 22
_ZERO_WIDTH = ("Mn", "Me", "Cf")  # Unicode's categories of combining marks and format characters
_DOUBLE_WIDTH = ("W", "F")  # its wide and full-width characters


def as_text(document: Document) -> str:
    lines = []
    if document.title:
        lines += _wrap(document.title, WIDTH)
        lines.append("=" * WIDTH)
    parts = document.plain_parts
    for position, part in enumerate(parts):
        continues_list = isinstance(part, Reference) and isinstance(parts[position - 1], Reference)
        if position > 0 and not continues_list:
            lines.append("")
        if isinstance(part, Heading):
            lines += _wrap(part.text, WIDTH)
            lines.append("~" * min(_width(part.text), WIDTH))
        elif isinstance(part, Subheading):
            lines += _wrap(part.text, WIDTH)
            lines.append("." * min(_width(part.text), WIDTH))
        elif isinstance(part, Caution):
            lines += _hanging(f"{_INDENT}{CAUTION_LABEL} ", part.text)
        elif isinstance(part, Reference):
            lines += _hanging("- ", part.text)
        elif isinstance(part, Paragraph):
            lines += _wrap(part.text, WIDTH)
        elif isinstance(part, Facts):
            lines += _facts(part)
        else:
            lines += _table(part)
    if document.title:
        lines.append("=" * WIDTH)
    if document.notes:
        lines.append("Notes")
        for number, note in enumerate(document.notes, start=1):
            lines += _hanging(f"[{number}] ", note)
    return "\n".join(line.rstrip() for line in lines)


@lru_cache(maxsize=1024)  # fitting a table to the page measures each cell many times
def _width(text: str) -> int:
    """The number of columns that the text takes on a terminal."""
    text = one_line(text)
    if text.isascii():
        return len(text)
    width = 0
    for character in text:
        if unicodedata.category(character) in _ZERO_WIDTH:
            continue
        if unicodedata.east_asian_width(character) in _DOUBLE_WIDTH:
            width += 2
        else:
            width += 1
    return width


_PAGE = Page(_width, WIDTH, gap=len(_GAP), indent=len(_INDENT), narrowest_label=11)


def _wrap(text: str, width: int) -> list[str]:
    return wrap(one_line(text), width, _width)


def _pad(text: str, width: int, align: str) -> str:
    """The text at the left, centre or right of `width` columns."""
    spare = width - _width(text)
    before = {"l": 0, "c": (spare + 1) // 2, "r": spare}[align]
    return " " * before + one_line(text) + " " * (spare - before)


def _line(cells: Sequence[str], widths: Sequence[int], align: str) -> str:
    return _GAP.join(map(_pad, cells, widths, align))


def _hanging(label: str, text: str) -> list[str]:
    """The lines of the text, with the label before the first and as much space before the rest."""
    if isinstance(text, Verbatim):
        return [label + one_line(text)]
    margin = _width(label)
    first, *rest = _wrap(text, WIDTH - margin)
    return [label + first] + [" " * margin + line for line in rest]


def _facts(facts: Facts) -> Iterator[str]:
    """Each fact beside its label. A repeated label is left out, and a wide one gets a line of its own."""
    widths = [_width(label) for label, _ in facts.rows]
    margin = max((width for width in widths if width <= _WIDEST_FACT_LABEL), default=1) + 3
    previous = None
    for (label, text), width in zip(facts.rows, widths, strict=True):
        shown = "" if label == previous else f"{label}:"
        if shown and width > _WIDEST_FACT_LABEL:
            yield from _wrap(shown, WIDTH)
            shown = ""
        yield from _hanging(_pad(shown, margin, "l"), text)
        previous = label


def _table(table: Table) -> Iterator[str]:
    if table.caption:
        yield from _wrap(table.caption, WIDTH)
    for position, panel in enumerate(fit_to_page(table, _PAGE)):
        if position > 0:
            yield ""
        yield from _panel(panel)
    if table.footnote:
        yield ""
        yield from _wrap(table.footnote, WIDTH)


def _panel(panel: Panel) -> Iterator[str]:
    table = panel.table
    widths = [int(width) for width in panel.widths]
    if table.spans:
        yield from _spans(table, widths)
    yield from _headings(table.header, widths, table.align)
    yield "-" * int(_PAGE.total(widths))
    for label, *cells in table.rows:
        indent = _INDENT if isinstance(label, Nested) else ""
        if cells and _PAGE.label_width(label) <= widths[0]:
            yield _line([indent + label, *cells], widths, table.align)
            continue
        yield from _hanging(indent, label)
        if cells:
            yield _line(["", *cells], widths, table.align)


def _spans(table: Table, widths: Sequence[int]) -> Iterator[str]:
    """The spans' titles, each centred and underlined over its columns."""
    titles = [""]
    span_widths = [widths[0]]
    for title, columns in runs_of(table):
        titles.append(title)
        span_widths.append(int(_PAGE.run_width(widths, columns)))
    yield from _headings(titles, span_widths, "c" * len(titles))

    rules = []
    for title, width in zip(titles, span_widths, strict=True):
        stroke = "-" if title else " "
        rules.append(stroke * width)
    yield _GAP.join(rules)


def _headings(headings: Sequence[str], widths: Sequence[int], align: str) -> Iterator[str]:
    """The lines of a row of headings, each wrapped in its column so that all end on the last line."""
    wrapped = [_wrap(heading, width) for heading, width in zip(headings, widths, strict=True)]
    height = max(map(len, wrapped))
    columns = [[""] * (height - len(lines)) + lines for lines in wrapped]
    for cells in zip(*columns, strict=True):
        yield _line(cells, widths, align)
