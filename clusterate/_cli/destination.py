"""Writing files so that a failed run changes none of them."""

import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from clusterate._cli import console
from clusterate._cli.console import CommandError

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


@dataclass(frozen=True)
class Destination:
    """A path to write to, with the flag that named it."""

    flag: str
    path: str

    @property
    def _target(self) -> Path:
        """The file behind any symbolic links."""
        return Path(os.path.realpath(self.path))

    @property
    def _is_stream(self) -> bool:
        """Whether it is a device, a pipe, or a file that the shell opened: these are written to, never replaced."""
        if _DESCRIPTOR.fullmatch(os.path.abspath(self.path)):
            return True
        try:
            return not stat.S_ISREG(os.stat(self.path).st_mode)
        except FileNotFoundError:
            return False

    def _refusal(self, reason: str) -> CommandError:
        return CommandError(f"Cannot write {self.flag} {self.path!r}. {reason}")

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        """Turn an error of the operating system into one that names the flag and the path."""
        try:
            yield
        except OSError as error:
            raise self._refusal(f"{error.strerror or error}.") from None

    def check(self, taken: Mapping[str, str]) -> None:
        """Refuse now what would fail after a long analysis. `taken` has the run's other paths, by their role."""
        if os.path.isdir(self.path) or self.path.endswith(("/", os.sep)):
            raise self._refusal("This is a folder. Give the path of a file.")
        with self._reporting_failure():
            for role, other in taken.items():
                if _is_same_file(self.path, other):
                    raise self._refusal(f"This is {role}. Choose another name.")
            if self._is_stream:
                return
            target = self._target
            if not target.parent.is_dir():
                raise self._refusal(f"The folder {str(target.parent)!r} does not exist.")
            if target.exists() and not os.access(target, os.W_OK):
                raise self._refusal("The file is read-only.")
            if not os.access(target.parent, os.W_OK | os.X_OK):
                raise self._refusal(f"The folder {str(target.parent)!r} is read-only.")

    def check_unchanged(self, content: bytes) -> None:
        """Refuse to replace a file, unless it is empty or already holds `content`."""
        with self._reporting_failure():
            if self._is_stream or not self._target.exists():
                return
            if self._target.read_bytes() not in (b"", content):
                raise self._refusal("It may be the record of an earlier draw. Choose another name, or remove it.")

    @contextmanager
    def writing(self, content: bytes) -> Iterator[None]:
        """Write beside the file, and take its place only if the body of the `with` succeeds."""
        with self._reporting_failure():
            if self._is_stream:
                with open(self.path, "ab") as stream:
                    stream.write(content)
                yield
                return
            target = self._target
            draft = target.with_name(f".clusterate-{secrets.token_hex(8)}.tmp")
            try:
                with open(draft, "xb") as file:
                    if target.exists():
                        _copy_permissions(target, draft)
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                yield
                os.replace(draft, target)
            finally:
                draft.unlink(missing_ok=True)


def _is_same_file(path: str, other: str) -> bool:
    """Whether both paths lead to one regular file, or would once it is written. A device may be shared."""
    if os.path.exists(path) and os.path.exists(other):
        return os.path.isfile(path) and os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


def _copy_permissions(original: Path, copy: Path) -> None:
    if hasattr(os, "chown"):
        status = original.stat()
        # Members may set the group, but only root may set the owner.
        with suppress(OSError):
            os.chown(copy, -1, status.st_gid)
            os.chown(copy, status.st_uid, -1)
    shutil.copymode(original, copy)


def deliver(files: Mapping[Destination, bytes], printed: str) -> None:
    """Write the files, and print the text. No file is replaced until everything has been written."""
    with ExitStack() as pending:
        for destination, content in files.items():
            pending.enter_context(destination.writing(content))
        if printed:
            console.show(printed)
