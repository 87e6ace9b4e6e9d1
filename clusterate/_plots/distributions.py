"""Each group's distribution of values, with a line at its mean."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._plots.axes import COLOURS, PLAIN, Axes, add_legend, axes_for, name_axes

_FEW_VALUES = 12


def plot_distributions(
    ax: Axes | None, value: Floats, weight: Floats, group: Ints, means: Sequence[tuple[str, float]], unit: str
) -> Axes:
    """A few distinct values get bars side by side, and more get outlines of histograms."""
    ax, handles, (distinct, codes) = axes_for(ax, 4.0), list[object](), np.unique(value, return_inverse=True)
    edges = np.histogram_bin_edges(value, int(np.clip(np.sqrt(len(value) / len(means)), 6, 40)))
    for index, ((_, mean), colour) in enumerate(zip(means, cycle((PLAIN, *COLOURS)), strict=False)):
        shares = weight * (group == index) / weight[group == index].sum()
        if len(distinct) <= _FEW_VALUES:
            places = np.arange(len(distinct)) + 0.8 * ((index + 0.5) / len(means) - 0.5)
            handles.append(ax.bar(places, np.bincount(codes, shares), 0.8 / len(means), color=colour))
            ax.set_xticks(range(len(distinct)), [f"{each:.4g}" for each in distinct])
        else:
            handles.append(ax.stairs(np.histogram(value, edges, weights=shares)[0], edges, color=colour, linewidth=1.5))
            ax.axvline(mean, color=colour, linewidth=1.2, linestyle="--")
    ax.yaxis.set_major_formatter("{x:.0%}")
    add_legend(ax, handles, [label for label, _ in means], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    name_axes(ax, "Outcomes by arm" + " (dashed: raw means)" * (len(distinct) > _FEW_VALUES), unit, "Share of the arm")
    return ax
