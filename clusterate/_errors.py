"""The package's errors and warning, and the checks of plain options."""

import contextlib
import importlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from numbers import Integral, Real
from types import ModuleType

from clusterate._messages import Message, Phrase, Setting, first_few, phrase, warning

_PACKAGES = {"sklearn": "scikit-learn", "python_calamine": "python-calamine", "docx": "python-docx"}
_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class _Carrier(Exception):
    """Prints in Python's words, and keeps the message for `message_of`."""

    _kind = "option"

    def __init__(self, cause: str | Phrase | Message = "", remedy: str | Phrase = "", *, kind: str = "") -> None:
        self._message = cause if isinstance(cause, Message) else Message(kind or self._kind, cause, remedy)
        super().__init__(str(self._message))


class ClusterateError(ValueError, _Carrier):
    """Root of every error that bad input raises."""

    __init__ = _Carrier.__init__


class FormulaError(ClusterateError):
    """The formula cannot be read, or names something that the data lacks."""

    _kind = "formula"


class DataError(ClusterateError):
    """A file or column holds values that cannot be analysed."""

    _kind = "data"


class DesignError(ClusterateError):
    """The trial's design does not support the analysis that was asked for."""

    _kind = "design"


class ClusterateWarning(UserWarning, _Carrier):
    """Something was dropped or looks unintended. Results repeat these in their notes."""

    __init__ = _Carrier.__init__


def message_of(raised: _Carrier) -> Message:
    return raised._message


def headed(error: ClusterateError, heading: str) -> ClusterateError:
    return type(error)(message_of(error).headed(heading))


@contextlib.contextmanager
def warning_once() -> Iterator[list[Message]]:
    """For a public entry point: gathers notes, and at the end warns of those that ask for it.

    It does so after an error too, which a dropped row or a misspelt label often explains.
    """
    notes: list[Message] = []
    try:
        yield notes
    except ClusterateError as error:
        if subject := message_of(error).about:  # the error says all there is to say of it
            notes = [note for note in notes if note.about != subject]
        raise
    finally:
        warn(notes)


def warn(notes: Iterable[Message]) -> None:
    """At the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE_FOLDER, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    # Several passes over the rows can count one fault differently.
    distinct: dict[object, Message] = {}
    for note in (note for note in notes if note.warns):
        distinct.setdefault((note.kind, note.about) if note.about else note, note)
    for note in distinct.values():
        warnings.warn(ClusterateWarning(note), stacklevel=level)


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ClusterateError(f"{option}={value!r} is not available.", f"Choose from {first_few(choices, limit=12)}.")


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise ClusterateError(f"{option} must be True or False, not {value!r}.")


def check_count(option: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ClusterateError(f"{option} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def check_number(option: str, value: object, low: float, high: float, *, closed: str = "") -> None:
    """`closed` names the ends, "low" and "high", that the value may equal."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    if not (low < number < high or number in [end for name, end in (("low", low), ("high", high)) if name in closed]):
        ends = [f"{'at least' if 'low' in closed else 'above'} {low:g}"] * (low > -1e99)
        ends += [f"{'at most' if 'high' in closed else 'below'} {high:g}"] * (high < 1e99)
        wanted = f"a number {' and '.join(ends)}".strip()
        raise ClusterateError(phrase("{} must be {}, not {}.", Setting(option), wanted, repr(value)))


def check_alpha(alpha: float) -> float:
    """For every public method that takes `alpha`, and for no other, so that it warns once."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ClusterateError(f"alpha must lie between 0 and 1, not {alpha!r}.", "For a 95% interval, use alpha=0.05.")
    if alpha >= 0.8:
        cause = phrase("{alpha} gives a {} interval.", f"{1 - alpha:.0%}", alpha=alpha)
        warn([warning("large_alpha", cause, phrase("For {}, use {alpha}.", f"{alpha:.0%}", alpha=round(1 - alpha, 6)))])
    return alpha


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(top := module.partition(".")[0], top)
        cause = f"{purpose} needs {package}, which comes with clusterate's {extra!r} extra."
        raise ImportError(f"{cause} To install it alone, run: python -m pip install {package}") from error
