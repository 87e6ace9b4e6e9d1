"""Decide whether 1,234 and 1.234 are near one or above a thousand."""

from collections.abc import Callable
from functools import partial

from clusterate._files.readings import ColumnReadings, ColumnRemarks
from clusterate._messages import Setting, phrase, warning

_USUAL_MARKS: dict[str | None, str] = {",": ".", ";": ","}  # by the separator of the cells

_POINT = Setting("decimal", ".")
_COMMA = Setting("decimal", ",")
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


def choose_mark(
    name: str,
    readings: ColumnReadings,
    users_mark: str | None,
    find_file_marks: Callable[[], set[str]],
    separator: str | None,
    remarks: ColumnRemarks,
) -> str | None:
    """The column's decimal mark, or None if it must stay text.

    The column's own numbers decide, then those of other columns, then the separator.
    """
    if len(readings.proven_marks) == 2:
        needs_comma = readings.readable[","] & ~readings.readable["."]
        remarks.add_ambiguity(name, _MIXED, readings.first(needs_comma))
        return None
    if users_mark:
        if readings.proven_marks <= {users_mark}:
            return users_mark
        unreadable = ~readings.readable[users_mark] & ~readings.missing
        remarks.add_ambiguity(name, _CONTRADICTED, readings.first(unreadable))
        return None
    if readings.choices and _stay_lists_of_choices(name, readings, separator, remarks):
        return None
    if readings.proven_marks:
        (mark,) = readings.proven_marks
        return mark
    return _mark_from_context(name, readings, find_file_marks, separator, remarks)


def _stay_lists_of_choices(name: str, readings: ColumnReadings, separator: str | None, remarks: ColumnRemarks) -> bool:
    """Whether values such as 1,3 are taken for a survey's answers. Where they are not, a doubt is remarked on."""
    example = readings.first(readings.is_pair)
    if readings.are_ordered_choices and (separator != ";" or " " in example):
        remarks.add_ambiguity(name, _LIKE_CHOICES, example)
        return True
    several_ascend = readings.are_ordered_choices and len(readings.choices) > 1
    if readings.proven_marks == {","} and (separator == "," or several_ascend):
        remarks.add(name, _MAY_BE_CHOICES, example)
    return False


def _mark_from_context(
    name: str,
    readings: ColumnReadings,
    find_file_marks: Callable[[], set[str]],
    separator: str | None,
    remarks: ColumnRemarks,
) -> str | None:
    """The mark of a column whose numbers all make sense under both, or None if the rest of the file does not tell."""
    under_both = zip(readings.numerals["."], readings.numerals[","], strict=True)
    ambiguous = readings.words_where([with_point != with_comma for with_point, with_comma in under_both])
    if not ambiguous.any():
        return "."
    example = readings.first(ambiguous)
    file_marks = find_file_marks()
    usual_mark = _USUAL_MARKS.get(separator)
    has_comma = bool((ambiguous & readings.column.shaped(lambda shape: "," in shape)).any())
    # 980 beside 1.234 suggests thousands.
    has_hundreds = readings.words_shaped(lambda shape: len(shape) == 3 and shape.isdigit()).any()

    if len(file_marks) == 1:
        (mark,) = file_marks
        written_mark = "," if has_comma else "."
        if written_mark == mark:
            # Other columns can mislead: a date such as 15.10 looks like a fraction.
            if has_hundreds or usual_mark not in (mark, None):
                remarks.add(name, _TAKEN_AS_FRACTION, example)
            return mark
        # A thousands separator is taken on other columns' word only where the separator does not speak against it.
        if usual_mark == mark:
            return mark
        if usual_mark is None:
            remarks.add(name, _THOUSANDS_LIKE_OTHERS, example)
            return mark
    elif has_comma:
        if usual_mark == ".":
            remarks.add(name, _TAKEN_AS_THOUSANDS, example)
            return "."
        if usual_mark == ",":
            remarks.add(name, _TAKEN_AS_DECIMAL, example)
            return ","
    elif usual_mark == ".":
        if has_hundreds:
            remarks.add(name, _TAKEN_AS_FRACTION, example)
        return "."
    elif usual_mark is None and not file_marks and not has_hundreds:
        return "."
    remarks.add_ambiguity(name, _AMBIGUOUS, example)
    return None
