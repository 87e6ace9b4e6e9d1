"""Facts and tables as HTML."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._reporting import unknown_font
from clusterate._reporting.document import Facts, Nested, NumberCell, Table
from clusterate._reporting.html_text import RULE, attribute, boxed_content, content
from clusterate._reporting.layout import CONTINUED, Page, rows_kept_with_next, runs_of

_PAPER = unknown_font.page_of(62, gap=0.7)  # A4 less its margins is 63.7 em of a printed table's font
_ROOMY_PAPER = replace(_PAPER, gap=1.4)
_PHONE = unknown_font.page_of(21, gap=0.6)
PHONE_STYLE = (
    "table{font-size:0.85em}td{white-space:normal!important}td,thead th{padding:0.2em 0.3em!important}"
    "tbody th{white-space:normal!important;min-width:6em}"
    # A wide table would hide its effects off the screen, so each row becomes a list of labelled figures.
    ".wide table,.wide caption,.wide tbody,.wide tr,.wide th{display:block}.wide thead,.wide td:empty{display:none}"
    ".wide tr{border-top:1px solid #8888;padding:0.3em 0}.wide th{font-weight:bold!important}"
    ".wide td{display:flex;flex-wrap:wrap;justify-content:flex-end;column-gap:1em;"
    "padding:0.1em 0.7em 0.1em 1.9em!important}"
    ".wide td::before{content:attr(data-label);flex:1 1 min-content;text-align:left;overflow-wrap:anywhere}"
)
PRINT_STYLE = (
    "table{font-size:8pt!important;margin-bottom:0.9em!important}th{white-space:normal!important}"
    "td,th{padding-top:0.12em!important;padding-bottom:0.12em!important;print-color-adjust:exact}"
    ".tight td,.tight th{padding-left:0.35em!important;padding-right:0.35em!important}"
    ".tight .nested{padding-left:1.55em!important}.tight .open{padding-right:0.75em!important}"
    "caption{font-size:9pt}caption,thead,tr.kept{break-after:avoid}caption,thead,tr,.footnote{break-inside:avoid}"
    ".footnote{break-before:avoid;font-size:7.5pt!important;max-width:none!important;margin-bottom:1.2em!important}"
)
# A border would run on into the next span's.
_SPAN_RULE = "background:linear-gradient(currentColor,currentColor) bottom/calc(100% - 1em) 1px no-repeat;"
_SHORT_LABEL = 22  # characters
_FITS_A_PHONE = 4  # columns
_ROOMY_IN_PRINT = 7  # columns; more would have their labels wrap for the sake of the padding
_SIDE = {"l": "left", "r": "right", "c": "center"}
_TABLE = '<table style="border-collapse:collapse;margin:0 0 1em;font-variant-numeric:tabular-nums">'


def facts_lines(facts: Facts) -> Iterator[str]:
    yield _TABLE
    for label, text in facts.rows:
        heading = _cell("th", label, "l", _row_heading_style(label), ' scope="row"')
        value = _cell("td", text, "l", "vertical-align:top;overflow-wrap:anywhere;")
        yield f"<tr>{heading}{value}</tr>"
    yield "</table>"


def paper_panels(table: Table) -> list[Table]:
    """The table as one or several that each fit a printed page, which cannot scroll."""
    panels = [replace(panel.table, caption=CONTINUED, footnote="") for panel in unknown_font.fit(table, _PAPER)]
    panels[0] = replace(panels[0], caption=table.caption)
    panels[-1] = replace(panels[-1], footnote=table.footnote)
    return panels


def table_lines(table: Table) -> Iterator[str]:
    """The table's lines. Each cell of a wide one carries its heading, which a phone shows beside it."""
    if len(table.header) > _FITS_A_PHONE or not _fits(table, _PHONE):
        is_roomy = len(table.header) <= _ROOMY_IN_PRINT and _fits(table, _ROOMY_PAPER)
        classes = "wide" if is_roomy else "wide tight"
        yield f'<div class="{classes}" style="overflow-x:auto">{_TABLE}'
        labels = [_with_level_whole(attribute(heading)) for heading in table.flat_header[1:]]
        cell_attributes = [f' data-label="{label}"' for label in labels]
    else:
        yield f'<div style="overflow-x:auto">{_TABLE}'
        cell_attributes = ["" for _ in table.header[1:]]
    if table.caption:
        style = "caption-side:top;text-align:left;padding:0.2em 0;overflow-wrap:anywhere"
        yield f'<caption style="{style}">{content(table.caption)}</caption>'

    yield f'<thead style="border-top:{RULE};border-bottom:{RULE}">'
    if table.spans:
        yield _span_row(table)
    yield _header_row(table)
    yield f'</thead><tbody style="border-bottom:{RULE}">'
    for row, is_kept in zip(table.rows, rows_kept_with_next(table), strict=True):
        start = '<tr class="kept">' if is_kept else "<tr>"
        yield f"{start}{_body_cells(row, table, cell_attributes)}</tr>"
    yield "</tbody></table></div>"

    if table.footnote:
        style = "font-size:0.85em;margin:-0.6em 0 1.8em;max-width:54em"
        yield f'<p class="footnote" style="{style}">{content(table.footnote)}</p>'


