"""Optimal pairs of clusters, numbered so that neighbouring pairs are alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._errors import ClusterateError, DataError, DesignError, warning_once
from clusterate._matching import MAX_MATCHED_CLUSTERS, neighbour_order, optimal_pairs, pairs_on_a_line, whiten
from clusterate._messages import Message, counted, first_few, warning
from clusterate._planning.baseline import cluster_means, less_group_means, read_matching_variable
from clusterate._planning.roster import Roster, named_columns, names_nothing, read_roster

_MAX_NAMED = 10  # clusters without a pair


def match_pairs(
    data: Any,
    *,
    on: str | Sequence[str],
    cluster: str | Sequence[str] | None = None,
    block: str | Sequence[str] | None = None,
) -> Any:
    """Pair clusters so that the sum of the Mahalanobis distances within pairs is as small as it can be.

    Pairs are numbered from 1, and pairs 1 and 2, 3 and 4, ... are close to each other, as `MatchedPairsATE` needs.
    Of an odd number of clusters, the one whose absence gives the best pairs gets no pair, and a warning names it.
    Drop its rows, or put it in a pair, and then call ``assign(data, cluster=..., block="pair", rng=...)``.

    Parameters
    ----------
    data : table or path
        A pandas, Polars or Arrow table, or a file's path, with a row for each cluster or for each person.
    on : str or list of str
        Numeric baseline columns, whose cluster means are matched. One column works at any size. Several need the
        "matching" extra, and at most 1,000 clusters in a block.
    cluster : str or list of str, optional
        The column or columns that identify a cluster. By default each row is one.
    block : str or list of str, optional
        Pair only clusters of the same block. Distances then use the covariance within blocks.

    Returns
    -------
    Series
        Each row's pair: a Polars or Arrow column for such a table, and otherwise a pandas Series on the data's index.
    """
    if names_nothing(on):
        raise ClusterateError("on= names no column.", "Give the baseline columns to match on.")
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        columns = named_columns(roster.table, "on", on)
        _check_two_clusters(roster)
        points = _coordinates(roster, columns, notes)
        _check_size(roster, points.shape[1])

        members_by_block = np.split(np.arange(roster.n_clusters), roster.blocks.starts[1:])
        pairs_by_block = [members[_best_pairs(points[members])] for members in members_by_block]
        pairs = _in_neighbour_order(pairs_by_block, points)

        pair_of_cluster = np.full(roster.n_clusters, -1)
        pair_of_cluster[pairs] = np.arange(len(pairs))[:, None]
        if pair_of_cluster.min() < 0:
            centres = points[pairs].mean(axis=1)
            notes.append(_unpaired_warning(roster, pair_of_cluster, centres, points))
        return roster.column("pair", range(1, len(pairs) + 1), pair_of_cluster)


def _check_two_clusters(roster: Roster) -> None:
    """Refuse data in which no pair can be made."""
    if roster.blocks.sizes.max() < 2:
        subject = "No block has" if roster.has_block_columns else "The data does not have"
        raise DesignError(f"{subject} two clusters to pair.", "Check cluster= and block=.")


def _check_size(roster: Roster, n_dimensions: int) -> None:
    """Refuse a block that is too large to match in several dimensions."""
    largest = int(np.argmax(roster.blocks.sizes))
    size = roster.blocks.sizes[largest]
    if n_dimensions <= 1 or size <= MAX_MATCHED_CLUSTERS:
        return
    where = "the data"
    if roster.has_block_columns:
        where = f"block {roster.block_names.text(largest)!r}"
    raise DesignError(
        f"Matching on several variables takes at most {MAX_MATCHED_CLUSTERS:,} clusters at a time, and {where} has "
        f"{size:,}. Split them with block=, or match on one variable, such as a predicted "
        "outcome. If the rows are people, name their cluster in cluster=."
    )


def _coordinates(roster: Roster, columns: tuple[str, ...], notes: list[Message]) -> Floats:
    """(clusters, k) points whose distances are proportional to Mahalanobis distances."""
    blocks = roster.blocks
    n_clusters = roster.n_clusters
    means, within_blocks = _varying_means(roster, columns, notes)

    # The deviations from the blocks' means give the covariance, and the means themselves give the points.
    stacked = np.vstack([within_blocks.T, means.T])
    points = whiten(stacked, reference=slice(n_clusters))[n_clusters:]
    n_dimensions = points.shape[1]
    if n_dimensions == 1:
        return means[:1].T
    if n_dimensions >= n_clusters - len(blocks) and blocks.sizes.max() > 2:
        raise DesignError(
            f"With {n_dimensions} matching variables and only {n_clusters} clusters, every cluster is the same "
            "Mahalanobis distance from every other. Match on fewer variables."
        )
    return points


def _varying_means(roster: Roster, columns: tuple[str, ...], notes: list[Message]) -> tuple[Floats, Floats]:
    """(columns, clusters) means, and the same less their blocks' means, of the columns that vary within blocks."""
    means_by_column = []
    for column in columns:
        values = read_matching_variable(roster, column, notes)
        means_by_column.append(cluster_means(roster, column, values, notes))
    means = np.array(means_by_column)
    within_blocks = less_group_means(means, roster.blocks)

    varies = within_blocks.std(axis=1) > 1e-12 * np.abs(means).max(axis=1)
    if not varies.all():
        constant = [columns[position] for position in np.flatnonzero(~varies)]
        cause = f"The cluster means of {first_few(constant)} do not vary"
        if len(roster.blocks) > 1:
            cause += " within blocks"
        if not varies.any():
            raise DataError(f"{cause}, so there is nothing to match on.", "Name other columns in on=.")
        notes.append(warning("constant_columns", f"{cause}, so the matching ignores them."))
    return means[varies], within_blocks[varies]


