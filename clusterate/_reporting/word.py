"""A Word document, through python-docx. Tables have rules above and below, as journals set them."""

import io
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from clusterate._errors import import_extra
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
from clusterate._reporting.latex_text import width_in_em
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of

_TABLE_POINTS, _TEXT_WIDTH = 9, 468  # the width, in points, fits Letter with inch margins and nearly as much of A4
_EMU = 12_700  # in a point
_PAGE = Page(
    lambda text: 1.04 * width_in_em(text),
    _TEXT_WIDTH / _TABLE_POINTS - 1,
    gap=0.8,
    indent=1.0,
    narrowest_label=7,
    wraps_labels=True,
)
_SHORT_TABLE = 25  # rows, which are kept on one page
_LEFT, _CENTRE, _RIGHT = range(3)
_NOT_IN_XML = re.compile("[\ufffe\uffff]")


def as_docx(document: Document) -> bytes:
    file = import_extra("docx", "word", "Writing a Word file").Document()
    file.core_properties.author = file.core_properties.comments = ""
    file.styles["Normal"].font.name, file.styles["Normal"].font.size = "Times New Roman", 11 * _EMU
    for section in file.sections:
        section.left_margin = section.right_margin = 72 * _EMU
    if document.title:
        file.add_heading(_text(document.title), 1)
    for part in (
        *document.parts,
        *[Heading("Notes")] * bool(document.notes),
        *(Paragraph(f"{n}. {note}") for n, note in enumerate(document.notes, start=1)),
    ):
        _add(file, part)
    file.save(content := io.BytesIO())
    return content.getvalue()


def _text(text: str) -> str:
    plain = _NOT_IN_XML.sub(" ", one_line(text))
    return plain.strip().replace("-", "\N{MINUS SIGN}") if isinstance(text, NumberCell) and text != "-" else plain


def _add(file: Any, part: Part) -> None:
    if isinstance(part, Heading):
        file.add_heading(_text(part.text), 2)
    elif isinstance(part, Paragraph):
        file.add_paragraph(_text(part.text))
    elif isinstance(part, Facts):
        for label, text in part.rows:
            paragraph = file.add_paragraph()
            paragraph.add_run(f"{_text(label)}: ").bold, paragraph.paragraph_format.space_after = True, 2 * _EMU
            paragraph.add_run(_text(text))
        file.add_paragraph()
    else:
        if part.caption:
            caption = file.add_paragraph()
            caption.add_run(_text(part.caption)).bold, caption.paragraph_format.keep_with_next = True, True
            caption.paragraph_format.space_after = 4 * _EMU
        if isinstance(part, Picture):
            _add_picture(file, part)
        elif isinstance(part, Flow):
            _add_flow(file, part)
        else:
            _add_table(file, part)


def _add_picture(file: Any, picture: Picture) -> None:
    shape = file.add_picture(io.BytesIO(picture.png), width=420 * _EMU)
    shrink = min(580 * _EMU / shape.height, 1)
    shape.width, shape.height = int(shape.width * shrink), int(shape.height * shrink)


def _add_table(file: Any, table: Table) -> None:
    for position, panel in enumerate(fit_to_page(table, _PAGE)):
        if position:
            file.add_paragraph()
        _add_panel(file, panel)
    footnote = file.add_paragraph()
    footnote.add_run(_text(table.footnote)).font.size, footnote.paragraph_format.space_before = 8 * _EMU, 3 * _EMU


