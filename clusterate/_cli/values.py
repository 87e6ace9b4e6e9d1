"""The text after a flag, as the value that the library takes."""

import csv
import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Mapping

from clusterate._cli.errors import UsageError
from clusterate._models import MODELS


def _spelling(text: str) -> str:
    return re.sub(r"[-_ ]", "", text).casefold()


def one_of(choices: Iterable[str], aliases: Mapping[str, str] | None = None) -> Callable[[str], str]:
    """Case, hyphens and underscores do not matter."""
    names = {choice: choice for choice in choices}
    known = {_spelling(written): choice for written, choice in {**names, **(aliases or {})}.items()}

    def choose(text: str) -> str:
        if _spelling(text) not in known:
            raise ArgumentTypeError(f"{text!r} is not available. Choose from {', '.join(names)}")
        return known[_spelling(text)]

    return choose


ESTIMATOR_OF_CLASS = {model.__name__: key for key, model in MODELS.items()}
estimator = one_of(MODELS, ESTIMATOR_OF_CLASS)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"give a number, such as 0.05, not {text!r}")
    return value


def share(text: str) -> float:
    part, slash, whole = text.partition("/")
    return number(part) / number(whole) if slash and number(whole) else number(text)


def alpha(text: str) -> float:
    if not 0 < number(text) < 1:
        raise ArgumentTypeError(f"give a number between 0 and 1, such as 0.05 for a 95% interval, not {text!r}")
    return float(text)


def whole_number(low: int, high: float = math.inf) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,100}", text) or not low <= int(text) <= high:
            limit = "" if math.isinf(high) else f" to {high}"
            raise ArgumentTypeError(f"give a whole number from {low}{limit}, not {text!r}")
        return int(text)

    return convert


def covariate_df(text: str) -> str | float:
    if text.casefold() in ("cluster", "all"):
        return text.casefold()
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text):
        raise ArgumentTypeError(f"give cluster, all or a number from 0, not {text!r}")
    return float(text)


def separator(text: str) -> str:
    return {"tab": "\t", "space": " "}.get(text.casefold(), text)


def path(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the path is empty")
    return os.path.expanduser(text)


def listed(text: str) -> list[str]:
    """Separated by commas. Double quotes keep a comma within an item."""
    try:
        items = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        items = []
    if not items or not all(items):
        raise ArgumentTypeError(f"give one item, or several with commas between them, not {text!r}")
    return items


def arms(text: str) -> int | list[int] | list[str]:
    items = listed(text)
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,8}", item) for item in items):
        return items
    return int(text) if len(items) == 1 else list(map(int, items))


def shares(text: str) -> list[tuple[str, list[float]]]:
    """With the block's label, which is empty if they are for every block."""
    block, _, sizes = text.rpartition("=")
    return [(block, [number(size) for size in listed(sizes)])]


def missing_codes(text: str) -> list[tuple[str | None, str]]:
    """Each code with its column, or with None if it is for every column."""
    named = re.fullmatch(r'([^="]+)=(.*)', text)
    column, codes = (named[1], named[2]) if named else (None, text)
    if re.fullmatch(r"[-+]?\d+,\d+", codes):
        raise ArgumentTypeError(
            f"{codes!r} could be two codes or one with a decimal comma. Repeat the flag for two, or write a point"
        )
    return [(column, code) for code in listed(codes)]


def na_values(codes: list[tuple[str | None, str]]) -> list[str] | dict[str, list[str]]:
    """What `missing_codes` gathered, in one of the two forms that read_data takes."""
    by_column: dict[str, list[str]] = {}
    for column, code in codes:
        if column is not None:
            by_column.setdefault(column, []).append(code)
    everywhere = [code for column, code in codes if column is None]
    if everywhere and by_column:
        raise UsageError("--na-values takes codes for every column, or COLUMN=CODES for some, but not both.")
    return everywhere or by_column
