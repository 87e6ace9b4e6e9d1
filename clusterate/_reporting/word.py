"""A Word document, through python-docx. Tables have rules above and below, as journals set them."""

import io
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from clusterate._errors import import_extra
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
from clusterate._reporting.latex_text import width_in_em
from clusterate._reporting.layout import Page, Panel, fit_to_page, runs_of
from clusterate._reporting.numbers import ABSENT

_TABLE_POINTS = 9  # the size of a table's font
_TEXT_WIDTH = 468  # points, which fit Letter with inch margins and nearly as much of A4
_EMU = 12_700  # Word's units in a point
_PAGE = Page(
    lambda text: 1.04 * width_in_em(text),
    _TEXT_WIDTH / _TABLE_POINTS - 1,
    gap=0.8,
    indent=1.0,
    narrowest_label=7,
    wraps_labels=True,
)
_SHORT_TABLE = 25  # rows, which are kept on one page
_ARM_GAP = 10  # points between the columns of a flow diagram
_WIDEST_BOX = 190  # points
_ALIGNMENT = {"l": 0, "c": 1, "r": 2}  # python-docx's WD_ALIGN_PARAGRAPH
_AT_BOTTOM = 3  # its WD_ALIGN_VERTICAL.BOTTOM
_NOT_IN_XML = re.compile("[\ufffe\uffff]")


def as_docx(document: Document) -> bytes:
    file = _new_file()
    if document.title:
        file.add_heading(_text(document.title), 1)
    for part in document.parts:
        _add_part(file, part)
    if document.notes:
        _add_part(file, Heading("Notes"))
    for number, note in enumerate(document.notes, start=1):
        _add_part(file, Paragraph(f"{number}. {note}"))
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()


def _new_file() -> Any:
    """An empty document in 11-point Times with inch margins, which does not name python-docx as its author."""
    file = import_extra("docx", "word", "Writing a Word file").Document()
    file.core_properties.author = ""
    file.core_properties.comments = ""
    font = file.styles["Normal"].font
    font.name = "Times New Roman"
    font.size = 11 * _EMU
    for section in file.sections:
        section.left_margin = 72 * _EMU
        section.right_margin = 72 * _EMU
    return file


def _text(text: str) -> str:
    """The text without the characters that XML forbids. A number gets true minus signs."""
    plain = _NOT_IN_XML.sub(" ", one_line(text))
    if isinstance(text, NumberCell) and text != ABSENT:
        return plain.strip().replace("-", "\N{MINUS SIGN}")
    return plain


def _add_part(file: Any, part: Part) -> None:
    if isinstance(part, Heading):
        file.add_heading(_text(part.text), 2).paragraph_format.page_break_before = part.starts_page
    elif isinstance(part, Subheading):
        file.add_heading(_text(part.text), 3)
    elif isinstance(part, Caution):
        paragraph = file.add_paragraph()
        paragraph.paragraph_format.left_indent = 12 * _EMU
        paragraph.add_run(f"{CAUTION_LABEL} ").bold = True
        paragraph.add_run(_text(part.text))
    elif isinstance(part, Reference):
        paragraph = file.add_paragraph()
        paragraph.paragraph_format.space_after = 0
        paragraph.add_run(_text(part.text)).font.size = 8 * _EMU
    elif isinstance(part, Paragraph):
        file.add_paragraph(_text(part.text))
    elif isinstance(part, Facts):
        _add_facts(file, part)
    elif isinstance(part, Picture):
        _add_picture(file, part)
    elif isinstance(part, Flow):
        _add_flow(file, part)
    else:
        _add_table(file, part)


def _add_facts(file: Any, facts: Facts) -> None:
    for label, text in facts.rows:
        paragraph = file.add_paragraph()
        paragraph.paragraph_format.space_after = 2 * _EMU
        paragraph.add_run(f"{_text(label)}: ").bold = True
        paragraph.add_run(_text(text))
    file.add_paragraph()


def _add_caption(file: Any, caption: str) -> None:
    if not caption:
        return
    paragraph = file.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_after = 4 * _EMU
    paragraph.add_run(_text(caption)).bold = True


def _add_picture(file: Any, picture: Picture) -> None:
    """Add it nearly as wide as the text, or narrower if it would be too tall for a page."""
    _add_caption(file, picture.caption)
    shape = file.add_picture(io.BytesIO(picture.png), width=420 * _EMU)
    shrink = min(580 * _EMU / shape.height, 1)
    shape.width = int(shape.width * shrink)
    shape.height = int(shape.height * shrink)


def _add_table(file: Any, table: Table) -> None:
    _add_caption(file, table.caption)
    for position, panel in enumerate(fit_to_page(table, _PAGE)):
        if position > 0:
            file.add_paragraph()
        _add_panel(file, panel)
    footnote = file.add_paragraph()
    footnote.paragraph_format.space_before = 3 * _EMU
    footnote.add_run(_text(table.footnote)).font.size = 8 * _EMU


def _add_panel(file: Any, panel: Panel) -> None:
    table = panel.table
    n_head_rows = 2 if table.spans else 1
    widths = [(width + _PAGE.gap) * _TABLE_POINTS for width in panel.widths]
    grid = _new_grid(file, n_head_rows + len(table.rows), widths)
    rows = [row.cells for row in grid.rows]

    for cells in rows[:n_head_rows]:
        _mark_row(cells[0], "tblHeader")
    if table.spans:
        _write_spans(rows[0], table)
    _write_headings(rows[n_head_rows - 1], table)
    for cells, row in zip(rows[n_head_rows:], table.rows, strict=True):
        _write_row(cells, row, table)

    for cell in grid.rows[0].cells:
        _rule(cell, "top")
    for cell in grid.rows[-1].cells:
        _rule(cell, "bottom")


