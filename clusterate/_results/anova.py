"""The one-way analysis of variance of an outcome by cluster, within arms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from clusterate._design import Floats, Ints, Trial, divide_or_zero


@dataclass(frozen=True, eq=False)
class Anova:
    """The clusters that are not empty, and the mean squares that follow from them."""

    arm: Ints
    size: Floats  # individuals
    mean: Floats
    variance: Floats  # within each cluster, divided by its size

    @classmethod
    def of_rows(cls, trial: Trial) -> Self:
        """The analysis in which each row is one individual, whatever its weight."""
        outcome = trial.outcome
        variance = outcome.variance[0]
        if outcome.covariances is not None and outcome.has_uneven_weights:
            variance = outcome.covariances[1, :, 0, 0]  # the place of no weights in WEIGHT_POWERS
        return cls._of_occupied(trial, outcome.count.astype(np.float64), outcome.unweighted_mean[0], variance)

    @classmethod
    def of_frequencies(cls, trial: Trial) -> Self:
        """The analysis in which each row is as many individuals as its weight."""
        return cls._of_occupied(trial, np.rint(trial.size), trial.outcome.mean[0], trial.outcome.variance[0])

    @classmethod
    def _of_occupied(cls, trial: Trial, size: Floats, mean: Floats, variance: Floats) -> Self:
        if trial.n_clusters == len(size):
            return cls(trial.arm, size, mean, variance)
        has_rows = trial.moments.count > 0
        return cls(trial.arm[has_rows], size[has_rows], mean[has_rows], variance[has_rows])

    @cached_property
    def arm_size(self) -> Floats:
        return np.bincount(self.arm, self.size).astype(np.float64)

    def arm_means(self, values: Floats) -> Floats:
        """Each arm's mean, over individuals, of a value that each cluster has."""
        return divide_or_zero(np.bincount(self.arm, self.size * values), self.arm_size)

    @cached_property
    def residual(self) -> Floats:
        """Each cluster's mean less its arm's."""
        return self.mean - self.arm_means(self.mean)[self.arm]

    @property
    def between_df(self) -> int:
        return len(self.size) - int(np.count_nonzero(self.arm_size))

    @property
    def within_df(self) -> int:
        return round(self.arm_size.sum()) - len(self.size)

    @cached_property
    def between(self) -> float:
        """The mean square between the clusters of an arm."""
        return float(self.size @ self.residual**2 / self.between_df)

    @cached_property
    def within(self) -> float:
        """The mean square within clusters."""
        return float(self.size @ self.variance / self.within_df)

    @cached_property
    def typical_size(self) -> float:
        """The multiple of the variance between clusters that `between` has in expectation."""
        return float((self.arm_size.sum() - self.arm_means(self.size).sum()) / self.between_df)

    def correlation(self, f_quantile: float = 1.0) -> float:
        """The intraclass correlation or, given a quantile of the F distribution, a limit of its interval."""
        within = self.within * f_quantile
        total = np.asarray(self.between + (self.typical_size - 1) * within)
        return float(divide_or_zero(np.asarray(self.between - within), total))
