"""Text, grids and rules in Word. python-docx has no interface to some of these, so this writes its XML."""

import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from clusterate._messages import one_line
from clusterate._reporting.document import Nested, NumberCell, Verbatim
from clusterate._reporting.numbers import ABSENT

MARGIN = 56  # points, at each side of the page
TEXT_WIDTH = 612 - 2 * MARGIN  # of a Letter page
CELL_MARGIN = 2.5  # points
_ALIGNMENT = {"l": 0, "c": 1, "r": 2}  # python-docx's WD_ALIGN_PARAGRAPH
_NOT_IN_XML = re.compile("[\ufffe\uffff]")
_SIGN = re.compile(r"(?:(?<!\w)|(?<=\de))-(?=\d)")  # of a number or of its exponent


def plain(text: str) -> str:
    """The text without the characters that XML forbids. A number gets true minus signs."""
    shown = _NOT_IN_XML.sub(" ", one_line(text))
    if isinstance(text, NumberCell) and text != ABSENT:
        return shown.strip().replace("-", "\N{MINUS SIGN}")
    return shown


def add_text(paragraph: Any, text: str) -> Any:
    """A new run of the text. Word would end a line after a hyphen, so a number's sign is one that does not break."""
    if isinstance(text, Verbatim):
        return paragraph.add_run(plain(text))
    first, *rest = _SIGN.split(plain(text))
    run = paragraph.add_run(first)
    for piece in rest:
        run._r.append(_element("noBreakHyphen"))
        run.add_text(piece)
    return run


def add_gap(file: Any) -> None:
    """Add a low, empty paragraph, which also keeps two tables from joining."""
    make_low(file.add_paragraph())


def make_low(paragraph: Any) -> None:
    layout = paragraph.paragraph_format
    layout.space_after = 0
    layout.line_spacing = points(5)


def points(length: float) -> Any:
    """The length as python-docx's own type, by which it tells a line's height from a multiple of it."""
    return import_module("docx.shared").Pt(length)


def new_grid(file: Any, n_rows: int, widths: Sequence[float]) -> Any:
    """An empty Word table at the end of the file, whose rows stay whole. `widths` are its columns', in points."""
    grid = file.add_table(0, len(widths))
    grid.autofit = False
    _narrow_cell_margins(grid)
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = points(width)
    style = file.styles["Table Text"]
    for _ in range(n_rows):
        cells = grid.add_row().cells
        for cell in cells:
            cell.paragraphs[0]._p.style = style.style_id  # python-docx's own way searches all styles for each cell
        mark_row(cells[0], "cantSplit")
    return grid


def write(cell: Any, lines: Sequence[str], align: str, size: float, is_bold: bool = False) -> None:
    """Fill a cell with lines of text of `size` points. `is_bold` applies only to the first."""
    paragraph = cell.paragraphs[0]
    paragraph.alignment = _ALIGNMENT[align]
    if isinstance(lines[0], Nested):
        paragraph.paragraph_format.left_indent = points(size)
    for position, line in enumerate(lines):
        if position > 0:
            paragraph.runs[-1].add_break()
        run = add_text(paragraph, line)
        run.font.size = points(size)
        run.bold = is_bold and position == 0


def keep_with_next(cells: Sequence[Any]) -> None:
    """Let no page end after this row."""
    for cell in cells:
        cell.paragraphs[0].paragraph_format.keep_with_next = True


def _element(tag: str, attributes: str = "") -> Any:
    """An empty element of Word's XML."""
    namespace = import_module("docx.oxml.ns").nsdecls("w")
    return import_module("docx.oxml").parse_xml(f"<w:{tag} {namespace} {attributes}/>")


def _narrow_cell_margins(grid: Any) -> None:
    margins = _element("tblCellMar")
    for side in ("left", "right"):
        margins.append(_element(side, f'w:w="{20 * CELL_MARGIN:.0f}" w:type="dxa"'))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")


def mark_row(cell: Any, tag: str) -> None:
    """Give the cell's row a property: "tblHeader" repeats it on each page, and "cantSplit" keeps it whole."""
    cell._tc.getparent().get_or_add_trPr().append(_element(tag))


def rule(cell: Any, edge: str) -> None:
    """Draw a line along one edge of the cell, unless it has one. The schema wants the top edge listed first."""
    properties = cell._tc.get_or_add_tcPr()
    borders = properties.find("{*}tcBorders")
    if borders is None:
        borders = _element("tcBorders")
        properties.insert_element_before(borders, "w:vAlign")
    if borders.find(f"{{*}}{edge}") is None:
        position = 0 if edge == "top" else len(borders)
        borders.insert(position, _element(edge, 'w:val="single" w:sz="6"'))
