"""Estimates and their intervals, one to a row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from clusterate._plots.axes import ACCENT, FAINT, LITERAL, PLAIN, Axes, axes_for, name_axes, wrapped


@dataclass(frozen=True)
class Interval:
    label: str
    estimate: float
    lower: float
    upper: float
    stands_out: bool = False
    headings: tuple[str, ...] = ()  # outermost first; each is shown once, above the run of rows that share it


def plot_intervals(
    ax: Axes | None, intervals: Sequence[Interval], title: str, unit: str, are_ratios: bool = False
) -> Axes:
    rows = _with_headings(intervals)
    labels = [wrapped(row if isinstance(row, str) else row.label, 30) for row in rows]
    row_height = 0.38 if any("\n" in label for label in labels) else 0.28
    ax = axes_for(ax, 1.4 + row_height * max(len(rows), 3))
    if are_ratios:
        _use_log_axis(ax, intervals)
    ax.axvline(int(are_ratios), color=FAINT, linewidth=0.8, zorder=1)
    for position, row in enumerate(rows):
        if isinstance(row, Interval):
            _draw(ax, position, row)
    ax.set_yticks(range(len(rows)), labels, **LITERAL)
    for label, row in zip(ax.get_yticklabels(), rows, strict=False):  # shared axes may show no labels
        label.set_fontweight("bold" if isinstance(row, str) else "normal")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    name_axes(ax, title, unit)
    return ax


def _use_log_axis(ax: Axes, intervals: Sequence[Interval]) -> None:
    """With plain numbers for ticks, where matplotlib would write powers of ten."""
    from matplotlib import ticker

    ends = [1.0, *(end for row in intervals for end in (row.lower, row.upper) if 0 < end < math.inf)]
    span = max(ends) / min(ends)
    ax.set_xscale("log")
    steps = (1, 1.5, 2, 3, 5, 7) if span < 12 else (1, 2, 5) if span < 500 else (1,)
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]) if span < 4 else ticker.LogLocator(subs=steps)
    )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _with_headings(intervals: Sequence[Interval]) -> list[Interval | str]:
    rows: list[Interval | str] = []
    above: tuple[str, ...] = ()
    for interval in intervals:
        headings = interval.headings
        rows += [heading for depth, heading in enumerate(headings, 1) if headings[:depth] != above[:depth]]
        above = headings
        rows.append(interval)
    return rows


def _draw(ax: Axes, position: int, row: Interval) -> None:
    if math.isnan(row.estimate):
        place, backing = ax.get_yaxis_transform(), {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
        ax.text(
            0.02, position, "not estimable", transform=place, va="center", color=PLAIN, style="italic", bbox=backing
        )
        return
    colour, width = (ACCENT, 2.4) if row.stands_out else (PLAIN, 1.3)
    ax.plot([row.lower, row.upper], [position, position], color=colour, linewidth=width, solid_capstyle="butt")
    ax.plot([row.estimate], [position], "D" if row.stands_out else "o", color=colour, markersize=5.5)
