"""Excel and OpenDocument workbooks, through python-calamine: choose the sheet, and read what its cells show."""

import datetime
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from clusterate._errors import DataError, import_extra
from clusterate._files.archive import Parts
from clusterate._files.cells import Cell, FileTable, Grid
from clusterate._files.failures import reporting_failure
from clusterate._files.layout import find_table
from clusterate._files.numerals import is_number
from clusterate._files.ods import ODS_CONTENT, ods_details, tidied
from clusterate._files.office import XLSB_BOOK
from clusterate._files.options import ReadOptions
from clusterate._files.sheet_details import SheetDetails, set_cell
from clusterate._files.xlsb import xlsb_details
from clusterate._files.xlsx import XlsxDetails
from clusterate._messages import Message, did_you_mean, first_few, phrase, warning

_SAMPLE_ROWS = 100
_CALAMINE_MOST_CELLS = 100_000_000  # in its later versions
_DELETE_STRAY_CELLS = "Delete any stray cells far from the table, or save it as CSV."
_DOCUMENTATION = re.compile(
    r"code ?book|(data )?dictionary|read ?me|notes?|metadata|variables|legend|instructions|about", re.IGNORECASE
)


def read_workbook(content: bytes, options: ReadOptions, notes: list[Message], is_xlsx: bool) -> FileTable:
    """The table in the sheet that the user named, or else in the only sheet of data."""
    options.allow_only({"sheet", "decimal", "header_row", "first_data_row"}, "Excel")
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    open_book = calamine.CalamineWorkbook.from_filelike
    with reporting_failure("Excel and OpenDocument"):
        archive = _Archive(content, is_xlsx)
        with archive.blaming_size():
            book = open_book(io.BytesIO(archive.content))
        details_of = cache(archive.details)

        @cache
        def load(title: str) -> Any:
            details = details_of(title) or SheetDetails()
            _check_size(title, details)
            if details.lighter_workbook is None:
                return _load_sheet(book, title)
            return _load_sheet(open_book(io.BytesIO(details.lighter_workbook)), title)

        def first_rows(title: str) -> list[list[str]] | None:
            details = details_of(title)
            if details is not None and details.is_too_large:
                return None
            return _first_rows(load(title))

        is_visible = {}
        for listed in book.sheets_metadata:
            if listed.typ == calamine.SheetTypeEnum.WorkSheet:
                is_visible[listed.name] = listed.visible == calamine.SheetVisibleEnum.Visible
        if options.sheet is None:
            title = _only_data_sheet(is_visible, first_rows, notes)
        else:
            title = _named_sheet(list(is_visible), options.sheet)
        sheet = load(title)
        details = details_of(title)
        if details is None:
            notes.append(_unchecked_note(is_xlsx))
            details = SheetDetails()
        rows = _shown_rows(sheet, details, notes)
    table = find_table(Grid.from_rows(rows), options, notes)
    details.note_rounded_ids(notes)
    return FileTable(table.names, table.columns, len(table.rows))


class _Archive:
    """A look into a workbook's parts. Where it fails, the file is still read, unless it is damaged or too large."""

    def __init__(self, content: bytes, is_xlsx: bool) -> None:
        self.content = content
        self._is_xlsx = is_xlsx
        self._is_zipped = content.startswith(b"PK")
        self._parts: Parts | None = None
        self._ods_sheets: dict[str, SheetDetails] = {}
        if not self._is_zipped:
            return
        with _giving_up():
            self._parts = Parts(content)
            self.content = self._parts.in_usual_form()
        if not is_xlsx and self._parts is not None and XLSB_BOOK not in self._parts:
            with _giving_up():
                self._look_into_ods(self._parts)
        for title, details in self._ods_sheets.items():  # these are all loaded when the file is opened
            _check_size(title, details)

    def _look_into_ods(self, parts: Parts) -> None:
        """Take the details of every sheet, and tidy the copy that python-calamine will open."""
        stored = parts.read(ODS_CONTENT)
        xml = tidied(stored)
        if xml != stored:
            self.content = parts.rewritten({ODS_CONTENT: xml})
        self._ods_sheets = ods_details(xml)

    @contextmanager
    def blaming_size(self) -> Iterator[None]:
        """A context to open the file in. An .ods sheet above python-calamine's limit gets an error with no cause."""
        try:
            yield
        except Exception as error:
            for title, details in self._ods_sheets.items():
                if details.n_cells > _CALAMINE_MOST_CELLS:
                    raise _too_large(title, details) from error
            raise

    def details(self, title: str) -> SheetDetails | None:
        """The details of a sheet, or None if they cannot be found. An .xls file needs none."""
        if not self._is_zipped:
            return SheetDetails()
        if self._parts is None:
            return None
        with _giving_up():
            if self._is_xlsx:
                return XlsxDetails(self._parts, title)
            if XLSB_BOOK in self._parts:
                return xlsb_details(self._parts, title)
            return self._ods_sheets[title]
        return None


