"""Optimal pairs of clusters, numbered so that neighbouring pairs are alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._errors import ClusterateError, DataError, DesignError, warning_once
from clusterate._matching import MAX_MATCHED_CLUSTERS, neighbour_order, optimal_pairs, pairs_on_a_line, whiten
from clusterate._messages import Message, counted, first_few, warning
from clusterate._planning.cluster_means import cluster_means
from clusterate._planning.roster import Roster, named_columns, read_roster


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
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        return _match(roster, named_columns(roster.table, "on", on), notes)


def _match(roster: Roster, columns: tuple[str, ...], notes: list[Message]) -> Any:
    if not columns:
        raise ClusterateError("on= names no column.", "Give the baseline columns to match on.")
    if roster.blocks.sizes.max() < 2:
        where = "No block has" if roster.block_names.keys else "The data does not have"
        raise DesignError(f"{where} two clusters to pair.", "Check cluster= and block=.")
    points = _coordinates(roster, columns, notes)
    _check_size(roster, points.shape[1])
    members = np.split(np.arange(roster.n_clusters), roster.blocks.starts[1:])
    pairs = _in_neighbour_order([block[_pairs(points[block])] for block in members], points)
    pair = np.full(roster.n_clusters, -1)
    pair[pairs] = np.arange(len(pairs))[:, None]
    if pair.min() < 0:
        notes.append(_odd_ones_out(roster, pair, points[pairs].mean(axis=1), points))
    return roster.column("pair", range(1, len(pairs) + 1), pair)


def _coordinates(roster: Roster, columns: tuple[str, ...], notes: list[Message]) -> Floats:
    """(clusters, k) points whose distances are proportional to Mahalanobis distances."""
    blocks, m = roster.blocks, roster.n_clusters
    means = np.array([cluster_means(roster, column, notes) for column in columns])
    within = means - blocks.expand(blocks.sum(means) / blocks.sizes)
    varies = within.std(axis=1) > 1e-12 * np.abs(means).max(axis=1)
    if not varies.all():
        flat = first_few(column for column, kept in zip(columns, varies, strict=True) if not kept)
        message = f"The cluster means of {flat} do not vary{' within blocks' if len(blocks) > 1 else ''}"
        if not varies.any():
            raise DataError(f"{message}, so there is nothing to match on.", "Name other columns in on=.")
        notes.append(warning("constant_columns", f"{message}, so the matching ignores them."))
    points = whiten(np.vstack([within[varies].T, means[varies].T]), reference=slice(m))[m:]
    if points.shape[1] == 1:
        return means[varies][:1].T
    if points.shape[1] >= m - len(blocks) and blocks.sizes.max() > 2:
        raise DesignError(
            f"With {points.shape[1]} matching variables and only {m} clusters, every cluster is the same Mahalanobis "
            "distance from every other. Match on fewer variables."
        )
    return points


def _check_size(roster: Roster, n_dimensions: int) -> None:
    largest = int(np.argmax(roster.blocks.sizes))
    if n_dimensions > 1 and roster.blocks.sizes[largest] > MAX_MATCHED_CLUSTERS:
        where = f"block {roster.block_names.text(largest)!r}" if roster.block_names.keys else "the data"
        raise DesignError(
            f"Matching on several variables takes at most {MAX_MATCHED_CLUSTERS:,} clusters at a time, and {where} has "
            f"{roster.blocks.sizes[largest]:,}. Split them with block=, or match on one variable, such as a predicted "
            "outcome. If the rows are people, name their cluster in cluster=."
        )


def _pairs(points: Floats) -> Ints:
    return pairs_on_a_line(points[:, 0]) if points.shape[1] == 1 else optimal_pairs(points)


def _in_neighbour_order(pairs_by_block: list[Ints], points: Floats) -> Ints:
    """A block's odd pair goes to the end, where it cannot shift the next block's neighbours out of step."""

    def ordered(pairs: Ints) -> Ints:
        centres = points[pairs].mean(axis=1)
        return pairs[np.argsort(centres[:, 0], kind="stable") if points.shape[1] == 1 else neighbour_order(centres)]

    coupled, spare = zip(*(np.split(ordered(pairs), [len(pairs) // 2 * 2]) for pairs in pairs_by_block), strict=True)
    return np.concatenate([*coupled, ordered(np.concatenate(spare))])


def _odd_ones_out(roster: Roster, pair: Ints, centres: Floats, points: Floats) -> Message:
    blocks, unpaired = roster.blocks, np.flatnonzero(pair < 0)

    def described(cluster: int) -> str:
        block = np.searchsorted(blocks.starts, cluster, side="right") - 1
        nearby = np.setdiff1d(pair[blocks.starts[block] :][: blocks.sizes[block]], [-1])
        name = repr(roster.cluster_names.text(cluster))
        if not len(nearby):
            return f"{name} (alone in its block)"
        return f"{name} (nearest to pair {nearby[np.argmin(((centres[nearby] - points[cluster]) ** 2).sum(1))] + 1})"

    shown = 10
    listed = ", ".join(map(described, unpaired[:shown].tolist()))
    more = f" and {len(unpaired) - shown:,} more" if len(unpaired) > shown else ""
    return warning(
        "unpaired",
        f"An odd number leaves {counted(len(unpaired), 'cluster')} without a pair: {listed}{more}.",
        "Before assign(), drop the rows whose pair is missing, or fill in the nearest pair to make a block of three, "
        "which ate() takes and MatchedPairsATE does not.",
    )
