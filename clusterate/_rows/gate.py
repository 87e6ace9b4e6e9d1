"""The checks that every key, group and covariate passes, whatever the function, engine or file."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Ints, Pieces, Request, as_number, label_text
from clusterate._design.labels import fold
from clusterate._errors import DataError
from clusterate._messages import Message, first_few, phrase, warning
from clusterate._rows.refusals import bad_weights, not_numeric

# Text that spells more distinct numbers than this is a measurement, not a set of categories.
_MAX_NUMERIC_CATEGORIES = 10
_MAX_BANDS = 25  # labels that begin with a digit, such as "10-14"
_STRAY_SHARE = 0.05
_NO_ANSWER = re.compile(
    r"[-?.]+|n[/.]?a\.?|dk|unknown|absent|no (answer|response|data)|(missing|refus|do(n.?t| not) know)\w*.*"
    r"|not (applicable|answered|asked|stated|known|available|tested)",
    re.IGNORECASE,
)


def check_labels(column: str, values: NDArray[Any]) -> Iterator[Message]:
    """For the distinct labels of blocks, clusters, subgroups or categories."""
    if values.dtype.kind == "f" and np.abs(values).max(initial=0) >= 2.0 ** (np.finfo(values.dtype).nmant + 1):
        cause = f"The ids in {column!r} are too long for {values.dtype}, which may have rounded different ids to one."
        raise DataError(cause, "Read that column again as text or as integers.", kind="rounded_ids")
    spellings: dict[str, list[str]] = {}
    for text in map(label_text, values if values.dtype.kind == "O" else ()):
        spellings.setdefault(fold(text).lstrip("0"), []).append(text)
    if alike := [text for texts in spellings.values() if len(texts) > 1 for text in texts]:
        yield warning(
            "lookalike_labels",
            f"Labels of {column!r} differ only by case or spaces, or by leading zeros: {first_few(alike, limit=6)}.",
            "They were kept apart; if they mean the same, spell them alike and run this again.",
        )


def check_pieces(pieces: Pieces, request: Request) -> Iterator[Message]:
    moments, options, is_live = pieces.moments, request.options, pieces.n_rows > 0
    largest = np.maximum(np.maximum(moments.mean.max(axis=1), -moments.mean.min(axis=1)), 0.0)
    sizes = largest + (0.0 if moments.covariance is None else np.sqrt(np.abs(moments.variance).max(axis=1)))
    if extreme := [c.name for c, size in zip(moments.columns, sizes, strict=True) if size and not 1e-60 < size < 1e60]:
        cause = f"The values of {first_few(extreme)} are too large or too small to square."
        raise DataError(cause, "Change their units.")
    if options.cluster_size is not None:
        size = pieces.numbers(options.cluster_size)
        if n_bad := int(pieces.n_rows[(size < 0) | np.isinf(size)].sum()):
            raise bad_weights(options.cluster_size, n_bad)
        is_live &= size > 0
        if not is_live.any():
            cause = f"The cluster size {options.cluster_size!r} is zero in every row."
            raise DataError(cause, "Give each cluster's size.")
    for name in dict.fromkeys((*request.formula.block, *request.formula.cluster, options.by)):
        if name is not None:
            yield from check_labels(name, pieces.keys[name].take(is_live).present)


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
    if n_numbers > 1 and 0 < stray_share < 0.5:
        yield warning(
            "words_among_numbers",
            f"The covariate {column!r} holds {first_few(words)} among its numbers, so it was used as categories.",
            phrase("C({}) confirms that; if those mean 'missing', name them in {na_values}.", column),
        )
