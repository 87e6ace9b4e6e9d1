"""One run, from the arguments to the exit status."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from functools import partial

import pandas as pd

from clusterate import ClusterateError, ClusterateWarning, __version__, read_data
from clusterate._cli import console, figure, formats, values
from clusterate._cli.commands import COMMANDS
from clusterate._cli.destination import Destination, deliver
from clusterate._cli.errors import CommandError
from clusterate._cli.example import examples
from clusterate._cli.flags import Given, keywords_for
from clusterate._cli.parser import parse
from clusterate._cli.wording import in_flags
from clusterate._errors import DataError, message_of, warning_once
from clusterate._files.options import ReadOptions
from clusterate._files.read import read_file
from clusterate._messages import Message, Voice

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
    voice = partial(in_flags, options=COMMANDS[given["command"]].options)
    try:
        with _plain_warnings(voice) as warned:
            _analyse(given, voice, warned)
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


def _analyse(given: Given, voice: Voice, warned: list[str]) -> None:
    command, alpha = COMMANDS[given["command"]], given.get("alpha", 0.05)
    if command.check is not None:
        command.check(given)
    format_name = formats.choose_format(given.get("format"), given.get("output"))
    output, plot = _destinations(given)

    with warning_once() as remarks:
        data = _read(given, remarks, voice)
    with console.progress_on_terminals_only():
        findings = command.analyse(given["formula"], data, given, alpha, voice)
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


def _read(given: Given, notes: list[Message], voice: Voice) -> pd.DataFrame:
    keywords = keywords_for(read_data, given)
    if "na_values" in keywords:
        keywords["na_values"] = values.na_values(keywords["na_values"])
    try:
        return read_file(given["file"], ReadOptions(**keywords), notes, voice)
    except DataError as error:
        # Digits are a sheet's name, such as 2024, if the workbook has it, and otherwise a position.
        if message_of(error).kind != "no_sheet" or not keywords["sheet"].isdecimal():
            raise
    keywords["sheet"] = int(keywords["sheet"])
    return read_file(given["file"], ReadOptions(**keywords), notes, voice)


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
