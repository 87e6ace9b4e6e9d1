"""Random assignment of clusters to arms, within blocks."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DesignError, check_choice, warning_once
from clusterate._inference import make_generator
from clusterate._messages import first_few, phrase
from clusterate._planning.roster import Roster, read_roster
from clusterate._planning.rounding import round_at_random, round_evenly
from clusterate._planning.shares import Shares, arm_labels, expected_counts

Leftovers = Literal["independent", "even"]
SmallBlocks = Literal["raise", "pool"]


def assign(
    data: Any,
    *,
    cluster: str | Sequence[str] | None = None,
    block: str | Sequence[str] | None = None,
    arms: int | Sequence[Any] = 2,
    shares: Shares = None,
    rng: Any,
    leftovers: Leftovers = "independent",
    small_blocks: SmallBlocks = "raise",
    assignments: Any = None,
) -> Any:
    """Assign whole clusters to arms at random, within blocks.

    Each arm gets its share of every block, rounded down, and a lottery allots the clusters that are left over. Every
    cluster's chance of an arm is exactly that arm's share. For one seed, the result depends on the labels, not on
    their type or on the order of the rows.

    Parameters
    ----------
    data : table or path
        A pandas, Polars or Arrow table, or a file's path, with a row for each cluster or for each person.
    cluster : str or list of str, optional
        The column or columns that identify a cluster. By default each row is assigned on its own, and the rows'
        values stand in for labels: name an id column to make the result independent of the other columns.
    block : str or list of str, optional
        The column or columns that identify a block, such as the pairs from `match_pairs`.
    arms : int or list
        The number of arms, which are then 0, 1, ..., or their labels.
    shares : list of float or dict, optional
        The arms' relative sizes, as in [2, 1, 1], or such a list for each block's label. By default they are equal.
    rng : int or numpy.random.Generator
        The seed. Record it.
    leftovers : {"independent", "even"}
        "even" links the blocks' lotteries, so that each arm's total is within one cluster of its share.
    small_blocks : {"raise", "pool"}
        "pool" randomizes the blocks that are too small to hold every arm, such as strata of one, as a single block.
    assignments : optional
        Draw one of these: the result of `balanced_assignments`, its `to_frame()`, or that frame's CSV file.

    Returns
    -------
    Series
        Each row's arm: a Polars or Arrow column for such a table, and otherwise a pandas Series on the data's index.
    """
    labels = arm_labels(arms)
    check_choice("leftovers", leftovers, get_args(Leftovers))
    check_choice("small_blocks", small_blocks, get_args(SmallBlocks))
    generator = seeded(rng)
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        if assignments is not None:
            if (labels, shares is None, leftovers, small_blocks) != ([0, 1], True, "independent", "raise"):
                cause = phrase("{assignments} already fixes the arms and their counts.")
                raise ClusterateError(cause, phrase("Leave out {arms}, {shares}, {leftovers} and {small_blocks}."))
            return _draw_from(AssignmentSet.read(assignments), roster, generator)
        stratum, expected = expected_counts(roster, shares, labels, small_blocks == "pool", notes)
    counts = (round_evenly if leftovers == "even" else round_at_random)(expected, generator)
    shuffled = np.lexsort((generator.random(roster.n_clusters), stratum))
    arm = np.empty(roster.n_clusters, dtype=np.intp)
    arm[shuffled] = np.repeat(np.tile(np.arange(len(labels)), len(counts)), counts.ravel())
    return roster.column("arm", labels, arm)


def seeded(rng: Any) -> np.random.Generator:
    if rng is None:
        cause = "An assignment needs a seed, so that it can be checked later."
        raise ClusterateError(cause, "Give rng= a whole number.")
    return make_generator(rng)


def _draw_from(listed: AssignmentSet, roster: Roster, generator: np.random.Generator) -> Any:
    positions = listed.positions(roster.headings)
    if len(absent := np.delete(np.array(listed.headings), positions)):
        cause = f"The data lacks clusters that the set of assignments has: {first_few(absent)}."
        raise DesignError(cause, "Make the set again from the clusters that will be randomized.")
    counts = np.add.reduceat(listed.arms[:1000, positions] == 0, roster.blocks.starts, axis=1, dtype=np.int32)
    if np.ptp(counts, axis=0).max() > 1:
        cause = "The set of assignments was not made within these blocks."
        raise DesignError(cause, phrase("Make it with the same {block}, or leave that out."))
    return roster.column("arm", listed.labels, listed.arms[generator.integers(len(listed.arms)), positions])
