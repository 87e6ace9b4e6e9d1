"""Points by group, with a line at each group's mean."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._plots.axes import COLOURS, MANY_MARKS, PLAIN, Axes, add_legend, axes_for, name_axes

_MARKERS = "o^sDvPX<"
_LOG_RATIO = 50  # of the largest size to the smallest
_FEW_SIZES = 30
_LAYERS = 20


def plot_scatter(
    ax: Axes | None,
    size: Floats,
    value: Floats,
    group: Ints,
    means: Sequence[tuple[str, float]],
    names: tuple[str, str, str],
) -> Axes:
    """`means` has each group's label and mean, and `names` the title and the labels of the two axes."""
    ax = axes_for(ax, max(4.4, 1 + 0.22 * len(means)))
    n = len(size)
    is_crowded = n > MANY_MARKS
    look = {"markersize": np.clip(60 / np.sqrt(n), 1.5, 6), "alpha": np.clip(40 / np.sqrt(n), 0.25, 0.8)}
    styles = list(zip(means, cycle((PLAIN, *COLOURS)), cycle(_MARKERS), strict=False))
    is_whole = bool((size == np.round(size)).all())
    if is_whole and np.ptp(size) <= _FEW_SIZES:
        size = size + 0.5 * ((group + 0.5) / len(means) - 0.5)  # side by side, or they would hide each other
    # In a crowd the groups take turns, or the last one would hide the rest.
    n_layers = _LAYERS if is_crowded else 1
    for layer in range(n_layers):
        for index, (_, colour, marker) in enumerate(styles):
            members = np.flatnonzero(group == index)[layer::n_layers]
            ax.plot(size[members], value[members], marker, color=colour, mew=0, rasterized=is_crowded, **look)
    handles = []
    for (_, mean), colour, marker in styles:
        ax.axhline(mean, color=colour, linewidth=1.2, linestyle="--", zorder=3)
        handles += ax.plot([], [], marker=marker, color=colour, linewidth=1.2, linestyle="--")
    if size.max() > _LOG_RATIO * size.min():
        ax.set_xscale("log")
    elif is_whole:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    add_legend(ax, handles, [label for label, _ in means], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    name_axes(ax, *names)
    return ax
