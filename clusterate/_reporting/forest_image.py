"""A forest plot as an image, by matplotlib: labels on the left, intervals in the middle, and figures on the right."""

import io
import textwrap
from typing import Any

from clusterate._errors import import_extra
from clusterate._messages import one_line
from clusterate._reporting.document import Forest, Panel
from clusterate._reporting.figures import Axis

_DOTS_PER_INCH = 160
_WIDTH = 6.6  # inches, as are the next four
_LINE = 0.135
_BETWEEN_ROWS = 0.07
_AXIS = 0.44
_TALLEST = 200.0
_LABEL_WIDTH = 38  # characters
_COLOUR = "#0072B2"
# Without parse_math, a label that holds "$" would be read as mathematics.
_TEXT: dict[str, Any] = {"fontsize": 8.5, "parse_math": False, "usetex": False}


def as_png(forest: Forest) -> bytes:
    """The panels, one above the other, each with its own axis. Without matplotlib it raises an ImportError."""
    figure_module = import_extra("matplotlib.figure", "plot", "The forest plot")
    heights = [sum(_row_heights(panel)) for panel in forest.panels]
    height = min(sum(heights) + _AXIS * len(heights) + 0.1, _TALLEST)
    figure = figure_module.Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.subplots(len(heights), height_ratios=heights, squeeze=False)
    for (ax,), panel in zip(axes, forest.panels, strict=True):
        _draw(ax, panel)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    return image.getvalue()


def can_draw(forest: Forest) -> bool:
    """Whether matplotlib is installed, and its font has every letter of the labels."""
    try:
        import_extra("matplotlib.figure", "plot", "The forest plot")
    except ImportError:
        return False
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    texts = [panel.axis_label for panel in forest.panels]
    texts += [row.label for panel in forest.panels for row in panel.rows]
    return all(font.get_char_index(ord(letter)) for letter in set(one_line("".join(texts))))


def _lines(label: str) -> list[str]:
    return textwrap.wrap(one_line(label), _LABEL_WIDTH) or [""]


def _row_heights(panel: Panel) -> list[float]:
    return [_LINE * len(_lines(row.label)) + _BETWEEN_ROWS for row in panel.rows]


def _draw(ax: Any, panel: Panel) -> None:
    """Draw on axes that run from 0 to 1 across, as `Axis` places things, and in inches downwards."""
    axis = Axis.of(panel)
    ax.axvline(axis.position(panel.reference), color="#999999", linewidth=0.8, zorder=1)
    top = 0.0
    for row, height in zip(panel.rows, _row_heights(panel), strict=True):
        middle = top + height / 2
        top += height
        weight = "bold" if row.is_heading else "normal"
        ax.text(-0.03, middle, "\n".join(_lines(row.label)), ha="right", va="center", fontweight=weight, **_TEXT)
        ax.text(1.03, middle, "\n".join(_lines(row.text)), va="center", **_TEXT)
        marks = axis.marks(row)
        if marks.interval is not None:
            ax.plot(marks.interval, [middle, middle], color=_COLOUR, linewidth=1.6, solid_capstyle="butt")
        for place, marker, is_shown in ((0, "<", marks.is_open_below), (1, ">", marks.is_open_above)):
            if is_shown:
                ax.plot([place], [middle], marker, color=_COLOUR, markersize=4.5, clip_on=False)
        if marks.estimate is not None:
            ax.plot([marks.estimate], [middle], "s", color=_COLOUR, markersize=4.5)

    ticks = axis.ticks()
    ax.set_xticks([place for place, _ in ticks], [label for _, label in ticks], **_TEXT)
    ax.set(xlim=(0, 1), ylim=(top, 0), yticks=[])
    ax.set_xlabel(textwrap.shorten(one_line(panel.axis_label), 60, placeholder="..."), labelpad=2, **_TEXT)
    ax.spines[["top", "right", "left"]].set_visible(False)
