"""The arguments, and the help that describes them."""

import argparse
import difflib
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from clusterate._cli import console, values
from clusterate._cli.commands import COMMANDS, Command
from clusterate._cli.errors import UsageError
from clusterate._cli.flags import FLAGS, GROUPS, estimators_with, spelled
from clusterate._cli.overview import SUMMARIES, WIDTH, list_examples
from clusterate._models import MODELS

_FORMULAS = """\
formula:
  The first term after ~ is the treatment, and the others are covariates.

  y ~ treat + x | block / cluster   clusters randomized within blocks
  y ~ treat + x | cluster           clusters randomized, without blocks
  y ~ treat + x | block / 1         rows randomized within blocks
  y ~ treat + x                     rows randomized

  Quote it, with single quotes if it has `backticks` around a column's name.
  A formula runs Python code: never take one from an untrusted source."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            **settings,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')}. See '{self.prog} --help'.")

    def print_help(self, file: Any = None) -> None:
        console.show(self.format_help())


def parse(argv: Sequence[str]) -> dict[str, Any]:
    """What was typed: "command", and for an analysis "file", "formula" and the options."""
    words: list[str] = []
    for word in argv:
        # Before Python 3.13, argparse takes values such as -1e-3 and -99,-98 for flags, unless they are joined on.
        is_value = re.match(r"-\.?\d", word) and words and re.fullmatch(r"--[a-z-]+", words[-1])
        words.append(f"{words.pop()}={word}" if is_value else word)
    arguments, unknown = _build().parse_known_args(words)
    if unknown:
        raise UsageError(_why_unknown(unknown, arguments.command))
    if arguments.command is None:
        raise UsageError(f"Give a command: {', '.join(COMMANDS)} or example. See 'clusterate --help'.")
    return vars(arguments)


def _build() -> _Parser:
    parser = _Parser(prog="clusterate", add_help=False)
    parser.set_defaults(command=None)
    subparsers = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            usage=" ".join(["%(prog)s", *command.arguments, "[flags]"]),
            description=textwrap.fill(f"{SUMMARIES[name].capitalize()}. {command.details}", WIDTH),
            epilog=f"{_FORMULAS}\n\n" * ("FORMULA" in command.arguments)
            + list_examples(f"{name} {example}" for example in command.examples),
        )
        _add_arguments(subparser, command)
    subparsers.add_parser(
        "example",
        description="Print the analysis of a real trial, OSNAP, and of a simulated one.",
        epilog=list_examples(["example"]),
    )
    return parser


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    if "FILE" in command.arguments:
        parser.add_argument("file", metavar="FILE", type=values.path, help="a data file, or - for standard input")
    if "FORMULA" in command.arguments:
        parser.add_argument("formula", metavar="FORMULA", help='such as "y ~ treat + x | block / cluster"')
    options = command.options
    for title, flags in GROUPS.items():
        group = parser.add_argument_group(title)
        for option in (option for option in flags if option in options):
            owners = estimators_with(option)
            scope = f"{', '.join(owners)}: " if 0 < len(owners) < len(MODELS) else ""
            group.add_argument(spelled(option), dest=option, help=scope + flags[option].help, **flags[option].settings)


def _spellings(options: Iterable[str]) -> set[str]:
    return {spelled(option, value) for option in options for value in (True, False)}


def _why_unknown(unknown: list[str], name: str | None) -> str:
    flag = next((word.partition("=")[0] for word in unknown if re.match(r"--?[a-zA-Z]", word)), None)
    if flag is None:
        advice = " Put the formula in quotes, and commas between a flag's values." if name in COMMANDS else ""
        return f"Unexpected argument {unknown[0]!r}.{advice}"
    owners = [other for other, command in COMMANDS.items() if flag in _spellings(command.options)]
    if owners and (name is None or name in owners):
        words = " ".join([name or owners[0], *COMMANDS[name or owners[0]].arguments, flag])
        return f"{flag} goes after the command, as in: clusterate {words}"
    if owners:
        return f"{flag} does not apply to {name}. It belongs to {', '.join(owners)}."
    nearest = difflib.get_close_matches(flag, _spellings(FLAGS), n=1, cutoff=0.7)
    if (option := flag.lstrip("-").replace("-", "_")) in FLAGS:
        nearest = [spelled(option)]
    help_command = " ".join(filter(None, ["clusterate", name, "--help"]))
    return f"There is no flag {flag}. " + (f"Did you mean {nearest[0]}?" if nearest else f"See '{help_command}'.")
