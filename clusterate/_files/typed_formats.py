"""Formats that declare their columns' types, and that another library reads as a data frame.

Stata goes through pandas, SPSS and SAS through pyreadstat, and Parquet and Feather through pyarrow.
"""

import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd
from pandas.api.types import is_integer_dtype, is_numeric_dtype
from pandas.io.stata import StataReader

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import FileTable
from clusterate._files.decoding import code_page_note, decode_as_utf8_or_western
from clusterate._files.failures import COPY_OR_EXPORT, cut_short, reporting_failure
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, Phrase, phrase, warning

FIRST_STATA_MISSING_CODE = 2_147_483_621
_STATA_RELEASE_WITHOUT_UNICODE = b"<release>117<"
# Each format's name, and pyreadstat's function for it.
_PYREADSTAT_FORMATS = {
    "sav": ("SPSS", "read_sav"),
    "por": ("SPSS portable", "read_por"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS transport", "read_xport"),
}
_TRANSPORT_RECORD_BYTES = 80


def read_stata(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    """The table and labels of a .dta file. Dates and labelled values stay numbers."""
    is_tagged = content.startswith(b"<stata_dta>")
    is_unicode = is_tagged and _STATA_RELEASE_WITHOUT_UNICODE not in content[:50]
    if is_unicode:
        options.allow_only((), "Stata 14 and later")
    else:
        options.allow_only({"encoding"}, "Stata")
    if is_tagged and b"</stata_dta>" not in content[-4096:]:
        raise cut_short("Stata")

    guessed: list[str] = []
    if is_unicode:
        table = _stata_table(content, _unicode_checker(content, guessed))
        if guessed:
            cause = "Some text in the file is not UTF-8, and was read as Latin-1."
            notes.append(warning("encoding", cause, "If it looks wrong, mend it in Stata."))
    else:
        table = _stata_table(content, _latin1_recoder(options.encoding, guessed))
        if guessed:
            notes.append(code_page_note(guessed[0]))
    return table


def _stata_table(content: bytes, recode: Callable[[str], str]) -> FileTable:
    """The file's table, with `recode` applied to every text value and label."""
    reader: Any = StataReader(io.BytesIO(content), convert_dates=False, convert_categoricals=False)
    with reporting_failure("Stata"), warnings.catch_warnings(action="ignore", category=UnicodeWarning), reader:
        frame = reader.read()
        label_sets = reader.value_labels()
        descriptions = reader.variable_labels()
        # pandas has no public way to tell which set of labels a variable uses.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))

    columns = []
    for _, column in frame.items():
        if not is_numeric_dtype(column):
            column = column.map(recode)
        columns.append(column)

    value_labels = {}
    for name, set_name in set_names.items():
        if set_name and set_name in label_sets:
            labels = label_sets[set_name].items()
            value_labels[name] = {int(code): recode(text) for code, text in labels if code < FIRST_STATA_MISSING_CODE}

    variable_labels = {name: recode(text) for name, text in descriptions.items()}
    names = list(frame.columns)
    return FileTable(names, columns, len(frame), value_labels=value_labels, variable_labels=variable_labels)


def _unicode_checker(content: bytes, guessed: list[str]) -> Callable[[str], str]:
    """A function that returns text unchanged, and adds to `guessed` the first that the file did not hold as UTF-8.

    pandas falls back on Latin-1 for text that is not UTF-8. Such text's own UTF-8 is then not in the file.
    """

    @cache
    def check(text: str) -> str:
        if guessed or text.isascii():
            return text
        if max(text) <= "\xff" and text.encode() not in content:
            guessed.append(text)
        return text

    return check


def _latin1_recoder(encoding: str | None, guessed: list[str]) -> Callable[[str], str]:
    """A function that decodes text again, and adds to `guessed` any whose encoding it had to guess.

    Files before Stata 14 do not declare their encoding, and pandas takes it to be Latin-1.
    """

    def recode(text: str) -> str:
        stored = text.encode("latin-1")
        try:
            return stored.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise DataError(f"The text {text!r} is not valid {encoding}.", "Give another encoding.") from error
            western = decode_as_utf8_or_western(stored)
            guessed.append(western)
            return western

    return recode


def read_spss_or_sas(content: bytes, options: ReadOptions, notes: list[Message], format_key: str) -> FileTable:
    """The table and labels of a file whose usual extension is `format_key`. Dates stay numbers."""
    format_name, function_name = _PYREADSTAT_FORMATS[format_key]
    if format_key == "por":
        options.allow_only((), format_name)
    else:
        options.allow_only({"encoding"}, format_name)
    pyreadstat = import_extra("pyreadstat", "spss", f"Reading this {format_name} file")
    read = getattr(pyreadstat, function_name)
    if format_key == "xpt" and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("This SAS transport file holds several data sets.", "Export the one to read by itself.")

    keywords = {}
    if options.encoding:
        keywords["encoding"] = options.encoding
    remedy: str | Phrase = COPY_OR_EXPORT
    if format_key != "por":
        remedy = phrase("{} If the cause is its text, give an encoding, as with {encoding}.", remedy, encoding="cp1252")
    with reporting_failure(format_name, remedy):
        # Declared and special missing values come back as NaN.
        frame, metadata = read(io.BytesIO(content), disable_datetime_conversion=True, **keywords)
    if format_key == "xpt":
        bytes_per_row = sum(metadata.variable_storage_width.values())
        _check_transport_is_whole(content, len(frame) * bytes_per_row)
    return _table_of(
        frame, value_labels=metadata.variable_value_labels, variable_labels=metadata.column_names_to_labels
    )


def _check_transport_is_whole(content: bytes, bytes_read: int) -> None:
    """Refuse a file in which more than padding follows the rows. The reader drops a partial last row without a word."""
    rows_start = content.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD_BYTES
    unread = content[rows_start + bytes_read :]
    ends_within_record = len(content) % _TRANSPORT_RECORD_BYTES != 0
    if ends_within_record or unread.strip(b" \x00"):
        raise cut_short("SAS transport")


def read_arrow(content: bytes, options: ReadOptions, notes: list[Message], format_name: str) -> FileTable:
    """The table of a Parquet or Feather file. A stored index becomes columns, unless it only numbers the rows."""
    options.allow_only((), format_name)
    purpose = f"Reading a {format_name} file"
    arrow = import_extra("pyarrow", "parquet", purpose)
    format_module = import_extra(f"pyarrow.{format_name.lower()}", "parquet", purpose)
    # By default, integers with missing values would become floats, and long ids would be rounded.
    exact_types = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    with reporting_failure(format_name):
        source = arrow.BufferReader(content)
        if format_name == "Parquet":
            table = format_module.ParquetFile(source).read()
        else:
            table = format_module.read_table(source)
        frame = table.to_pandas(types_mapper=exact_types.get)
    only_numbers_rows = frame.index.names == [None] and is_integer_dtype(frame.index)
    return _table_of(frame.reset_index(drop=only_numbers_rows, allow_duplicates=True))


def _table_of(frame: pd.DataFrame, **labels: Any) -> FileTable:
    names = [str(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    return FileTable(names, columns, len(frame), **labels)
