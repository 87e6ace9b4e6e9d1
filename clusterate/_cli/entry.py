"""From the arguments to the exit status. It imports nothing slow until a command needs it."""

import sys
from collections.abc import Sequence

from clusterate import __version__
from clusterate._cli import console
from clusterate._cli.errors import CommandError
from clusterate._cli.overview import overview

_INTERRUPTED = 130  # as shells report a death by SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    status = 1
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        if words[:1] in (["-h"], ["--help"], ["--version"]):
            console.show(f"clusterate {__version__}\n" if words[0] == "--version" else overview())
        else:
            from clusterate._cli.run import run

            run(words)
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
