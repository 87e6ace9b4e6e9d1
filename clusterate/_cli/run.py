"""One run, from the arguments to the exit status."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import partial

from clusterate import ClusterateError, ClusterateWarning
from clusterate._cli import console
from clusterate._cli.commands import COMMANDS
from clusterate._cli.errors import CommandError
from clusterate._cli.example import examples
from clusterate._cli.flags import Given
from clusterate._cli.job import Job
from clusterate._cli.parser import parse
from clusterate._cli.wording import in_flags
from clusterate._errors import message_of
from clusterate._messages import Voice

_INTERRUPTED = 130  # as shells report a death by SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    status = 1
    try:
        _run(parse(argv))
        return 0
    except SystemExit as stop:  # argparse's way out of --help and --version
        return int(stop.code or 0)
    except CommandError as error:
        message, status = str(error), error.status
    except ImportError as error:
        message = str(error)
    except KeyboardInterrupt:
        message, status = "Interrupted.", _INTERRUPTED
    except MemoryError:
        message = "Out of memory. Try a file with only the columns you need, or fewer covariates or resamples."
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        message = (
            f"Unexpected {type(error).__name__}: {error}. "
            "For a traceback to report, run the same command as: python -X dev -m clusterate ..."
        )
    console.tell("error", message)
    return status


def _run(given: Given) -> None:
    if given["command"] == "example":
        console.show(examples())
        return
    voice = partial(in_flags, options=COMMANDS[given["command"]].options)
    try:
        with _plain_warnings(voice) as warned:
            COMMANDS[given["command"]].run(Job(given, voice, warned))
    except ClusterateError as error:
        raise CommandError(message_of(error).worded(voice)) from None


@contextmanager
def _plain_warnings(voice: Voice) -> Iterator[list[str]]:
    """Each warning is printed once, as one line. The list gathers them."""
    warned: list[str] = []
    stderr = sys.stderr  # before it is set aside to hide progress bars

    def show(message: Warning | str, *_: object, **more: object) -> None:
        text = message_of(message).worded(voice) if isinstance(message, ClusterateWarning) else str(message)
        if text not in warned:
            warned.append(text)
            with redirect_stderr(stderr):
                console.tell("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ClusterateWarning)
        warnings.showwarning = show
        yield warned
