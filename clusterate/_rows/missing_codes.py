"""Numbers such as -99 and 999 that stand far from a column's other values. They are named, and never changed."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from clusterate._design import Floats
from clusterate._messages import Message, counted, phrase, warning

_POSITIVE = [9, *(int(lead * n + last) for n in range(1, 8) for lead, last in ("99", "98", "97", "88", "77"))]
CODES = tuple(sorted(float(sign * code) for code in _POSITIVE for sign in (1, -1)))

Extremes = tuple[float, float]


def _is_far(code: float, others: Extremes) -> bool:
    low, high = others
    return code < 0 <= low or max(low - code, code - high) > (high - low) * (3 if abs(code) < 10 else 1)


def missing_code_warnings(
    column: str,
    extremes: Extremes,
    find_others: Callable[[], Extremes],
    count: Callable[[Sequence[float]], Sequence[int]],
) -> Iterator[Message]:
    """The two functions, for the extremes of the other values and for the rows of each code, are seldom called."""
    if not set(extremes) & set(CODES):
        return
    others = find_others()
    if not (others[0] <= others[1] and any(end in CODES and _is_far(end, others) for end in extremes)):
        return
    far = [code for code in CODES if extremes[0] <= code <= extremes[1] and _is_far(code, others)]
    found = " and ".join(f"{code:.0f} in {counted(n, 'row')}" for code, n in zip(far, count(far), strict=True) if n)
    cause = f"{column!r} is {found}, and otherwise {others[0]:.4g} to {others[1]:.4g}. That was taken as a value."
    yield warning("missing_codes", cause, phrase("If it means 'missing', make it so, as with {na_values}."), column)


def missing_codes_in(column: str, values: Floats, counts: Floats | None = None) -> Iterator[Message]:
    """`counts` has the rows behind each value, by default one."""

    def extremes(among: Floats) -> Extremes:
        return float(np.fmin.reduce(among, initial=np.inf)), float(np.fmax.reduce(among, initial=-np.inf))

    def count(codes: Sequence[float]) -> list[int]:
        return [int(np.sum((values == code) * (1 if counts is None else counts))) for code in codes]

    return missing_code_warnings(column, extremes(values), lambda: extremes(values[~np.isin(values, CODES)]), count)
