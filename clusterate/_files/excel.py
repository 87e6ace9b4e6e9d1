"""Excel and OpenDocument workbooks, through python-calamine: choose the sheet, and read what its cells show."""

import datetime
import html
import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from functools import cache
from typing import Any
from xml.etree import ElementTree

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import Cell, FileTable, Grid
from clusterate._files.container import reporting_damage
from clusterate._files.layout import find_table
from clusterate._files.numerals import is_number
from clusterate._files.options import ReadOptions
from clusterate._limits import MAX_SHEET_CELLS
from clusterate._messages import Message, counted, did_you_mean, first_few, phrase, warning

_SAMPLE_ROWS = 100
_DIGITS_KEPT_BY_EXCEL = 15
_DOCUMENTATION = re.compile(
    r"code ?book|(data )?dictionary|read ?me|notes?|metadata|variables|legend|instructions|about", re.IGNORECASE
)

# These match the XML of an .xlsx file.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_FILLED_ADDRESS = re.compile(rb"""r=["']([A-Z]{2,})\d+[^>]*(?<!/)>""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_RECALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_TOO_MANY_DIGITS = re.compile(rb"v>(\d{%d}0+|\d\.\d{10,}[eE]\+?(?:1[5-9]|2\d))</" % _DIGITS_KEPT_BY_EXCEL)


def read_workbook(content: bytes, options: ReadOptions, notes: list[Message], is_xlsx: bool) -> FileTable:
    """The table in the sheet that the user named, or else in the only sheet of data."""
    options.allow_only({"sheet", "decimal", "header_row", "first_data_row"}, "Excel")
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    with reporting_damage("Excel", "Export or copy it again, with no password."):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

        @cache
        def load(title: str) -> tuple[Any, _SheetXml | None]:
            xml = None
            if is_xlsx:
                xml = _SheetXml(content, title)
                xml.check_size()
            return book.get_sheet_by_name(title), xml

        def first_rows(title: str) -> list[list[str]]:
            sheet, _ = load(title)
            return _first_rows(sheet)

        is_visible = {}
        for listed in book.sheets_metadata:
            if listed.typ == calamine.SheetTypeEnum.WorkSheet:
                is_visible[listed.name] = listed.visible == calamine.SheetVisibleEnum.Visible
        if options.sheet is None:
            title = _only_data_sheet(is_visible, first_rows, notes)
        else:
            title = _named_sheet(list(is_visible), options.sheet)
        sheet, xml = load(title)
        rows = _shown_rows(sheet, xml, notes)
    table = find_table(Grid.from_rows(rows), options, notes)
    if xml is not None:
        xml.note_rounded_ids(notes)
    return FileTable(table.names, table.columns, len(table.rows))


def _named_sheet(titles: list[str], wanted: str | int) -> str:
    """The title of the sheet with this name or position."""
    if isinstance(wanted, str):
        if wanted in titles:
            return wanted
    elif wanted < len(titles):
        return titles[wanted]
    raise DataError(f"The workbook has no sheet {wanted!r}.", did_you_mean(str(wanted), titles), kind="no_sheet")


def _only_data_sheet(
    is_visible: dict[str, bool], first_rows: Callable[[str], list[list[str]]], notes: list[Message]
) -> str:
    """The title of the one sheet to read: visible data, else any that is visible, else any that is not empty."""
    samples = {title: first_rows(title) for title in is_visible}
    filled = [title for title, rows in samples.items() if rows]
    if not filled:
        raise DataError("The workbook has no values in any sheet.", "Export the data again.")
    visible = [title for title in filled if is_visible[title]]
    with_data = [title for title in visible if _is_data(title, samples[title])]
    candidates = with_data or visible or filled
    chosen = candidates[0]
    if len(candidates) > 1:
        cause = f"The workbook has several sheets of data: {first_few(candidates, limit=12)}."
        raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=chosen))
    others = [title for title in filled if title != chosen]
    if others:
        remedy = phrase("If that is right, {sheet} confirms it.", sheet=chosen)
        notes.append(warning("sheet", f"Read the sheet {chosen!r}, and not {first_few(others)}.", remedy))
    return chosen


def _first_rows(sheet: Any) -> list[list[str]]:
    """The filled cells, as text, of the first rows that have any."""
    rows: list[list[str]] = []
    if not sheet.height:
        return rows
    for values in sheet.iter_rows():
        cells = [str(value).strip() for value in values if value != ""]
        if any(cells):
            rows.append(cells)
        if len(rows) == _SAMPLE_ROWS:
            break
    return rows