def _add_panel(file: Any, panel: Panel) -> None:
    table = panel.table
    n_head = 1 + bool(table.spans)
    grid = _new_table(file, n_head + len(table.rows), [(width + _PAGE.gap) * _TABLE_POINTS for width in panel.widths])
    rows, sides = [row.cells for row in grid.rows], [_LEFT if side == "l" else _RIGHT for side in table.align]
    for row in grid.rows[:n_head]:
        _mark(row.cells[0], "tblHeader")
    for title, run in runs_of(table) if table.spans else ():
        _write(merged := rows[0][run.start].merge(rows[0][run.stop - 1]), [title], _CENTRE, is_bold=True)
        _rule(merged, *["bottom"] * bool(title))
    for cell, heading, side in zip(rows[n_head - 1], table.header, sides, strict=True):
        _write(cell, [heading], side, is_bold=True)
        _rule(cell, "bottom")
        cell.vertical_alignment = 3  # the bottom
    for cells, texts in zip(rows[n_head:], table.rows, strict=True):
        for cell, text, side in zip(cells if texts[1:] else [cells[0].merge(cells[-1])], texts, sides, strict=False):
            _write(cell, [text], side, stays_with_next=len(table.rows) <= _SHORT_TABLE or not texts[1:])
        if not texts[1:]:
            cells[0].paragraphs[0].runs[0].italic = True
    for row, edge in ((grid.rows[0], "top"), (grid.rows[-1], "bottom")):
        for cell in row.cells:
            _rule(cell, edge)


def _add_flow(file: Any, flow: Flow) -> None:
    """A column of boxes for each arm, with an empty column between two."""
    n, stages = len(flow.columns), list(zip(*flow.columns, strict=True))
    widths = [min((_TEXT_WIDTH - 10 * (n - 1)) / n, 190), 10] * n
    rows = [row.cells for row in _new_table(file, 1 + 2 * len(stages), widths[:-1]).rows]
    boxes = [(rows[0][0].merge(rows[0][-1]), flow.top)]
    for arrows, cells, stage in zip(rows[1::2], rows[2::2], stages, strict=True):
        boxes += zip(cells[::2], stage, strict=True)
        for cell in arrows[::2]:
            _write(cell, ["\N{DOWNWARDS ARROW}"], _CENTRE)
    for cell, lines in boxes:
        _write(cell, lines, _CENTRE, is_bold=True)
        _rule(cell, "top", "left", "bottom", "right")
    file.add_paragraph()


def _new_table(file: Any, n_rows: int, points: Sequence[float]) -> Any:
    grid = file.add_table(0, len(points))
    grid.autofit = False
    margins = _element("tblCellMar")
    margins.extend(_element(side, 'w:w="50" w:type="dxa"') for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(grid.columns, points, strict=True):
        column.width = int(width * _EMU)
    for _ in range(n_rows):
        for cell in (cells := grid.add_row().cells):
            cell.paragraphs[0].paragraph_format.space_after = 0
        _mark(cells[0], "cantSplit")
    return grid


def _write(cell: Any, lines: Sequence[str], side: int, is_bold: bool = False, stays_with_next: bool = True) -> None:
    """Only the first line is bold."""
    paragraph = cell.paragraphs[0]
    layout = paragraph.paragraph_format
    layout.alignment, layout.keep_with_next, layout.line_spacing = side, stays_with_next, 1.0
    layout.space_before = layout.space_after = int(1.5 * _EMU)
    layout.left_indent = _TABLE_POINTS * _EMU * isinstance(lines[0], Nested)
    for position, line in enumerate(lines):
        run = paragraph.add_run("\n" * (position > 0) + _text(line))
        run.font.size, run.bold = _TABLE_POINTS * _EMU, is_bold and not position


def _element(tag: str, attributes: str = "") -> Any:
    oxml = import_module("docx.oxml")
    return oxml.parse_xml(f"<w:{tag} {import_module('docx.oxml.ns').nsdecls('w')} {attributes}/>")


# python-docx has no interface to borders, cells' margins, or rows that repeat or stay whole: these write its XML.
def _mark(cell: Any, tag: str) -> None:
    cell._tc.getparent().get_or_add_trPr().append(_element(tag))


def _rule(cell: Any, *edges: str) -> None:
    properties = cell._tc.get_or_add_tcPr()
    if (borders := properties.find("{*}tcBorders")) is None:
        properties.insert_element_before(borders := _element("tcBorders"), "w:vAlign")
    for edge in (edge for edge in edges if borders.find(f"{{*}}{edge}") is None):
        borders.insert(0 if edge == "top" else len(borders), _element(edge, 'w:val="single" w:sz="6"'))
