"""The checks that every key, group and covariate passes, whatever the function, engine or file."""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Cells, Ints, Labels, Moments, Request, Roster, as_number, label_text
from clusterate._design.labels import fold
from clusterate._errors import DataError
from clusterate._messages import Message, counted, first_few, phrase, warning
from clusterate._rows.missing_codes import Extremes, means_no_answer, missing_codes_in
from clusterate._rows.refusals import not_numeric

# Text that spells more distinct numbers than this is a measurement, not a set of categories.
_MAX_NUMERIC_CATEGORIES = 10
_MAX_BANDS = 25  # labels that begin with a digit, such as "10-14"
_STRAY_SHARE = 0.05
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)")
_MISSING_WORD = re.compile(
    r"#?n/a|na|n\.a\.?|none|null|nan|missing|\.[a-z_]?|\?+|-+|-(9+[78]?|8{2,}|7{2,})", re.IGNORECASE
)


def check_labels(column: str, labels: Labels, n_rows: Any = None, are_confirmed: bool = False) -> Iterator[Message]:
    """Warnings of the labels of blocks, clusters, subgroups or categories, or an error if they were rounded.

    `n_rows` has the rows behind each code, by default one.
    Labels `are_confirmed` as categories by C() or by their type, even those that look like missing values.
    """
    values, counts = _counted(labels, n_rows)
    _check_exact(column, values)
    if values.dtype.kind != "O":
        if not are_confirmed:
            yield from _numeric_codes(column, values, counts)
        return
    yield from _lookalikes(column, values)
    if not are_confirmed:
        yield from _missing_words(column, values, counts)


def _lookalikes(column: str, values: NDArray[Any]) -> Iterator[Message]:
    spellings: dict[object, list[str]] = {}
    for text in map(label_text, values):
        spellings.setdefault(_likeness(text), []).append(text)
    alike = [text for texts in spellings.values() if len(texts) > 1 for text in texts]
    if alike:
        shown = first_few(map(_visibly, alike), len(alike), limit=6)
        how = "by case or spaces, by leading zeros or a full stop, or by how a number or letter is written"
        cause = f"Labels of {column!r} differ only {how}: {shown}."
        remedy = "They were kept apart; if they mean the same, spell them alike and run this again."
        yield warning("lookalike_labels", cause, remedy, column)


def _visibly(text: str) -> str:
    """The text, in escapes if it would otherwise print exactly like its lookalike."""
    if unicodedata.is_normalized("NFKC", text):
        return text
    return ascii(text)[1:-1]


