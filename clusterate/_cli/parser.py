"""The arguments, and the help that describes them."""

import argparse
import difflib
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from clusterate._cli import console, values
from clusterate._cli.commands import COMMANDS, Command
from clusterate._cli.console import UsageError
from clusterate._cli.flags import FLAGS, GROUPS, estimators_with, spelled
from clusterate._cli.help import FORMULA_GUIDE, SUMMARIES, WIDTH, list_examples
from clusterate._models import MODELS


class _Parser(argparse.ArgumentParser):
    """Leaves out the flags that were not typed, and reports through `console` like the rest of the command line."""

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
    arguments, unknown = _build_parser().parse_known_args(_join_negative_values(argv))
    if unknown:
        raise UsageError(_why_unknown(unknown, arguments.command))
    if arguments.command is None:
        raise UsageError(f"Give a command: {', '.join(COMMANDS)} or example. See 'clusterate --help'.")
    return vars(arguments)


def _join_negative_values(argv: Sequence[str]) -> list[str]:
    """The words, with each negative value joined to its flag by "=".

    Before Python 3.13, argparse takes values such as -1e-3 and -99,-98 for flags, unless they are joined on.
    """
    words: list[str] = []
    for word in argv:
        follows_flag = words and re.fullmatch(r"--[a-z-]+", words[-1])
        if follows_flag and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _build_parser() -> _Parser:
    parser = _Parser(prog="clusterate", add_help=False)
    parser.set_defaults(command=None)
    subparsers = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, command in COMMANDS.items():
        epilog = list_examples(f"{name} {example}" for example in command.examples)
        if "FORMULA" in command.arguments:
            epilog = f"{FORMULA_GUIDE}\n\n{epilog}"
        subparser = subparsers.add_parser(
            name,
            usage=" ".join(["%(prog)s", *command.arguments, "[flags]"]),
            description=textwrap.fill(f"{SUMMARIES[name].capitalize()}. {command.details}", WIDTH),
            epilog=epilog,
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
    for title, flags in GROUPS.items():
        group = parser.add_argument_group(title)
        for option, flag in flags.items():
            if option in command.options:
                group.add_argument(spelled(option), *flag.synonyms, dest=option, help=_help_of(option), **flag.settings)


def _help_of(option: str) -> str:
    """The flag's help, after the names of the estimators that take it if only some do."""
    estimators = estimators_with(option)
    if 0 < len(estimators) < len(MODELS):
        return f"{', '.join(estimators)}: {FLAGS[option].help}"
    return FLAGS[option].help


def _spellings(options: Iterable[str]) -> set[str]:
    """The flags of these options, with their --no- forms."""
    spellings = set()
    for option in options:
        spellings.add(spelled(option, True))
        spellings.add(spelled(option, False))
    return spellings


def _why_unknown(unknown: list[str], command_name: str | None) -> str:
    """The error for words that the parser did not take. It speaks of the first flag among them, if there is one."""
    flags = [word.partition("=")[0] for word in unknown if re.match(r"--?[a-zA-Z]", word)]
    if not flags:
        message = f"Unexpected argument {unknown[0]!r}."
        if command_name in COMMANDS:
            message += " Put the formula in quotes, and commas between a flag's values."
        return message

    flag = flags[0]
    owners = [name for name, command in COMMANDS.items() if flag in _spellings(command.options)]
    if not owners:
        return f"There is no flag {flag}. {_suggestion(flag, command_name)}"
    if command_name is None or command_name in owners:
        owner = command_name or owners[0]
        usage = " ".join([owner, *COMMANDS[owner].arguments, flag])
        return f"{flag} goes after the command, as in: clusterate {usage}"
    return f"{flag} does not apply to {command_name}. It belongs to {', '.join(owners)}."


def _suggestion(flag: str, command_name: str | None) -> str:
    """A sentence that offers the flag of the Python option so named, or else the nearest flag, or else the help."""
    option = flag.lstrip("-").replace("-", "_")
    if option in FLAGS:
        return f"Did you mean {spelled(option)}?"
    nearest = difflib.get_close_matches(flag, _spellings(FLAGS), n=1, cutoff=0.7)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    if command_name:
        return f"See 'clusterate {command_name} --help'."
    return "See 'clusterate --help'."
