"""A report's forest plot as an image: labels on the left, intervals in the middle, and their figures on the right."""

import io
import math

from clusterate._errors import import_extra
from clusterate._plots.axes import ACCENT, FAINT, LITERAL, Axes, wrapped
from clusterate._plots.intervals import use_log_axis
from clusterate._reporting import Forest, Panel

_DOTS_PER_INCH = 160
_WIDTH = 6.6  # inches
_ROW = 0.21
_AXIS = 0.46
_TALLEST = 200.0
_POINTS = 8.5
_LABEL_WIDTH = 36  # characters


def as_png(forest: Forest) -> bytes:
    """The panels, one above the other, each with its own axis."""
    figure_module = import_extra("matplotlib.figure", "plot", "The forest plot")
    heights = [_row_height(panel) * len(panel.rows) for panel in forest.panels]
    height = min(sum(heights) + _AXIS * len(heights) + 0.1, _TALLEST)
    figure = figure_module.Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.subplots(len(heights), height_ratios=heights, squeeze=False)
    for (ax,), panel in zip(axes, forest.panels, strict=True):
        _draw(ax, panel)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    return image.getvalue()


def _row_height(panel: Panel) -> float:
    has_two_lines = any("\n" in wrapped(row.label, _LABEL_WIDTH) for row in panel.rows)
    return 1.6 * _ROW if has_two_lines else _ROW


def _draw(ax: Axes, panel: Panel) -> None:
    ends = [end for row in panel.rows for end in (row.lower, row.estimate, row.upper) if math.isfinite(end)]
    if panel.is_log:
        use_log_axis(ax, ends)
    ax.axvline(panel.reference, color=FAINT, linewidth=0.8, zorder=1)
    for position, row in enumerate(panel.rows):
        ax.plot([row.lower, row.upper], [position, position], color=ACCENT, linewidth=1.6, solid_capstyle="butt")
        ax.plot([row.estimate], [position], "s", color=ACCENT, markersize=4.5)
        place = ax.get_yaxis_transform()
        ax.text(1.03, position, row.text, transform=place, va="center", fontsize=_POINTS, **LITERAL)

    labels = [wrapped(row.label, _LABEL_WIDTH) for row in panel.rows]
    ax.set_yticks(range(len(labels)), labels, fontsize=_POINTS, **LITERAL)
    for tick_label, row in zip(ax.get_yticklabels(), panel.rows, strict=True):
        if row.is_heading:
            tick_label.set_fontweight("bold")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize=_POINTS - 1)
    ax.set_xlabel(wrapped(panel.axis_label, 52, 1), fontsize=_POINTS - 1, labelpad=2, **LITERAL)
    ax.spines[["top", "right", "left"]].set_visible(False)
