"""An HTML fragment that carries its own styles, so it looks the same in a notebook, a page or a mail."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from clusterate._messages import one_line
from clusterate._reporting.document import (
    Document,
    Facts,
    Flow,
    Heading,
    Nested,
    NumberCell,
    Paragraph,
    Part,
    Picture,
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
        lines += _part(Heading("Notes")) if document.has_sections else ()
        lines += ['<ol style="font-size:0.9em">', *(f"<li>{_text(note)}</li>" for note in document.notes), "</ol>"]
    return "\n".join([*lines, "</div>"])


def as_page(document: Document) -> str:
    """One file that needs no network, for a phone, a screen or a printer."""
    title = document.title or next((part.caption for part in document.parts if isinstance(part, Table)), "")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_escaped(title)}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n<body>\n{as_html(document)}\n</body>\n</html>"
    )


def _part(part: Part) -> Iterable[str]:
    if isinstance(part, Heading):
        return [f'<h2 style="font-size:1.25em;margin-top:1.6em">{_text(part.text)}</h2>']
    if isinstance(part, Paragraph):
        return [f'<p style="max-width:46em">{_text(part.text)}</p>']
    if isinstance(part, Picture):
        source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
        return _figure(
            part.caption, f'<img src="{source}" alt="{_escaped(part.caption)}" style="width:100%;max-width:42em">'
        )
    if isinstance(part, Flow):
        return _flow(part)
    return _facts(part) if isinstance(part, Facts) else _table(part)


def _figure(caption: str, *content: str) -> list[str]:
    return [
        f'<figure style="margin:0 0 1.5em"><figcaption style="margin-bottom:0.5em">{_text(caption)}</figcaption>',
        *content,
        "</figure>",
    ]


def _flow(flow: Flow) -> list[str]:
    def box(lines: Sequence[str], style: str = "") -> str:
        content = "<br>".join([f"<strong>{_text(lines[0])}</strong>", *map(_text, lines[1:])])
        return f'<div style="border:{_RULE};padding:0.5em;{style}">{content}</div>'

    n = len(flow.columns)
    grid = f"display:grid;grid-template-columns:repeat({n},minmax(6em,1fr));column-gap:0.6em;font-size:0.9em"
    arrows = ['<div aria-hidden="true" style="text-align:center;font-size:1.3em">&#8595;</div>'] * n
    stages = (cell for stage in zip(*flow.columns, strict=True) for cell in (*arrows, *map(box, stage)))
    opening = f'<div style="{grid};max-width:{18 * n}em;overflow-x:auto">'
    return _figure(flow.caption, opening, box(flow.top, "grid-column:1/-1;text-align:center"), *stages, "</div>")


def _escaped(text: str) -> str:
    """ASCII throughout, so that no page can misdeclare its encoding."""
    return escape(one_line(text)).encode("ascii", "xmlcharrefreplace").decode()


def _text(text: str) -> str:
    """A span around "$" keeps MathJax off it."""
    return _escaped(text).replace("$", "<span>$</span>")


def _cell(tag: str, text: str, align: str, style: str = "", attributes: str = "") -> str:
    side = {"l": "left", "r": "right", "c": "center"}[align]
    style = (
        f"padding:0.2em 0.7em;text-align:{side};{style}{'white-space:nowrap' if isinstance(text, NumberCell) else ''}"
    )
    content = _text(text).replace("% CI)", "%&nbsp;CI)")
    if isinstance(text, NumberCell) and text.endswith(" "):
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
    is_wide = len(table.header) > _FITS_A_PHONE
    labels = [f' data-label="{_escaped(name)}"' * is_wide for name in table.flat_header[1:]]
    kind = ' class="wide"' * is_wide
    yield f'<div{kind} style="overflow-x:auto">{_TABLE}'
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
        look = "font-weight:normal;" + "font-style:italic;" * (not cells)
        heading = _cell("th", label, "l", _row_heading_style(label) + look, place)
        figures = (
            _cell("td", cell, align, "vertical-align:top;", name)
            for cell, align, name in zip(cells, table.align[1:], labels, strict=False)
        )
        yield f"<tr>{heading}{''.join(figures)}</tr>"
    yield "</tbody></table></div>"
    if table.footnote:
        style = "font-size:0.85em;margin:-0.6em 0 1.8em;max-width:54em"
        yield f'<p class="footnote" style="{style}">{_text(table.footnote)}</p>'
