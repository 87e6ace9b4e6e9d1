"""What an engine hands back after reading the rows, and the input rules that every engine words alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._errors import DataError, counted, first_few, warn
from clusterate._formula import quote
from clusterate._limits import MAX_ARRAY_VALUES, MAX_COVARIATE_COLUMNS
from clusterate._reduction.groups import Ints
from clusterate._reduction.labels import Labels, as_number, label_text, lookalikes, means_no_answer
from clusterate._reduction.moments import Moments

# Text that spells more distinct numbers than this is a measurement, not a set of categories.
_MAX_NUMERIC_CATEGORIES = 10
_MAX_BANDS = 25  # labels that begin with a digit, such as "10-14"
_STRAY_SHARE = 0.05


@dataclass
class Tally:
    """Counts of rows that were left out or filled in, by column."""

    unplaced: dict[str, int] = field(default_factory=dict)  # no treatment, block, cluster or weight
    missing: dict[str, int] = field(default_factory=dict)  # no outcome or covariate
    imputed: dict[str, int] = field(default_factory=dict)
    n_unplaced: int = 0
    n_zero_weight: int = 0


@dataclass(frozen=True, eq=False)
class Cells:
    """Moments for each combination of treatment, block, cluster and subgroup labels.

    The columns of `moments` are the covariates, the outcomes, and then the `order_by` columns.
    A cell whose rows all lack an outcome or covariate is kept, with no weight, so that its loss can be reported.
    """

    treatment: Labels
    keys: Mapping[str, Labels]
    moments: Moments
    incomplete: Ints  # rows left out of each cell for a missing outcome or covariate
    covariates: tuple[str, ...]
    tally: Tally
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def indicator_name(column: str) -> str:
    return f"{column}[missing]"


def check_size(n_covariates: int, n_values: int = 0, cause: str = "") -> None:
    """Refuse a covariate matrix, or cross-products, before they are allocated."""
    if n_covariates > MAX_COVARIATE_COLUMNS:
        raise DataError(
            f"The covariates expand to {n_covariates:,} columns{cause}, and the limit is {MAX_COVARIATE_COLUMNS:,}. "
            "Remove ids from the covariates, merge rare categories, and put blocks after the bar."
        )
    if n_values > MAX_ARRAY_VALUES:
        raise DataError(
            f"{counted(n_covariates, 'covariate column')} would take {n_values * 8e-9:,.0f} GB on these data, and the "
            f"limit is {MAX_ARRAY_VALUES * 8e-9:,.0f} GB. Use fewer covariates, or merge rare categories."
        )


def not_numeric(column: str, role: str, values: NDArray[Any]) -> DataError:
    words = [label_text(value) for value in values if as_number(value) is None]
    if not words:
        in_formula = f", or write I({quote(column)}.astype(float))" if role in ("outcome", "covariate") else ""
        return DataError(
            f"The {role} {column!r} holds numbers stored as text. Convert it, as with pd.to_numeric(){in_formula}."
        )
    return DataError(
        f"The {role} {column!r} must be numeric, but holds {first_few(words)}. Recode those values as numbers; "
        "if they mean 'missing', name them in na_values= when reading the file."
    )


def check_categories(column: str, values: NDArray[Any], counts: Ints) -> None:
    """Refuse to make dummies of a text covariate that is really a number."""
    texts = [label_text(value) for value in values]
    is_number = np.array([as_number(text) is not None for text in texts], dtype=bool)
    n_numbers, stray_share = int(is_number.sum()), counts[~is_number].sum() / counts.sum()
    words = [text for text, numeric in zip(texts, is_number, strict=True) if not numeric]
    has_strays = n_numbers > 1 and 0 < stray_share < (0.5 if any(map(means_no_answer, words)) else _STRAY_SHARE)
    if has_strays or n_numbers > max(_MAX_NUMERIC_CATEGORIES, len(values) / 2):
        raise numbers_as_categories(column, values)
    if sum(word[:1].isdigit() for word in words) > max(_MAX_BANDS, len(values) / 2):
        raise DataError(
            f"The covariate {column!r} is text that looks like dates or measurements ({first_few(words, limit=3)}). "
            f"Make it a number, such as an age. If it is a category, write C({column})."
        )
    if n_numbers > 1 and 0 < stray_share < 0.5:
        warn(
            f"The covariate {column!r} holds {first_few(words)} among its numbers, so it was used as categories. "
            f"C({column}) confirms that; if those mean 'missing', name them in na_values= when reading the file."
        )
    for message in lookalikes(column, values):
        warn(message)


def numbers_as_categories(column: str, values: NDArray[Any]) -> DataError:
    return DataError(f"{not_numeric(column, 'covariate', values)} If it is a category, write C({column}).")


def infinite_values(column: str, n_rows: int) -> DataError:
    return DataError(
        f"{column!r} is infinite in {counted(n_rows, 'row')}. Correct those values, or set them to missing."
    )


def bad_weights(column: str, n_rows: int) -> DataError:
    return DataError(
        f"The weights in {column!r} are negative or infinite in {counted(n_rows, 'row')}. "
        "Correct them; a weight of zero leaves a row out."
    )


def unsupported_type(column: str, dtype: object) -> DataError:
    return DataError(f"Column {column!r} has type {dtype}, which cannot be analysed. Convert it to numbers or text.")


def repeated_column(column: str, n_columns: int) -> DataError:
    return DataError(f"The data has {n_columns} columns named {column!r}. Rename or drop all but one.")


def no_rows() -> DataError:
    return DataError("The data has no rows. Check the file, or the filter that made it.")


def never_observed(column: str) -> DataError:
    return DataError(f"The covariate {column!r} is missing in every row. Remove it from the formula.")


def nothing_left(tally: Tally) -> DataError:
    if gaps := tally.unplaced | tally.missing:
        return _values_missing(gaps, "No complete row is left. Remove or fill those columns.")
    return DataError("The data has no rows to analyse: all are empty or have a weight of zero.")


def check_none_missing(tally: Tally, missing: str) -> None:
    if missing == "raise":
        check_complete(tally.missing, "Fill them in, or use missing='drop' or missing='impute'.")


def check_matching_complete(missing: Mapping[str, int]) -> None:
    check_complete(missing, "order_by= needs the matching variables in every row. Fill them in.")


def check_complete(missing: Mapping[str, int], remedy: str) -> None:
    if missing:
        raise _values_missing(missing, remedy)


def _values_missing(missing: Mapping[str, int], remedy: str) -> DataError:
    return DataError(f"Values are missing: {by_column(missing)}. {remedy}")


def by_column(counts: Mapping[str, int], limit: int = 8) -> str:
    parts = [f"{column!r} in {counted(count, 'row')}" for column, count in counts.items()]
    return ", ".join(parts[:limit]) + (f" and {len(parts) - limit} more columns" if len(parts) > limit else "")
