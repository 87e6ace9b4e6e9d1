"""A randomization distribution, with the observed statistic and the draws that are as extreme."""

import numpy as np

from clusterate._arrays import Floats, Mask
from clusterate._plots.axes import ACCENT, COLOURS, Axes, add_legend, axes_for, name_axes
from clusterate._reporting.numbers import p_equals

_TAIL = 0.001  # share of the draws, at each end, that may not stretch the axis


def plot_null_distribution(
    ax: Axes | None, draws: Floats, is_extreme: Mask, observed: float, null: float, pvalue: float, exact: bool
) -> Axes:
    ax = axes_for(ax, 4.0)
    is_defined = ~np.isnan(draws)
    finite = draws[np.isfinite(draws)]
    low, high = np.quantile(finite, [_TAIL, 1 - _TAIL]) if len(finite) else (0.0, 0.0)
    reach = max(high - low, 1.0) / 2
    shown = np.clip(draws, low - reach, high + reach)
    edges = np.histogram_bin_edges(shown[is_defined], int(np.clip(np.sqrt(len(draws)), 15, 60)))
    parts = [shown[is_defined & ~is_extreme], shown[is_defined & is_extreme]]
    ordinary, extreme = (np.histogram(part, edges)[0] for part in parts)
    handles = [
        ax.stairs(ordinary, edges, fill=True, color="#BBBBBB", linewidth=0),
        ax.stairs(ordinary + extreme, edges, baseline=ordinary, fill=True, color=ACCENT, linewidth=0),
        ax.axvline(observed, color=COLOURS[1], linewidth=1.6),
    ]
    ax.set_ylim(0, 1.2 * max((ordinary + extreme).max(), 1))
    ax.locator_params(axis="y", integer=True)
    labels = ["Less extreme", "At least as extreme", f"Observed: {observed:.3g}"]
    add_legend(ax, handles, labels, loc="upper center", ncols=3, framealpha=1, edgecolor="none")
    unit = "Estimate less the null effect, over its standard error"
    if (shown != draws)[is_defined].any():
        unit += "\nThe end bars include the values beyond them"
    if not is_defined.all():
        unit += f"\n{np.count_nonzero(~is_defined):,} undefined values, not drawn, count as extreme"
    assignments = f"Number of assignments, of {'all ' * exact}{len(draws):,}{' drawn' * (not exact)}"
    name_axes(ax, f"Randomization test of effect {null:g}: {p_equals(pvalue)}", unit, assignments)
    return ax
