"""Excel workbooks: choose the sheet, and read what its cells show."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import Cell, FileTable, Grid
from clusterate._files.container import reporting_damage
from clusterate._files.layout import find_table
from clusterate._files.numerals import is_number
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, counted, did_you_mean, first_few, phrase, warning

_SAMPLE_ROWS = 100
_DOCUMENTATION = re.compile(
    r"code ?book|(data )?dictionary|read ?me|notes?|metadata|variables|legend|instructions|about", re.IGNORECASE
)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_RECALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_DIGITS_KEPT_BY_EXCEL = 15


def read_excel(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    options.allow_only({"sheet", "decimal", "header_row"}, "Excel")
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel file")
    with reporting_damage("Excel"), _workbook(openpyxl, content, data_only=True) as book:
        sheet = _choose_sheet(book, options.sheet, notes)
        rows = [_as_cells(values) for values in _rows(sheet, values_only=True)]
        # A streamed sheet tells neither its merged ranges nor whether it has formulas, so look in its XML.
        with sheet._get_source() as source:
            xml = source.read()
        if _FORMULA.search(xml):
            with _workbook(openpyxl, content, data_only=False) as formulas:
                notes += _blank_uncalculated(rows, sheet, formulas[sheet.title], _awaits_calculation(content))
        for reference in _MERGED_RANGE.findall(xml):
            left, top, _, bottom = openpyxl.utils.range_boundaries(reference.decode())
            _fill_down(rows[top - 1 : bottom], left - 1)
    layout = find_table(Grid.from_rows(rows), options.header_row, notes)
    notes += _rounded_ids(xml)
    return FileTable(layout.names, layout.columns)


@contextmanager
def _workbook(openpyxl: Any, content: bytes, data_only: bool) -> Iterator[Any]:
    with warnings.catch_warnings():
        # It warns of styles and extensions that it could not write back.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)
        with closing(book):
            yield book


def _rows(sheet: Any, values_only: bool) -> Iterator[Any]:
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=values_only)


def _as_cells(values: tuple[object, ...]) -> list[Cell]:
    cells = list(map(_as_cell, values))
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _as_cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**63 else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def _choose_sheet(book: Any, wanted: str | int | None, notes: list[Message]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        if wanted in sheets:
            return sheets[wanted]
        if not isinstance(wanted, str) and wanted < len(sheets):
            return book.worksheets[wanted]
        raise DataError(f"The workbook has no sheet {wanted!r}.", did_you_mean(str(wanted), sheets), kind="no_sheet")

    samples = {title: _first_rows(sheet) for title, sheet in sheets.items()}
    filled = [title for title, rows in samples.items() if rows]
    if not filled:
        raise DataError("The workbook has no values in any sheet.", "Export the data again.")
    visible = [title for title in filled if sheets[title].sheet_state == "visible"]
    tables = [title for title in visible if _is_data(title, samples[title])] or visible or filled
    if len(tables) > 1:
        cause = f"The workbook has several sheets of data: {first_few(tables, limit=12)}."
        raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=tables[0]))
    if others := [title for title in filled if title != tables[0]]:
        remedy = phrase("If that is right, {sheet} confirms it.", sheet=tables[0])
        notes.append(warning("sheet", f"Read the sheet {tables[0]!r}, and not {first_few(others)}.", remedy))
    return sheets[tables[0]]


def _first_rows(sheet: Any) -> list[list[str]]:
    rows = ([str(value).strip() for value in row if value is not None] for row in _rows(sheet, values_only=True))
    return list(islice(filter(any, rows), _SAMPLE_ROWS))


def _is_data(title: str, rows: list[list[str]]) -> bool:
    with_numbers = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    return with_numbers > 1 and not _DOCUMENTATION.fullmatch(title.strip())


def _awaits_calculation(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(map(_RECALCULATE_ON_OPENING.search, parts))


def _blank_uncalculated(
    rows: list[list[Cell]], results: Any, formulas: Any, awaits_calculation: bool
) -> Iterator[Message]:
    """Programs that write formulas store no result, or a 0 in its place. Only a spreadsheet calculates them."""
    lacking, zeros, any_calculated = [], [], False
    for result_row, formula_row in zip(_rows(results, False), _rows(formulas, False), strict=True):
        for result, formula in zip(result_row, formula_row, strict=True):
            if formula.data_type != "f":
                continue
            if result.value is None and result.data_type != "str":
                lacking.append(result)
            elif result.value == 0:
                zeros.append(result)
            else:
                any_calculated = True
    if awaits_calculation and not any_calculated:
        lacking += zeros
        for cell in zeros:
            rows[cell.row - 1][cell.column - 1] = ""
    if lacking:
        places = first_few((cell.coordinate for cell in lacking), total=len(lacking))
        cause = f"Read as missing {counted(len(lacking), 'formula')} with no stored result: {places}."
        yield warning("formulas", cause, "Open the workbook in a spreadsheet program, recalculate it and save it.")


def _fill_down(rows: list[list[Cell]], column: int) -> None:
    """A merged cell shows one value for all its rows, but stores it in the first."""
    if rows and column < len(rows[0]):
        for row in rows[1:]:
            if any(cell != "" for cell in row):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = rows[0][column]


def _rounded_ids(xml: bytes) -> Iterator[Message]:
    too_long = rb"v>(\d{%d}0+|\d\.\d{10,}[eE]\+?(?:1[5-9]|2\d))</" % _DIGITS_KEPT_BY_EXCEL
    if number := re.search(too_long, xml):
        cause = f"The sheet has numbers such as {number[1].decode()}, and Excel keeps {_DIGITS_KEPT_BY_EXCEL} digits."
        remedy = "If they are ids, different ones may have become equal: export them from their source as text."
        yield warning("rounded_ids", cause, remedy)
