"""A weighted sum of several arms' effects, laid over all the trial's clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterate._design import Floats, Groups, Mask, Trial
from clusterate._estimation.estimator import Estimator, Solution
from clusterate._estimation.structured import Structured


@dataclass(frozen=True, eq=False)
class Part:
    """One comparison with control, and its weight in the sum."""

    solution: Solution
    weight: float


@dataclass(frozen=True, eq=False)
class Combination:
    trial: Trial
    estimator: Estimator
    parts: Sequence[Part]
    is_compared: Mask  # for each arm; the control is not, if it drops out

    def placed(self, part: Part, values: Floats) -> Floats:
        """Values for a comparison's slots, with zeros for the trial's other clusters."""
        placed = np.zeros((*values.shape[:-1], len(self.trial.block)))
        placed[..., part.solution.regression.sample.design.position] = values
        return placed

    def total(self, values: Iterable[Floats]) -> Floats:
        return np.sum([part.weight * self.placed(part, v) for part, v in zip(self.parts, values, strict=True)], axis=0)

    def scores(self, by_part: Iterable[Floats]) -> Floats:
        """`total`, for values whose squares make up a variance."""
        total = np.zeros(len(self.trial.block))
        for part, values in zip(self.parts, by_part, strict=True):
            placed, gathering = part.weight * self.placed(part, values), self.gathering(part)
            total += placed if gathering is None else gathering.apply(placed)
        return total

    @cached_property
    def blocks(self) -> Groups:
        return Groups.of_sorted(self.trial.block)

    def gathering(self, part: Part) -> Structured | None:
        """Moves the arms' means of a comparison's scores to a direction that all comparisons share in each block."""
        sample = part.solution.regression.sample
        if (spread := self.estimator.shared_spread(sample)) is None:
            return None
        arms = np.stack([1 - sample.design.treated, sample.design.treated]) * sample.design.blocks.expand(spread > 0)
        means = -arms / sample.design.block_arms.expand(sample.design.block_arms.sizes)
        left = np.vstack([self.placed(part, arms), self.blocks.expand(self.blocks.sizes**-0.5)])
        right = self.placed(part, np.vstack([means, sample.design.blocks.expand(spread)]))
        return Structured.from_diagonal(np.ones(len(self.trial.block))).plus(left, right, within=self.blocks)

    @cached_property
    def mixing(self) -> Structured | None:
        return self.estimator.mixing(self.trial.allocation, self.is_compared)

    def mixed(self, terms: Floats) -> Floats:
        return terms if self.mixing is None else self.mixing.apply(terms)

    @cached_property
    def n_clusters(self) -> int:
        return int(self.trial.occupancy.sum(axis=0) @ self.is_compared)

    def n_further_parameters(self, part: Part) -> int:
        """Beyond those of one comparison."""
        return int(self.is_compared.sum() - 2) * self.estimator.n_arm_parameters(part.solution.regression.sample)
