"""The package's errors and warning, and helpers that word them."""

import difflib
import importlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral
from types import ModuleType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class ClusterateError(ValueError):
    """Root of every error that bad input raises."""


class FormulaError(ClusterateError):
    """The formula cannot be read, or names something that the data lacks."""


class DataError(ClusterateError):
    """A file or column holds values that cannot be analysed."""


class DesignError(ClusterateError):
    """The trial's design does not support the analysis that was asked for."""


class ClusterateWarning(UserWarning):
    """Something was dropped or looks unintended. Results repeat these in their notes."""


class WarningNote(str):
    """A note that a model also raises as a warning."""

    __slots__ = ()


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ClusterateWarning, stacklevel=level)


def first_few(items: Iterable[object], total: int | None = None, limit: int = 5) -> str:
    """Quote the first few items and count the rest. Give `total` to leave a long iterator unread."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = ", ".join(repr(str(item)) for item in islice(items, limit))
    return shown if total <= limit else f"{shown} and {total - limit:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    """A sentence that suggests the nearest candidate, or lists some when none is near."""
    by_folded = {candidate.strip().casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(name.strip().casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {first_few(by_folded.values(), limit=12)}."


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ClusterateError(f"{option}={value!r} is not available. Choose from {first_few(choices, limit=12)}.")


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise ClusterateError(f"{option} must be True or False, not {value!r}.")


def check_count(option: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ClusterateError(f"{option} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with clusterate's {extra!r} extra. "
            f'In a clone of clusterate, run: pip install ".[{extra}]"'
        ) from error
