"""What the XML of an .xlsx sheet tells: its size, errors, uncalculated formulas and rounded ids."""

import html
import re

from clusterate._files.archive import Parts, elements
from clusterate._files.cells import Cell
from clusterate._files.office import XLSX_BOOK
from clusterate._files.sheet_details import SheetDetails, set_cell
from clusterate._messages import Message, counted, first_few, warning

_DIGITS_KEPT_BY_EXCEL = 15
_FEW_CELLS = 10_000_000  # python-calamine holds so many with ease, empty or not
_SHARED_TEXTS_PART = "xl/sharedStrings.xml"

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_FILLED = re.compile(rb"<(?:\w+:)?[vt](?:\s[^>]*)?(?<!/)>\s*(?:[^<\s]|<!\[CDATA)")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b[^>]*?(?:/>|>(.*?)</(?:\w+:)?si>)", re.DOTALL)
_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]{1,3})([1-9]\d*)""")
_COLUMN_BEYOND_Z = re.compile(rb"""r=["']([A-Za-z]{2,3})\d""")
_ROW_BEYOND_9999 = re.compile(rb"""r=["'][A-Za-z]{1,3}(\d{5,})""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_ERROR_TYPE = re.compile(rb"""t=["']e["']""")
_RECALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_TOO_MANY_DIGITS = re.compile(rb"v>(\d{%d}0+|\d\.\d{10,}[eE]\+?(?:1[5-9]|2\d))</" % _DIGITS_KEPT_BY_EXCEL)


class XlsxDetails(SheetDetails):
    """The details of one sheet. Its merged cells are left to python-calamine."""

    def __init__(self, parts: Parts, title: str) -> None:
        super().__init__()
        book_name = _book_name(parts)
        book = parts.read(book_name)
        sheets = {sheet["name"]: sheet for sheet in elements(book, "sheet")}
        link_id = next(value for name, value in sheets[title].items() if name.rpartition(":")[2] == "id")
        sheet_name = parts.linked(book_name, link_id)
        self.xml = parts.read(sheet_name)
        self.awaits_calculation = bool(_RECALCULATE_ON_OPENING.search(book))
        self._bound_size()
        is_mostly_empty = self.n_cells > max(len(self.xml), _FEW_CELLS)
        if is_mostly_empty or self.is_too_large:
            lighter = self._measure_values(_blank_shared_texts(parts))
            if lighter != self.xml:
                self.lighter_workbook = parts.rewritten({sheet_name: lighter})

    def _bound_size(self) -> None:
        """Take a size that is quick to find, and never too small. It counts cells that only have a format."""
        self.n_rows = max(map(int, set(_ROW_BEYOND_9999.findall(self.xml))), default=9999)
        self.n_columns = max(map(_column_number, set(_COLUMN_BEYOND_Z.findall(self.xml))), default=26)

    def _measure_values(self, blank_texts: set[bytes]) -> bytes:
        """The XML with nothing in its blank cells, for which python-calamine would make room. The rest set the size."""
        self.n_rows = 0
        self.n_columns = 0

        def measure_or_empty(cell: re.Match[bytes]) -> bytes:
            attributes, inside = cell.groups()
            is_shared_text = _captured(_TYPE, attributes) == b"s"
            if not _FILLED.search(inside) or (is_shared_text and _captured(_VALUE, inside) in blank_texts):
                return cell[0].replace(b">" + inside, b">", 1)
            address = _ADDRESS.search(attributes)
            if address is not None:
                self.reach(int(address[2]), _column_number(address[1]))
            return cell[0]

        return _CELL.sub(measure_or_empty, self.xml)

    def mend(self, rows: list[list[Cell]], notes: list[Message]) -> None:
        """Write errors such as #DIV/0! into the rows, and leave formulas that were never calculated empty.

        Programs that write formulas store no result, or a 0 in its place. Only a spreadsheet calculates them.
        """
        if not _ERROR_TYPE.search(self.xml) and not _FORMULA.search(self.xml):
            return
        uncalculated = []
        zeros = []
        any_calculated = False
        for attributes, inside in _CELL.findall(self.xml):
            address = _ADDRESS.search(attributes)
            if address is None:
                continue
            cell_type = _captured(_TYPE, attributes)
            value = _captured(_VALUE, inside)
            if cell_type == b"e" and value is not None:
                _set_cell_at(rows, address, html.unescape(value.decode(errors="replace")))
            if not _FORMULA.search(inside):
                continue
            if value is None and cell_type != b"str":  # a formula may give empty text
                uncalculated.append(address)
            elif value == b"0":
                zeros.append(address)
            else:
                any_calculated = True

        if self.awaits_calculation and not any_calculated:
            uncalculated += zeros
            for address in zeros:
                _set_cell_at(rows, address, "")
        if uncalculated:
            names = ((address[1] + address[2]).decode().upper() for address in uncalculated)
            shown = first_few(names, total=len(uncalculated))
            cause = f"Read as missing {counted(len(uncalculated), 'formula')} with no stored result: {shown}."
            remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
            notes.append(warning("formulas", cause, remedy))

    def note_rounded_ids(self, notes: list[Message]) -> None:
        """Warn if some number is longer than Excel keeps, and ends in zeros or has an exponent."""
        number = _captured(_TOO_MANY_DIGITS, self.xml)
        if number is not None:
            cause = f"The sheet has numbers such as {number.decode()}, and Excel keeps {_DIGITS_KEPT_BY_EXCEL} digits."
            remedy = "If they are ids, different ones may have become equal: export them from their source as text."
            notes.append(warning("rounded_ids", cause, remedy))


def _book_name(parts: Parts) -> str:
    """The name of the part that lists the sheets."""
    if XLSX_BOOK in parts:
        return XLSX_BOOK
    return next(link["Target"] for link in parts.links("") if link["Type"].endswith("/officeDocument"))


def _blank_shared_texts(parts: Parts) -> set[bytes]:
    """The numbers by which cells refer to shared texts that are empty, or only spaces."""
    if _SHARED_TEXTS_PART not in parts:
        return set()
    texts = _SHARED_TEXT.findall(parts.read(_SHARED_TEXTS_PART))
    return {b"%d" % number for number, text in enumerate(texts) if not _FILLED.search(text)}


def _captured(pattern: re.Pattern[bytes], xml: bytes) -> bytes | None:
    """The first group of the pattern's first match, if there is one."""
    match = pattern.search(xml)
    return None if match is None else match[1]


def _column_number(letters: bytes) -> int:
    """The number of a column such as AB, counted from 1."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _set_cell_at(rows: list[list[Cell]], address: re.Match[bytes], cell: str) -> None:
    """Put a cell at an address such as B2, with empty rows added to reach it."""
    letters, digits = address.groups()
    row_number = int(digits)
    while len(rows) < row_number:
        rows.append([])
    set_cell(rows[row_number - 1], _column_number(letters) - 1, cell)
