"""What the words of a column of text could mean, and the remarks that tell the user which meaning was taken."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusterate._arrays import Mask
from clusterate._files.cells import CellColumn, passing
from clusterate._files.numerals import Numeral, is_missing_number, parse
from clusterate._messages import Message, first_few

_MANY_WORDS = 1000
# A date, a time, or digits with a letter that no exponent or currency explains.
_NO_NUMBER = re.compile(r"\d[-/:]\d|^(?!#)(?=.*\d).*[a-df-zA-DF-QS-Z]")
# These match shapes, whose digits are 0 and 9.
_ONE_CHOICE = re.compile(r"0|9\d{0,2}")
_TWO_CHOICES = re.compile(r"9\d{0,2}[, ]9\d{0,2}")
_MEASURED = re.compile(r"-\d*[.,]\d*9\d*|\d*[.,]0\d*9\d*|0?[.,]\d*9\d*")


@dataclass(frozen=True)
class ColumnReadings:
    """What each shape of a column's words would mean under either decimal mark. Masks are of words, not rows."""

    column: CellColumn
    declared_missing: Mask  # the empty cell, and the user's missing-value codes

    @cached_property
    def numerals(self) -> dict[str, list[Numeral | None]]:
        """For each decimal mark, the number that each shape is, or None."""
        shapes = self.column.shapes
        return {
            ".": [parse(shape, ".") for shape in shapes],
            ",": [parse(shape, ",") for shape in shapes],
        }

    @cached_property
    def missing(self) -> Mask:
        """Which words are missing values, if this is a column of numbers."""
        return self.declared_missing | self.column.shaped(is_missing_number)

    def words_where(self, shape_passes: Collection[bool]) -> Mask:
        """Which words, other than missing values, have a shape that is flagged."""
        return np.array(shape_passes, dtype=bool)[self.column.shape_codes] & ~self.missing

    def words_shaped(self, test: Callable[[str], object]) -> Mask:
        """Which words, other than missing values, have a shape that passes the test."""
        return self.column.shaped(test) & ~self.missing

    def numbers_where(self, mark: str, test: Callable[[Numeral], object]) -> Mask:
        """Which words are numbers under this decimal mark, and of a shape whose numeral passes the test."""
        return self.words_where([numeral is not None and bool(test(numeral)) for numeral in self.numerals[mark]])

    def first(self, words: Mask) -> str:
        """The first of these words, as an example for a message."""
        return self.column.words[words.argmax()]

    @cached_property
    def readable(self) -> dict[str, Mask]:
        """For each decimal mark, which words are numbers under it."""
        readable = {}
        for mark, numerals in self.numerals.items():
            readable[mark] = self.words_where([numeral is not None for numeral in numerals])
        return readable

    @property
    def _is_number(self) -> Mask:
        """Which words are numbers under either mark."""
        return self.readable["."] | self.readable[","]

    @cached_property
    def mostly_numbers(self) -> bool:
        """Whether at least half of the rows that have a value hold a number."""
        counts = self.column.counts
        if len(counts) > _MANY_WORDS:  # such as ids, whose shapes are as many and slow to parse
            is_no_number = passing(_NO_NUMBER.search, self.column.words)
            if 2 * counts[is_no_number & ~self.declared_missing].sum() > counts.sum():
                return False
        return bool(2 * counts[self._is_number].sum() >= counts[~self.missing].sum())

    @cached_property
    def is_measurement(self) -> bool:
        """Whether some fraction, such as -1.5, 1.05 or 0.5, could be neither an id like 3.10 nor a list of choices."""
        return bool(self.words_shaped(_MEASURED.fullmatch).any())

    @cached_property
    def proven_marks(self) -> set[str]:
        """The marks under which alone some number makes sense."""
        marks: set[str] = set()
        if not self.mostly_numbers:
            return marks
        if (self.readable["."] & ~self.readable[","]).any():
            marks.add(".")
        if (self.readable[","] & ~self.readable["."]).any():
            marks.add(",")
        return marks

    def marks_for_other_columns(self, separator: str | None) -> set[str]:
        """The proven marks, unless the numbers that prove them may be lists of choices."""
        if not self.proven_marks or self.choices:
            return set()
        # Semicolons speak for decimal commas, and so for 1,5 as a half.
        are_fractions = separator == ";" and _end_in_fractions(self._pairs)
        if _ascend(self._pairs) and not are_fractions:
            return set()
        return self.proven_marks

    @property
    def is_pair(self) -> Mask:
        """Which words are written like two of a survey's choices."""
        return self.words_shaped(_TWO_CHOICES.fullmatch)

    @cached_property
    def _is_single(self) -> Mask:
        """Which words are written like one of a survey's choices."""
        return self.words_shaped(_ONE_CHOICE.fullmatch)

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """The pairs of choices, if every number is written like a survey's answers such as 2, 1,3 and 1 888."""
        is_pair = self.is_pair
        if (self._is_number & ~is_pair & ~self._is_single).any():
            return []
        pairs = []
        for word in self.column.words[is_pair]:
            first, second = re.split("[, ]", word)
            pairs.append((int(first), int(second)))
        return pairs

    @cached_property
    def choices(self) -> list[tuple[int, int]]:
        """The pairs of choices, if their values also suit a survey's answers, and some answers are single."""
        if not self._is_single.any():
            return []
        pairs = self._pairs
        if _end_in_fractions(pairs) or any(first == second for first, second in pairs):
            return []
        codes = {second for _, second in pairs}
        codes.update(map(int, self.column.words[self._is_single]))
        # A code of three digits is for "other" or "don't know". Many of them are thousands.
        if all(code < 100 or code % 111 == 0 or code > 995 for code in codes):
            return pairs
        return []

    @property
    def are_ordered_choices(self) -> bool:
        """Whether there are pairs of choices, each in ascending order."""
        return _ascend(self.choices)


def _ascend(pairs: list[tuple[int, int]]) -> bool:
    """Whether there are pairs, and each is in ascending order."""
    return bool(pairs) and all(first < second for first, second in pairs)


def _end_in_fractions(pairs: list[tuple[int, int]]) -> bool:
    """Whether every pair could be a number of halves or quarters, such as 1,5 or 2,75."""
    return {second for _, second in pairs} <= {5, 25, 75, 500}


class ColumnRemarks:
    """Warnings about columns, gathered so that a wide file gives one of each kind.

    A remark's cause is a template, whose one slot takes an example of the column's values.
    """

    def __init__(self) -> None:
        self._examples: dict[Message, dict[str, str]] = {}  # of each remark, by the column's name
        self.ambiguous: dict[str, Message] = {}

    def add(self, name: str, remark: Message, example: str) -> None:
        self._examples.setdefault(remark, {})[name] = example

    def add_ambiguity(self, name: str, remark: Message, example: str, quiet: bool = False) -> None:
        """Keep why the column stayed text, for an analysis that goes on to use it as numbers. Warn unless `quiet`."""
        if not quiet:
            self.add(name, remark, example)
        self.ambiguous[name] = _fill_in(remark, {name: example})

    def notes(self) -> list[Message]:
        """One note for each remark, which names all of its columns."""
        return [_fill_in(remark, examples) for remark, examples in self._examples.items()]


def _fill_in(remark: Message, examples: dict[str, str]) -> Message:
    """The remark, headed by its columns' names and with the first column's example in its slot."""
    noun = "Columns" if len(examples) > 1 else "Column"
    example = next(iter(examples.values()))
    cause = str(remark.cause).format(repr(example))
    return replace(remark, cause=f"{noun} {first_few(examples)}: {cause}")
