"""Score a design's assignments by their imbalance, and keep the best."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterate._design import Floats, Groups, Ints, Mask
from clusterate._design.draws import Assignments
from clusterate._errors import ClusterateError
from clusterate._limits import MAX_KEPT_VALUES
from clusterate._messages import phrase
from clusterate._planning.baseline import less_group_means

_TIE = 1e-9  # relative to the mean score
_BATCH = 4096  # assignments that are turned into floats at a time

# Li and others' (2016) limits for how often two clusters share an arm.
_SELDOM = 0.25
_OFTEN = 0.75


@dataclass(frozen=True, eq=False)
class ConstrainedDesign:
    """The assignments that were kept, and how far they are from the lottery of the blocks alone."""

    allocation: Ints  # (blocks, 2) control and treated clusters
    standardized: Floats  # (clusters, covariates), less their blocks' means
    is_treated: Mask  # (kept assignments, clusters)
    cutoff: float
    n_candidates: int
    is_enumerated: bool

    @property
    def n_kept(self) -> int:
        return len(self.is_treated)

    @property
    def blocks(self) -> Groups:
        return Groups(self.allocation.sum(axis=1))

    @property
    def unconstrained_chances(self) -> Floats:
        """Each cluster's chance of treatment without the constraint."""
        return self.blocks.expand(self.allocation[:, 1] / self.blocks.sizes)

    @cached_property
    def chances(self) -> Floats:
        """Each cluster's chance of treatment in a draw from the kept assignments."""
        return self.is_treated.mean(axis=0)

    @cached_property
    def linked_pairs(self) -> tuple[Ints, Floats]:
        """(pairs, 2) clusters that seldom or mostly share an arm, and each pair's chance of that; most extreme first.

        A pair is left out if the blocks alone would link it.
        """
        same_arm = self._same_arm_chances()
        unconstrained = self._unconstrained_same_arm_chances()
        is_kept_apart = (same_arm < _SELDOM) & (unconstrained >= _SELDOM)
        is_kept_together = (same_arm > _OFTEN) & (unconstrained <= _OFTEN)
        pairs = np.argwhere(np.triu(is_kept_apart | is_kept_together, 1))
        chances = same_arm[pairs[:, 0], pairs[:, 1]]
        order = np.argsort(-np.abs(chances - 0.5), kind="stable")
        return pairs[order], chances[order]

    def _same_arm_chances(self) -> Floats:
        """(clusters, clusters) shares of the kept assignments in which two clusters are in one arm.

        With the arms as -1 and 1, a product is 1 for the same arm and -1 otherwise.
        """
        n_clusters = self.is_treated.shape[1]
        products = np.zeros((n_clusters, n_clusters))
        for start in range(0, self.n_kept, _BATCH):
            signs = self.is_treated[start : start + _BATCH].astype(np.float32) * 2 - 1
            products += signs.T @ signs
        return (1 + products / self.n_kept) / 2

    def _unconstrained_same_arm_chances(self) -> Floats:
        """(clusters, clusters) chances of being in one arm without the constraint, where blocks are independent."""
        blocks = self.blocks
        same_arm_pairs = (self.allocation * (self.allocation - 1)).sum(axis=1)
        all_pairs = blocks.sizes * (blocks.sizes - 1)
        within_block = blocks.expand(same_arm_pairs / all_pairs)

        mean_sign = 2 * self.unconstrained_chances - 1
        across_blocks = (1 + np.outer(mean_sign, mean_sign)) / 2

        block = blocks.expand(np.arange(len(blocks)))
        return np.where(block[:, None] == block, within_block[:, None], across_blocks)

    def largest_gaps(self) -> Floats:
        """For each covariate, the largest difference between the arms' means within blocks, in SDs."""
        # In a block, the treated clusters' total is the difference in means times n_control n_treated / n.
        total_weight = (self.allocation.prod(axis=1) / self.blocks.sizes).sum()
        batches = np.array_split(self.is_treated, 1 + self.n_kept // _BATCH)
        largest_totals = [np.abs(batch @ self.standardized).max(axis=0) for batch in batches]
        return np.max(largest_totals, axis=0) / total_weight


def keep_best(
    means: Floats, allocation: Ints, keep: float, n_candidates: int, generator: np.random.Generator
) -> ConstrainedDesign:
    """The design that keeps the share `keep` of the candidates that best balance the (covariates, clusters) means.

    The candidates are drawn twice, so that only their scores are held.
    """
    n_clusters = means.shape[1]
    blocks = Groups(allocation.sum(axis=1))
    in_sds = means / means.std(axis=1, ddof=1, keepdims=True)
    standardized = less_group_means(in_sds, blocks).T
    is_treated_slot = np.repeat(np.tile([False, True], len(blocks)), allocation.ravel())
    candidates = Assignments(allocation, n_candidates, deepcopy(generator))
    same_candidates = Assignments(allocation, n_candidates, generator)

    n_best = max(math.ceil(keep * candidates.count - 1e-9), 1)
    _check_size(n_best, n_clusters)

    scores = _scores(candidates, is_treated_slot, standardized)
    cutoff = float(np.partition(scores, n_best - 1)[n_best - 1])
    is_kept = scores <= cutoff + _TIE * scores.mean()
    _check_size(int(is_kept.sum()), n_clusters)  # ties can add any number

    is_treated = _kept_assignments(same_candidates, is_treated_slot, is_kept)
    return ConstrainedDesign(allocation, standardized, is_treated, cutoff, len(scores), candidates.exact)


def _check_size(n_kept: int, n_clusters: int) -> None:
    """Refuse a set that would take too much memory."""
    if n_kept * n_clusters > MAX_KEPT_VALUES:
        cause = f"{n_kept:,} assignments of {n_clusters:,} clusters are too many to hold."
        raise ClusterateError(cause, phrase("Lower {keep} or {n_candidates}."))


def _treated_clusters(orders: Ints, is_treated_slot: Mask) -> Mask:
    """(assignments, clusters) whether each is treated, from (assignments, slots) orders of the clusters."""
    is_treated = np.empty(orders.shape, dtype=bool)
    np.put_along_axis(is_treated, orders, is_treated_slot, axis=1)
    return is_treated


def _scores(candidates: Assignments, is_treated_slot: Mask, standardized: Floats) -> Floats:
    """Each candidate's imbalance: the sum, over the covariates, of the treated clusters' squared total."""
    scores = []
    for orders in candidates.batches(len(is_treated_slot)):
        totals = _treated_clusters(orders, is_treated_slot) @ standardized
        scores.append((totals**2).sum(axis=1))
    return np.concatenate(scores)


def _kept_assignments(candidates: Assignments, is_treated_slot: Mask, is_kept: Mask) -> Mask:
    """(assignments, clusters) whether each is treated, in the distinct kept candidates, sorted.

    Where the arms are equal in every block, an assignment's mirror image has the same score. It is added, since a
    sample need not hold it.
    """
    n_clusters = len(is_treated_slot)
    packed_batches = []
    start = 0
    for orders in candidates.batches(n_clusters):
        kept_orders = orders[is_kept[start : start + len(orders)]]
        packed_batches.append(np.packbits(_treated_clusters(kept_orders, is_treated_slot), axis=1))
        start += len(orders)
    packed = np.vstack(packed_batches)

    n_control, n_treated = candidates.allocation.T
    if (n_control == n_treated).all():
        mirror_images = packed ^ np.packbits(np.ones(n_clusters, dtype=bool))
        packed = np.vstack([packed, mirror_images])
    distinct = np.unique(packed, axis=0)
    return np.unpackbits(distinct, axis=1, count=n_clusters).view(bool)