def _best_pairs(points: Floats) -> Ints:
    """(pairs, 2) positions with the least total distance. In one dimension, a sort finds them."""
    if points.shape[1] == 1:
        return pairs_on_a_line(points[:, 0])
    return optimal_pairs(points)


def _in_neighbour_order(pairs_by_block: list[Ints], points: Floats) -> Ints:
    """All (pairs, 2) clusters, block by block, so that the 1st and 2nd pairs are close, the 3rd and 4th, and so on.

    A block's odd pair goes to the end, where it cannot shift the next block's neighbours out of step.
    """
    coupled = []
    odd = []
    for pairs in pairs_by_block:
        ordered = _ordered_by_centre(pairs, points)
        n_coupled = len(pairs) // 2 * 2
        coupled.append(ordered[:n_coupled])
        odd.append(ordered[n_coupled:])
    return np.concatenate([*coupled, _ordered_by_centre(np.concatenate(odd), points)])


def _ordered_by_centre(pairs: Ints, points: Floats) -> Ints:
    """The pairs, in the neighbour order of their centres."""
    centres = points[pairs].mean(axis=1)
    if points.shape[1] == 1:
        return pairs[np.argsort(centres[:, 0], kind="stable")]
    return pairs[neighbour_order(centres)]


def _unpaired_warning(roster: Roster, pair_of_cluster: Ints, centres: Floats, points: Floats) -> Message:
    """A warning that names the clusters without a pair, each with the nearest pair of its block."""
    unpaired = np.flatnonzero(pair_of_cluster < 0)
    block_of_cluster = roster.block
    descriptions = []
    for cluster in unpaired[:_MAX_NAMED].tolist():
        name = roster.cluster_names.text(cluster)
        is_in_block = block_of_cluster == block_of_cluster[cluster]
        pairs_in_block = np.setdiff1d(pair_of_cluster[is_in_block], [-1])
        if len(pairs_in_block):
            squared_distances = ((centres[pairs_in_block] - points[cluster]) ** 2).sum(axis=1)
            nearest = pairs_in_block[np.argmin(squared_distances)]
            descriptions.append(f"{name!r} (nearest to pair {nearest + 1})")
        else:
            descriptions.append(f"{name!r} (alone in its block)")

    listed = ", ".join(descriptions)
    if len(unpaired) > _MAX_NAMED:
        listed += f" and {len(unpaired) - _MAX_NAMED:,} more"
    return warning(
        "unpaired",
        f"An odd number leaves {counted(len(unpaired), 'cluster')} without a pair: {listed}.",
        "Before assign(), drop the rows whose pair is missing, or fill in the nearest pair to make a block of three, "
        "which ate() takes and MatchedPairsATE does not.",
    )
