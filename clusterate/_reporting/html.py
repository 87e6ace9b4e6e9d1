"""An HTML fragment that carries its own styles, so it looks the same in a notebook, a page or a mail."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from clusterate._messages import one_line
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Flow,
    Heading,
    Nested,
    NumberCell,
    Paragraph,
    Part,
    Picture,
    Reference,
    Subheading,
    Table,
)

_RULE = "1px solid currentColor"
# A border would run on into the next span's.
_SPAN_RULE = "background:linear-gradient(currentColor,currentColor) bottom/calc(100% - 1em) 1px no-repeat;"
_PAGE_STYLE = (
    "body{margin:1em auto;padding:0 1em;max-width:60em}"
    "@media screen and (max-width:40em){table{font-size:0.85em}"
    "td{white-space:normal!important;padding:0.2em 0.3em!important}thead th{padding:0.2em 0.3em!important}"
    "tbody th[scope=row]{position:sticky;left:0;background:Canvas;white-space:normal!important;min-width:6em}"
    # A wide table would hide its effects off the screen, so each row becomes a list of labelled figures.
    ".wide table,.wide caption,.wide tbody,.wide tr,.wide th{display:block}.wide thead,.wide td:empty{display:none}"
    ".wide tr{border-top:1px solid #8888;padding:0.3em 0}.wide th{font-weight:bold!important}"
    ".wide td{display:flex;justify-content:space-between;gap:1em;padding:0.1em 0.7em 0.1em 1.9em!important}"
    ".wide td::before{content:attr(data-label);text-align:left;white-space:normal}}"
    "@media print{body{margin:0;padding:0;font-size:9.5pt}div{overflow:visible!important}table{font-size:0.9em}"
    "td,th{padding-right:0.3em!important}h2,caption{break-after:avoid}table,tr,figure{break-inside:avoid}"
    ".footnote{break-before:avoid}}"
)
_SHORT_LABEL = 22  # characters
_FITS_A_PHONE = 4  # columns
_SIDE = {"l": "left", "r": "right", "c": "center"}
_ARROW = '<div aria-hidden="true" style="text-align:center;font-size:1.3em">&#8595;</div>'
_TABLE = '<table style="border-collapse:collapse;margin:0 0 1em;font-variant-numeric:tabular-nums">'


def as_html(document: Document) -> str:
    lines = [
        '<div class="clusterate" style="font-family:system-ui,sans-serif;line-height:1.35;max-width:60em;'
        'overflow-wrap:break-word">',
    ]
    if document.has_sections:
        lines.append(f'<h1 style="font-size:1.6em">{_text(document.title)}</h1>')
    elif document.title:
        lines.append(f'<p style="font-size:1.15em"><strong>{_text(document.title)}</strong></p>')
    for part in document.parts:
        lines += _part(part)
    if document.notes:
        if document.has_sections:
            lines += _part(Heading("Notes"))
        lines.append('<ol style="font-size:0.9em">')
        lines += [f"<li>{_text(note)}</li>" for note in document.notes]
        lines.append("</ol>")
    lines.append("</div>")
    return "\n".join(lines)


def as_page(document: Document) -> str:
    """One file that needs no network, for a phone, a screen or a printer. A table alone is titled by its caption."""
    captions = (part.caption for part in document.parts if isinstance(part, Table))
    title = document.title or next(captions, "")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_escaped(title)}</title>",
        f"<style>{_PAGE_STYLE}</style>",
        "</head>",
        "<body>",
        as_html(document),
        "</body>",
        "</html>",
    ]
    return "\n".join(lines)


def _escaped(text: str) -> str:
    """The text, fit for an attribute. It is ASCII throughout, so that no page can misdeclare its encoding."""
    return escape(one_line(text)).encode("ascii", "xmlcharrefreplace").decode()


def _text(text: str) -> str:
    """The text, fit for an element's content. A span around "$" keeps MathJax off it."""
    return _escaped(text).replace("$", "<span>$</span>")


def _part(part: Part) -> Iterable[str]:
    """The part's lines of HTML."""
    if isinstance(part, Heading):
        page_break = ";break-before:page" if part.starts_page else ""
        return [f'<h2 style="font-size:1.25em;margin-top:1.6em{page_break}">{_text(part.text)}</h2>']
    if isinstance(part, Subheading):
        return [f'<h3 style="font-size:1em;margin:1em 0 0.3em">{_text(part.text)}</h3>']
    if isinstance(part, Caution):
        style = "max-width:44em;border-left:3px solid #c80;padding-left:0.7em"
        return [f'<p style="{style}"><strong>{CAUTION_LABEL}</strong> {_text(part.text)}</p>']
    if isinstance(part, Reference):
        return [f'<p style="font-size:0.85em;margin:0.2em 0 0 1.5em;text-indent:-1.5em">{_text(part.text)}</p>']
    if isinstance(part, Paragraph):
        return [f'<p style="max-width:46em">{_text(part.text)}</p>']
    if isinstance(part, Picture):
        return _picture(part)
    if isinstance(part, Flow):
        return _flow(part)
    if isinstance(part, Facts):
        return _facts(part)
    return _table(part)


