"""The checks that every key, group and covariate passes, whatever the function, engine or file."""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Ints, Labels, Pieces, Request, as_number, label_text
from clusterate._design.labels import fold
from clusterate._errors import DataError
from clusterate._messages import Message, counted, first_few, phrase, warning
from clusterate._rows.missing_codes import missing_codes_in
from clusterate._rows.refusals import bad_weights, not_numeric

# Text that spells more distinct numbers than this is a measurement, not a set of categories.
_MAX_NUMERIC_CATEGORIES = 10
_MAX_BANDS = 25  # labels that begin with a digit, such as "10-14"
_STRAY_SHARE = 0.05
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)")
_MISSING_WORD = re.compile(
    r"#?n/a|na|n\.a\.?|none|null|nan|missing|\.[a-z_]?|\?+|-+|-(9+[78]?|8{2,}|7{2,})", re.IGNORECASE
)
_NO_ANSWER = re.compile(
    r"[-?.]+|n[/.]?a\.?|dk|unknown|absent|no (answer|response|data)|(missing|refus|do(n.?t| not) know)\w*.*"
    r"|not (applicable|answered|asked|stated|known|available|tested)",
    re.IGNORECASE,
)


def check_labels(column: str, labels: Labels, n_rows: Any = None, are_confirmed: bool = False) -> Iterator[Message]:
    """For blocks, clusters, subgroups and categories. `n_rows` is the rows behind each code, by default one.

    Labels `are_confirmed` as categories by C() or by their type, even those that look like missing values.
    """
    values, counts = _counted(labels, n_rows)
    _check_exact(column, values)
    if values.dtype.kind != "O":
        if not are_confirmed:
            yield from _numeric_codes(column, values, counts)
        return
    spellings: dict[object, list[str]] = {}
    for text in map(label_text, values):
        spellings.setdefault(_likeness(text), []).append(text)
    if alike := [text for texts in spellings.values() if len(texts) > 1 for text in texts]:
        shown = [text if unicodedata.is_normalized("NFKC", text) else ascii(text)[1:-1] for text in alike[:6]]
        how = "by case or spaces, by leading zeros or a full stop, or by how a number or letter is written"
        cause = f"Labels of {column!r} differ only {how}: {first_few(shown, len(alike), limit=6)}."
        remedy = "They were kept apart; if they mean the same, spell them alike and run this again."
        yield warning("lookalike_labels", cause, remedy, column)
    if not are_confirmed:
        yield from _missing_words(column, values, counts)


def _numeric_codes(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    """An id or an arm may well be 9."""
    if values.dtype.kind in "if":
        yield from missing_codes_in(column, values[values != 9].astype(float), counts[values != 9].astype(float))


def _counted(labels: Labels, n_rows: Any) -> tuple[NDArray[Any], Ints]:
    counts = np.bincount(labels.codes + 1, n_rows, minlength=len(labels.values) + 1)[1:].astype(np.intp)
    return labels.values[counts > 0], counts[counts > 0]


def _check_exact(column: str, values: NDArray[Any]) -> None:
    if values.dtype.kind == "O":
        values = np.array([value for value in values if isinstance(value, float | np.floating)])
    if values.dtype.kind == "f" and np.abs(values).max(initial=0) >= 2.0 ** (np.finfo(values.dtype).nmant + 1):
        cause = f"The ids in {column!r} are too long for {values.dtype}, which may have rounded different ids to one."
        raise DataError(cause, "Get that column again from its source, as text or as integers.", kind="rounded_ids")


def _likeness(text: str) -> object:
    folded = fold(text)
    if not folded[:1].isalpha() and as_number(folded) is not None:
        return Decimal(folded)
    folded = folded.rstrip(".")
    return _PADDING.sub("", folded) if "0" in folded else folded


def _missing_words(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    found = {value: count for value, count in zip(values, counts, strict=True) if _is_missing_word(value)}
    if "+" in values.tolist():
        found.pop("-", None)
    if found:
        rows = counted(int(sum(found.values())), "row")
        cause = f"{column!r} holds {first_few(found)} in {rows}, which was taken as a label like any other."
        remedy = phrase("If it means 'missing', make it so, as with {na_values}; if not, rename it.")
        yield warning("missing_words", cause, remedy, column)


def _is_missing_word(value: object) -> bool:
    return isinstance(value, str) and len(value) < 16 and bool(_MISSING_WORD.fullmatch(value.strip()))


def check_pieces(pieces: Pieces, request: Request) -> Iterator[Message]:
    moments, options, n_rows = pieces.moments, request.options, pieces.n_rows
    largest = np.maximum(np.maximum(moments.mean.max(axis=1), -moments.mean.min(axis=1)), 0.0)
    sizes = largest + (0.0 if moments.covariance is None else np.sqrt(np.abs(moments.variance).max(axis=1)))
    if extreme := [c.name for c, size in zip(moments.columns, sizes, strict=True) if size and not 1e-60 < size < 1e60]:
        cause = f"The values of {first_few(extreme)} are too large or too small to square."
        raise DataError(cause, "Change their units.")
    if options.cluster_size is not None:
        size = pieces.numbers(options.cluster_size)
        if n_bad := int(n_rows[(size < 0) | np.isinf(size)].sum()):
            raise bad_weights(options.cluster_size, n_bad)
    if pieces.treatment.values.dtype.kind == "O":
        # The arms merge their own spellings, and a control that was named is meant, even if it is "None".
        values, counts = _counted(pieces.treatment, n_rows)
        is_treated = [
            fold(label_text(value)) != fold(str(options.control)) or options.control is None for value in values
        ]
        yield from _missing_words(request.treatment.label, values[is_treated], counts[is_treated])
    else:
        yield from _numeric_codes(request.treatment.label, *_counted(pieces.treatment, n_rows))
    for name in dict.fromkeys((*request.formula.block, *request.formula.cluster, *(f.label for f in request.grouping))):
        is_category = name not in request.design_columns and bool(pieces.declared_orders.get(name))
        yield from check_labels(name, pieces.keys[name], n_rows, are_confirmed=is_category)


def means_no_answer(text: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(text.strip()))


def check_categories(column: str, values: NDArray[Any], counts: Ints) -> Iterator[Message]:
    """Refuse to make dummies of a text covariate that is really a number."""
    texts = [label_text(value) for value in values]
    is_number = np.array([as_number(text) is not None for text in texts], dtype=bool)
    n_numbers, stray_share = int(is_number.sum()), counts[~is_number].sum() / counts.sum()
    words = [text for text, numeric in zip(texts, is_number, strict=True) if not numeric]
    has_strays = n_numbers > 1 and 0 < stray_share < (0.5 if any(map(means_no_answer, words)) else _STRAY_SHARE)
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
