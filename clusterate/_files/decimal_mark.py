"""Decide whether 1,234 and 1.234 are near one or above a thousand."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from clusterate._arrays import Mask
from clusterate._files.cells import CellColumn
from clusterate._files.numerals import Numeral, is_missing_number, parse
from clusterate._files.remarks import Remarks
from clusterate._messages import Setting, phrase, warning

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
        return bool(2 * counts[self.readable["."] | self.readable[","]].sum() >= counts[~self.missing].sum())

    @cached_property
    def proven_marks(self) -> set[str]:
        """The marks under which alone some number makes sense."""
        if not self.mostly_numbers:
            return set()
        return {mark for mark, other in (".,", ",.") if (self.readable[mark] & ~self.readable[other]).any()}

    def first(self, words: Mask) -> str:
        return self.column.words[words.argmax()]


def choose_mark(
    name: str, readings: Readings, given: str | None, file_marks: set[str], separator: str | None, remarks: Remarks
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
    if readings.proven_marks:
        return next(iter(readings.proven_marks))
    two_faced = readings.words_where([a != b for a, b in zip(*readings.by_mark.values(), strict=True)])
    if not two_faced.any():
        return "."
    example = readings.first(two_faced)
    has_comma = bool((two_faced & readings.column.shaped(lambda shape: "," in shape)).any())
    usual_mark = {",": ".", ";": ","}.get(separator or "")
    # 980 beside 1.234 suggests thousands.
    has_hundreds = (readings.column.shaped(lambda shape: len(shape) == 3 and shape.isdigit()) & ~readings.missing).any()

    if len(file_marks) == 1:
        (mark,) = file_marks
        # A thousands separator is taken on other columns' word only where the separator does not speak against it.
        is_fraction = has_comma == (mark == ",")
        # Other columns can mislead: a date such as 15.10, or a list of choices such as 1,2, looks like a fraction.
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
