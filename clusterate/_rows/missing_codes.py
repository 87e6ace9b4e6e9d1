"""Codes that enter an analysis as quantities: -99 or 999 far from a column's other values, and labelled ones.

They are named in a warning, and never changed.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterate._design import Floats, Labels, as_number, label_text
from clusterate._formula import quote
from clusterate._messages import Message, Phrase, counted, first_few, phrase, warning

_NO_ANSWER = re.compile(
    r"[-?.]+|n[/.]?a\.?|dk|unknown|absent|no (answer|response|data)|(missing|refus|do(n.?t| not) know)\w*.*"
    r"|not (applicable|answered|asked|stated|known|available|tested)",
    re.IGNORECASE,
)


def _usual_codes() -> tuple[float, ...]:
    """9, and runs such as 99, 998, 9997, 88 and 777 of up to eight digits; each with either sign."""
    positive = [9.0]
    for n_leading in range(1, 8):
        positive += [float(lead * n_leading + last) for lead, last in ("99", "98", "97", "88", "77")]
    return tuple(sorted([*positive, *(-code for code in positive)]))


CODES = _usual_codes()


class Extremes(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, values: Floats) -> "Extremes":
        """The least and the greatest that are not NaN. With no such value, `low` exceeds `high`."""
        return cls(float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf)))

    @property
    def end_in_a_code(self) -> bool:
        return self.low in CODES or self.high in CODES

    @property
    def span_a_code(self) -> bool:
        """Whether some of the values could be codes at all."""
        return any(self.low <= code <= self.high for code in CODES)


def far_codes(extremes: Extremes, others: Extremes) -> list[float]:
    """The codes within a column's extremes that stand far from its other values; none unless an extreme is one."""
    if not others.low <= others.high:
        return []
    if not any(end in CODES and _is_far(end, others) for end in extremes):
        return []
    return [code for code in CODES if extremes.low <= code <= extremes.high and _is_far(code, others)]


def _is_far(code: float, others: Extremes) -> bool:
    """Whether it is the only negative value, or further from the others than they spread; a 9, three times as far."""
    if code < 0 <= others.low:
        return True
    distance = max(others.low - code, code - others.high)
    spreads = 3 if abs(code) < 10 else 1
    return distance > spreads * (others.high - others.low)


def far_code_warning(column: str, n_rows: Mapping[float, int], others: Extremes) -> Message:
    """The warning for far codes, given the rows that hold each."""
    codes = " and ".join(f"{code:.0f} in {counted(count, 'row')}" for code, count in n_rows.items() if count)
    cause = f"{column!r} is {codes}, and otherwise {others.low:.4g} to {others.high:.4g}. That was taken as a value."
    return warning("missing_codes", cause, phrase("If it means 'missing', make it so, as with {na_values}."), column)


def missing_codes_in(column: str, values: Floats, counts: Floats | None = None) -> Iterator[Message]:
    """A warning if these values hold far codes. `counts` has the rows behind each value, by default one."""
    extremes = Extremes.of(values)
    if not extremes.end_in_a_code:
        return
    others = Extremes.of(values[~np.isin(values, CODES)])
    if counts is None:
        counts = np.ones(len(values))
    n_rows = {code: int(counts[values == code].sum()) for code in far_codes(extremes, others)}
    if n_rows:
        yield far_code_warning(column, n_rows, others)


def means_no_answer(text: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(text.strip()))


def unanswered_codes(value_labels: Mapping[Any, str]) -> dict[float, str]:
    """The numbers whose labels mean "no answer", with those labels."""
    unanswered = {}
    for code, meaning in value_labels.items():
        number = as_number(code)
        if number is not None and means_no_answer(str(meaning)):
            unanswered[number] = str(meaning)
    return unanswered


def labelled_codes_in(
    column: str, values: Floats, value_labels: Mapping[Any, str], is_covariate: bool, remedy: str | Phrase = ""
) -> Iterator[Message]:
    """A warning if the labels show that some values mean "no answer", or that a covariate's are categories.

    `remedy` says how to declare categories, where there is no formula to write C() in.
    """
    meanings = {as_number(code): str(meaning) for code, meaning in value_labels.items()}
    present = np.unique(values[~np.isnan(values)]).tolist()
    no_answer = unanswered_codes(value_labels)
    unanswered = {code: no_answer[code] for code in present if code in no_answer}
    if unanswered:
        n_rows = int(np.isin(values, list(unanswered)).sum())
        yield _no_answer_warning(column, unanswered, n_rows, "analysed as numbers")
    elif is_covariate and len(present) > 2 and all(code in meanings for code in present):
        listed = first_few(meanings[code] for code in present)
        cause = f"The covariate {column!r} holds labelled codes ({listed}), and was used as one number."
        in_formula = f"If they are categories, write C({quote(column)}); if not, I(1 * {quote(column)})."
        yield warning("labelled_codes", cause, remedy or in_formula)


def unanswered_labels_in(column: str, labels: Labels, value_labels: Mapping[Any, str]) -> Iterator[Message]:
    """A warning if some blocks, clusters or arms have a code that is labelled as "no answer"."""
    no_answer = unanswered_codes(value_labels)
    if not no_answer:
        return
    unanswered = {}
    n_rows = 0
    counts = np.bincount(labels.codes + 1, minlength=len(labels.values) + 1)[1:]
    for value, count in zip(labels.values, counts.tolist(), strict=True):
        code = as_number(value)
        if count and code is not None and code in no_answer:
            unanswered[code] = no_answer[code]
            n_rows += count
    if unanswered:
        yield _no_answer_warning(column, unanswered, n_rows, "taken as labels like any other")


def _no_answer_warning(column: str, meanings: Mapping[float, str], n_rows: int, use: str) -> Message:
    codes = first_few(f"{label_text(code)} ({meaning})" for code, meaning in meanings.items())
    cause = f"{column!r} holds the codes {codes} in {counted(n_rows, 'row')}, which were {use}."
    return warning("missing_codes", cause, phrase("If they mean 'missing', name them in {na_values}."))
