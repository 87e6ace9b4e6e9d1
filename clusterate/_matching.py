"""Pairs of nearby units under Mahalanobis distance."""

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._errors import import_extra

# The matching algorithm takes integers; this keeps nine digits of the distances.
_RESOLUTION = 1e9
MAX_MATCHED_CLUSTERS = 1_000  # time grows at least as the cube, and the solver cannot be interrupted
MAX_EXACT_NEIGHBOURS = 1_000
_PIECE = 100


def whiten(points: Floats, reference: slice = slice(None)) -> Floats:
    """(units, k) coordinates in which Euclidean distance is Mahalanobis distance, leaving out flat directions.

    The mean and covariance are those of the units in `reference`.
    """
    centred = points - points[reference].mean(axis=0)
    spread = centred[reference].std(axis=0)
    varies = spread > 1e-13 * np.abs(points).max(axis=0)
    scaled = centred[:, varies] / spread[varies]
    _, lengths, directions = np.linalg.svd(scaled[reference], full_matrices=False)
    kept = lengths > 1e-7 * lengths.max(initial=0.0)
    return scaled @ directions[kept].T / lengths[kept] * np.sqrt(len(scaled[reference]) - 1)


def optimal_pairs(points: Floats) -> Ints:
    """(pairs, 2) positions that minimize the total Euclidean distance. Of an odd number, one is left out."""
    from scipy.spatial.distance import pdist

    rustworkx = import_extra("rustworkx", "matching", "Matching on several variables")
    distances = pdist(points) if points.shape[1] else np.zeros(len(points) * (len(points) - 1) // 2)
    closeness = np.rint(_RESOLUTION * (2 - distances / (distances.max(initial=0.0) or 1.0))).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(points)))
    first, second = np.triu_indices(len(points), k=1)
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), closeness.tolist(), strict=True)))
    matched = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(map(sorted, matched)), dtype=np.intp).reshape(-1, 2)


def pairs_on_a_line(values: Floats) -> Ints:
    """`optimal_pairs` for one variable, where neighbours in sorted order are best. The pairs rise with the values."""
    order = np.argsort(values, kind="stable")
    if len(order) % 2:
        # Only a unit with an even number below it can be the best to leave out.
        gaps = np.diff(values[order])
        below, above = np.cumsum([0.0, *gaps[::2]]), np.cumsum([0.0, *gaps[::-2]])[::-1]
        order = np.delete(order, 2 * np.argmin(below + above))
    return order.reshape(-1, 2)


def neighbour_order(points: Floats, largest_exact: int = MAX_EXACT_NEIGHBOURS) -> Ints:
    """An order of whitened points in which the 1st and 2nd are close, the 3rd and 4th, and so on.

    Exact matching takes cubic time, so a larger set is first halved along its widest direction.
    """
    if len(points) <= largest_exact:
        matched = optimal_pairs(points).ravel()
        return np.concatenate([matched, np.setdiff1d(np.arange(len(points)), matched)])
    order = np.arange(len(points))
    if points.shape[1]:
        order = np.argsort(points[:, np.argmax(points.var(axis=0))], kind="stable")
    halves = np.split(order, [len(points) // 4 * 2])
    return np.concatenate([half[neighbour_order(points[half], _PIECE)] for half in halves])
