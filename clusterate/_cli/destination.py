"""A command's files, with errors that name their flags. A failed run changes none of them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from clusterate._cli import console
from clusterate._cli.console import CommandError
from clusterate._reporting import saving
from clusterate._reporting.data_files import holds_data


@dataclass(frozen=True)
class Destination:
    """A path to write to, with the flag that named it."""

    flag: str
    path: str

    @property
    def _target(self) -> Path:
        """The file behind any symbolic links."""
        return Path(os.path.realpath(self.path))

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
        with self._reporting_failure():
            for role, other in taken.items():
                if _is_same_file(self._target, other):
                    raise self._refusal(f"This is {role}. Choose another name.")
            if holds_data(self._target):
                raise self._refusal(
                    "This is the data file, or a copy of it, to judge by its content. Choose another name."
                )
            saving.check_writable(self.path)

    def check_unchanged(self, content: bytes) -> None:
        """Refuse to replace a file, unless it is empty or already holds `content`."""
        with self._reporting_failure():
            if saving.is_stream(self.path) or not self._target.exists():
                return
            if self._target.read_bytes() not in (b"", content):
                raise self._refusal("It may be the record of an earlier draw. Choose another name, or remove it.")

    @contextmanager
    def writing(self, content: bytes, is_report: bool) -> Iterator[None]:
        with self._reporting_failure(), saving.writing(self.path, content, is_report):
            yield


def _is_same_file(target: Path, other: str) -> bool:
    """Whether both paths lead to one regular file, or would once it is written. A device may be shared."""
    if os.path.exists(other):
        return target.is_file() and target.samefile(other)
    return str(target) == os.path.realpath(other)


def deliver(files: Mapping[Destination, bytes], printed: str, is_report: bool) -> None:
    """Write the files, and print the text. No file is kept unless everything has been written."""
    with ExitStack() as pending:
        for destination, content in files.items():
            pending.enter_context(destination.writing(content, is_report))
        if printed:
            console.show(printed)
