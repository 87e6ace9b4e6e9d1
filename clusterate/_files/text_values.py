"""Give a column of written cells its type: numbers, truth values, ids or labels."""

import re
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._arrays import Mask
from clusterate._files.cells import CellColumn, NumberColumn, Words, word_array
from clusterate._files.decimal_mark import Readings
from clusterate._files.numerals import MISSING_ANYWHERE, SPREADSHEET_ERRORS, STATA_MISSING, is_number, parse
from clusterate._files.remarks import Remarks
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
    if missing.all():
        return pd.Series(np.full(len(column.codes), np.nan))
    labels = np.where(missing, np.nan, column.words)
    return pd.Series(labels).take(column.codes).reset_index(drop=True)


def as_labels(name: str, readings: Readings, remarks: Remarks) -> AnySeries:
    column = readings.column
    missing = column.among(MISSING_ANYWHERE | SPREADSHEET_ERRORS | STATA_MISSING)
    if missing.any() and (extended := column.among(STATA_MISSING) & ~readings.declared_missing).any():
        remarks.add(name, _EXTENDED, readings.first(extended))
    labels = column.words[~missing & ~readings.declared_missing]
    if len(labels) and all(label.lower() in ("true", "false") for label in labels):
        truth = np.array([word.lower() == "true" for word in column.words])
        missing |= readings.declared_missing
        return pd.Series((np.where(missing, np.nan, truth) if missing.any() else truth)[column.codes])
    if len(labels) and all(map(_COUNTRY_CODE.fullmatch, labels)):
        namibia = (column.words == "NA") & ~readings.declared_missing
        if namibia.any():
            missing &= ~namibia
            remarks.add(name, _NAMIBIA, "NA")
    return as_written(column, missing | readings.declared_missing)


def remark_on_errors(name: str, readings: Readings, remarks: Remarks) -> None:
    errors = readings.column.among(SPREADSHEET_ERRORS) & ~readings.declared_missing
    if errors.any():
        remarks.add(name, _ERRORS, readings.first(errors))


def as_numbers(
    name: str, readings: Readings, mark: str, mark_given: bool, codes: list[str], remarks: Remarks
) -> AnySeries:
    """Numbers, unless that would merge ids or lose stray words: then text."""
    column = readings.column
    numbers = _accepted_numbers(name, readings, mark, remarks)
    plain = _plain_words(readings, numbers, mark)
    values = np.zeros(len(plain))
    values[numbers] = plain[numbers].astype(float)

    if not readings.is_measurement and _are_ids(name, readings, numbers, values, mark_given, remarks):
        return as_written(column, readings.missing)
    missing = readings.missing | (numbers & _equal_to_codes(plain, values, [code.replace(mark, ".") for code in codes]))
    if not (numbers | missing).all():
        return as_written(column, missing)

    present = ~missing
    too_long = bool((np.abs(values[present]) >= LARGEST_EXACT_FLOAT).any())
    whole = _WHOLE_WITH_POINT if too_long else _WHOLE
    written_whole = readings.words_where([bool(n and whole.fullmatch(n.plain)) for n in readings.by_mark[mark]])
    if present.any() and written_whole[present].all():
        if too_long:
            return _long_integers(column, missing, plain)
        if present.all():
            return pd.Series(values.astype(np.int64)[column.codes])
    rounded = column.shaped(_ROUNDED_BY_EXCEL.fullmatch) & (values >= 1e11)
    if rounded.any() and (values == np.floor(values)).all():
        remarks.add(name, _ROUNDED, readings.first(rounded))
    return pd.Series(np.where(missing, np.nan, values)[column.codes])


def as_parsed(column: NumberColumn, decimal: str | None, codes: list[str]) -> "AnySeries | None":
    """What `as_numbers` would give, where the column's first cells prove that nothing in it needs a closer look."""
    values, numbers = column.values, code_numbers(codes)
    if any(is_number(code) and code not in numbers for code in codes):
        return None
    if column.mark is not None:
        readings = Readings(column.sample, column.sample.among(["", *codes]))
        if not (readings.is_measurement and readings.proven_marks == {column.mark} and decimal in (None, column.mark)):
            return None
    elif np.fmax.reduce(np.abs(values), initial=0) >= LARGEST_EXACT_FLOAT:
        return None
    if numbers:
        values = np.where(np.isin(values, np.array(numbers, dtype=float)), np.nan, values)
    if column.mark is None and not np.isnan(values).any():
        return pd.Series(values.astype(np.int64), copy=False)
    return pd.Series(np.require(values, requirements="W"), copy=False)


def code_numbers(codes: list[str]) -> list[str]:
    """Those of the user's missing-value codes that are numbers."""
    return [numeral.plain for code in codes if (numeral := parse(code, ".")) and numeral.plain == code]


