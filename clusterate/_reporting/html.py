"""An HTML fragment that carries its own styles, so it looks the same in a notebook, a page or a mail."""

from collections.abc import Iterator
from html import escape

from clusterate._messages import one_line
from clusterate._reporting.document import Document, Facts, Figure, Nested, Table

_RULE = "1px solid currentColor"
# A border would run on into the next span's.
_SPAN_RULE = "background:linear-gradient(currentColor,currentColor) bottom/calc(100% - 1em) 1px no-repeat;"
_SHORT_LABEL = 22  # characters
_TABLE = '<table style="border-collapse:collapse;margin:0 0 1em;font-variant-numeric:tabular-nums">'


def as_html(document: Document) -> str:
    lines = [
        '<div class="clusterate" style="font-family:system-ui,sans-serif;line-height:1.35;max-width:60em;'
        'overflow-wrap:break-word">',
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
    content = _text(text)
    if isinstance(text, Figure) and text.endswith(" "):
        content, style = content.rstrip(), f"{style};padding-right:1.1em"
    elif isinstance(text, Nested):
        style += "padding-left:1.9em;"
    if tag == "th" and len(text) > _SHORT_LABEL:
        content = f'<span style="display:inline-block;max-width:20em">{content}</span>'
    return f'<{tag}{attributes} style="{style}">{content}</{tag}>'


def _row_heading_style(label: str) -> str:
    return "vertical-align:top;" + "white-space:nowrap;" * (len(label) <= _SHORT_LABEL)


def _facts(facts: Facts) -> Iterator[str]:
    yield _TABLE
    for label, text in facts.rows:
        heading = _cell("th", label, "l", _row_heading_style(label), ' scope="row"')
        yield f"<tr>{heading}{_cell('td', text, 'l', 'vertical-align:top;overflow-wrap:anywhere;')}</tr>"
    yield "</table>"


def _table(table: Table) -> Iterator[str]:
    yield f'<div style="overflow-x:auto">{_TABLE}'
    if table.caption:
        yield f'<caption style="caption-side:top;text-align:left;padding:0.2em 0">{_text(table.caption)}</caption>'
    yield f'<thead style="border-top:{_RULE};border-bottom:{_RULE}">'
    if table.spans:
        titles = (
            _cell("th", title, "c", _SPAN_RULE * bool(title), f' colspan="{length}"')
            for title, length in [("", 1), *table.spans]
        )
        yield f"<tr>{''.join(titles)}</tr>"
    pairs = zip(table.header, table.align, strict=True)
    headings = (_cell("th", *pair, "vertical-align:bottom;", ' scope="col"') for pair in pairs)
    yield f"<tr>{''.join(headings)}</tr>"
    yield f'</thead><tbody style="border-bottom:{_RULE}">'
    for label, *cells in table.rows:
        place = ' scope="row"' if cells else f' colspan="{len(table.header)}"'
        heading = _cell("th", label, "l", _row_heading_style(label) + "font-weight:normal;", place)
        figures = (_cell("td", *pair, "vertical-align:top;") for pair in zip(cells, table.align[1:], strict=False))
        yield f"<tr>{heading}{''.join(figures)}</tr>"
    yield "</tbody></table></div>"
