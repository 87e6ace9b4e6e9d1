"""The size and merged cells of each sheet of an .ods file, and its XML in the form that python-calamine reads."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from clusterate._files.archive import Attributes, walk_xml
from clusterate._files.sheet_details import SheetDetails

ODS_CONTENT = "content.xml"

_CELLS = ("table:table-cell", "table:covered-table-cell")
_MERGED_DOWN = re.compile(rb"""rows-spanned\s*=\s*["'](?!1["'])""")
# A hundred or more equal rows or cells. Most rows end in a run of empty cells, which takes no room.
_LONG_RUN = re.compile(rb"""-repeated\s*=\s*["']\d{3,}["'][^>]*>(</table:table-row>)?""")
_INDENTED_ROW = re.compile(rb"<table:table-row[^>]*>\s")
_INDENT = re.compile(rb">\s+(?=<table:(?:covered-)?table-cell|</table:table-row>)")
_BLANK_TEXT_CELL = re.compile(
    rb"""<table:table-cell (\s (?![^>]*string-value=(?!""|'')) [^>]*?) office:value-type=["']string["'] ([^>]*?)
    (?: /> | > (?:\s|</?text:[ps]\b[^>]*>)* </table:table-cell> )""",
    re.VERBOSE,
)
_EMPTY_STRING_VALUE = re.compile(rb"""office:string-value=(""|'')""")


def tidied(xml: bytes) -> bytes:
    """The XML with no space between cells, and no type on blank text if that may lie far from the table.

    Most versions of python-calamine fail on the first, and all make room for the second.
    """
    if _INDENTED_ROW.search(xml):
        xml = _INDENT.sub(b">", xml)
    if _has_distant_values(xml):
        xml = _BLANK_TEXT_CELL.sub(_as_empty_cell, xml)
    return xml


def _as_empty_cell(cell: re.Match[bytes]) -> bytes:
    """The cell without its type and value. It keeps the number of cells that it stands for."""
    attributes = _EMPTY_STRING_VALUE.sub(b"", cell[1] + cell[2])
    return b"<table:table-cell%s/>" % attributes


def _has_distant_values(xml: bytes) -> bool:
    """Whether any sheet has a long run before its last value. Only then can it span far more cells than are written."""
    for table in xml.split(b"<table:table "):
        first_row = table.find(b"<table:table-row")
        last_value = table.rfind(b"office:value-type")
        if not 0 <= first_row < last_value:
            continue
        for run in _LONG_RUN.finditer(table, first_row, table.find(b">", last_value) + 1):
            element = table[table.rfind(b"<", 0, run.start()) : run.end()]
            if run[1] is None or b"office:value-type" in element:
                return True
    return False


def ods_details(xml: bytes) -> dict[str, SheetDetails]:
    """The details of every sheet, by its title. The walk is slow, so it is skipped where it would find nothing."""
    if not _MERGED_DOWN.search(xml) and not _has_distant_values(xml):
        return defaultdict(SheetDetails)
    walk = _Walk()
    walk_xml(xml, walk.start, walk.end)
    return walk.sheets


@dataclass
class _Place:
    """A place in a table. Cells have no addresses, and one element may stand for many equal rows or cells."""

    details: SheetDetails = field(default_factory=SheetDetails)
    row: int = 0
    next_row: int = 0
    column: int = 0

    def enter_row(self, attributes: Attributes) -> None:
        self.row = self.next_row
        self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        self.column = 0

    def pass_cell(self, attributes: Attributes) -> None:
        first_column = self.column
        self.column += int(attributes.get("table:number-columns-repeated", 1))
        if attributes.get("office:value-type", "void") != "void":
            self.details.reach(self.next_row, self.column)
        bottom = self.row + int(attributes.get("table:number-rows-spanned", 1)) - 1
        if bottom > self.row:
            self.details.merged += [(self.row, bottom, column) for column in range(first_column, self.column)]


class _Walk:
    """Follows the elements of the file. A table within a sheet, as in a drawing, is no part of its grid."""

    def __init__(self) -> None:
        self.sheets: dict[str, SheetDetails] = {}
        self._open_tables: list[_Place] = []

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in _CELLS:
            self._open_tables[-1].pass_cell(attributes)
        elif tag == "table:table-row":
            self._open_tables[-1].enter_row(attributes)
        elif tag == "table:table":
            place = _Place()
            if not self._open_tables:
                self.sheets[attributes.get("table:name", "")] = place.details
            self._open_tables.append(place)

    def end(self, tag: str) -> None:
        if tag == "table:table":
            self._open_tables.pop()
