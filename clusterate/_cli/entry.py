"""From the arguments to the exit status. It imports nothing slow until a command needs it."""

import sys
from collections.abc import Sequence

from clusterate import __version__
from clusterate._cli import console
from clusterate._cli.console import CommandError
from clusterate._cli.help import overview

_INTERRUPTED = 130  # as shells report a death by SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    status = 1
    try:
        if argv is None:
            argv = sys.argv[1:]
        _dispatch(list(argv))
        return 0
    except SystemExit as stop:  # argparse's way out of --help and --version
        return int(stop.code or 0)
    except CommandError as error:
        message = str(error)
        status = error.status
    except ImportError as error:
        message = str(error)
    except KeyboardInterrupt:
        message = "Interrupted."
        status = _INTERRUPTED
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


def _dispatch(words: list[str]) -> None:
    """Show the version or the overview, which need no library, or else load the libraries and run the command."""
    first_word = words[0] if words else ""
    if first_word == "--version":
        console.show(f"clusterate {__version__}\n")
    elif first_word in ("-h", "--help"):
        console.show(overview())
    else:
        from clusterate._cli.commands import run
        from clusterate._cli.parser import parse

        run(parse(words), words)