def _equal_to_codes(plain: Words, values: NDArray[np.float64], codes: list[str]) -> Mask:
    equal = np.zeros(len(plain), dtype=bool)
    for code in code_numbers(codes):
        if abs(float(code)) < LARGEST_EXACT_FLOAT or not _WHOLE.fullmatch(code):
            equal |= values == float(code)
        else:
            equal |= plain == code
    return equal


def _accepted_numbers(name: str, readings: Readings, mark: str, remarks: Remarks) -> Mask:
    """Units and accountants' signs count only where the whole column agrees with them. Otherwise they are strays."""
    numerals, numbers = readings.by_mark[mark], readings.readable[mark]
    units = {
        unit: written
        for unit in {numeral.unit for numeral in numerals if numeral}
        if (written := readings.words_where([n is not None and n.unit == unit for n in numerals])).any()
    }
    if len(units.keys() - {""}) > 1 or ("%" in units and "" in units):
        numbers = units.get("", np.zeros_like(numbers))
    elif "%" in units:
        remarks.add(name, _PERCENT, readings.first(units["%"]))

    accounting = numbers & readings.words_where([n is not None and n.accounting for n in numerals])
    if accounting.any():
        others = numbers & ~accounting
        if not others.any() or (others & readings.column.shaped(lambda shape: shape.startswith("-"))).any():
            return others
        remarks.add(name, _ACCOUNTING, readings.first(accounting))
    return numbers


def _plain_words(readings: Readings, numbers: Mask, mark: str) -> Words:
    """The column's words, with the numbers among them as Python writes them."""
    pairs = list(zip(readings.column.shapes[1], readings.by_mark[mark], strict=True))
    rewritten = numbers & readings.words_where([n is not None and n.plain != shape for shape, n in pairs])
    only_comma = rewritten & readings.words_where([n is not None and n.plain == s.replace(",", ".") for s, n in pairs])
    rewritten &= ~only_comma
    plain = readings.column.words.copy()
    plain[only_comma] = word_array(word.replace(",", ".") for word in plain[only_comma])
    plain[rewritten] = word_array(numeral.plain for word in plain[rewritten] if (numeral := parse(word, mark)))
    return plain


def _are_ids(
    name: str, readings: Readings, numbers: Mask, values: NDArray[np.float64], mark_given: bool, remarks: Remarks
) -> bool:
    column = readings.column

    def all_shaped(pattern: re.Pattern[str]) -> bool:
        return bool(numbers.any() and column.shaped(pattern.fullmatch)[numbers].all())

    def merging(pattern: re.Pattern[str]) -> list[str]:
        """The words of this shape that have the value of another word."""
        if not (numbers & column.shaped(pattern.fullmatch)).any():
            return []
        spellings = pd.Series(values[numbers], index=column.words[numbers])
        spellings = spellings[~spellings.index.duplicated()]
        return [word for word in spellings.index[spellings.duplicated(keep=False)] if pattern.fullmatch(word)]

    padded = numbers & column.shaped(_ZERO_PADDED.fullmatch)
    if padded.any() and (all_shaped(_DIGITS) or merging(_ZERO_PADDED)):
        if len(set(map(len, column.words[numbers]))) > 1:
            remarks.add_ambiguity(name, _UNEVENLY_PADDED, readings.first(padded), quiet=True)
        return True

    # Class 10 of school 3 is often written 3.10, which is not class 3.1.
    dotted = merging(_DOTTED_CODE) if all_shaped(_DOTTED_CODE) else []
    if not dotted and all_shaped(_DOTTED_OR_WHOLE):
        dotted = [word for word in merging(_DOTTED_CODE) if word.endswith(".10")]
    lettered = merging(_LETTER_E_CODE)
    if not mark_given and (codes := [word for word in dotted if word.endswith(".10")] + lettered):
        remarks.add_ambiguity(name, _LIKE_IDS, codes[0])
        return True
    if not mark_given and numbers.sum() > 1 and all_shaped(_LETTER_E_CODE):
        remarks.add_ambiguity(name, _LIKE_IDS, readings.first(numbers))
        return True
    if dotted or lettered:
        remarks.add(name, _MERGED, max(dotted + lettered, key=len))
    return False


def _long_integers(column: CellColumn, missing: Mask, plain: Words) -> AnySeries:
    digits = word_array(word.partition(".")[0] for word in np.where(missing, "0", plain))
    try:
        integers = digits.astype(np.int64)[column.codes]
    except (OverflowError, ValueError):
        return as_written(column, missing)
    return pd.Series(pd.arrays.IntegerArray(integers, missing[column.codes]) if missing.any() else integers)
