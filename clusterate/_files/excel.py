"""Excel and OpenDocument workbooks, through python-calamine: choose the sheet, and read what its cells show."""

import datetime
import io
import re
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Any

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import Cell, FileTable, Grid
from clusterate._files.container import reporting_damage
from clusterate._files.layout import find_table
from clusterate._files.numerals import is_number
from clusterate._files.options import ReadOptions
from clusterate._files.workbook_xml import SheetXml
from clusterate._messages import Message, did_you_mean, first_few, phrase, warning

_SAMPLE_ROWS = 100
_DOCUMENTATION = re.compile(
    r"code ?book|(data )?dictionary|read ?me|notes?|metadata|variables|legend|instructions|about", re.IGNORECASE
)


def read_workbook(content: bytes, options: ReadOptions, notes: list[Message], is_xlsx: bool) -> FileTable:
    options.allow_only({"sheet", "decimal", "header_row", "first_data_row"}, "Excel")
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    with reporting_damage("Excel", "Export or copy it again, with no password."):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

        @cache
        def load(title: str) -> tuple[Any, SheetXml | None]:
            if xml := SheetXml(content, title) if is_xlsx else None:
                xml.check_size(title)
            return book.get_sheet_by_name(title), xml

        listed = (each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet)
        is_visible = {each.name: each.visible == calamine.SheetVisibleEnum.Visible for each in listed}
        sheet, xml = load(_choose_sheet(is_visible, lambda title: _first_rows(load(title)[0]), options.sheet, notes))
        rows = list(map(_as_cells, sheet.to_python(skip_empty_area=False)))
        notes += xml.mend(rows) if xml else ()
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            _fill_down(rows[top : bottom + 1], left)
    layout = find_table(Grid.from_rows(rows), options, notes)
    notes += xml.rounded_ids() if xml else ()
    return FileTable(layout.names, layout.columns, len(layout.rows))


def _as_cells(values: list[object]) -> list[Cell]:
    cells = list(map(_as_cell, values))
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _as_cell(value: object) -> Cell:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**63 else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def _choose_sheet(
    sheets: dict[str, bool],
    first_rows: Callable[[str], list[list[str]]],
    wanted: str | int | None,
    notes: list[Message],
) -> str:
    """`sheets` tells whether each is visible."""
    if wanted is not None:
        title = wanted if isinstance(wanted, str) else dict(enumerate(sheets)).get(wanted)
        if title in sheets:
            return str(title)
        raise DataError(f"The workbook has no sheet {wanted!r}.", did_you_mean(str(wanted), sheets), kind="no_sheet")

    samples = {title: first_rows(title) for title in sheets}
    filled = [title for title, rows in samples.items() if rows]
    if not filled:
        raise DataError("The workbook has no values in any sheet.", "Export the data again.")
    visible = [title for title in filled if sheets[title]]
    tables = [title for title in visible if _is_data(title, samples[title])] or visible or filled
    if len(tables) > 1:
        cause = f"The workbook has several sheets of data: {first_few(tables, limit=12)}."
        raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=tables[0]))
    if others := [title for title in filled if title != tables[0]]:
        remedy = phrase("If that is right, {sheet} confirms it.", sheet=tables[0])
        notes.append(warning("sheet", f"Read the sheet {tables[0]!r}, and not {first_few(others)}.", remedy))
    return tables[0]


def _first_rows(sheet: Any) -> list[list[str]]:
    rows = ([str(value).strip() for value in row if value != ""] for row in (sheet.iter_rows() if sheet.height else ()))
    return list(islice(filter(any, rows), _SAMPLE_ROWS))


def _is_data(title: str, rows: list[list[str]]) -> bool:
    with_numbers = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    return with_numbers > 1 and not _DOCUMENTATION.fullmatch(title.strip())


def _fill_down(rows: list[list[Cell]], column: int) -> None:
    """A merged cell shows one value for all its rows, but stores it in the first."""
    if rows and column < len(rows[0]):
        for row in rows[1:]:
            if any(cell != "" for cell in row):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = rows[0][column]
