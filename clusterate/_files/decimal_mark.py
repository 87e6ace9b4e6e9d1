"""Decide whether 1,234 and 1.234 are near one or above a thousand."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from clusterate._arrays import Mask
from clusterate._files.cells import CellColumn
from clusterate._files.numerals import Numeral, is_missing_number, parse
from clusterate._files.remarks import Remarks
from clusterate._messages import Setting, phrase, warning

_MANY_WORDS = 1000
_NO_NUMBER = re.compile(r"\d[-/:]\d|^(?!#)(?=.*\d).*[a-df-zA-DF-QS-Z]")
_ONE_CHOICE = re.compile(r"0|9\d{0,2}")  # of shapes, whose digits are 0 and 9
_TWO_CHOICES = re.compile(r"9\d{0,2}[, ]9\d{0,2}")
_MEASURED = re.compile(r"-\d*[.,]\d*9\d*|\d*[.,]0\d*9\d*|0?[.,]\d*9\d*")
_POINT, _COMMA = Setting("decimal", "."), Setting("decimal", ",")
_remark = partial(warning, "decimal_mark", remedy=phrase("{} or {} settles it.", _POINT, _COMMA))
_AMBIGUOUS = _remark("{} may have a decimal mark or a thousands separator, so the values were left as text.")
_MIXED = _remark(
    "some numbers have a decimal point, and others, such as {}, a decimal comma, so the values were left as text.",
    remedy="Use one mark throughout the file.",
)
_CONTRADICTED = _remark(
    "{} is no number under the decimal mark that was given, so the values were left as text.",
    remedy=phrase("Change {decimal}, or leave it out."),
)
_TAKEN_AS_THOUSANDS = _remark("the comma in {} was read as a thousands separator.")
_THOUSANDS_LIKE_OTHERS = _remark("{} was read as having a thousands separator, since other columns use the other mark.")
_TAKEN_AS_FRACTION = _remark("{} was read as having a decimal mark, though it could be a number of thousands.")
_LIKE_CHOICES = _remark(
    "values such as {} look like lists of choices, and were left as text.",
    remedy=phrase("{text_columns} confirms that, and {} reads them as numbers.", _COMMA),
)
_MAY_BE_CHOICES = _remark(
    "{} was read as a number, though it could be a list of choices.",
    remedy=phrase("{} confirms that, and {text_columns} keeps the column as written.", _COMMA),
)
_TAKEN_AS_DECIMAL = _remark("the comma in {} was read as a decimal mark.")


@dataclass(frozen=True)
class Readings:
    """What each shape of a column's words would mean under either decimal mark."""

    column: CellColumn
    declared_missing: Mask

    @cached_property
    def by_mark(self) -> dict[str, list[Numeral | None]]:
        return {mark: [parse(shape, mark) for shape in self.column.shapes[1]] for mark in ".,"}

    @cached_property
    def missing(self) -> Mask:
        """Which words are missing values, if this is a column of numbers."""
        return self.declared_missing | self.column.shaped(is_missing_number)

    def words_where(self, shape_passes: Collection[bool]) -> Mask:
        return np.array(shape_passes, dtype=bool)[self.column.shapes[0]] & ~self.missing

    @cached_property
    def readable(self) -> dict[str, Mask]:
        return {mark: self.words_where([n is not None for n in numerals]) for mark, numerals in self.by_mark.items()}

    @cached_property
    def mostly_numbers(self) -> bool:
        counts = self.column.counts
        if len(counts) > _MANY_WORDS:  # such as ids, whose shapes are as many and slow to parse
            is_word = np.fromiter(map(bool, map(_NO_NUMBER.search, self.column.words)), bool, len(counts))
            if 2 * counts[is_word & ~self.declared_missing].sum() > counts.sum():
                return False
        return bool(2 * counts[self.readable["."] | self.readable[","]].sum() >= counts[~self.missing].sum())

    def lent_marks(self, separator: str | None) -> set[str]:
        """The evidence that other columns may use."""
        if not self.proven_marks or self.choices:
            return set()
        # Semicolons speak for decimal commas, and so for 1,5 as a half.
        is_doubtful = _ascend(self._lists) and not (separator == ";" and _end_in_fractions(self._lists))
        return set() if is_doubtful else self.proven_marks

    @cached_property
    def proven_marks(self) -> set[str]:
        """The marks under which alone some number makes sense."""
        if not self.mostly_numbers:
            return set()
        return {mark for mark, other in (".,", ",.") if (self.readable[mark] & ~self.readable[other]).any()}

    @cached_property
    def _lists(self) -> list[list[int]]:
        """The lists, if every number is written like a survey's answers such as 2, 1,3 and 1 888."""
        column, is_list = self.column, self.column.shaped(_TWO_CHOICES.fullmatch) & ~self.missing
        if ((self.readable["."] | self.readable[","]) & ~is_list & ~self._is_single).any():
            return []
        return [list(map(int, re.split("[, ]", word))) for word in column.words[is_list]]

    @cached_property
    def _is_single(self) -> Mask:
        return self.column.shaped(_ONE_CHOICE.fullmatch) & ~self.missing

    @cached_property
    def choices(self) -> list[list[int]]:
        """The lists, if their values also suit such answers."""
        if not self._is_single.any() or _end_in_fractions(lists := self._lists) or any(a == b for a, b in lists):
            return []
        # A code of three digits is for "other" or "don't know". Many of them are thousands.
        codes = {own[1] for own in lists} | set(map(int, self.column.words[self._is_single]))
        return lists if all(code < 100 or code % 111 == 0 or code > 995 for code in codes) else []

    @property
    def are_ordered_choices(self) -> bool:
        return _ascend(self.choices)

    @cached_property
    def is_measurement(self) -> bool:
        """Whether some fraction shows it, as neither an id such as 3.10 nor a list of choices would."""
        return bool((self.column.shaped(_MEASURED.fullmatch) & ~self.missing).any())

    def first(self, words: Mask) -> str:
        return self.column.words[words.argmax()]


