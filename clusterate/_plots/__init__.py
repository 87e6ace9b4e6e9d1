"""Draws plain arrays with matplotlib, which is imported on use. It fits nothing and changes no global setting."""

from clusterate._plots.axes import Axes
from clusterate._plots.curves import plot_curves
from clusterate._plots.distributions import plot_distributions
from clusterate._plots.forest import Forest, plot_forest
from clusterate._plots.intervals import Interval, plot_intervals
from clusterate._plots.null_distribution import plot_null_distribution
from clusterate._plots.scatter import plot_scatter
