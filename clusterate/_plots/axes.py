"""What all plots share: the axes, the colours, and text that is drawn as it was written."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from clusterate._errors import ClusterateError, import_extra
from clusterate._messages import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:  # matplotlib is an extra, and slow to import
    Axes = Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
ACCENT = COLOURS[0]
PLAIN = "#555555"
FAINT = "#999999"
GROUP_COLOURS = (PLAIN, *COLOURS)  # the first group is the control
# Without these, a label that holds "$" or "_" would be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MANY_MARKS = 2000  # more than this are rasterized, to keep a PDF or SVG small

_WIDTH = 7.0  # inches
_TALLEST = 200.0  # inches


def axes_for(ax: Axes | None, height: float) -> Axes:
    """The caller's axes, or those of a new figure that is `height` inches tall."""
    if ax is not None:
        if not isinstance(ax, import_extra("matplotlib.axes", "plot", "Plotting").Axes):
            cause = f"ax must be one matplotlib Axes, not {type(ax).__name__}."
            raise ClusterateError(cause, "Leave it out to draw a new figure.")
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    _, created = pyplot.subplots(figsize=(_WIDTH, min(height, _TALLEST)), layout="constrained")
    created.spines[["top", "right"]].set_visible(False)
    return created


def wrapped(text: str, width: int, max_lines: int = 2) -> str:
    """The text in lines of `width` characters. If too long it loses its middle, as labels often differ at the end."""
    lines = textwrap.wrap(one_line(text), width)
    if len(lines) > max_lines:
        end = one_line(text).rstrip()[-width:]
        _, _, whole_words = end.partition(" ")
        last_line = "\N{HORIZONTAL ELLIPSIS}" + (whole_words or end[1:])
        lines = [*lines[: max_lines - 1], last_line]
    return "\n".join(lines)


def name_axes(ax: Axes, title: str, x: str, y: str = "") -> None:
    """Set the title and the labels of the two axes. The label `x` keeps its own line breaks."""
    ax.set_title(wrapped(title, 52), loc="left", fontsize="medium", fontweight="bold", **LITERAL)
    ax.set_xlabel("\n".join(wrapped(line, 56, 3) for line in x.split("\n")), **LITERAL)
    ax.set_ylabel(wrapped(y, 44), **LITERAL)


def add_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **placement: Any) -> None:
    # The labels are set afterwards, because matplotlib skips one that starts with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small", **placement)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=wrapped(label, 28), **LITERAL)


def add_legend_beside(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Add a legend to the right of the axes, where it hides no data."""
    add_legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