def _ascend(lists: list[list[int]]) -> bool:
    return bool(lists) and all(first < second for first, second in lists)


def _end_in_fractions(lists: list[list[int]]) -> bool:
    return {last for _, last in lists} <= {5, 25, 75, 500}


def choose_mark(
    name: str,
    readings: Readings,
    given: str | None,
    find_file_marks: Callable[[], set[str]],
    separator: str | None,
    remarks: Remarks,
) -> str | None:
    """The column's own numbers decide, then those of other columns, then the separator. None if nothing does."""
    if len(readings.proven_marks) == 2:
        remarks.add_ambiguity(name, _MIXED, readings.first(readings.readable[","] & ~readings.readable["."]))
        return None
    if given:
        if readings.proven_marks <= {given}:
            return given
        remarks.add_ambiguity(name, _CONTRADICTED, readings.first(~readings.readable[given] & ~readings.missing))
        return None
    if readings.choices:
        example = readings.first(readings.column.shaped(_TWO_CHOICES.fullmatch) & ~readings.missing)
        if readings.are_ordered_choices and (separator != ";" or " " in example):
            remarks.add_ambiguity(name, _LIKE_CHOICES, example)
            return None
        if readings.proven_marks == {","} and (
            separator == "," or (readings.are_ordered_choices and len(readings.choices) > 1)
        ):
            remarks.add(name, _MAY_BE_CHOICES, example)
    if readings.proven_marks:
        return next(iter(readings.proven_marks))
    two_faced = readings.words_where([a != b for a, b in zip(*readings.by_mark.values(), strict=True)])
    if not two_faced.any():
        return "."
    example, file_marks = readings.first(two_faced), find_file_marks()
    has_comma = bool((two_faced & readings.column.shaped(lambda shape: "," in shape)).any())
    usual_mark = {",": ".", ";": ","}.get(separator or "")
    # 980 beside 1.234 suggests thousands.
    has_hundreds = (readings.column.shaped(lambda shape: len(shape) == 3 and shape.isdigit()) & ~readings.missing).any()

    if len(file_marks) == 1:
        (mark,) = file_marks
        # A thousands separator is taken on other columns' word only where the separator does not speak against it.
        is_fraction = has_comma == (mark == ",")
        # Other columns can mislead: a date such as 15.10 looks like a fraction.
        if is_fraction and (has_hundreds or usual_mark not in (mark, None)):
            remarks.add(name, _TAKEN_AS_FRACTION, example)
        if is_fraction or usual_mark == mark:
            return mark
        if usual_mark is None:
            remarks.add(name, _THOUSANDS_LIKE_OTHERS, example)
            return mark
    elif not has_comma:
        if separator == "," and has_hundreds:
            remarks.add(name, _TAKEN_AS_FRACTION, example)
        if separator == "," or (separator != ";" and not file_marks and not has_hundreds):
            return "."
    elif usual_mark:
        remarks.add(name, _TAKEN_AS_THOUSANDS if usual_mark == "." else _TAKEN_AS_DECIMAL, example)
        return usual_mark
    remarks.add_ambiguity(name, _AMBIGUOUS, example)
    return None
