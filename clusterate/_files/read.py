"""The public entry point."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path

import pandas as pd

from clusterate._errors import DataError, headed, warning_once
from clusterate._files.cells import FileTable
from clusterate._files.container import load
from clusterate._files.delimited import read_delimited
from clusterate._files.excel import read_excel
from clusterate._files.frame import build_frame
from clusterate._files.options import MissingCodes, ReadOptions
from clusterate._files.parquet import read_parquet
from clusterate._files.spss_sas import read_spss_or_sas
from clusterate._files.stata import read_stata
from clusterate._messages import Message, Voice, in_python

_READERS: dict[str, Callable[[bytes, ReadOptions, list[Message]], FileTable]] = {
    "text": read_delimited,
    "xlsx": read_excel,
    "dta": read_stata,
    "parquet": read_parquet,
    **{key: partial(read_spss_or_sas, format_key=key) for key in ("sav", "por", "sas7bdat", "xpt")},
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
) -> pd.DataFrame:
    r"""Read a CSV, Excel, Stata, SPSS, SAS or Parquet file as people really save it.

    The format and any compression are told from the content. Options are needed only where a file is ambiguous,
    and a warning or error then names the one to give.

    Parameters
    ----------
    path : str or path-like
        A local file.
    sep : str, optional
        The character between the cells of a text file. ``"\t"`` is a tab, and ``" "`` any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark of a text file, or of numbers that a workbook holds as text.
    encoding : str, optional
        The encoding of a text, SPSS or SAS file, or of a file from Stata 13 or earlier.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0.
    na_values : str, number, list or dict, optional
        Codes that mean missing besides the usual ones, such as ``[-99, "refused"]``, or a dict of them by column.
    header_row : int, optional
        The row of the column names in a text file or sheet, counted from 1 as a spreadsheet shows it.
    text_columns : str or list of str, optional
        Columns to keep as written. Only empty cells and `na_values` are missing in them.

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
    arguments = locals()
    options = ReadOptions(**{option.name: arguments[option.name] for option in fields(ReadOptions)})
    with warning_once() as notes:
        return read_file(path, options, notes)


def read_file(
    path: str | os.PathLike[str], options: ReadOptions, notes: list[Message], voice: Voice = in_python
) -> pd.DataFrame:
    try:
        content, format_key = load(Path(os.path.expanduser(path)))
        return build_frame(_READERS[format_key](content, options, notes), options, notes, voice)
    except DataError as error:
        raise headed(error, f"Cannot read {os.fspath(path)!r}. ") from error.__cause__
