"""Estimates and their intervals, one to a row: a labelled list of them, or a forest plot of the blocks' effects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clusterate._arrays import Floats
from clusterate._plots.axes import ACCENT, FAINT, LITERAL, MANY_MARKS, PLAIN, Axes, axes_for, name_axes, wrapped

_LABEL_WIDTH = 30  # characters
_TWO_LINE_ROW = 0.38  # inches
_MOST_NAMED = 40  # more blocks than this are ranked by their effect, and not named


@dataclass(frozen=True)
class Interval:
    """An estimate with its limits, and how its row is shown."""

    label: str
    estimate: float
    lower: float
    upper: float
    stands_out: bool = False
    headings: tuple[str, ...] = ()  # outermost first; each is shown once, above the run of rows that share it


@dataclass(frozen=True, eq=False)
class Forest:
    """The effect in each block."""

    name: Callable[[int], str]
    estimate: Floats
    margin: Floats  # half an interval's length; NaN where there is none
    weight: Floats


def plot_intervals(
    ax: Axes | None, intervals: Sequence[Interval], title: str, unit: str, are_ratios: bool = False
) -> Axes:
    """The axes, with a row for each interval and a line at no effect. Ratios are on a logarithmic axis."""
    rows = _with_headings(intervals)
    labels = []
    for row in rows:
        label = row if isinstance(row, str) else row.label
        labels.append(wrapped(label, _LABEL_WIDTH))
    ax = axes_for(ax, 1.4 + _row_height(labels, one_line=0.28) * max(len(rows), 3))

    no_effect = 0
    if are_ratios:
        no_effect = 1
        _use_log_axis(ax, intervals)
    ax.axvline(no_effect, color=FAINT, linewidth=0.8, zorder=1)
    for position, row in enumerate(rows):
        if isinstance(row, Interval):
            _draw_interval(ax, position, row)

    ax.set_yticks(range(len(rows)), labels, **LITERAL)
    for tick_label, row in zip(ax.get_yticklabels(), rows, strict=False):  # shared axes may show no labels
        weight = "bold" if isinstance(row, str) else "normal"
        tick_label.set_fontweight(weight)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    name_axes(ax, title, unit)
    return ax


def _row_height(labels: Sequence[str], one_line: float) -> float:
    """The height of every row in inches, which is `one_line` unless a label wraps."""
    if any("\n" in label for label in labels):
        return _TWO_LINE_ROW
    return one_line


def _with_headings(intervals: Sequence[Interval]) -> list[Interval | str]:
    """The intervals, each after those of its headings that the one above does not share."""
    rows: list[Interval | str] = []
    above: tuple[str, ...] = ()
    for interval in intervals:
        for depth, heading in enumerate(interval.headings, start=1):
            if interval.headings[:depth] != above[:depth]:
                rows.append(heading)
        rows.append(interval)
        above = interval.headings
    return rows


def _use_log_axis(ax: Axes, intervals: Sequence[Interval]) -> None:
    """Make the x axis logarithmic, with plain numbers for ticks where matplotlib would write powers of ten."""
    from matplotlib import ticker

    ends = [1.0]
    for interval in intervals:
        ends += [end for end in (interval.lower, interval.upper) if 0 < end < math.inf]
    span = max(ends) / min(ends)

    locator: ticker.Locator
    if span < 4:
        locator = ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    elif span < 12:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    elif span < 500:
        locator = ticker.LogLocator(subs=(1, 2, 5))
    else:
        locator = ticker.LogLocator(subs=(1,))
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _draw_interval(ax: Axes, position: int, interval: Interval) -> None:
    """Draw a bar with a mark at the estimate, or say that there is none."""
    if math.isnan(interval.estimate):
        ax.text(
            0.02,
            position,
            "not estimable",
            transform=ax.get_yaxis_transform(),
            va="center",
            color=PLAIN,
            style="italic",
            bbox={"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1},
        )
        return
    if interval.stands_out:
        colour = ACCENT
        width = 2.4
        marker = "D"
    else:
        colour = PLAIN
        width = 1.3
        marker = "o"
    ends = [interval.lower, interval.upper]
    ax.plot(ends, [position, position], color=colour, linewidth=width, solid_capstyle="butt")
    ax.plot([interval.estimate], [position], marker, color=colour, markersize=5.5)


def plot_forest(ax: Axes | None, blocks: Forest, pooled: Interval, title: str, unit: str) -> Axes:
    """The axes, with the blocks' effects in rows 1, 2, ... above a diamond for the pooled effect."""
    n_blocks = len(blocks.estimate)
    is_named = n_blocks <= _MOST_NAMED
    if is_named:
        ticks = list(range(1, n_blocks + 1))
        labels = [wrapped(blocks.name(block), _LABEL_WIDTH) for block in range(n_blocks)]
        height = 2.2 + _row_height(labels, one_line=0.24) * n_blocks
        y_label = "Block"
    else:
        ticks = [1] + [round(n_blocks * quarter / 4) for quarter in range(1, 5)]
        labels = [f"{tick:,}" for tick in ticks]
        height = 6.0
        y_label = "Blocks, ranked by their effect"
    ax = axes_for(ax, height)

    ax.axvline(0, color=FAINT, linewidth=0.8, zorder=1)
    ax.axvline(pooled.estimate, color=ACCENT, linewidth=1, linestyle="--", zorder=4)
    _draw_blocks(ax, blocks, is_named)

    step = max(1.0, n_blocks / 25)  # in rows, so that the diamond stays visible among many
    pooled_row = n_blocks + 1.5 * step
    corners = [pooled.lower, pooled.estimate, pooled.upper, pooled.estimate]
    ax.fill(corners, pooled_row + step * np.array([0, -0.35, 0, 0.35]), color=ACCENT, linewidth=1.5, zorder=5)

    ax.set_yticks([*ticks, pooled_row], [*labels, pooled.label], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(pooled_row + step, 1 - 0.8 * step)
    name_axes(ax, title, unit, y_label)
    return ax


def _draw_blocks(ax: Axes, blocks: Forest, is_named: bool) -> None:
    """Draw each block's interval, and a square whose area is its weight. Unnamed blocks are ranked, and fainter."""
    n_blocks = len(blocks.estimate)
    if is_named:
        order = np.arange(n_blocks)
        colour = PLAIN
        width = 1.2
        largest_area = 70
    else:
        order = np.argsort(blocks.estimate, kind="stable")
        colour = FAINT
        width = 0.6
        largest_area = 14
    estimate = blocks.estimate[order]
    margin = blocks.margin[order]
    row = np.arange(1, n_blocks + 1)
    rasterized = n_blocks > MANY_MARKS

    has_interval = np.isfinite(margin)
    lower = (estimate - margin)[has_interval]
    upper = (estimate + margin)[has_interval]
    ax.hlines(row[has_interval], lower, upper, color=colour, linewidth=width, rasterized=rasterized)
    area = largest_area * np.maximum(blocks.weight[order] / blocks.weight.max(), 0.08)
    ax.scatter(estimate, row, area, PLAIN, marker="s", linewidths=0, zorder=3, rasterized=rasterized)
