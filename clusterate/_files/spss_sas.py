"""SPSS and SAS files, through pyreadstat."""

import io

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import FileTable, table_of
from clusterate._files.container import reporting_damage
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, phrase

_FORMATS = {
    "sav": ("SPSS", "read_sav"),
    "por": ("SPSS portable", "read_por"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS transport", "read_xport"),
}
_TRANSPORT_RECORD_BYTES = 80


def read_spss_or_sas(content: bytes, options: ReadOptions, notes: list[Message], format_key: str) -> FileTable:
    format_name, function = _FORMATS[format_key]
    options.allow_only(() if format_key == "por" else {"encoding"}, format_name)
    read = getattr(import_extra("pyreadstat", "spss", f"Reading this {format_name} file"), function)
    if format_key == "xpt" and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("This SAS transport file holds several data sets.", "Export the one to read by itself.")
    encoding = {"encoding": options.encoding} if options.encoding else {}
    remedy = phrase(
        "Export it again. If the cause is its text, give an encoding, as with {encoding}.", encoding="cp1252"
    )
    with reporting_damage(format_name, remedy):
        # Declared and special missing values come back as NaN.
        frame, metadata = read(io.BytesIO(content), disable_datetime_conversion=True, **encoding)
    if format_key == "xpt":
        _check_transport_is_whole(content, len(frame) * sum(metadata.variable_storage_width.values()))
    return table_of(frame, value_labels=metadata.variable_value_labels, variable_labels=metadata.column_names_to_labels)


def _check_transport_is_whole(content: bytes, bytes_read: int) -> None:
    """The reader drops a partial last row without a word. In a whole file, only padding follows the rows."""
    rows_start = content.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD_BYTES
    if len(content) % _TRANSPORT_RECORD_BYTES or content[rows_start + bytes_read :].strip(b" \x00"):
        raise DataError("This SAS transport file is cut short.", "Export or copy it again.")
