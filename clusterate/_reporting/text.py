"""Plain text at 80 columns. Long labels wrap, and a table that is still too wide continues in a second panel."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from clusterate._reporting.document import Document, Facts, Figure, Table, one_line

WIDTH = 80
_GAP = "  "
_NARROWEST_LABEL = 14


def as_text(document: Document) -> str:
    lines = [*_wrap(document.title, WIDTH), "=" * WIDTH]
    for position, part in enumerate(document.parts):
        lines += [""] * (position > 0)
        lines += _facts(part) if isinstance(part, Facts) else _table(part)
    lines.append("=" * WIDTH)
    if document.notes:
        lines.append("Notes")
        for number, note in enumerate(document.notes, start=1):
            lines += _hanging(f"[{number}] ", note)
    return "\n".join(line.rstrip() for line in lines)


def _width(text: str) -> int:
    """Columns on a terminal."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _wrap(text: str, width: int) -> list[str]:
    text = one_line(text)
    if _width(text) <= width:
        return [text]
    for characters in range(width, 0, -1):
        lines = textwrap.wrap(text, characters, break_on_hyphens=False) or [""]
        if max(map(_width, lines)) <= width:
            break
    return lines


def _pad(text: str, width: int, align: str) -> str:
    padding = " " * (width - _width(text))
    return text + padding if align == "l" else padding + text


def _hanging(label: str, text: str) -> list[str]:
    first, *rest = _wrap(text, WIDTH - len(label))
    return [label + first, *(" " * len(label) + line for line in rest)]


def _facts(facts: Facts) -> Iterator[str]:
    width = max(len(label) for label, _ in facts.rows) + 3
    for label, text in facts.rows:
        yield from _hanging(f"{label}:".ljust(width), text)


def _table(table: Table) -> Iterator[str]:
    if table.caption:
        yield from _wrap(table.caption, WIDTH)
    columns = list(zip(table.header, *table.rows, strict=True))
    natural = [max(_width(one_line(cell)) for cell in column) for column in columns]
    narrowest = [
        min(width, _narrowest(column, align))
        for width, column, align in zip(natural, columns, table.align, strict=True)
    ]
    stubs = list(range(table.n_stubs))
    for position, runs in enumerate(_panels(table, narrowest)):
        shown = stubs + [column for _, run in runs for column in run]
        widths = {column: natural[column] for column in shown}
        while _total(list(widths.values())) > WIDTH and any(widths[c] > narrowest[c] for c in shown):
            widths[max(shown, key=lambda c: (widths[c] > narrowest[c], widths[c]))] -= 1
        sizes, align = list(widths.values()), "".join(table.align[column] for column in shown)
        yield from [""] * (position > 0)
        if table.spans:
            run_sizes = [_total([widths[column] for column in run]) for run in (stubs, *(run for _, run in runs))]
            yield from _row(["", *(title for title, _ in runs)], run_sizes, "r" * len(run_sizes), to_bottom=True)
        yield from _row([table.header[column] for column in shown], sizes, align, to_bottom=True)
        yield "-" * _total(sizes)
        for row in table.rows:
            yield from _row([row[column] for column in shown], sizes, align)


def _narrowest(column: Sequence[str], align: str) -> int:
    """Figures and the words of a heading are never broken."""
    figures = [len(cell) for cell in column[1:] if isinstance(cell, Figure)]
    has_text = any(cell and not isinstance(cell, Figure) for cell in column[1:])
    words = [min(_width(word), _NARROWEST_LABEL) for word in column[0].split()]
    return max([_NARROWEST_LABEL if has_text else 1, *figures, *words])


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _panels(table: Table, widths: list[int]) -> Iterator[list[tuple[str, range]]]:
    """The runs of columns that fit beside the stubs, without splitting a span."""
    panel: list[tuple[str, range]] = []
    start, used = table.n_stubs, widths[: table.n_stubs]
    for title, length in table.spans or [("", 1)] * (len(widths) - table.n_stubs):
        if panel and _total(used + widths[start : start + length]) > WIDTH:
            yield panel
            panel, used = [], widths[: table.n_stubs]
        panel.append((title, range(start, start + length)))
        used, start = used + widths[start : start + length], start + length
    yield panel


def _row(cells: Sequence[str], widths: Sequence[int], align: str, to_bottom: bool = False) -> Iterator[str]:
    wrapped = [_wrap(cell, width) for cell, width in zip(cells, widths, strict=True)]
    if to_bottom:
        wrapped = [[""] * (max(map(len, wrapped)) - len(lines)) + lines for lines in wrapped]
    for line in zip_longest(*wrapped, fillvalue=""):
        yield _GAP.join(map(_pad, line, widths, align))
