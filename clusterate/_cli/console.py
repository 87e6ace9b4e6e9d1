"""What the shell sees: standard output, standard error, and failures with their exit status."""

import os
import sys
from contextlib import suppress

from clusterate._messages import one_line


class CommandError(Exception):
    """A failure of the command line. Its message already speaks of flags."""

    status = 1


class UsageError(CommandError):
    """The flags are wrong, whatever the data holds."""

    status = 2


class ClosedPipeError(CommandError):
    status = 141  # as shells report a death by SIGPIPE


def show(text: str) -> None:
    """Write to standard output, or raise a `CommandError` that says why it cannot be done."""
    if sys.stdout is None:
        raise CommandError("Standard output is closed. Give --output FILE.")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except UnicodeEncodeError as error:
        characters = error.object[error.start : error.end]
        raise CommandError(
            f"Standard output uses the encoding {sys.stdout.encoding}, which lacks {characters!a}. "
            "Give --output FILE, or set PYTHONIOENCODING=utf-8."
        ) from None
    except OSError as error:
        _discard_unwritten()
        if isinstance(error, BrokenPipeError):
            raise ClosedPipeError("The pipe was closed before all the output was written.") from None
        raise CommandError(f"Cannot write to standard output ({error.strerror}).") from None


def _discard_unwritten() -> None:
    """Send what is left to the null device: Python flushes on exit, and would report the same failure again."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), sys.stdout.fileno())


def tell(kind: str, message: str) -> None:
    """Write a note, a warning or an error as one line of standard error."""
    show_aside(f"clusterate: {kind}: {one_line(message).strip()}")


def show_aside(text: str) -> None:
    """Write to standard error, if there is one to write to."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