def _write_spans(cells: Sequence[Any], table: Table) -> None:
    for title, columns in runs_of(table):
        merged = cells[columns[0]].merge(cells[columns[-1]])
        _write(merged, [title], "c", is_bold=True)
        if title:
            _rule(merged, "bottom")


def _write_headings(cells: Sequence[Any], table: Table) -> None:
    for cell, heading, align in zip(cells, table.header, table.align, strict=True):
        _write(cell, [heading], align, is_bold=True)
        _rule(cell, "bottom")
        cell.vertical_alignment = _AT_BOTTOM


def _write_row(cells: Sequence[Any], row: Sequence[str], table: Table) -> None:
    """Write a label and its figures. A label alone runs across the table in italics, and stays with the next row."""
    if len(row) == 1:
        merged = cells[0].merge(cells[-1])
        _write(merged, row, table.align[0])
        merged.paragraphs[0].runs[0].italic = True
        return
    for cell, text, align in zip(cells, row, table.align, strict=False):
        _write(cell, [text], align, stays_with_next=len(table.rows) <= _SHORT_TABLE)


def _add_flow(file: Any, flow: Flow) -> None:
    """Add a grid with a column of boxes for each arm, an empty column between two, and an arrow over each box."""
    _add_caption(file, flow.caption)
    n_arms = len(flow.columns)
    stages = list(zip(*flow.columns, strict=True))
    box_width = min((_TEXT_WIDTH - _ARM_GAP * (n_arms - 1)) / n_arms, _WIDEST_BOX)
    widths = [box_width] + [_ARM_GAP, box_width] * (n_arms - 1)
    grid = _new_grid(file, 1 + 2 * len(stages), widths)
    top_row, *rows = [row.cells for row in grid.rows]

    _write_box(top_row[0].merge(top_row[-1]), flow.top)
    for arrow_row, box_row, stage in zip(rows[::2], rows[1::2], stages, strict=True):
        for arrow_cell, box_cell, lines in zip(arrow_row[::2], box_row[::2], stage, strict=True):
            _write(arrow_cell, ["\N{DOWNWARDS ARROW}"], "c")
            _write_box(box_cell, lines)
    file.add_paragraph()


def _write_box(cell: Any, lines: Sequence[str]) -> None:
    _write(cell, lines, "c", is_bold=True)
    for edge in ("top", "left", "bottom", "right"):
        _rule(cell, edge)


def _new_grid(file: Any, n_rows: int, widths: Sequence[float]) -> Any:
    """An empty Word table at the end of the file, whose rows stay whole. `widths` are its columns', in points."""
    grid = file.add_table(0, len(widths))
    grid.autofit = False
    _narrow_cell_margins(grid)
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = int(width * _EMU)
    for _ in range(n_rows):
        cells = grid.add_row().cells
        for cell in cells:
            cell.paragraphs[0].paragraph_format.space_after = 0
        _mark_row(cells[0], "cantSplit")
    return grid


def _write(cell: Any, lines: Sequence[str], align: str, is_bold: bool = False, stays_with_next: bool = True) -> None:
    """Fill a cell with lines of text. `is_bold` applies only to the first."""
    paragraph = cell.paragraphs[0]
    layout = paragraph.paragraph_format
    layout.alignment = _ALIGNMENT[align]
    layout.keep_with_next = stays_with_next
    layout.line_spacing = 1.0
    layout.space_before = int(1.5 * _EMU)
    layout.space_after = int(1.5 * _EMU)
    layout.left_indent = 0
    if isinstance(lines[0], Nested):
        layout.left_indent = _TABLE_POINTS * _EMU
    for position, line in enumerate(lines):
        text = _text(line)
        if position > 0:
            text = f"\n{text}"
        run = paragraph.add_run(text)
        run.font.size = _TABLE_POINTS * _EMU
        run.bold = is_bold and position == 0


# python-docx has no interface to borders, cells' margins, or rows that repeat or stay whole: these write its XML.


def _element(tag: str, attributes: str = "") -> Any:
    """An empty element of Word's XML."""
    namespace = import_module("docx.oxml.ns").nsdecls("w")
    return import_module("docx.oxml").parse_xml(f"<w:{tag} {namespace} {attributes}/>")


def _narrow_cell_margins(grid: Any) -> None:
    margins = _element("tblCellMar")
    for side in ("left", "right"):
        margins.append(_element(side, 'w:w="50" w:type="dxa"'))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")


def _mark_row(cell: Any, tag: str) -> None:
    """Give the cell's row a property: "tblHeader" repeats it on each page, and "cantSplit" keeps it whole."""
    cell._tc.getparent().get_or_add_trPr().append(_element(tag))


def _rule(cell: Any, edge: str) -> None:
    """Draw a line along one edge of the cell, unless it has one. The schema wants the top edge listed first."""
    properties = cell._tc.get_or_add_tcPr()
    borders = properties.find("{*}tcBorders")
    if borders is None:
        borders = _element("tcBorders")
        properties.insert_element_before(borders, "w:vAlign")
    if borders.find(f"{{*}}{edge}") is None:
        position = 0 if edge == "top" else len(borders)
        borders.insert(position, _element(edge, 'w:val="single" w:sz="6"'))
