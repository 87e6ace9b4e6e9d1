"""Where things go in a flow diagram and in a forest plot, whichever format draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from clusterate._reporting.document import Flow, ForestRow, Panel
from clusterate._reporting.layout import Page

_NARROWEST_BOX = 11  # em
_MOST_TICKS = 5
_MARGIN = 0.05  # of an axis, beyond its outermost values
_ROUND_RATIOS = (1, 2, 5)


def arms_fit_across(flow: Flow, page: Page) -> bool:
    """Whether each arm can have a column, with no word broken. If not, each has a row, and the stages run across."""
    boxes = list(chain.from_iterable(flow.columns))
    box_width = max(_least_width(boxes, page), _NARROWEST_BOX)
    return page.total([box_width] * len(flow.columns)) <= page.width


def stage_widths(flow: Flow, page: Page) -> list[float]:
    """The width of each stage's boxes where each arm has a row: room for its words, and a share of what is left.

    If there is too little, the stages with the longest words give way.
    """
    needed = [_least_width(stage, page) for stage in flow.stages]
    room = page.width - page.gap * (len(needed) - 1)
    widths = list(needed)
    narrowest_first = sorted(range(len(needed)), key=needed.__getitem__)
    for n_placed, stage in enumerate(narrowest_first):
        widths[stage] = min(needed[stage], room / (len(needed) - n_placed))
        room -= widths[stage]
    return [width + room / len(widths) for width in widths]


def _least_width(boxes: Sequence[Sequence[str]], page: Page) -> float:
    """The width of the boxes' longest word, with an em for their padding."""
    widths = []
    for title, *details in boxes:
        widths += [page.boldness * page.word_width(title), *map(page.word_width, details)]
    return max(widths) + 1


class Marks(NamedTuple):
    """Where a row's estimate and limits go on the axis, from 0 to 1. A limit that is off the axis is at its end."""

    estimate: float | None
    interval: tuple[float, float] | None
    is_open_below: bool
    is_open_above: bool


@dataclass(frozen=True)
class Axis:
    """The axis of a forest plot's panel. Its ends are logarithms if it is logarithmic."""

    low: float
    high: float
    is_log: bool

    @classmethod
    def of(cls, panel: Panel) -> "Axis":
        """The axis that holds the reference, and each estimate and limit that can be drawn."""
        values = [panel.reference]
        for row in panel.rows:
            values += [row.estimate, row.lower, row.upper]
        scaled = [_scaled(value, panel.is_log) for value in values]
        finite = [value for value in scaled if math.isfinite(value)]
        low = min(finite, default=0)
        high = max(finite, default=0)
        margin = _MARGIN * (high - low) or 1
        return cls(low - margin, high + margin, panel.is_log)

    def position(self, value: float) -> float:
        """The value's place, from 0 to 1."""
        share = (_scaled(value, self.is_log) - self.low) / (self.high - self.low)
        return min(max(share, 0), 1)

    def marks(self, row: ForestRow) -> Marks:
        estimate = None
        if math.isfinite(_scaled(row.estimate, self.is_log)):
            estimate = self.position(row.estimate)
        if math.isnan(row.lower) or math.isnan(row.upper):
            return Marks(estimate, None, False, False)
        lower = self.position(row.lower)
        upper = self.position(row.upper)
        return Marks(estimate, (lower, upper), is_open_below=lower == 0, is_open_above=upper == 1)

    def ticks(self) -> list[tuple[float, str]]:
        """The place and the label of a few round values."""
        if not self.is_log:
            values = _round_values(self.low, self.high)
        elif self.high - self.low < 1:
            values = _round_values(10**self.low, 10**self.high)
        else:
            values = _round_ratios(self.low, self.high)
        return [(self.position(value), f"{value:z,.6g}") for value in values]


def _scaled(value: float, is_log: bool) -> float:
    if not is_log or math.isnan(value):
        return value
    if value <= 0:
        return -math.inf
    return math.log10(value)


def _round_values(low: float, high: float) -> list[float]:
    """The multiples, between the ends, of the smallest round step that gives few enough."""
    least_step = (high - low) / _MOST_TICKS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(ratio * power for ratio in (*_ROUND_RATIOS, 10) if ratio * power >= least_step)
    return [step * multiple for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _round_ratios(low: float, high: float) -> list[float]:
    """Round values whose logarithms lie between the ends: 1, 2, 5, 10 and so on, or else only powers of ten."""
    if high - low > 2.5:
        return [10.0**power for power in _round_values(low, high) if power.is_integer() and abs(power) < 300]
    values = []
    for power in range(math.floor(low), math.ceil(high)):
        values += [ratio * 10.0**power for ratio in _ROUND_RATIOS]
    return [value for value in values if low <= math.log10(value) <= high]
