"""The errors that every engine words alike."""

from collections.abc import Collection, Mapping
from typing import Any

from numpy.typing import NDArray

from clusterate._design import Column, Tally, as_number, label_text
from clusterate._design.moments import stored_powers
from clusterate._errors import DataError
from clusterate._formula import quote
from clusterate._limits import MAX_ARRAY_VALUES, MAX_COVARIATE_COLUMNS
from clusterate._messages import Message, Phrase, Setting, by_column, counted, first_few, phrase

_YES = ("yes", "y", "pass", "passed", "positive", "present", "dead", "died", "ja", "oui", "si", "sí", "sim")
ROLE_NAMES = {"outcome": "outcome", "receipt": "received column", "matching": "order_by column", "size": "cluster size"}


def check_size(n_covariates: int, n_values: int = 0, cause: str = "") -> None:
    """Refuse a covariate matrix, or cross-products, before they are allocated."""
    if n_covariates > MAX_COVARIATE_COLUMNS:
        raise DataError(
            f"The covariates expand to {n_covariates:,} columns{cause}, and the limit is {MAX_COVARIATE_COLUMNS:,}.",
            "Remove ids from the covariates, merge rare categories, and put blocks after the bar.",
        )
    if n_values > MAX_ARRAY_VALUES:
        raise DataError(
            f"{counted(n_covariates, 'covariate column')} would take {n_values * 8e-9:,.0f} GB on these data, and the "
            f"limit is {MAX_ARRAY_VALUES * 8e-9:,.0f} GB. Use fewer covariates, or merge rare categories."
        )


def check_moments_fit(columns: Collection[Column], n_cells: int, is_weighted: bool) -> None:
    """Refuse the cross-products of these columns in every cell, before they are allocated."""
    n_covariates = sum(column.role == "covariate" for column in columns)
    n_powers = len(stored_powers(is_weighted))
    check_size(n_covariates, n_cells * len(columns) ** 2 * n_powers)


def not_numeric(column: str, role: str, values: NDArray[Any], may_be_category: bool = False) -> DataError:
    """The error for a column of text, given its distinct values, where numbers are needed."""
    words = [label_text(value) for value in values if as_number(value) is None]
    or_else = f" If it is a category, write C({column})." if may_be_category else ""
    if not words:
        in_formula = ""
        if role in ("outcome", "covariate"):
            in_formula = f", or write I({quote(column)}.astype(float))"
        remedy = phrase("Convert it {to_numbers}{}.{}", in_formula, or_else)
        return DataError(f"The {role} {column!r} holds numbers stored as text.", remedy)

    answers = {word.strip().casefold(): word for word in words}.values()
    has_two_answers = len(words) == len(values) and len(answers) == 2
    if has_two_answers and role == "outcome":
        _, event = sorted(answers, key=lambda word: word.casefold() in _YES)
        remedy = phrase("To count one of them, write I({} == {}).", quote(column), repr(event))
    elif has_two_answers and role == ROLE_NAMES["receipt"]:
        remedy = phrase("Recode it as 0 and 1.")
    else:
        remedy = phrase("Recode those values as numbers; if they mean 'missing', name them in {na_values}.{}", or_else)
    cause = f"The {role} {column!r} must be numeric, but holds {first_few(words)}."
    return DataError(Message("not_numeric", cause, remedy, about=column))


def infinite_values(column: str, n_rows: int) -> DataError:
    cause = f"{column!r} is infinite in {counted(n_rows, 'row')}."
    return DataError(cause, "Correct those values, or set them to missing.")


def bad_weights(column: str, n_rows: int) -> DataError:
    cause = f"The weights in {column!r} are negative or infinite in {counted(n_rows, 'row')}."
    return DataError(cause, "Correct them; a weight of zero leaves a row out.")


def unsupported_type(column: str, dtype: object) -> DataError:
    return DataError(f"Column {column!r} has type {dtype}, which cannot be analysed.", "Convert it to numbers or text.")


def date_as_covariate(column: str) -> DataError:
    """The error for a covariate of dates or times that is not inside C()."""
    return DataError(f"{unsupported_type(column, 'date or time')} If it is a category, write C({column}).")


def repeated_column(column: str, n_columns: int) -> DataError:
    return DataError(f"The data has {n_columns} columns named {column!r}.", "Rename or drop all but one.")


def no_rows() -> DataError:
    return DataError("The data has no rows.", "Check the file, or the filter that made it.")


def never_observed(column: str) -> DataError:
    cause = f"The covariate {column!r} is missing in every row."
    return DataError(Message("never_observed", cause, "Remove it from the formula.", about=column))


def nothing_left(tally: Tally) -> DataError:
    gaps = {**tally.unplaced, **tally.missing}
    if gaps:
        cause = f"Values are missing: {by_column(gaps)}. No complete row is left."
        remedy = "Remove or fill those columns."
        if tally.unplaced and tally.missing:
            remedy = "If each person has several rows, as in a long export, copy the design's columns to all of them."
        return DataError(cause, remedy, kind="nothing_left")
    return DataError("The data has no rows to analyse: all are empty or have a weight of zero, or a size of zero.")


def check_none_missing(tally: Tally, missing: str) -> None:
    if missing == "raise":
        remedy = phrase("Fill them in, or use {} or {}.", Setting("missing", "drop"), Setting("missing", "impute"))
        check_complete(tally.missing, remedy)


def check_matching_complete(missing: Mapping[str, int]) -> None:
    check_complete(missing, phrase("{order_by} needs the matching variables in every row. Fill them in."))


def check_complete(missing: Mapping[str, int], remedy: str | Phrase) -> None:
    if missing:
        raise DataError(f"Values are missing: {by_column(missing)}.", remedy, kind="missing_values")
