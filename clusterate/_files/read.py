"""The public entry point."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from clusterate._errors import DataError, headed, message_of, warning_once
from clusterate._files.cells import FileTable
from clusterate._files.container import read_bytes, unpack
from clusterate._files.delimited import read_delimited
from clusterate._files.excel import read_workbook
from clusterate._files.frame import FileColumns, FileOrigin
from clusterate._files.options import MissingCodes, ReadOptions
from clusterate._files.r_data import read_r
from clusterate._files.typed_formats import read_arrow, read_spss_or_sas, read_stata
from clusterate._messages import Message, Voice, in_python
from clusterate._reporting.data_files import record_columns, record_data

_Reader = Callable[[bytes, ReadOptions, list[Message]], FileTable]

# For every format but text.
_READERS: dict[str, _Reader] = {
    "xlsx": partial(read_workbook, is_xlsx=True),
    "workbook": partial(read_workbook, is_xlsx=False),
    "dta": read_stata,
    "r": read_r,
    "parquet": partial(read_arrow, format_name="Parquet"),
    "feather": partial(read_arrow, format_name="Feather"),
    "sav": partial(read_spss_or_sas, format_key="sav"),
    "por": partial(read_spss_or_sas, format_key="por"),
    "sas7bdat": partial(read_spss_or_sas, format_key="sas7bdat"),
    "xpt": partial(read_spss_or_sas, format_key="xpt"),
}


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None,
    header_row: int | None = None,
    text_columns: str | Iterable[str] | None = None,
    first_data_row: int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, spreadsheet, Stata, SPSS, SAS, R, Parquet or Feather file as people really save it.

    The format and any compression are told from the content. Options are needed only where a file is ambiguous,
    and a warning or error then names the one to give.

    Parameters
    ----------
    path : str or path-like
        A local file, or "-" for standard input.
    sep : str, optional
        The character between the cells of a text file. ``"\t"`` is a tab, and ``" "`` any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark of a text file, or of numbers that a workbook holds as text.
    encoding : str, optional
        The encoding of a text, SPSS, SAS or R file, or of a file from Stata 13 or earlier.
    sheet : str or int, optional
        The name of a workbook's sheet or of a data frame in an R file, or its position from 0.
    na_values : str, number, list or dict, optional
        Codes that mean missing besides the usual ones, such as ``[-99, "refused"]``, or a dict of them by column.
    header_row : int, optional
        The row of the column names in a text file or sheet, counted from 1 as a spreadsheet shows it.
    text_columns : str or list of str, optional
        Columns to keep as written. Only empty cells and `na_values` are missing in them.
    first_data_row : int, optional
        The row at which the data starts, counted likewise. The rows between it and the column names are skipped.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs`` hold ``"value_labels"`` (``{column: {value: label}}``), ``"variable_labels"``
        (``{column: text}``) and ``"ambiguous_columns"`` (``{column: why it was left as text}``).

    Raises
    ------
    DataError
        If the file is missing or damaged, its table cannot be told, or an option does not apply to its format.
    ImportError
        If the format needs an extra that is not installed.

    Warns
    -----
    ClusterateWarning
        For whatever was skipped, renamed, guessed or left as text for being ambiguous.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not a {type(path).__name__}.")
    options = ReadOptions(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        first_data_row=first_data_row,
        na_values=na_values,
        text_columns=text_columns,
    )
    with warning_once() as notes:
        return DataFile(path, options).open(notes).to_frame(notes)


class DataFile(NamedTuple):
    """A file that is yet to be read. Analyses take one in place of a table, and read only the columns that they use."""

    path: str | os.PathLike[str]
    options: ReadOptions = ReadOptions()
    voice: Voice = in_python
    takes_digits_as_position: bool = False  # of a sheet, if none has that name

    def open(self, notes: list[Message], likely_columns: Collection[str] | None = None) -> FileColumns:
        """The file's columns. `likely_columns` are parsed at once, and the others on demand. None stands for all."""
        try:
            path = Path(os.path.expanduser(self.path))
            stored = read_bytes(path)
            content, format_key = unpack(stored, path)
            record_data(path, stored)
            if format_key == "text":
                table = read_delimited(content, self.options, notes, likely_columns)
            else:
                table = self._read_binary(_READERS[format_key], content, notes)
            if str(path) == "-" or not path.is_file():  # a pipe may carry only some of a file's rows
                record_columns(table.names)
            origin = FileOrigin(os.fspath(self.path), stored)
            return FileColumns(table, self.options, notes, self.voice, origin)
        except DataError as error:
            raise headed(error, f"Cannot read {os.fspath(self.path)!r}. ") from error.__cause__

    def _read_binary(self, read: _Reader, content: bytes, notes: list[Message]) -> FileTable:
        """The reader's table. A sheet such as "2" that the file lacks is tried as a position, if that is allowed."""
        try:
            return read(content, self.options, notes)
        except DataError as error:
            sheet = str(self.options.sheet)
            may_be_position = self.takes_digits_as_position and sheet.isdecimal()
            if not may_be_position or message_of(error).kind != "no_sheet":
                raise
            return read(content, replace(self.options, sheet=int(sheet)), notes)
