"""Tell a workbook from other office files, and from one that is locked."""

import re
import zipfile

from clusterate._errors import DataError
from clusterate._files.archive import Parts
from clusterate._files.failures import damaged, locked, reporting_failure

XLSX_BOOK = "xl/workbook.xml"
XLSB_BOOK = "xl/workbook.bin"
_ODS_MANIFEST = "META-INF/manifest.xml"
_OFFICE_PARTS = ("[Content_Types].xml", "mimetype", XLSX_BOOK, XLSB_BOOK)
_DOCUMENT_PARTS = {"word/document.xml": "Word", "ppt/presentation.xml": "PowerPoint"}
_OPEN_DOCUMENT_TYPES = {b"opendocument.text": "LibreOffice Writer", b"opendocument.presentation": "LibreOffice Impress"}
_WORKBOOK_NAME = re.compile(rb"xl[/\\]workbook\.", re.IGNORECASE)
_ZIP_ERRORS = (zipfile.BadZipFile, NotImplementedError, ValueError)

# A compound file holds an .xls, an older document, or any newer office file that is encrypted.
_COMPOUND_HEADER_LENGTH = 512
_DOCUMENT_STREAMS = {"WordDocument": "Word", "PowerPoint Document": "PowerPoint"}
_XLS_FIRST_RECORD = re.compile(rb"\x09\x08(\x10\x00\x00\x06\x05\x00.{12}|\x08\x00\x00\x05\x05\x00.{4})", re.DOTALL)
_XLS_PASSWORD_RECORD = re.compile(rb"(\x86\x00\x00\x00)?\x2f\x00")  # it may follow a mark for read-only


def is_office_archive(content: bytes) -> bool:
    """Whether a zip archive is a workbook or a document, and not a wrapping for other files."""
    try:
        parts = Parts(content)
    except _ZIP_ERRORS:  # python-calamine is less strict
        return bool(_WORKBOOK_NAME.search(content))
    return any(name in parts for name in _OFFICE_PARTS)


def workbook_format(content: bytes) -> str:
    """The format of a zipped office file, "xlsx" or "workbook". A document, or a locked file, is refused."""
    try:
        parts = Parts(content)
    except _ZIP_ERRORS:
        return "xlsx"
    for part, program in _DOCUMENT_PARTS.items():
        if part in parts:
            raise _no_workbook(program)
    if XLSX_BOOK in parts:
        return "xlsx"
    if _ODS_MANIFEST in parts:
        _check_open_document(parts)
        return "workbook"
    return "workbook" if XLSB_BOOK in parts else "xlsx"


def _check_open_document(parts: Parts) -> None:
    """Refuse an OpenDocument file that is locked, or is no spreadsheet."""
    with reporting_failure("OpenDocument"):
        if b"encryption-data" in parts.read(_ODS_MANIFEST):
            raise locked()
        for media_type, program in _OPEN_DOCUMENT_TYPES.items():
            if "mimetype" in parts and media_type in parts.read("mimetype"):
                raise _no_workbook(program)


def check_compound_file(content: bytes) -> None:
    """Refuse a compound file that is locked, or is a document."""
    if len(content) < _COMPOUND_HEADER_LENGTH:
        raise damaged("it ends within its header")
    first_record = _XLS_FIRST_RECORD.search(content)
    if first_record is not None:
        if _XLS_PASSWORD_RECORD.match(content, first_record.end()):
            raise locked()
        return
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise locked()
    for stream, program in _DOCUMENT_STREAMS.items():
        if stream.encode("utf-16-le") in content:
            raise _no_workbook(program)


def _no_workbook(program: str) -> DataError:
    return DataError(f"The file is a {program} document.", "Copy its table to a spreadsheet, and read that.")