def _numeric_codes(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    """A warning of codes such as -99 among sorted labels. An id or an arm may well be 9, so that is let pass."""
    if values.dtype.kind in "if" and len(values) and Extremes(float(values[0]), float(values[-1])).end_in_a_code:
        is_judged = values != 9
        yield from missing_codes_in(column, values[is_judged].astype(float), counts[is_judged].astype(float))


def _counted(labels: Labels, n_rows: Any) -> tuple[NDArray[Any], Ints]:
    """The labels that some row has, and the number of rows that have each."""
    counts = np.bincount(labels.codes + 1, n_rows, minlength=len(labels.values) + 1)[1:].astype(np.intp)
    is_present = counts > 0
    return labels.values[is_present], counts[is_present]


def _check_exact(column: str, values: NDArray[Any]) -> None:
    if values.dtype.kind == "O":
        values = np.array([value for value in values if isinstance(value, float | np.floating)])
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise DataError(
            f"{column!r} holds infinite values, which are no labels.", "Correct them, or set them to missing."
        )
    if values.dtype.kind == "f" and np.abs(values).max(initial=0) >= 2.0 ** (np.finfo(values.dtype).nmant + 1):
        cause = f"The ids in {column!r} are too long for {values.dtype}, which may have rounded different ids to one."
        raise DataError(cause, "Get that column again from its source, as text or as integers.", kind="rounded_ids")


def _likeness(text: str) -> object:
    """A value that is equal for labels that look alike."""
    folded = fold(text)
    if not folded[:1].isalpha() and as_number(folded) is not None:
        return Decimal(folded)
    folded = folded.rstrip(".")
    return _PADDING.sub("", folded) if "0" in folded else folded


def _missing_words(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    words = {value: count for value, count in zip(values, counts, strict=True) if _is_missing_word(value)}
    if "+" in values.tolist():
        words.pop("-", None)  # beside a plus, a minus is a result
    if words:
        rows = counted(int(sum(words.values())), "row")
        cause = f"{column!r} holds {first_few(words)} in {rows}, which was taken as a label like any other."
        remedy = phrase("If it means 'missing', make it so, as with {na_values}; if not, rename it.")
        yield warning("missing_words", cause, remedy, column)


def _is_missing_word(value: object) -> bool:
    return isinstance(value, str) and len(value) < 16 and bool(_MISSING_WORD.fullmatch(value.strip()))


def check_roster(roster: Roster, request: Request) -> Iterator[Message]:
    """Warnings of the labels of the treatment, the blocks and the clusters."""
    yield from check_treatment(request.treatment.label, roster.treatment, request.options.control, roster.n_weighted)
    for column, labels in roster.keys.items():
        yield from check_labels(column, labels, roster.n_weighted)


def check_treatment(column: str, labels: Labels, control: object, n_rows: Any = None) -> Iterator[Message]:
    """Warnings of arms that look like missing values. `n_rows` is as in `check_labels`."""
    values, counts = _counted(labels, n_rows)
    if values.dtype.kind == "O":
        # The arms merge their own spellings, and a control that was named is meant, even if it is "None".
        is_judged = np.ones(len(values), dtype=bool)
        if control is not None:
            is_judged[:] = [fold(label_text(value)) != fold(str(control)) for value in values]
        yield from _missing_words(column, values[is_judged], counts[is_judged])
    else:
        yield from _numeric_codes(column, values, counts)


def check_cells(cells: Cells) -> Iterator[Message]:
    """Warnings of the labels of a grouping."""
    for column, labels in cells.labels.items():
        is_category = bool(cells.declared_orders.get(column))
        yield from check_labels(column, labels, cells.n_weighted, are_confirmed=is_category)


def check_magnitudes(moments: Moments) -> None:
    """Refuse columns whose squares, and the products of those, would overflow or vanish."""
    magnitudes = np.maximum(moments.mean.max(axis=1), -moments.mean.min(axis=1))
    if moments.covariance is not None:
        magnitudes += np.sqrt(np.abs(np.einsum("jaa->a", moments.covariance)) / len(moments.count))
    extreme = [
        column.name
        for column, magnitude in zip(moments.columns, magnitudes, strict=True)
        if column.role != "size" and magnitude and not 1e-60 < magnitude < 1e60
    ]
    if extreme:
        cause = f"The values of {first_few(extreme)} are too large or too small to square."
        raise DataError(cause, "Change their units.")


def check_categories(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    """A warning of words among a text covariate's numbers, or an error if it is really a number or a date."""
    texts = [label_text(value) for value in values]
    is_number = np.array([as_number(text) is not None for text in texts], dtype=bool)
    n_numbers = int(is_number.sum())
    stray_share = counts[~is_number].sum() / counts.sum()
    words = [text for text, numeric in zip(texts, is_number, strict=True) if not numeric]
    most_strays = 0.5 if any(map(means_no_answer, words)) else _STRAY_SHARE
    has_strays = n_numbers > 1 and 0 < stray_share < most_strays
    if has_strays or n_numbers > max(_MAX_NUMERIC_CATEGORIES, len(values) / 2):
        raise not_numeric(column, "covariate", values, may_be_category=True)
    if sum(word[:1].isdigit() for word in words) > max(_MAX_BANDS, len(values) / 2):
        cause = f"The covariate {column!r} is text that looks like dates or measurements ({first_few(words, limit=3)})."
        raise DataError(cause, f"Make it a number, such as an age. If it is a category, write C({column}).")
    if n_numbers > 1 and 0 < stray_share < 0.5 and not all(map(_is_missing_word, words)):
        yield warning(
            "words_among_numbers",
            f"The covariate {column!r} holds {first_few(words)} among its numbers, so it was used as categories.",
            phrase("C({}) confirms that; if those mean 'missing', name them in {na_values}.", column),
        )
