"""A forest plot: the blocks' effects above the pooled effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clusterate._arrays import Floats
from clusterate._plots.axes import ACCENT, FAINT, LITERAL, MANY_MARKS, PLAIN, Axes, axes_for, name_axes, wrapped
from clusterate._plots.intervals import Interval

_MOST_NAMED = 40  # more blocks than this are ranked by their effect, and not named


@dataclass(frozen=True, eq=False)
class Forest:
    name: Callable[[int], str]
    estimate: Floats
    margin: Floats  # half an interval's length; NaN where there is none
    weight: Floats


def plot_forest(ax: Axes | None, blocks: Forest, pooled: Interval, title: str, unit: str) -> Axes:
    n = len(blocks.estimate)
    is_named = n <= _MOST_NAMED
    labels = [wrapped(blocks.name(block), 30) for block in range(n if is_named else 0)]
    row_height = 0.38 if any("\n" in label for label in labels) else 0.24
    ax = axes_for(ax, 2.2 + row_height * n if is_named else 6.0)
    order = np.arange(n) if is_named else np.argsort(blocks.estimate, kind="stable")
    estimate, margin, rank = blocks.estimate[order], blocks.margin[order], np.arange(1, n + 1)

    ax.axvline(0, color=FAINT, linewidth=0.8, zorder=1)
    ax.axvline(pooled.estimate, color=ACCENT, linewidth=1, linestyle="--", zorder=4)
    shown, rasterized = np.isfinite(margin), n > MANY_MARKS
    colour, width, largest = (PLAIN, 1.2, 70) if is_named else (FAINT, 0.6, 14)
    ends = (estimate - margin)[shown], (estimate + margin)[shown]
    ax.hlines(rank[shown], *ends, color=colour, linewidth=width, rasterized=rasterized)
    area = largest * np.maximum(blocks.weight[order] / blocks.weight.max(), 0.08)
    ax.scatter(estimate, rank, area, PLAIN, marker="s", linewidths=0, zorder=3, rasterized=rasterized)

    step = max(1.0, n / 25)
    foot = n + 1.5 * step
    corners = [pooled.lower, pooled.estimate, pooled.upper, pooled.estimate]
    ax.fill(corners, foot + step * np.array([0, -0.35, 0, 0.35]), color=ACCENT, linewidth=1.5, zorder=5)
    ticks = list(rank) if is_named else [1, *(round(n * quarter / 4) for quarter in range(1, 5))]
    ax.set_yticks([*ticks, foot], [*(labels or (f"{tick:,}" for tick in ticks)), pooled.label], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(foot + step, 1 - 0.8 * step)
    name_axes(ax, title, unit, "Block" if is_named else "Blocks, ranked by their effect")
    return ax