def _is_data(title: str, rows: list[list[str]]) -> bool:
    """Whether a sheet has several rows with a number beside another cell, and is not titled like documentation."""
    with_numbers = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
    return len(with_numbers) > 1 and not _DOCUMENTATION.fullmatch(title.strip())


def _shown_rows(sheet: Any, xml: "_SheetXml | None", notes: list[Message]) -> list[list[Cell]]:
    """The sheet's cells from A1 on, with errors and merged cells as a spreadsheet shows them."""
    rows = [_as_cells(values) for values in sheet.to_python(skip_empty_area=False)]
    if xml is not None:
        xml.mend(rows, notes)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        _fill_down(rows[top : bottom + 1], left)
    return rows


def _as_cells(values: list[object]) -> list[Cell]:
    """A row's cells, up to the last that is filled."""
    cells = list(map(_as_cell, values))
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _as_cell(value: object) -> Cell:
    """The value as text, unless it is a number that no 64-bit integer holds."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**63:
            return str(int(value))
        return value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def _fill_down(rows: list[list[Cell]], column: int) -> None:
    """Copy a merged cell's value from the first of its rows, where it is stored, to the others that are not empty."""
    if not rows or column >= len(rows[0]):
        return
    for row in rows[1:]:
        if any(cell != "" for cell in row):
            _set_cell(row, column, rows[0][column])


def _set_cell(row: list[Cell], column: int, cell: Cell) -> None:
    """Put a cell in a row, which is lengthened if it is too short."""
    n_lacking = column + 1 - len(row)
    row.extend([""] * n_lacking)
    row[column] = cell


class _SheetXml:
    """What an .xlsx sheet's XML tells, and python-calamine does not: errors, uncalculated formulas and rounded ids."""

    def __init__(self, content: bytes, title: str) -> None:
        self.title = title
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            book_path = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
            book_xml = archive.read(book_path)
            self.xml = archive.read(_sheet_path(archive, posixpath.dirname(book_path), book_xml, title))
        self.awaits_calculation = bool(_RECALCULATE_ON_OPENING.search(book_xml))

    def check_size(self) -> None:
        """Refuse a sheet that spans too many cells.

        The reader holds every cell up to the furthest one, and cannot recover from a lack of memory.
        """
        columns_beyond_z = set(_FILLED_ADDRESS.findall(self.xml))
        n_columns = max(map(_column_number, columns_beyond_z), default=26)
        last_cell_start = self.xml.rfind(b"<", 0, self.xml.rfind(b"c r="))
        last_address = _ADDRESS.search(self.xml, max(last_cell_start, 0))
        if last_address is None:
            return
        n_rows = int(last_address[2])
        if n_rows * n_columns > MAX_SHEET_CELLS:
            cause = f"The sheet {self.title!r} spans {n_rows:,} rows and {n_columns:,} columns."
            raise DataError(cause, "Delete any stray cells far from the table, or save it as CSV.")

    def mend(self, rows: list[list[Cell]], notes: list[Message]) -> None:
        """Write errors such as #DIV/0! into the rows, and leave formulas that were never calculated empty.

        Programs that write formulas store no result, or a 0 in its place. Only a spreadsheet calculates them.
        """
        if b't="e"' not in self.xml and not _FORMULA.search(self.xml):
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
                _set_cell_at(rows, address, html.unescape(value.decode()))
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
            names = ((address[1] + address[2]).decode() for address in uncalculated)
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


def _sheet_path(archive: zipfile.ZipFile, folder: str, book_xml: bytes, title: str) -> str:
    """Where a sheet is in the archive. The workbook gives it an id, and a list of links gives that id a path."""
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels/workbook.xml.rels")))
    sheets = ElementTree.fromstring(book_xml).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link_id = next(value for name, value in sheet.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


def _captured(pattern: re.Pattern[bytes], xml: bytes) -> bytes | None:
    """The first group of the pattern's first match, if there is one."""
    match = pattern.search(xml)
    return None if match is None else match[1]


def _column_number(letters: bytes) -> int:
    """The number of a column such as AB, counted from 1."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _set_cell_at(rows: list[list[Cell]], address: re.Match[bytes], cell: str) -> None:
    """Put a cell at an address such as B2, with empty rows added to reach it."""
    letters, digits = address.groups()
    row_number = int(digits)
    while len(rows) < row_number:
        rows.append([])
    _set_cell(rows[row_number - 1], _column_number(letters) - 1, cell)
