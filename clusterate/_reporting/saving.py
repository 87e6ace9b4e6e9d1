"""Writes every file of the package: whole or not at all, and never over the data."""

import errno
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from clusterate._errors import ClusterateError
from clusterate._reporting.data_files import holds_data, record_report

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")
# The folder or the mount does not let another file take this one's place, though it may let it be written to.
_CANNOT_REPLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV, errno.ENOTSUP)
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP)


def check_writable(path: str) -> None:
    """Refuse a file that was read as data, and raise the `OSError` that writing can be foreseen to end in."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or path.endswith(("/", os.sep)):
        raise OSError(errno.EISDIR, "This is a folder. Give the path of a file", path)
    if holds_data(target):
        cause = f"{path!r} holds data that was read, or has its columns, and would be lost if it were replaced."
        raise ClusterateError(cause, "Choose another name.")
    if is_stream(path):
        return
    folder = str(target.parent)
    if target.exists():
        if not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "The file is read-only", path)
    elif not os.path.isdir(folder):
        raise OSError(errno.ENOENT, f"The folder {folder!r} does not exist", path)
    elif not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, f"The folder {folder!r} is read-only", path)


def is_stream(path: str) -> bool:
    """Whether it is a device, a pipe, or a file that the shell opened: these are added to, never replaced."""
    try:
        is_regular = stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError:
        is_regular = True
    return not is_regular or _leads_to_descriptor(path)


def _leads_to_descriptor(path: str) -> bool:
    while not _DESCRIPTOR.fullmatch(os.path.abspath(path)):
        if not os.path.islink(path):
            return False
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return True


def write_file(path: str, content: bytes) -> None:
    """Write one report. An `OSError` names `path`, whichever file the system failed on."""
    try:
        with writing(path, content):
            pass
    except OSError as error:
        error.filename = path
        del error.filename2
        raise


@contextmanager
def writing(path: str, content: bytes, is_report: bool = True) -> Iterator[None]:
    """Write the file, and keep it only if the body of the `with` succeeds too. A symbolic link is followed.

    A report that is read back may be saved again. Anything else counts as data once it is read.
    """
    check_writable(path)
    if is_stream(path):
        with open(path, "ab") as stream:
            stream.write(content)
        yield
        return
    with _replacing(Path(os.path.realpath(path)), content):
        yield
    if is_report:
        record_report(content)


@contextmanager
def _replacing(target: Path, content: bytes) -> Iterator[None]:
    """Write a draft beside the file, to take its place at the end. Where none can, write in the file itself."""
    draft = target.with_name(f".clusterate-{secrets.token_hex(8)}.tmp")
    has_hard_links = target.exists() and target.stat().st_nlink > 1  # which a new file would leave behind
    try:
        if has_hard_links or not _write_draft(draft, target, content):
            with _overwriting(target, content):
                yield
            return
        yield
        try:
            os.replace(draft, target)
        except OSError as error:
            if not _calls_for_overwriting(error, target):
                raise
            with _overwriting(target, content):
                pass
    finally:
        with suppress(OSError):
            draft.unlink()


def _calls_for_overwriting(error: OSError, target: Path) -> bool:
    return error.errno in _CANNOT_REPLACE and target.exists()


def _write_draft(draft: Path, target: Path, content: bytes) -> bool:
    """Whether a draft with the target's permissions could be written."""
    try:
        with open(draft, "xb", buffering=0) as file:
            if target.exists():
                _copy_permissions(target, draft)
            _fill(file, content)
    except OSError as error:
        if _calls_for_overwriting(error, target):
            return False
        raise
    return True


@contextmanager
def _overwriting(target: Path, content: bytes) -> Iterator[None]:
    """Write in the file itself, and put its earlier content back after any failure."""
    with open(target, "r+b", buffering=0) as file:
        earlier = file.read()
        try:
            _fill(file, content)
            yield
        except BaseException:
            # What stopped the writing may stop this too, but no sooner, and the rest was never touched.
            with suppress(OSError):
                file.truncate(len(earlier))
                _fill(file, earlier)
            raise


def _fill(file: BinaryIO, content: bytes) -> None:
    """Make `content` all that the unbuffered file holds on the disk. It is cut last, so it keeps the room it has."""
    file.seek(0)
    while file.tell() < len(content):
        file.write(content[file.tell() :])
    file.truncate()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _copy_permissions(original: Path, copy: Path) -> None:
    if hasattr(os, "chown"):
        status = original.stat()
        # Members may set the group, but only root may set the owner.
        with suppress(OSError):
            os.chown(copy, -1, status.st_gid)
            os.chown(copy, status.st_uid, -1)
    shutil.copymode(original, copy)
