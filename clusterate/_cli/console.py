"""Standard output and standard error."""

import io
import os
import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stderr, suppress

from clusterate._cli.errors import ClosedPipeError, CommandError
from clusterate._messages import one_line


def show(text: str) -> None:
    if sys.stdout is None:
        raise CommandError("Standard output is closed. Give --output FILE.")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except UnicodeEncodeError as error:
        raise CommandError(
            f"Standard output uses the encoding {sys.stdout.encoding}, which lacks "
            f"{error.object[error.start : error.end]!a}. Give --output FILE, or set PYTHONIOENCODING=utf-8."
        ) from None
    except OSError as error:
        _discard_unwritten()
        if isinstance(error, BrokenPipeError):
            raise ClosedPipeError("The pipe was closed before all the output was written.") from None
        raise CommandError(f"Cannot write to standard output ({error.strerror}).") from None


def _discard_unwritten() -> None:
    """Python flushes again on exit, and would report the same failure in its own words."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), sys.stdout.fileno())


def progress_on_terminals_only() -> AbstractContextManager[object]:
    """A progress bar would fill a log with its redrawings."""
    return nullcontext() if sys.stderr is not None and sys.stderr.isatty() else redirect_stderr(io.StringIO())


def tell(kind: str, message: str) -> None:
    """One line on standard error, if there is one to write to."""
    show_aside(f"clusterate: {kind}: {one_line(message).strip()}")


def show_aside(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