@contextmanager
def _giving_up() -> Iterator[None]:
    """Leave the block at any error but a refusal. Parsers fail with errors of every type on what they do not expect."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception:
        return


def _unchecked_note(is_xlsx: bool) -> Message:
    """The warning for a sheet whose details could not be found."""
    unchecked = "errors and formulas with no stored result" if is_xlsx else "merged cells, which fill only one row"
    cause = f"The workbook is stored in an unusual way, so it was not checked for {unchecked}."
    return warning("unchecked_sheet", cause, "Open it in a spreadsheet program, and save it again.")


def _check_size(title: str, details: SheetDetails) -> None:
    """Refuse a sheet that spans too many cells."""
    if details.is_too_large:
        raise _too_large(title, details)


def _too_large(title: str, details: SheetDetails) -> DataError:
    cause = f"The sheet {title!r} spans {details.n_rows:,} rows and {details.n_columns:,} columns."
    return DataError(cause, _DELETE_STRAY_CELLS)


def _load_sheet(book: Any, title: str) -> Any:
    """The sheet, unless it passes the limit of size that later versions of python-calamine have."""
    try:
        return book.get_sheet_by_name(title)
    except Exception as error:
        if "Cell limit exceeded" in str(error):
            raise DataError(f"The sheet {title!r} spans too many cells ({error}).", _DELETE_STRAY_CELLS) from error
        raise


def _named_sheet(titles: list[str], wanted: str | int) -> str:
    """The title of the sheet with this name or position."""
    if isinstance(wanted, str):
        if wanted in titles:
            return wanted
    elif wanted < len(titles):
        return titles[wanted]
    raise DataError(f"The workbook has no sheet {wanted!r}.", did_you_mean(str(wanted), titles), kind="no_sheet")


def _only_data_sheet(
    is_visible: dict[str, bool], first_rows: Callable[[str], list[list[str]] | None], notes: list[Message]
) -> str:
    """The title of the one sheet to read: visible data, else any that is visible, else any that is not empty.

    `first_rows` gives None for a sheet that is too large to load.
    """
    samples = {title: first_rows(title) for title in is_visible}
    filled = [title for title, rows in samples.items() if rows is None or rows]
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


def _is_data(title: str, rows: list[list[str]] | None) -> bool:
    """Whether a sheet may have several rows with a number beside another cell, and is not titled like documentation."""
    if _DOCUMENTATION.fullmatch(title.strip()):
        return False
    if rows is None:
        return True
    with_numbers = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
    return len(with_numbers) > 1


def _shown_rows(sheet: Any, details: SheetDetails, notes: list[Message]) -> list[list[Cell]]:
    """The sheet's cells from A1 on, with errors and merged cells as a spreadsheet shows them."""
    rows = [_as_cells(values) for values in sheet.to_python(skip_empty_area=False)]
    details.mend(rows, notes)
    merged = details.merged
    if sheet.merged_cell_ranges:
        merged = [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges]
    for top, bottom, column in merged:
        _fill_down(rows[top : bottom + 1], column)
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
            set_cell(row, column, rows[0][column])
