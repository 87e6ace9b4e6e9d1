"""Run a command, with its warnings and errors in the words of the command line."""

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
from clusterate._cli.job import Job
from clusterate._cli.parser import parse
from clusterate._cli.wording import in_flags
from clusterate._errors import message_of
from clusterate._messages import Voice


def run(argv: Sequence[str]) -> None:
    given = parse(argv)
    if given["command"] == "example":
        console.show(examples())
        return
    voice = partial(in_flags, options=COMMANDS[given["command"]].options)
    try:
        with _plain_warnings(voice) as warned:
            COMMANDS[given["command"]].run(Job(given, voice, warned, argv))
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
