"""An HTML fragment that carries its own styles, so it looks the same in a notebook, a page or a mail."""

from collections.abc import Iterator
from html import escape

from clusterate._reporting.document import Document, Facts, Figure, Table, one_line

_RULE = "1px solid currentColor"
_TABLE = '<table style="border-collapse:collapse;margin:0 0 1em;font-variant-numeric:tabular-nums">'


def as_html(document: Document) -> str:
    lines = [
        '<div class="clusterate" style="font-family:system-ui,sans-serif;line-height:1.35;max-width:60em">',
        f'<p style="font-size:1.15em"><strong>{_text(document.title)}</strong></p>',
    ]
    for part in document.parts:
        lines += _facts(part) if isinstance(part, Facts) else _table(part)
    if document.notes:
        lines += ['<ol style="font-size:0.9em">', *(f"<li>{_text(note)}</li>" for note in document.notes), "</ol>"]
    return "\n".join([*lines, "</div>"])


def _text(text: str) -> str:
    """ASCII throughout, so that no page can misdeclare its encoding. A span around "$" keeps MathJax off it."""
    escaped = escape(one_line(text)).encode("ascii", "xmlcharrefreplace").decode()
    return escaped.replace("$", "<span>$</span>")


def _cell(tag: str, text: str, align: str, style: str = "", attributes: str = "") -> str:
    side = {"l": "left", "r": "right", "c": "center"}[align]
    style = f"padding:0.2em 0.7em;text-align:{side};{style}{'white-space:nowrap' if isinstance(text, Figure) else ''}"
    return f'<{tag}{attributes} style="{style}">{_text(text)}</{tag}>'


def _facts(facts: Facts) -> Iterator[str]:
    yield _TABLE
    for label, text in facts.rows:
        heading = _cell("th", label, "l", "vertical-align:top;white-space:nowrap;", ' scope="row"')
        yield f"<tr>{heading}{_cell('td', text, 'l')}</tr>"
    yield "</table>"


def _table(table: Table) -> Iterator[str]:
    yield f'<div style="overflow-x:auto">{_TABLE}'
    if table.caption:
        yield f'<caption style="caption-side:top;text-align:left;padding:0.2em 0">{_text(table.caption)}</caption>'
    yield f'<thead style="border-top:{_RULE};border-bottom:{_RULE}">'
    if table.spans:
        spans = [("", table.n_stubs), *table.spans]
        yield f"<tr>{''.join(_cell('th', title, 'c', attributes=f' colspan={length}') for title, length in spans)}</tr>"
    headings = (_cell("th", *pair, attributes=' scope="col"') for pair in zip(table.header, table.align, strict=True))
    yield f"<tr>{''.join(headings)}</tr>"
    yield f'</thead><tbody style="border-bottom:{_RULE}">'
    for row in table.rows:
        cells = (_cell("td", *pair, "vertical-align:top;") for pair in zip(row, table.align, strict=True))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</tbody></table></div>"