def _fits(table: Table, page: Page) -> bool:
    return len(unknown_font.fit(table, page)) == 1


def _with_level_whole(heading: str) -> str:
    """The escaped heading, which may wrap before "(95% CI)" but not inside it."""
    return heading.replace("% CI)", "%&nbsp;CI)")


def _cell(tag: str, text: str, align: str, style: str = "", attributes: str = "") -> str:
    """A "th" or "td" element. A number stays on one line, and a long heading wraps."""
    style = f"padding:0.2em 0.7em;text-align:{_SIDE[align]};{style}"
    shown = _with_level_whole(boxed_content(text))
    if isinstance(text, NumberCell):
        shown = content(text.rstrip())
        style += "white-space:nowrap"
        if text.endswith(" "):
            attributes += ' class="open"'
            style += ";padding-right:1.1em"
    elif isinstance(text, Nested):
        attributes += ' class="nested"'
        style += "padding-left:1.9em;"
    if tag == "th" and len(text) > _SHORT_LABEL:
        shown = f'<span style="display:inline-block;max-width:26em">{shown}</span>'
    return f'<{tag}{attributes} style="{style}">{shown}</{tag}>'


def _row_heading_style(label: str) -> str:
    if len(label) <= _SHORT_LABEL:
        return "vertical-align:top;white-space:nowrap;"
    return "vertical-align:top;"


def _span_row(table: Table) -> str:
    cells = [_cell("th", "", "c")]
    for title, columns in runs_of(table):
        style = _SPAN_RULE if title else ""
        cells.append(_cell("th", title, "c", style, f' colspan="{len(columns)}"'))
    return f"<tr>{''.join(cells)}</tr>"


def _header_row(table: Table) -> str:
    cells = []
    for heading, align in zip(table.header, table.align, strict=True):
        cells.append(_cell("th", heading, align, "vertical-align:bottom;", ' scope="col"'))
    return f"<tr>{''.join(cells)}</tr>"


def _body_cells(row: Sequence[str], table: Table, cell_attributes: Sequence[str]) -> str:
    """A label and its figures. A label alone runs across the table, in italics."""
    label, *figures = row
    style = _row_heading_style(label) + "font-weight:normal;"
    if not figures:
        style += "font-style:italic;padding:0.2em 0.7em;text-align:left"
        return f'<th colspan="{len(table.header)}" style="{style}">{boxed_content(label)}</th>'
    cells = [_cell("th", label, "l", style, ' scope="row"')]
    for figure, align, attributes in zip(figures, table.align[1:], cell_attributes, strict=False):
        cells.append(_cell("td", figure, align, "vertical-align:top;", attributes))
    return "".join(cells)
