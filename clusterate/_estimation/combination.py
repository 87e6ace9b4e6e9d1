"""A weighted sum of several arms' effects, laid over all the trial's clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterate._design import Floats, Groups, Mask, Trial, TwoArmSample
from clusterate._estimation.estimator import Estimator, Solution
from clusterate._estimation.regression import Regression
from clusterate._estimation.structured import Structured, among_zeros


@dataclass(frozen=True, eq=False)
class WeightedComparison:
    """One comparison with control, and its weight in the sum."""

    solution: Solution
    weight: float

    @property
    def regression(self) -> Regression:
        return self.solution.regression

    @property
    def sample(self) -> TwoArmSample:
        return self.solution.regression.sample


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of comparisons with control, and the steps that every variance of such a sum shares."""

    trial: Trial
    estimator: Estimator
    parts: Sequence[WeightedComparison]
    is_compared: Mask  # for each arm; the control is not, if it drops out
    levels: Floats | None  # for ratios, design_bm's working variance in each cluster

    @property
    def blocks(self) -> Groups:
        """The blocks of all the trial's clusters."""
        return self.trial.design.blocks

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters in the compared arms that are not empty."""
        return int(self.trial.occupancy[:, self.is_compared].sum())

    def n_further_parameters(self, part: WeightedComparison) -> int:
        """The number of coefficients that the other compared arms would add to one comparison's regression."""
        n_further_arms = int(np.count_nonzero(self.is_compared)) - 2
        return n_further_arms * self.estimator.n_arm_parameters(part.sample)

    def placed(self, part: WeightedComparison, values: Floats) -> Floats:
        """Values for a comparison's slots, laid over all the trial's clusters with zeros for the others."""
        return among_zeros(values, part.sample.design.position, self.trial.design.n_clusters)

    def total(self, by_part: Sequence[Floats]) -> Floats:
        """For each of the trial's clusters, the weighted sum of its values in the comparisons."""
        total = np.zeros(self.trial.design.n_clusters)
        for part, values in zip(self.parts, by_part, strict=True):
            total += part.weight * self.placed(part, values)
        return total

    def scores(self, by_part: Sequence[Floats]) -> Floats:
        """The sum's scores, given each comparison's own: their `total`, after each passes through its `gathering`."""
        total = np.zeros(self.trial.design.n_clusters)
        for part, values in zip(self.parts, by_part, strict=True):
            scores = part.weight * self.placed(part, values)
            gathering = self.gathering(part)
            if gathering is not None:
                scores = gathering.apply(scores)
            total += scores
        return total

    def gathering(self, part: WeightedComparison) -> Structured | None:
        """The matrix that moves the arms' means of a comparison's scores to a direction that all share in each block.

        It is None unless the estimator has a `shared_spread`.
        """
        spread = self.estimator.shared_spread(part.sample)
        if spread is None:
            return None
        design = part.sample.design
        arms = design.arm_dummies * design.blocks.expand(spread > 0)
        less_arm_means = -arms / design.block_arms.expand(design.block_arms.sizes)
        shared_direction = self.blocks.expand(self.blocks.sizes**-0.5)
        left = np.vstack([self.placed(part, arms), shared_direction])
        right = self.placed(part, np.vstack([less_arm_means, design.blocks.expand(spread)]))
        identity = Structured.from_diagonal(np.ones(self.trial.design.n_clusters))
        return identity.plus(left, right, within=self.blocks)

    @cached_property
    def mixing(self) -> Structured | None:
        """The estimator's `mixing` for the compared arms, among the clusters that it keeps."""
        trial = self.trial
        if self.estimator.keeps_lost_clusters or not trial.has_lost_clusters:
            return self.estimator.mixing(trial.allocation, self.is_compared)
        mixing = self.estimator.mixing(trial.occupancy, self.is_compared)
        if mixing is None:
            return None
        return mixing.placed(np.flatnonzero(trial.moments.count), self.blocks)

    def mixed(self, terms: Floats) -> Floats:
        """The clusters' own terms after `mixing`, or as they are if the estimator has none."""
        return terms if self.mixing is None else self.mixing.apply(terms)
