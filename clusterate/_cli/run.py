"""One run, from the arguments to the exit status."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace

from clusterate import ClusterateError, ClusterateWarning, __version__
from clusterate._cli import console, figure, formats
from clusterate._cli.commands import COMMANDS
from clusterate._cli.destination import Destination, deliver
from clusterate._cli.errors import CommandError
from clusterate._cli.example import examples
from clusterate._cli.flags import Given
from clusterate._cli.parser import parse
from clusterate._cli.reading import read_file
from clusterate._cli.wording import Wording

_STANDARD_OUTPUT = ("-", "/dev/stdout")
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
    reword = Wording(COMMANDS[given["command"]].options)
    try:
        with _plain_warnings(reword) as warned:
            _analyse(given, reword, warned)
    except ClusterateError as error:
        raise CommandError(reword(str(error))) from None


@contextmanager
def _plain_warnings(reword: Wording) -> Iterator[list[str]]:
    """Each warning is printed once, as one line. The list gathers the package's own."""
    told: set[str] = set()
    warned: list[str] = []
    stderr = sys.stderr  # before it is set aside to hide progress bars

    def show(message: Warning | str, category: type[Warning], *location: object, **more: object) -> None:
        text = reword(str(message))
        if text not in told:
            told.add(text)
            with redirect_stderr(stderr):
                console.tell("warning", text)
            if issubclass(category, ClusterateWarning):
                warned.append(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ClusterateWarning)
        warnings.showwarning = show
        yield warned


def _analyse(given: Given, reword: Wording, warned: list[str]) -> None:
    command, alpha = COMMANDS[given["command"]], given.get("alpha", 0.05)
    if command.check is not None:
        command.check(given)
    format_name = formats.choose_format(given.get("format"), given.get("output"))
    output, plot = _destinations(given)

    data = read_file(given["file"], given)
    with console.progress_on_terminals_only():
        findings = reword.of_findings(command.analyse(given["formula"], data, given, alpha))
    # A saved report should also say what the reader skipped or guessed.
    notes = findings.document.notes
    unrecorded = [warning for warning in warned if not any(warning in note for note in notes)]
    findings = replace(findings, document=replace(findings.document, notes=[*unrecorded, *notes]))

    heading = {"command": given["command"], "version": __version__, "formula": given["formula"], "alpha": alpha}
    report = formats.render(findings, format_name, heading)
    files = {} if plot is None else {plot: figure.draw(findings.result, alpha, plot.path)}
    if output is not None:
        files[output] = formats.encode(report, format_name)
    deliver(files, report if output is None else "")
    if format_name == "csv":
        for note in (*findings.csv_remarks, *notes):
            if note not in warned:
                console.tell("note", note)


def _destinations(given: Given) -> tuple[Destination | None, Destination | None]:
    """Of the report, unless it is printed, and of the plot."""
    output = plot = None
    taken = {"the data file": given["file"]}
    if "output" in given and given["output"] not in _STANDARD_OUTPUT:
        output = Destination("--output", given["output"])
        output.check(taken)
        taken["also the --output file"] = output.path
    if "plot" in given:
        plot = Destination("--plot", given["plot"])
        figure.image_format(plot.path)
        plot.check(taken)
        figure.load_pyplot()
    return output, plot
