"""Histograms: of each group's values, and of the draws of a randomization test."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from clusterate._arrays import Floats, Ints, Mask
from clusterate._plots.axes import (
    ACCENT,
    COLOURS,
    GROUP_COLOURS,
    Axes,
    add_legend,
    add_legend_beside,
    axes_for,
    name_axes,
)
from clusterate._reporting.numbers import p_equals

_FEW_VALUES = 12
_BARS_WIDTH = 0.8  # of all the groups' bars at one value, where values are 1 apart
_TAIL = 0.001  # share of the draws, at each end, that may not stretch the axis


def plot_distributions(
    ax: Axes | None, value: Floats, weight: Floats, group: Ints, means: Sequence[tuple[str, float]], unit: str
) -> Axes:
    """The axes, with each group's distribution of values. `means` has each group's label and mean.

    A few distinct values get bars side by side. More get outlines of histograms, with a line at each mean.
    """
    ax = axes_for(ax, 4.0)
    n_groups = len(means)
    distinct, codes = np.unique(value, return_inverse=True)
    has_few_values = len(distinct) <= _FEW_VALUES
    n_bins = int(np.clip(np.sqrt(len(value) / n_groups), 6, 40))
    edges = np.histogram_bin_edges(value, n_bins)

    handles: list[object] = []
    colours = cycle(GROUP_COLOURS)
    for index, (_, mean) in enumerate(means):
        colour = next(colours)
        is_member = group == index
        shares = np.where(is_member, weight, 0) / weight[is_member].sum()
        if has_few_values:
            offset = _BARS_WIDTH * ((index + 0.5) / n_groups - 0.5)
            places = np.arange(len(distinct)) + offset
            handles.append(ax.bar(places, np.bincount(codes, shares), _BARS_WIDTH / n_groups, color=colour))
            ax.set_xticks(range(len(distinct)), [f"{level:.4g}" for level in distinct])
        else:
            heights, _ = np.histogram(value, edges, weights=shares)
            handles.append(ax.stairs(heights, edges, color=colour, linewidth=1.5))
            ax.axvline(mean, color=colour, linewidth=1.2, linestyle="--")

    ax.yaxis.set_major_formatter("{x:.0%}")
    add_legend_beside(ax, handles, [label for label, _ in means])
    title = "Outcomes by arm"
    if not has_few_values:
        title += " (dashed: raw means)"
    name_axes(ax, title, unit, "Share of the arm")
    return ax


def plot_null_distribution(
    ax: Axes | None, draws: Floats, is_extreme: Mask, observed: float, null: float, pvalue: float, exact: bool
) -> Axes:
    """The axes, with a randomization distribution, the observed statistic, and the draws that are as extreme."""
    ax = axes_for(ax, 4.0)
    is_defined = ~np.isnan(draws)
    shown = _clip_outliers(draws)
    n_bins = int(np.clip(np.sqrt(len(draws)), 15, 60))
    edges = np.histogram_bin_edges(shown[is_defined], n_bins)
    ordinary, _ = np.histogram(shown[is_defined & ~is_extreme], edges)
    extreme, _ = np.histogram(shown[is_defined & is_extreme], edges)

    handles = [
        ax.stairs(ordinary, edges, fill=True, color="#BBBBBB", linewidth=0),
        ax.stairs(ordinary + extreme, edges, baseline=ordinary, fill=True, color=ACCENT, linewidth=0),
        ax.axvline(observed, color=COLOURS[1], linewidth=1.6),
    ]
    ax.set_ylim(0, 1.2 * max((ordinary + extreme).max(), 1))
    ax.locator_params(axis="y", integer=True)
    labels = ["Less extreme", "At least as extreme", f"Observed: {observed:.3g}"]
    add_legend(ax, handles, labels, loc="upper center", ncols=3, framealpha=1, edgecolor="none")

    x_label = "Estimate less the null effect, over its standard error"
    if (shown != draws)[is_defined].any():
        x_label += "\nThe end bars include the values beyond them"
    if not is_defined.all():
        x_label += f"\n{np.count_nonzero(~is_defined):,} undefined values, not drawn, count as extreme"
    total = f"all {len(draws):,}" if exact else f"{len(draws):,} drawn"
    title = f"Randomization test of effect {null:g}: {p_equals(pvalue)}"
    name_axes(ax, title, x_label, f"Number of assignments, of {total}")
    return ax


def _clip_outliers(draws: Floats) -> Floats:
    """The draws, with any that lie beyond the bulk by more than half its range moved in to that distance."""
    finite = draws[np.isfinite(draws)]
    low = 0.0
    high = 0.0
    if len(finite) > 0:
        low, high = np.quantile(finite, [_TAIL, 1 - _TAIL])
    reach = max(high - low, 1.0) / 2
    return np.clip(draws, low - reach, high + reach)
