"""One arm and the control: what an estimator works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._design.groups import divide_or_zero
from clusterate._design.moments import Column, Moments, Role
from clusterate._design.trial import Trial
from clusterate._design.two_arms import TwoArmDesign

SIZE = Column("covariate", "(cluster size)")


@dataclass(frozen=True, eq=False)
class Population:
    """Totals over every arm of the design, so that each arm's effect is for the same people."""

    block_weight: Floats
    block_size: Ints  # clusters
    n_occupied: Ints  # of each block's clusters, those that are not empty
    covariate_mean: Floats  # (covariates, blocks)

    @property
    def block_share(self) -> Floats:
        return self.block_weight / self.block_weight.sum()

    @property
    def has_empty_clusters(self) -> bool:
        return bool((self.n_occupied < self.block_size).any())

    @property
    def mean_weight(self) -> float:
        return float(self.block_weight.sum() / self.block_size.sum())


@dataclass(frozen=True, eq=False)
class TwoArmSample:
    """The moments of one arm's clusters and the control's, in the slots of their design.

    With `order` set, `weight` is (draws, m) and `mean` is (columns, draws, m); otherwise they have no draws axis.
    """

    design: TwoArmDesign
    moments: Moments
    population: Population
    matching: Floats
    order: Ints | None = None  # (draws, m) the cluster in each slot, for a batch of assignments

    @cached_property
    def n_occupied(self) -> int:
        return int(np.count_nonzero(self.moments.count))

    @cached_property
    def covariates(self) -> tuple[Column, ...]:
        return tuple(column for column in self.moments.columns if column.role == "covariate")

    @property
    def n_covariates(self) -> int:
        return len(self.covariates)

    @cached_property
    def by_arm(self) -> list[int]:
        """The positions of the covariates on which each arm has its own slope."""
        return [position for position, column in enumerate(self.covariates) if column.by_arm]

    @property
    def n_slopes(self) -> int:
        return self.n_covariates + len(self.by_arm)

    @cached_property
    def probability(self) -> Floats:
        """Each slot's chance of its own arm: the arm's share of the block's clusters."""
        return self.design.block_arms.expand((self.design.allocation / self.population.block_size[:, None]).ravel())

    @cached_property
    def weight(self) -> Floats:
        return self.to_slots(self.moments.weight)

    @cached_property
    def mean(self) -> Floats:
        return self.to_slots(self.moments.mean)

    @property
    def n_cluster_level(self) -> int:
        """The slopes on covariates that are constant within every cluster, up to rounding."""
        v = self.n_covariates
        if self.moments.covariance is None:
            return self.n_slopes
        is_level = self.moments.variance[:v].sum(1) <= 1e-16 * (self.moments.mean[:v] ** 2).sum(1)
        return int(is_level.sum() + is_level[self.by_arm].sum())

    def to_slots(self, by_cluster: Floats) -> Floats:
        return by_cluster if self.order is None else by_cluster.take(self.order, axis=-1)

    def cluster_weight(self, scale: Floats | float) -> Floats:
        """Each cluster's weight times the scale of the slot that it is in, in the clusters' own order."""
        if self.order is None:
            return self.moments.weight * scale
        if np.ptp(scale) == 0:
            return self.moments.weight * np.max(scale)
        by_cluster = np.empty(self.order.shape)
        np.put_along_axis(by_cluster, self.order, scale, axis=-1)
        return by_cluster * self.moments.weight

    def keep_covariates(self, kept: Sequence[Column]) -> Self:
        positions = [self.covariates.index(column) for column in kept]
        return replace(
            self,
            moments=self.moments.select([*positions, *self.moments.positions("outcome", "receipt")]),
            population=replace(self.population, covariate_mean=self.population.covariate_mean[positions]),
        )

    def centred(self, in_blocks: bool) -> Self:
        """With covariates that average zero over the whole design, or over each of its blocks."""
        mean, means = self.population.covariate_mean, self.moments.means.copy()
        centre = mean if in_blocks else (mean @ self.population.block_share)[:, None]
        (self.design.blocks if in_blocks else self.design.everyone).add_to(means[:, : self.n_covariates], -centre)
        population = replace(self.population, covariate_mean=mean - centre)
        return replace(self, moments=replace(self.moments, means=means), population=population)

    def unit(self, role: Role) -> Floats:
        """The combination of columns that picks the one with this role: all zeros if there is none."""
        return np.array([float(column.role == role) for column in self.moments.columns])

    def with_responses(self, outcome: Floats, receipt: Floats | None = None) -> Self:
        """Replace the outcome and receipt by combinations of the present columns."""
        new = {Column("outcome", ""): outcome} | ({} if receipt is None else {Column("receipt", ""): receipt})
        matrix = np.vstack([np.eye(len(outcome))[: self.n_covariates], *new.values()])
        return replace(self, moments=self.moments.transform(matrix, (*self.covariates, *new)))

    def unweighted(self, values: Floats) -> Self:
        """One row a cluster, of weight one, with these values in the same columns."""
        return replace(
            self, moments=Moments.of_single_rows(self.moments.columns, np.ones(self.design.n_clusters), values)
        )

    def aggregated(self) -> Self:
        return replace(self, moments=self.moments.aggregated())

    def as_scaled_totals(self) -> Self:
        """One unweighted row a cluster, with each outcome multiplied by s_j = w_j / mean(w)."""
        columns = self.moments.mean.copy()
        columns[self.n_covariates :] *= self.moments.weight / self.population.mean_weight
        return self.unweighted(columns)

    def take(self, slots: Ints, blocks: Ints) -> Self:
        """Some of the clusters, or all in another order. `blocks` are theirs, in order."""
        whole = self.population
        population = Population(
            whole.block_weight[blocks],
            whole.block_size[blocks],
            whole.n_occupied[blocks],
            whole.covariate_mean[:, blocks],
        )
        return type(self)(
            self.design.take(slots, blocks), self.moments.take(slots), population, self.matching[:, slots]
        )

    def without_empty_clusters(self) -> Self:
        """As if the trial had never had them, nor the blocks in which both arms are empty."""
        whole = replace(self, population=replace(self.population, block_size=self.population.n_occupied))
        if self.n_occupied == self.design.n_clusters and self.design.blocks.sizes.all():
            return whole
        return whole.take(
            np.flatnonzero(self.moments.count), np.flatnonzero(self.design.blocks.sum(self.moments.count))
        )


def make_sample(trial: Trial, arm: int) -> TwoArmSample:
    options, moments, blocks = trial.request.options, trial.moments, trial.design.blocks
    moments = moments.aggregated() if options.aggregate else moments
    moments = moments.with_slopes_by_arm() if options.interact else moments
    if options.adjust_size and np.ptp(size := trial.size[moments.count > 0]) > 1e-9 * size.max():
        # It comes first, so that a covariate that repeats it is the one to leave.
        moments = moments.with_covariates([replace(SIZE, by_arm=True)], trial.size[None] / size.mean())
    covariates = moments.mean[: len(moments.positions("covariate"))]
    mean = divide_or_zero(blocks.dot(covariates, moments.weight), blocks.sum(moments.weight))
    population = Population(blocks.sum(moments.weight), blocks.sizes, blocks.sum(moments.count > 0), mean)
    design = trial.design.two_arms(arm)
    kept = design.position
    moments = moments if len(kept) == len(trial.block) else moments.take(kept)
    return TwoArmSample(design, moments, population, trial.matching[:, kept])
