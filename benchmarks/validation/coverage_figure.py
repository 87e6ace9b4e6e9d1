"""Draw every cell of the coverage grid, from the saved results."""

from pathlib import Path

import pandas as pd
from coverage_grid import COV_TYPES
from coverage_misses import TARGET
from grid_populations import DESIGNS
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from recording import RESULTS

FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "coverage.png"
COLOURS = {0.1: "#0072B2", 0.5: "#E69F00", 1.0: "#A5236E"}
MARKERS = {"constant": "o", "grows with size": "^", "covariates": "s", "binary": "x", "skewed": "+"}
FLOOR = 70  # lower coverage is drawn at the floor, to keep the region of the target legible


def draw_cells(axes: Axes, cells: pd.DataFrame, values: pd.Series, counts: list[int]) -> None:
    kind = cells["effect"].where(cells["outcome"] == "normal", cells["outcome"])
    for (cv, name), group in cells.groupby(["size_cv", kind]):
        x = group["clusters"].map(counts.index) + 0.24 * (list(COLOURS).index(cv) - 1)
        style = {"color": COLOURS[cv], "markerfacecolor": "none", "markersize": 4.5, "clip_on": False}
        axes.plot(x, values[group.index], MARKERS[name], **style)
    axes.set_xticks(range(len(counts)), map(str, counts))
    axes.set_xlim(-0.6, len(counts) - 0.4)
    axes.spines[["top", "right"]].set_visible(False)


def draw(grid: pd.DataFrame) -> Figure:
    counts = sorted(grid["clusters"].unique())
    figure = Figure(figsize=(14, 10.5), layout="constrained")
    panels = figure.subplots(len(COV_TYPES) + 1, len(DESIGNS), sharex=True, sharey="row")
    for column, (layout, arms) in zip(panels.T, DESIGNS, strict=True):
        cells = grid[(grid["layout"] == layout) & (grid["arms"] == arms)]
        column[0].set_title(f"{layout}\n{arms}", fontsize=11)
        for axes, cov_type in zip(column[:-1], COV_TYPES, strict=True):
            axes.axhline(95, color="0.3", linewidth=0.8)
            axes.axhline(TARGET, color="0.3", linewidth=0.8, linestyle=":")
            draw_cells(axes, cells, cells[f"{cov_type}_coverage"].clip(lower=FLOOR), counts)
            axes.set_ylim(FLOOR - 1, 101)
            axes.set_yticks([FLOOR, 80, 90, 95, 100], [f"≤{FLOOR}", "80", "90", "95", "100"])
        column[-1].set_yscale("log")
        column[-1].axhline(1, color="0.3", linewidth=0.8)
        draw_cells(column[-1], cells, cells["design_bm_length"] / cells["CR2_length"], counts)
        column[-1].set_xlabel("clusters")
    for axes, cov_type in zip(panels[:-1, 0], COV_TYPES, strict=True):
        axes.set_ylabel(f"{cov_type}{' (default)' * (cov_type == 'design_bm')}\ncoverage, %")
    panels[-1, 0].set_ylabel("mean length,\ndesign_bm / CR2")
    panels[-1, 0].set_yticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
    panels[-1, 0].minorticks_off()
    keys = [Line2D([], [], color=colour, linewidth=5, label=f"size CV {cv:g}") for cv, colour in COLOURS.items()]
    labels = {"constant": "constant effect", "grows with size": "effect grows with size"}
    keys += [
        Line2D([], [], color="0.2", marker=marker, markerfacecolor="none", linestyle="", label=labels.get(name, name))
        for name, marker in MARKERS.items()
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(f"95% intervals in {len(grid)} simulated populations (solid line 95%, dotted line {TARGET}%)")
    return figure


if __name__ == "__main__":
    FIGURE.parent.mkdir(exist_ok=True)
    draw(pd.read_csv(RESULTS / "coverage_grid.csv")).savefig(FIGURE, dpi=110)
