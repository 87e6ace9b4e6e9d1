"""Numbers as they are printed."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from clusterate._reporting.document import NumberCell

ABSENT = NumberCell("-")


class Scale:
    """Formats numbers in one unit to the decimals that show three digits of the smallest standard error."""

    def __init__(self, std_errs: Iterable[float]) -> None:
        smallest = min((value for value in std_errs if 0 < value < math.inf), default=1.0)
        self.decimals = 2 - math.floor(math.log10(smallest))

    def __call__(self, value: float) -> NumberCell:
        if not math.isfinite(value):
            return ABSENT if math.isnan(value) else NumberCell(value)
        if -7 <= self.decimals <= 7 and abs(value) < 1e15:
            return fixed(value, self.decimals + 1 if self.decimals in (1, 2) else max(self.decimals, 0))
        digits = math.floor(math.log10(abs(value))) + self.decimals if value else 0
        return NumberCell(f"{value:z.{min(max(digits, 2), 12)}e}")

    def interval(self, lower: float, upper: float) -> NumberCell:
        if 0 < 1e6 * lower < upper < math.inf and upper > 10.0 ** (
            6 - self.decimals
        ):  # a ratio that is all but unknown
            return NumberCell(f"[{lower:.2e}, {upper:.2e}]")
        return ABSENT if math.isnan(lower) else NumberCell(f"[{self(lower)}, {self(upper)}]")


class Rounding:
    """For a paper: the decimals that were asked for, or else those that show two digits of a third of the error."""

    def __init__(self, std_errs: Iterable[float], digits: int | None, factor: float = 1.0) -> None:
        smallest = min((factor * value for value in std_errs if 0 < value < math.inf), default=1.0)
        self.factor, self.decimals = (
            factor,
            max(1 - math.floor(math.log10(smallest / 3)), 0) if digits is None else digits,
        )

    def __call__(self, value: float) -> NumberCell:
        value *= self.factor
        return (
            NumberCell(f"{value:.2e}")
            if value and (self.decimals > 12 or 1e9 < abs(value) < math.inf)
            else fixed(value, min(self.decimals, 12))
        )

    def with_interval(self, row: Mapping[str, Any]) -> NumberCell:
        if math.isnan(row["ci_lower"]):
            return self(row["estimate"])
        return NumberCell(f"{self(row['estimate'])} ({self(row['ci_lower'])} to {self(row['ci_upper'])})")


def fixed(value: float, decimals: int = 2) -> NumberCell:
    return ABSENT if math.isnan(value) else NumberCell(f"{value:z.{decimals}{'f' if abs(value) < 1e15 else 'e'}}")


def count(value: float) -> NumberCell:
    return ABSENT if math.isnan(value) else NumberCell(f"{int(value):,}")


def span(low: int, high: int) -> str:
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def degrees(df: float) -> NumberCell:
    if not math.isfinite(df):
        return ABSENT if math.isnan(df) else NumberCell("inf")
    return fixed(df, 0 if df >= 1000 or abs(df - round(df)) < 1e-9 else 1)


def probability(pvalue: float) -> NumberCell:
    return NumberCell("<0.001") if pvalue < 0.001 else fixed(pvalue, 3)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def interval_heading(alpha: float) -> str:
    return f"{level(alpha)} interval"


def p_equals(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def assignments(number: int, exact: bool) -> str:
    return f"all {number:,}" if exact else f"{number:,} random"
