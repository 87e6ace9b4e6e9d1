"""Open a file, undo its compression, and tell its format from its content."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from clusterate._errors import DataError
from clusterate._files.archive import part_name, read_member
from clusterate._files.failures import damaged, reporting_failure
from clusterate._files.office import check_compound_file, is_office_archive, workbook_format
from clusterate._messages import did_you_mean, first_few

_ZIP_SIGNATURE = b"PK\x03\x04"
_ZIP_ENDING = b"PK\x05\x06"
_ZIP_ENDING_LENGTH = 22
_COMPOUND_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MOST_LAYERS = 3  # R compresses its files, which people then zip
# The keys of these three are patterns for the start of a file.
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_SIGNATURES = {
    rb"RD[AX][23]\n|X\n\x00\x00|A\r?\n[23]\r?\n(\d{6}\r?\n){2}": "r",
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
    rb".{8}ENCRYPTEDSAV": "an SPSS file that is locked by a password. Save it without one",
    rb"PARE.*\x00PARE\Z": "a Parquet file that is locked by a key or password. Save it without one",
    rb"(RDB[23]\n)?B\n[\x02\x03]\x00{3}": "in R's form for one machine (xdr=FALSE). Save it with saveRDS",
    rb"%PDF-": "a PDF. Export the data as CSV or .xlsx",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML. Export the data as CSV or .xlsx",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Export the data as CSV",
}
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
    content = stored
    for _ in range(_MOST_LAYERS):
        content = _decompress(content)
    if not content:
        raise DataError("The file is empty.", "Export or copy it again.")
    if content.startswith(_ZIP_SIGNATURE):
        return content, workbook_format(content)
    if content.startswith(_COMPOUND_SIGNATURE):
        check_compound_file(content)
        return content, "workbook"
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
    if content.startswith(_ZIP_SIGNATURE):
        return _unzip(content)
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, content):
            try:
                return decompress(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise damaged(error) from error
    return content


def _unzip(content: bytes) -> bytes:
    """The only file in the archive, or the archive itself if it is an office file such as a workbook."""
    ending = content.rfind(_ZIP_ENDING)
    if ending < 0 or ending + _ZIP_ENDING_LENGTH > len(content):
        raise damaged("its archive has no list of contents")
    if is_office_archive(content):
        return content
    with reporting_failure("zip", "Unpack it, and read the result."), zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = [entry for entry in archive.infolist() if not part_name(entry.filename).endswith("/")]
        # macOS adds hidden companions to the archives that it makes.
        members = [entry for entry in files if not PurePosixPath(part_name(entry.filename)).name.startswith(".")]
        if len(members) != 1:
            names = [entry.filename for entry in members]
            raise DataError(f"The archive holds {len(names)} files: {first_few(names)}.", "Unpack the one to read.")
        return read_member(archive, members[0])
