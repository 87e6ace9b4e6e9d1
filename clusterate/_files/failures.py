"""The errors for a file that cannot be read. Only one that is known to be damaged is called so."""

from collections.abc import Iterator
from contextlib import contextmanager

from clusterate._errors import DataError
from clusterate._messages import Phrase

COPY_OR_EXPORT = "Copy it again, in case it was cut short. If the program that made it opens it, export it as CSV."


def damaged(evidence: object) -> DataError:
    """The error for a file that fails its own checksum, or lacks a part that every such file has."""
    return DataError(f"The file is damaged or cut short ({evidence}).", "Export or copy it again.")


def cut_short(format_name: str) -> DataError:
    """The error for a file that ends before its content does."""
    return DataError(f"This {format_name} file is cut short.", "Export or copy it again.")


def locked() -> DataError:
    """The error for an encrypted file."""
    return DataError("The file is locked by a password.", "Open it, and save a copy with no password or protection.")


@contextmanager
def reporting_failure(format_name: str, remedy: str | Phrase = COPY_OR_EXPORT) -> Iterator[None]:
    """Turn the failure of another library's reader into a DataError.

    They fail with errors of every type, and on sound files that hold something they lack, so the cause is only quoted.
    """
    try:
        yield
    except (DataError, MemoryError, Warning):
        raise
    except BaseException as error:
        is_rust_panic = type(error).__name__ == "PanicException"  # a class that cannot be imported
        if not isinstance(error, Exception) and not is_rust_panic:
            raise
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise DataError(f"The reader of {format_name} files failed on this one ({reason}).", remedy) from error
