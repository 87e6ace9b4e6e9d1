"""Open a file, undo its compression, and tell its format from its content."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from clusterate._errors import DataError
from clusterate._messages import Phrase, did_you_mean, first_few

_ZIP_SIGNATURE = b"PK\x03\x04"
# The keys of these three are patterns for the start of a file.
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"RD[AX][23]\n|X\n\x00\x00|A\n[23]\n\d+\n": "r",
    rb"ARROW1\x00|FEA1\x00": "feather",
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb".{0,600}SPSS PORT FILE": "por",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb"PAR1[\x00-\x08\x15]": "parquet",
}
_UNREADABLE = {
    rb"SQLite format 3\x00": "an SQLite database. Export its table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": "an archive of a kind that is not read. Unpack it",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS opens. Save it as .sas7bdat or CSV",
    rb"%PDF-": "a PDF. Export the data as CSV or .xlsx",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML. Export the data as CSV or .xlsx",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Export the data as CSV",
}
# A zip archive is told by the parts in it.
_WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "workbook", "META-INF/manifest.xml": "workbook"}
_DOCUMENT_PARTS = {"word/document.xml": "Word", "ppt/presentation.xml": "PowerPoint"}
_BINARY_SUFFIXES = {
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".rds",
    ".rdata",
    ".rda",
    ".feather",
    ".dta",
    ".sav",
    ".zsav",
    ".sas7bdat",
    ".xpt",
    ".parquet",
}


class MissingFileError(DataError, FileNotFoundError):
    """Caught both as bad input and as Python's usual error for a wrong path."""


def unpack(stored: bytes, path: Path) -> tuple[bytes, str]:
    """The file's uncompressed content, and its format: a usual extension, or "text"."""
    content = _decompress(stored)
    if not content:
        raise DataError("The file is empty.", "Export or copy it again.")
    if content.startswith(_ZIP_SIGNATURE):
        return content, _workbook_format(content)
    for signature, format_key in _SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return content, format_key
    for signature, description in _UNREADABLE.items():
        if re.match(signature, content, re.DOTALL):
            raise DataError(f"The file is {description}, and read the result.")
    if path.suffix.lower() in _BINARY_SUFFIXES:
        cause = f"The content is not that of a {path.suffix} file."
        raise DataError(cause, "Export it again, or rename it to .csv if it is text.")
    return content, "text"


def _workbook_format(content: bytes) -> str:
    """The format of a zipped office file, "xlsx" or "workbook". A document or a presentation is refused."""
    with reporting_damage("Excel"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
    for part, program in _DOCUMENT_PARTS.items():
        if part in parts:
            raise DataError(f"The file is a {program} document.", "Copy its table to a spreadsheet, and read that.")
    for part, format_key in _WORKBOOK_PARTS.items():
        if part in parts:
            return format_key
    return "xlsx"


@contextmanager
def reporting_damage(format_name: str, remedy: str | Phrase = "Export or copy it again.") -> Iterator[None]:
    """Turn a failure into a DataError. Other libraries' readers fail on a damaged file with errors of every type."""
    try:
        yield
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(f"This {format_name} file is damaged or cut short ({error}).", remedy) from error


def read_bytes(path: Path) -> bytes:
    """The file as it is stored. The path "-" stands for standard input."""
    try:
        if str(path) == "-":
            if sys.stdin is None or not hasattr(sys.stdin, "buffer"):
                raise DataError("There is no standard input to read.", "Give the path of a file.")
            return sys.stdin.buffer.read()
        if path.is_dir():
            cause = "This is a folder."
            raise DataError(cause, "Give one data file, or scan a folder of Parquet with Polars or DuckDB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise MissingFileError(f"There is no such file. {_advice_on_missing(path)}") from None
    except OSError as error:
        cause = f"The file cannot be opened ({error.strerror})."
        raise DataError(cause, "Check its permissions, and close any program that holds it.") from error


def _advice_on_missing(path: Path) -> str:
    """A remedy for a path that leads nowhere: the nearest name in its folder, if that holds any files."""
    if re.match(r"\w{2,}:[/\\]", str(path)):
        return "Addresses are not fetched: download the file first."
    neighbours = sorted(entry.name for entry in path.parent.glob("[!.]*.*"))
    if neighbours:
        return did_you_mean(path.name, neighbours)
    return f"Check the folder {str(path.parent.absolute())!r}."


def _decompress(content: bytes) -> bytes:
    """The content with one layer of compression undone, if it has one."""
    try:
        for signature, decompress in _DECOMPRESSORS.items():
            if re.match(signature, content):
                return decompress(content)
        if content.startswith(_ZIP_SIGNATURE):
            return _unzip(content)
        return content
    except DataError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = f"The file is damaged, cut short or locked by a password ({error})."
        raise DataError(cause, "Unpack it, or copy it again.") from error


def _unzip(content: bytes) -> bytes:
    """The only file in the archive, or the archive itself if it is an office file such as a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return content
        files = [name for name in names if not name.endswith("/")]
        # macOS adds hidden companions to the archives that it makes.
        members = [name for name in files if not PurePosixPath(name).name.startswith(".")]
        if len(members) != 1:
            raise DataError(f"The archive holds {len(members)} files: {first_few(members)}.", "Unpack the one to read.")
        return archive.read(members[0])
