"""The size and merged cells of each sheet of an .ods file."""

from dataclasses import dataclass, field

from clusterate._files.archive import Attributes, Parts, walk_xml
from clusterate._files.sheet_details import SheetDetails

_CELLS = ("table:table-cell", "table:covered-table-cell")


def ods_details(parts: Parts) -> dict[str, SheetDetails]:
    """The details of every sheet, by its title."""
    walk = _Walk()
    walk_xml(parts.read("content.xml"), walk.start, walk.end)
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
        if "office:value-type" in attributes:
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
