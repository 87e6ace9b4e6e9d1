"""The record of the files that this process read as data, which nothing may be saved over."""

import csv
import hashlib
import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SEPARATORS = ",;\t|"
_LONGEST_HEADER = 100_000  # characters


class _Identity(NamedTuple):
    """A file under any name. The size and time tell it from a later file that is given the same inode."""

    device: int
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> "_Identity":
        return cls(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


class _Fingerprint(NamedTuple):
    size: int
    digest: bytes

    @classmethod
    def of(cls, content: bytes) -> "_Fingerprint":
        return cls(len(content), hashlib.sha256(content).digest())


_paths_read: set[str] = set()  # a file that was edited since is still the data
_files_read: set[_Identity] = set()  # and so is one that was renamed, or that standard input was taken from
_piped: set[_Fingerprint] = set()  # a pipe names no file, so only the content tells
_column_sets: set[frozenset[str]] = set()  # for data that another program read or filtered
_reports: set[_Fingerprint] = set()  # which may be read back and saved again


def record_data(path: Path, content: bytes) -> None:
    """Note that `content` was read as data from `path`, for which "-" is standard input."""
    status = _status(path)
    if status is None or not stat.S_ISREG(status.st_mode):
        _piped.add(_Fingerprint.of(content))
        return
    _files_read.add(_Identity.of(status))
    if str(path) != "-":
        _paths_read.add(os.path.realpath(path))


def record_columns(names: Iterable[str]) -> None:
    """Note the columns of data whose file is not known. A text file with no other columns is taken to be that file."""
    _column_sets.add(frozenset(names))


def record_report(content: bytes) -> None:
    """Note that a file with this content is our own output."""
    _reports.add(_Fingerprint.of(content))


def holds_data(file: Path) -> bool:
    """Whether the file was read as data, under any name, or has its columns, and is no report of this process."""
    if not file.is_file():
        return False
    was_read = _was_opened(file) or _has_content(file, _piped) or _has_recorded_columns(file)
    return was_read and not _has_content(file, _reports)


def _status(path: Path) -> os.stat_result | None:
    """The status of the file or of standard input, or None if the system has none for it."""
    try:
        if str(path) == "-":
            return os.fstat(sys.stdin.fileno())
        return path.stat()
    except (OSError, AttributeError):  # a program may put any object in the place of standard input
        return None


def _was_opened(file: Path) -> bool:
    if _Identity.of(file.stat()) in _files_read:
        return True
    for path in _paths_read.copy():  # another thread may add to it
        with suppress(OSError):
            if file.samefile(path):
                return True
    return False


def _has_content(file: Path, fingerprints: set[_Fingerprint]) -> bool:
    """Whether the file's content is one of these. It is read only if its size matches."""
    sizes = {fingerprint.size for fingerprint in fingerprints.copy()}
    return file.stat().st_size in sizes and _Fingerprint.of(file.read_bytes()) in fingerprints


def _has_recorded_columns(file: Path) -> bool:
    """Whether the file's first line names several columns, all of one recorded table."""
    try:
        with open(file, encoding="utf-8-sig", errors="replace") as text:
            header = text.readline(_LONGEST_HEADER)
    except PermissionError:  # a file that cannot be read was not the data
        return False
    for separator in _SEPARATORS:
        (cells,) = csv.reader([header], delimiter=separator)
        names = {cell.strip() for cell in cells} - {""}
        if len(names) > 1 and any(names <= columns for columns in _column_sets.copy()):
            return True
    return False
