"""Give a column of written cells its type: numbers, truth values, ids or labels."""

import re
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from clusterate._arrays import Floats, Mask
from clusterate._files.cells import CellColumn, NumberColumn, Words, word_array
from clusterate._files.numerals import MISSING_ANYWHERE, SPREADSHEET_ERRORS, STATA_MISSING, is_number, parse
from clusterate._files.readings import ColumnReadings, ColumnRemarks
from clusterate._messages import phrase, warning

AnySeries: TypeAlias = "pd.Series[Any]"

LARGEST_EXACT_FLOAT = 2**53

_WHOLE = re.compile(r"[+-]?\d+")
_WHOLE_WITH_POINT = re.compile(r"[+-]?\d+(\.0*)?")
_DIGITS = re.compile(r"\d+")
_ZERO_PADDED = re.compile(r"0\d+")
_LETTER_E_CODE = re.compile(r"\d+[eE]\d+")
_DOTTED_CODE = re.compile(r"\d+\.(0|[1-9]\d*)")
_DOTTED_OR_WHOLE = re.compile(rf"{_DOTTED_CODE.pattern}|\d+")
_ROUNDED_BY_EXCEL = re.compile(r"\d([.,]\d{1,5})?E\+9\d")
_COUNTRY_CODE = re.compile(r"[A-Z]{2}")

_remark = partial(warning, "column_type", remedy=phrase("{text_columns} keeps a column as written."))
_ERRORS = _remark("spreadsheet errors such as {} were read as missing.", remedy="If that is wrong, mend the formulas.")
_NAMIBIA = _remark(
    "{} was kept as a label, since the other values are two-letter codes too.",
    remedy=phrase("{na_values} makes it missing, and {text_columns} confirms it as a label.", na_values="NA"),
)
_EXTENDED = _remark("{} was read as one of Stata's missing values.")
_PERCENT = _remark("percentages such as {} were divided by 100, as a spreadsheet stores them.")
_ACCOUNTING = _remark("values such as {} were read as negative numbers.")
_LIKE_IDS = _remark(
    "values such as {} look like ids, and were left as text.",
    remedy=phrase("{text_columns} confirms that, and {decimal} reads them as numbers.", decimal="."),
)
_MERGED = _remark("{} was read as a number, and so equals a value written differently, which would merge ids.")
_UNEVENLY_PADDED = _remark(
    "values such as {} have a leading zero, so the column was left as text, as suits ids.",
    remedy=phrase("{text_columns} confirms that. If they are quantities, remove the zeros from the file."),
)
_ROUNDED = _remark(
    "{} looks like a long number that a spreadsheet rounded on saving.",
    remedy="If these are ids, different ones may have become equal: export them from their source as text.",
)


def as_written(column: CellColumn, missing: Mask) -> AnySeries:
    """The column as text, with NaN for the words that are `missing`. If all of them are, it is of floats."""
    if missing.all():
        return pd.Series(np.full(len(column.codes), np.nan))
    labels = np.where(missing, np.nan, column.words)
    return pd.Series(labels).take(column.codes).reset_index(drop=True)


def as_labels(name: str, readings: ColumnReadings, remarks: ColumnRemarks) -> AnySeries:
    """A column that is mostly words, as truth values if each is "true" or "false", and otherwise as text."""
    column = readings.column
    usually_missing = column.among(MISSING_ANYWHERE | SPREADSHEET_ERRORS | STATA_MISSING)
    if usually_missing.any():
        from_stata = column.among(STATA_MISSING) & ~readings.declared_missing
        if from_stata.any():
            remarks.add(name, _EXTENDED, readings.first(from_stata))
    missing = usually_missing | readings.declared_missing
    labels = column.words[~missing]
    if len(labels) and all(label.lower() in ("true", "false") for label in labels):
        return _as_truth_values(column, missing)
    if len(labels) and all(map(_COUNTRY_CODE.fullmatch, labels)):
        namibia = (column.words == "NA") & ~readings.declared_missing
        if namibia.any():
            missing &= ~namibia
            remarks.add(name, _NAMIBIA, "NA")
    return as_written(column, missing)


def _as_truth_values(column: CellColumn, missing: Mask) -> AnySeries:
    """Booleans, or 0, 1 and NaN if any value is missing."""
    values = np.array([word.lower() == "true" for word in column.words])
    if missing.any():
        values = np.where(missing, np.nan, values)
    return pd.Series(values[column.codes])


def remark_on_errors(name: str, readings: ColumnReadings, remarks: ColumnRemarks) -> None:
    """Remark on spreadsheet errors such as #DIV/0!, unless the user declared them missing."""
    errors = readings.column.among(SPREADSHEET_ERRORS) & ~readings.declared_missing
    if errors.any():
        remarks.add(name, _ERRORS, readings.first(errors))


