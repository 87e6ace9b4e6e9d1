"""Random assignment of clusters to arms, within blocks."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from clusterate._design import Ints
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DesignError, check_choice, warning_once
from clusterate._inference import make_generator
from clusterate._messages import first_few, phrase
from clusterate._planning.allocation import SmallBlocks, expected_counts, round_at_random, round_evenly
from clusterate._planning.roster import Roster, check_names_clusters, read_roster
from clusterate._planning.shares import ArmShares, Shares
from clusterate._rows.saved_set import read_assignments

Leftovers = Literal["independent", "even"]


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
        A Series is matched to the arms by its labels.
    rng : int or numpy.random.Generator
        The seed. Record it.
    leftovers : {"independent", "even"}
        "even" links the blocks' lotteries, so that each arm's total is within one cluster of its share.
    small_blocks : {"raise", "pool"}
        "pool" randomizes the blocks that are too small to hold every arm, such as strata of one, as a single block.
    assignments : optional
        Draw one of these: the result of `balanced_assignments`, its `to_frame()`, or a file of that frame.

    Returns
    -------
    Series
        Each row's arm: a Polars or Arrow column for such a table, and otherwise a pandas Series on the data's index.
    """
    arm_shares = ArmShares.read(arms, shares)
    labels = arm_shares.labels
    check_choice("leftovers", leftovers, get_args(Leftovers))
    check_choice("small_blocks", small_blocks, get_args(SmallBlocks))
    generator = seeded_generator(rng)
    with warning_once() as notes:
        if assignments is not None:
            if labels != [0, 1] or shares is not None or leftovers != "independent" or small_blocks != "raise":
                cause = phrase("{assignments} already fixes the arms and their counts.")
                raise ClusterateError(cause, phrase("Leave out {arms}, {shares}, {leftovers} and {small_blocks}."))
            check_names_clusters(cluster)
            allowed = read_assignments(assignments, notes)
            return _draw_from_set(allowed, read_roster(data, cluster, block, notes), generator)
        roster = read_roster(data, cluster, block, notes)
        stratum, expected = expected_counts(roster, arm_shares, small_blocks, notes)

    round_counts = round_evenly if leftovers == "even" else round_at_random
    counts = round_counts(expected, generator)
    return roster.column("arm", labels, _draw_arms(stratum, counts, generator))


def seeded_generator(rng: Any) -> np.random.Generator:
    """The generator for `rng`, which may not be None."""
    if rng is None:
        cause = "An assignment needs a seed, so that it can be checked later."
        raise ClusterateError(cause, phrase("Give {rng} a whole number."))
    return make_generator(rng)


def _draw_arms(stratum: Ints, counts: Ints, generator: np.random.Generator) -> Ints:
    """Each cluster's arm. A stratum's clusters are shuffled, and fill its (strata, arms) counts in the arms' order."""
    n_strata, n_arms = counts.shape
    arm_of_slot = np.repeat(np.tile(np.arange(n_arms), n_strata), counts.ravel())
    cluster_in_slot = np.lexsort((generator.random(len(stratum)), stratum))
    arm = np.empty(len(stratum), dtype=np.intp)
    arm[cluster_in_slot] = arm_of_slot
    return arm


def _draw_from_set(allowed: AssignmentSet, roster: Roster, generator: np.random.Generator) -> Any:
    """The column of arms for one assignment of the set, which must have the roster's clusters and fit its blocks."""
    positions = allowed.positions(roster.headings_as_read, roster.headings)
    absent = np.delete(np.array(allowed.headings), positions)
    if len(absent):
        cause = f"The data lacks clusters that the set of assignments has: {first_few(absent)}."
        raise DesignError(cause, "Make the set again from the clusters that will be randomized.")

    allowed.check_blocks(positions, roster.blocks, len(roster.key_columns))

    drawn = generator.integers(len(allowed.arms))
    return roster.column("arm", allowed.labels, allowed.arms[drawn, positions])
