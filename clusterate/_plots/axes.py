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
ACCENT, PLAIN, FAINT = COLOURS[0], "#555555", "#999999"
# Without these, a label that holds "$" or "_" would be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MANY_MARKS = 2000  # more than this are rasterized, to keep a PDF or SVG small

_WIDTH, _TALLEST = 7.0, 200.0  # inches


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
    """Text that is too long loses its middle, because labels often differ only at the end."""
    lines = textwrap.wrap(one_line(text), width)
    if len(lines) > max_lines:
        end = one_line(text).rstrip()[-width:]
        lines[max_lines - 1 :] = ["\N{HORIZONTAL ELLIPSIS}" + (end.partition(" ")[2] or end[1:])]
    return "\n".join(lines)


def name_axes(ax: Axes, title: str, x: str, y: str = "") -> None:
    ax.set_title(wrapped(title, 52), loc="left", fontsize="medium", fontweight="bold", **LITERAL)
    ax.set_xlabel("\n".join(wrapped(line, 56, 3) for line in x.split("\n")), **LITERAL)
    ax.set_ylabel(wrapped(y, 44), **LITERAL)


def add_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **placement: Any) -> None:
    # The labels are set afterwards, because matplotlib skips one that starts with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small", **placement)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=wrapped(label, 28), **LITERAL)