def as_numbers(
    name: str,
    readings: ColumnReadings,
    mark: str,
    mark_is_users: bool,
    missing_codes: list[str],
    remarks: ColumnRemarks,
) -> AnySeries:
    """The column as numbers under this decimal mark, or as text if that would merge ids or lose stray words."""
    column = readings.column
    accepted = _accepted_numbers(name, readings, mark, remarks)
    plain = _plain_words(readings, accepted, mark)
    values = np.zeros(len(plain))
    values[accepted] = plain[accepted].astype(float)
    if not readings.is_measurement and _are_ids(name, readings, accepted, values, mark_is_users, remarks):
        return as_written(column, readings.missing)

    codes_with_point = [code.replace(mark, ".") for code in missing_codes]
    missing = readings.missing | (accepted & _equal_to_codes(plain, values, codes_with_point))
    if not (accepted | missing).all():
        return as_written(column, missing)

    present = ~missing
    too_long = bool((np.abs(values[present]) >= LARGEST_EXACT_FLOAT).any())
    whole_pattern = _WHOLE_WITH_POINT if too_long else _WHOLE
    written_whole = readings.numbers_where(mark, lambda numeral: whole_pattern.fullmatch(numeral.plain))
    if present.any() and written_whole[present].all():
        if too_long:
            return _long_integers(column, missing, plain)
        if present.all():
            return pd.Series(values.astype(np.int64)[column.codes])

    rounded = column.shaped(_ROUNDED_BY_EXCEL.fullmatch) & (values >= 1e11)
    if rounded.any() and (values == np.floor(values)).all():
        remarks.add(name, _ROUNDED, readings.first(rounded))
    return pd.Series(np.where(missing, np.nan, values)[column.codes])


def as_parsed(column: NumberColumn, decimal: str | None, missing_codes: list[str]) -> "AnySeries | None":
    """What `as_numbers` would give, where the column's first cells prove that nothing in it needs a closer look."""
    values = column.values
    codes = numeric_codes(missing_codes)
    # A code such as "99,9" or "5%" can be compared only with the text.
    if any(is_number(code) and code not in codes for code in missing_codes):
        return None
    if column.mark is None:
        largest = np.fmax.reduce(np.abs(values), initial=0)
        if largest >= LARGEST_EXACT_FLOAT:
            return None
    else:
        readings = ColumnReadings(column.sample, column.sample.among(["", *missing_codes]))
        proves_its_mark = readings.is_measurement and readings.proven_marks == {column.mark}
        if not proves_its_mark or decimal not in (None, column.mark):
            return None

    if codes:
        is_code = np.isin(values, np.array(codes, dtype=float))
        values = np.where(is_code, np.nan, values)
    if column.mark is None and not np.isnan(values).any():
        return pd.Series(values.astype(np.int64), copy=False)
    writable = np.require(values, requirements="W")
    return pd.Series(writable, copy=False)


def numeric_codes(missing_codes: list[str]) -> list[str]:
    """Those of the user's missing-value codes that are numbers, as Python writes them."""
    codes = []
    for code in missing_codes:
        numeral = parse(code, ".")
        if numeral is not None and numeral.plain == code:
            codes.append(code)
    return codes


def _equal_to_codes(plain: Words, values: Floats, missing_codes: list[str]) -> Mask:
    """Which words have the value of a code. A whole code that a float would round is compared as text."""
    equal = np.zeros(len(plain), dtype=bool)
    for code in numeric_codes(missing_codes):
        if abs(float(code)) < LARGEST_EXACT_FLOAT or not _WHOLE.fullmatch(code):
            equal |= values == float(code)
        else:
            equal |= plain == code
    return equal


def _accepted_numbers(name: str, readings: ColumnReadings, mark: str, remarks: ColumnRemarks) -> Mask:
    """Which words are taken as numbers.

    Units and accountants' signs count only where the whole column agrees with them. Otherwise they are strays.
    """
    accepted = readings.readable[mark]
    by_unit = _numbers_by_unit(readings, mark)
    has_several_units = len(by_unit.keys() - {""}) > 1
    has_only_some_percentages = "%" in by_unit and "" in by_unit
    if has_several_units or has_only_some_percentages:
        accepted = by_unit.get("", np.zeros_like(accepted))
    elif "%" in by_unit:
        remarks.add(name, _PERCENT, readings.first(by_unit["%"]))

    accounting = accepted & readings.numbers_where(mark, lambda numeral: numeral.accounting)
    if accounting.any():
        others = accepted & ~accounting
        has_minus = readings.column.shaped(lambda shape: shape.startswith("-"))
        if not others.any() or (others & has_minus).any():
            return others
        remarks.add(name, _ACCOUNTING, readings.first(accounting))
    return accepted