def _figure(caption: str, content: Sequence[str]) -> list[str]:
    return [
        f'<figure style="margin:0 0 1.5em"><figcaption style="margin-bottom:0.5em">{_text(caption)}</figcaption>',
        *content,
        "</figure>",
    ]


def _picture(picture: Picture) -> list[str]:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    image = f'<img src="{source}" alt="{_escaped(picture.caption)}" style="width:100%;max-width:42em">'
    return _figure(picture.caption, [image])


def _flow(flow: Flow) -> list[str]:
    """A grid with the top box across it, and then a row of arrows and a row of boxes for each stage."""
    n_arms = len(flow.columns)
    grid = f"display:grid;grid-template-columns:repeat({n_arms},minmax(6em,1fr));column-gap:0.6em;font-size:0.9em"
    lines = [
        f'<div style="{grid};max-width:{18 * n_arms}em;overflow-x:auto">',
        _box(flow.top, "grid-column:1/-1;text-align:center"),
    ]
    for stage in zip(*flow.columns, strict=True):
        lines += [_ARROW] * n_arms
        lines += [_box(box) for box in stage]
    lines.append("</div>")
    return _figure(flow.caption, lines)


def _box(lines: Sequence[str], style: str = "") -> str:
    """A box of a flow diagram, whose first line is its title."""
    title, *details = map(_text, lines)
    content = "<br>".join([f"<strong>{title}</strong>", *details])
    return f'<div style="border:{_RULE};padding:0.5em;{style}">{content}</div>'


def _cell(tag: str, text: str, align: str, style: str = "", attributes: str = "") -> str:
    """A "th" or "td" element. A number stays on one line, and a long heading wraps."""
    style = f"padding:0.2em 0.7em;text-align:{_SIDE[align]};{style}"
    content = _text(text).replace("% CI)", "%&nbsp;CI)")  # a heading may wrap before "(95% CI)", but not inside it
    if isinstance(text, NumberCell):
        style += "white-space:nowrap"
        if text.endswith(" "):
            content = content.rstrip()
            style += ";padding-right:1.1em"
    elif isinstance(text, Nested):
        style += "padding-left:1.9em;"
    if tag == "th" and len(text) > _SHORT_LABEL:
        content = f'<span style="display:inline-block;max-width:20em">{content}</span>'
    return f'<{tag}{attributes} style="{style}">{content}</{tag}>'


def _row_heading_style(label: str) -> str:
    if len(label) <= _SHORT_LABEL:
        return "vertical-align:top;white-space:nowrap;"
    return "vertical-align:top;"


def _facts(facts: Facts) -> Iterator[str]:
    yield _TABLE
    for label, text in facts.rows:
        heading = _cell("th", label, "l", _row_heading_style(label), ' scope="row"')
        value = _cell("td", text, "l", "vertical-align:top;overflow-wrap:anywhere;")
        yield f"<tr>{heading}{value}</tr>"
    yield "</table>"


def _table(table: Table) -> Iterator[str]:
    """The table's lines. Each cell of a wide one carries its heading, which a phone shows beside it."""
    if len(table.header) > _FITS_A_PHONE:
        yield f'<div class="wide" style="overflow-x:auto">{_TABLE}'
        cell_attributes = [f' data-label="{_escaped(heading)}"' for heading in table.flat_header[1:]]
    else:
        yield f'<div style="overflow-x:auto">{_TABLE}'
        cell_attributes = ["" for _ in table.header[1:]]
    if table.caption:
        yield f'<caption style="caption-side:top;text-align:left;padding:0.2em 0">{_text(table.caption)}</caption>'

    yield f'<thead style="border-top:{_RULE};border-bottom:{_RULE}">'
    if table.spans:
        yield _span_row(table)
    yield _header_row(table)
    yield f'</thead><tbody style="border-bottom:{_RULE}">'
    for row in table.rows:
        yield _body_row(row, table, cell_attributes)
    yield "</tbody></table></div>"

    if table.footnote:
        style = "font-size:0.85em;margin:-0.6em 0 1.8em;max-width:54em"
        yield f'<p class="footnote" style="{style}">{_text(table.footnote)}</p>'


def _span_row(table: Table) -> str:
    cells = []
    for title, n_columns in [("", 1), *table.spans]:
        style = _SPAN_RULE if title else ""
        cells.append(_cell("th", title, "c", style, f' colspan="{n_columns}"'))
    return f"<tr>{''.join(cells)}</tr>"


def _header_row(table: Table) -> str:
    cells = []
    for heading, align in zip(table.header, table.align, strict=True):
        cells.append(_cell("th", heading, align, "vertical-align:bottom;", ' scope="col"'))
    return f"<tr>{''.join(cells)}</tr>"


def _body_row(row: Sequence[str], table: Table, cell_attributes: Sequence[str]) -> str:
    """A label and its figures. A label alone runs across the table, in italics."""
    label, *figures = row
    style = _row_heading_style(label) + "font-weight:normal;"
    if figures:
        cells = [_cell("th", label, "l", style, ' scope="row"')]
    else:
        cells = [_cell("th", label, "l", style + "font-style:italic;", f' colspan="{len(table.header)}"')]
    for figure, align, attributes in zip(figures, table.align[1:], cell_attributes, strict=False):
        cells.append(_cell("td", figure, align, "vertical-align:top;", attributes))
    return f"<tr>{''.join(cells)}</tr>"
