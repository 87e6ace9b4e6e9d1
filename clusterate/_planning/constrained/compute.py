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

_TIE = 1e-9  # relative to the mean score
_SELDOM, _OFTEN = 0.25, 0.75  # Li and others' limits for two clusters that share an arm


@dataclass(frozen=True, eq=False)
class Constrained:
    allocation: Ints
    standardized: Floats  # (clusters, covariates), less their blocks' means
    is_treated: Mask  # (kept assignments, clusters)
    cutoff: float
    n_candidates: int
    is_enumerated: bool

    @property
    def blocks(self) -> Groups:
        return Groups(self.allocation.sum(axis=1))

    @property
    def shares(self) -> Floats:
        """Each cluster's chance of treatment without the constraint."""
        return self.blocks.expand(self.allocation[:, 1] / self.blocks.sizes)

    @cached_property
    def chances(self) -> Floats:
        return self.is_treated.mean(axis=0)

    @cached_property
    def linked_pairs(self) -> tuple[Ints, Floats]:
        """The pairs that seldom or mostly share an arm, although the blocks allow otherwise; the most extreme first."""
        m, sizes = len(self.shares), self.blocks.sizes
        products = np.zeros((m, m))
        for start in range(0, len(self.is_treated), 4096):
            signs = self.is_treated[start : start + 4096].astype(np.float32) * 2 - 1
            products += signs.T @ signs
        together = (1 + products / len(self.is_treated)) / 2
        in_block = self.blocks.expand((self.allocation * (self.allocation - 1)).sum(axis=1) / (sizes * (sizes - 1)))
        block, lean = self.blocks.expand(np.arange(len(sizes))), 2 * self.shares - 1
        by_design = np.where(block[:, None] == block, in_block[:, None], (1 + np.outer(lean, lean)) / 2)
        is_linked = ((together < _SELDOM) & (by_design >= _SELDOM)) | ((together > _OFTEN) & (by_design <= _OFTEN))
        pairs = np.argwhere(np.triu(is_linked, 1))
        pairs = pairs[np.argsort(-np.abs(together[*pairs.T] - 0.5), kind="stable")]
        return pairs, together[*pairs.T]

    def largest_gaps(self) -> Floats:
        """For each covariate, the largest difference between the arms' means within blocks, in SDs."""
        weight = (self.allocation.prod(axis=1) / self.blocks.sizes).sum()
        parts = np.array_split(self.is_treated, 1 + len(self.is_treated) // 4096)
        return np.max([np.abs(part @ self.standardized).max(axis=0) for part in parts], axis=0) / weight


def keep_best(
    values: Floats, allocation: Ints, keep: float, n_candidates: int, generator: np.random.Generator
) -> Constrained:
    """`values` is (covariates, clusters). The candidates are drawn twice, so that only their scores are held."""
    blocks, m = Groups(allocation.sum(axis=1)), values.shape[1]
    values = values / values.std(axis=1, ddof=1, keepdims=True)
    standardized = (values - blocks.expand(blocks.sum(values) / blocks.sizes)).T
    slots = np.repeat(np.tile([False, True], len(blocks)), allocation.ravel())

    def treated(order: Ints) -> Mask:
        is_treated = np.empty(order.shape, dtype=bool)
        np.put_along_axis(is_treated, order, slots, axis=1)
        return is_treated

    first, second = (Assignments(allocation, n_candidates, each) for each in (deepcopy(generator), generator))
    scores = np.concatenate([((treated(order) @ standardized) ** 2).sum(axis=1) for order in first.batches(m)])
    rank = max(math.ceil(keep * len(scores) - 1e-9), 1) - 1
    cutoff = float(np.partition(scores, rank)[rank])
    is_kept = scores <= cutoff + _TIE * scores.mean()
    if is_kept.sum() * m > MAX_KEPT_VALUES:
        cause = f"{is_kept.sum():,} assignments of {m:,} clusters are too many to hold."
        raise ClusterateError(cause, phrase("Lower {keep} or {n_candidates}."))
    kept, start = [], 0
    for order in second.batches(m):
        kept.append(np.packbits(treated(order[is_kept[start : start + len(order)]]), axis=1))
        start += len(order)
    packed = np.vstack(kept)
    if (allocation[:, 0] == allocation[:, 1]).all():  # a sample need not hold each mirror image
        packed = np.vstack([packed, packed ^ np.packbits(np.ones(m, dtype=bool))])
    is_treated = np.unpackbits(np.unique(packed, axis=0), axis=1, count=m).view(bool)
    return Constrained(allocation, standardized, is_treated, cutoff, len(scores), first.exact)