def _numbers_by_unit(readings: ColumnReadings, mark: str) -> dict[str, Mask]:
    """For each unit in the column, which words are numbers that have it. A bare number has the unit ""."""
    numerals = readings.numerals[mark]
    units = {numeral.unit for numeral in numerals if numeral is not None}
    by_unit = {}
    for unit in units:
        words = readings.words_where([numeral is not None and numeral.unit == unit for numeral in numerals])
        if words.any():
            by_unit[unit] = words
    return by_unit


def _plain_words(readings: ColumnReadings, accepted: Mask, mark: str) -> Words:
    """The column's words, with the numbers among them as Python writes them."""
    shape_differs = []
    comma_suffices = []
    for shape, numeral in zip(readings.column.shapes, readings.numerals[mark], strict=True):
        shape_differs.append(numeral is not None and numeral.plain != shape)
        comma_suffices.append(numeral is not None and numeral.plain == shape.replace(",", "."))
    to_rewrite = accepted & readings.words_where(shape_differs)
    # Replacing a decimal comma is much faster than parsing the word.
    to_replace = to_rewrite & readings.words_where(comma_suffices)
    to_parse = to_rewrite & ~to_replace

    plain = readings.column.words.copy()
    plain[to_replace] = word_array(word.replace(",", ".") for word in plain[to_replace])
    numerals = (parse(word, mark) for word in plain[to_parse])
    plain[to_parse] = word_array(numeral.plain for numeral in numerals if numeral is not None)
    return plain


class _WrittenNumbers(NamedTuple):
    """The words of a column that are taken as numbers, to be asked whether they are written like ids."""

    column: CellColumn
    accepted: Mask
    values: Floats

    def all_shaped(self, pattern: re.Pattern[str]) -> bool:
        """Whether there are numbers, and all have this shape."""
        return bool(self.accepted.any() and self.column.shaped(pattern.fullmatch)[self.accepted].all())

    def merging(self, pattern: re.Pattern[str]) -> list[str]:
        """The words of this shape that have the value of another word."""
        if not (self.accepted & self.column.shaped(pattern.fullmatch)).any():
            return []
        value_of_word = pd.Series(self.values[self.accepted], index=self.column.words[self.accepted])
        value_of_word = value_of_word[~value_of_word.index.duplicated()]
        sharing_a_value = value_of_word.index[value_of_word.duplicated(keep=False)]
        return [word for word in sharing_a_value if pattern.fullmatch(word)]


def _are_ids(
    name: str, readings: ColumnReadings, accepted: Mask, values: Floats, mark_is_users: bool, remarks: ColumnRemarks
) -> bool:
    """Whether the numbers are ids such as 007, 3.10 or 1E2, which must stay text. A doubt is remarked on."""
    column = readings.column
    numbers = _WrittenNumbers(column, accepted, values)

    padded = accepted & column.shaped(_ZERO_PADDED.fullmatch)
    if padded.any() and (numbers.all_shaped(_DIGITS) or numbers.merging(_ZERO_PADDED)):
        lengths = set(map(len, column.words[accepted]))
        if len(lengths) > 1:
            remarks.add_ambiguity(name, _UNEVENLY_PADDED, readings.first(padded), quiet=True)
        return True

    # Class 10 of school 3 is often written 3.10, which is not class 3.1.
    dotted = []
    if numbers.all_shaped(_DOTTED_CODE):
        dotted = numbers.merging(_DOTTED_CODE)
    if not dotted and numbers.all_shaped(_DOTTED_OR_WHOLE):
        dotted = [word for word in numbers.merging(_DOTTED_CODE) if word.endswith(".10")]
    lettered = numbers.merging(_LETTER_E_CODE)

    if not mark_is_users:
        likely_ids = [word for word in dotted if word.endswith(".10")] + lettered
        if likely_ids:
            remarks.add_ambiguity(name, _LIKE_IDS, likely_ids[0])
            return True
        if accepted.sum() > 1 and numbers.all_shaped(_LETTER_E_CODE):
            remarks.add_ambiguity(name, _LIKE_IDS, readings.first(accepted))
            return True
    if dotted or lettered:
        remarks.add(name, _MERGED, max(dotted + lettered, key=len))
    return False


def _long_integers(column: CellColumn, missing: Mask, plain: Words) -> AnySeries:
    """Whole numbers that floats would round, as 64-bit integers, or as text if those cannot hold them either."""
    digits = word_array(word.partition(".")[0] for word in np.where(missing, "0", plain))
    try:
        integers = digits.astype(np.int64)[column.codes]
    except (OverflowError, ValueError):
        return as_written(column, missing)
    if missing.any():
        return pd.Series(pd.arrays.IntegerArray(integers, missing[column.codes]))
    return pd.Series(integers)
