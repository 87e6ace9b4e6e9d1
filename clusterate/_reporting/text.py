"""Plain text at 80 columns. A label that is too long for its column gets a line of its own."""

import unicodedata
from collections.abc import Iterator, Sequence

from clusterate._messages import one_line
from clusterate._reporting.document import Document, Facts, Heading, Nested, Paragraph, Table, Verbatim
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of, wrap

WIDTH = 80
_GAP = _INDENT = "  "
_WIDEST_FACT_LABEL = 22


def as_text(document: Document) -> str:
    rule = ["=" * WIDTH] * bool(document.title)
    lines = [*_wrap(document.title, WIDTH), *rule] if rule else []
    for position, part in enumerate(document.plain_parts):
        lines += [""] * (position > 0)
        if isinstance(part, Heading | Paragraph):
            lines += _wrap(part.text, WIDTH) + ["~" * min(_width(part.text), WIDTH)] * isinstance(part, Heading)
        else:
            lines += _facts(part) if isinstance(part, Facts) else _table(part)
    lines += rule
    if document.notes:
        lines.append("Notes")
        for number, note in enumerate(document.notes, start=1):
            lines += _hanging(f"[{number}] ", note)
    return "\n".join(line.rstrip() for line in lines)


def _width(text: str) -> int:
    """Columns on a terminal."""
    text = one_line(text)
    if text.isascii():
        return len(text)
    visible = (character for character in text if unicodedata.category(character) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in visible)


_PAGE = Page(_width, WIDTH, len(_GAP), len(_INDENT), narrowest_label=11)


def _wrap(text: str, width: int) -> list[str]:
    return wrap(one_line(text), width, _width)


def _pad(text: str, width: int, align: str) -> str:
    spare = width - _width(text)
    before = {"l": 0, "c": (spare + 1) // 2, "r": spare}[align]
    return " " * before + one_line(text) + " " * (spare - before)


def _hanging(label: str, text: str) -> list[str]:
    first, *rest = [one_line(text)] if isinstance(text, Verbatim) else _wrap(text, WIDTH - _width(label))
    return [label + first, *(" " * _width(label) + line for line in rest)]


def _facts(facts: Facts) -> Iterator[str]:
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
        yield from [""] * (position > 0)
        yield from _panel(panel)
    if table.footnote:
        yield from ["", *_wrap(table.footnote, WIDTH)]


def _panel(panel: Panel) -> Iterator[str]:
    table, widths = panel.table, [int(width) for width in panel.widths]
    if table.spans:
        titles = ["", *(title for title, _ in table.spans)]
        sizes = [widths[0], *(int(_PAGE.total(widths[run.start : run.stop])) for _, run in runs_of(table))]
        yield from _headings(titles, sizes, "c" * len(sizes))
        yield _GAP.join(("-" if title else " ") * size for title, size in zip(titles, sizes, strict=True))
    yield from _headings(table.header, widths, table.align)
    yield "-" * int(_PAGE.total(widths))
    for label, *cells in table.rows:
        indent = _INDENT * isinstance(label, Nested)
        if cells and _PAGE.label_width(label) <= widths[0]:
            yield _GAP.join(map(_pad, [indent + label, *cells], widths, table.align))
            continue
        yield from _hanging(indent, label)
        if cells:
            yield _GAP.join(map(_pad, ["", *cells], widths, table.align))


def _headings(cells: Sequence[str], widths: Sequence[int], align: str) -> Iterator[str]:
    wrapped = [_wrap(cell, width) for cell, width in zip(cells, widths, strict=True)]
    height = max(map(len, wrapped))
    for line in zip(*([""] * (height - len(lines)) + lines for lines in wrapped), strict=True):
        yield _GAP.join(map(_pad, line, widths, align))
