"""Pairs of nearby units under Mahalanobis distance."""

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._errors import import_extra

# The matching algorithm takes integers; this keeps nine digits of the distances.
_RESOLUTION = 1e9
MAX_MATCHED_CLUSTERS = 1_000  # time grows at least as the cube, and the solver cannot be interrupted
MAX_EXACT_NEIGHBOURS = 1_000
_LARGEST_PART = 100  # a set that is too large to match exactly is halved down to this


def whiten(points: Floats, reference: slice = slice(None)) -> Floats:
    """(units, k) coordinates in which Euclidean distance is Mahalanobis distance, leaving out flat directions.

    The mean and covariance are those of the units in `reference`.
    """
    centred = points - points[reference].mean(axis=0)
    spread = centred[reference].std(axis=0)
    varies = spread > 1e-13 * np.abs(points).max(axis=0)
    scaled = centred[:, varies] / spread[varies]
    _, singular_values, directions = np.linalg.svd(scaled[reference], full_matrices=False)
    is_kept = singular_values > 1e-7 * singular_values.max(initial=0.0)
    n_reference = len(scaled[reference])
    return scaled @ directions[is_kept].T / singular_values[is_kept] * np.sqrt(n_reference - 1)


def optimal_pairs(points: Floats) -> Ints:
    """(pairs, 2) positions that minimize the total Euclidean distance. Of an odd number, one is left out."""
    rustworkx = import_extra("rustworkx", "matching", "Matching on several variables")
    first, second = np.triu_indices(len(points), k=1)
    edges = zip(first.tolist(), second.tolist(), _closeness(points).tolist(), strict=True)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(points)))
    graph.add_edges_from(list(edges))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    pairs = sorted(sorted(pair) for pair in matching)
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)


def _closeness(points: Floats) -> Ints:
    """A positive whole weight for every two points, in the order of `np.triu_indices`, that falls with distance."""
    from scipy.spatial.distance import pdist

    n_points, n_dimensions = points.shape
    n_pairs = n_points * (n_points - 1) // 2
    distances = pdist(points) if n_dimensions else np.zeros(n_pairs)
    longest = distances.max(initial=0.0) or 1.0
    return np.rint(_RESOLUTION * (2 - distances / longest)).astype(np.int64)


def pairs_on_a_line(values: Floats) -> Ints:
    """`optimal_pairs` for one variable, where neighbours in sorted order are best. The pairs rise with the values."""
    order = np.argsort(values, kind="stable")
    if len(order) % 2:
        # Only a unit with an even number below it can be the best to leave out. For each such unit, add up the
        # distances within the pairs below it and within those above it.
        gaps = np.diff(values[order])
        total_below = np.cumsum([0.0, *gaps[::2]])
        total_above = np.cumsum([0.0, *gaps[::-2]])[::-1]
        left_out = 2 * np.argmin(total_below + total_above)
        order = np.delete(order, left_out)
    return order.reshape(-1, 2)


def neighbour_order(points: Floats, largest_exact: int = MAX_EXACT_NEIGHBOURS) -> Ints:
    """An order of whitened points in which the 1st and 2nd are close, the 3rd and 4th, and so on.

    Exact matching takes cubic time, so a larger set is first halved along its widest direction.
    """
    n_points, n_dimensions = points.shape
    if n_points <= largest_exact:
        matched = optimal_pairs(points).ravel()
        unmatched = np.setdiff1d(np.arange(n_points), matched)
        return np.concatenate([matched, unmatched])

    order = np.arange(n_points)
    if n_dimensions:
        widest = np.argmax(points.var(axis=0))
        order = np.argsort(points[:, widest], kind="stable")
    n_in_first_half = n_points // 4 * 2  # even, so that the second half's pairs stay in step
    halves = np.split(order, [n_in_first_half])
    return np.concatenate([half[neighbour_order(points[half], _LARGEST_PART)] for half in halves])
