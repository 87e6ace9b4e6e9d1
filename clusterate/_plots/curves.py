"""Curves of a probability, with one point marked."""

from collections.abc import Mapping, Sequence

from clusterate._arrays import Floats
from clusterate._plots.axes import ACCENT, FAINT, PLAIN, Axes, add_legend, axes_for, name_axes


def plot_curves(
    ax: Axes | None,
    x: Floats,
    curves: Mapping[str, Sequence[float]],
    point: tuple[float, float],
    names: tuple[str, str, str],
) -> Axes:
    """The first curve is the main one. `names` has the title and the labels of the two axes."""
    ax, handles = axes_for(ax, 4.0), []
    for values, (colour, style) in zip(curves.values(), ((ACCENT, "-"), (PLAIN, "--")), strict=False):
        handles += ax.plot(x, values, style, color=colour)
    ax.axhline(point[1], color=FAINT, linewidth=0.6)
    ax.axvline(point[0], color=FAINT, linewidth=0.6)
    ax.plot(*point, "o", color=ACCENT)
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter("{x:.0%}")
    add_legend(ax, handles, list(curves), loc="best", frameon=False)
    name_axes(ax, *names)
    return ax
