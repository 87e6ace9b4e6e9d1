"""Statistics of a trial that need no model: its arms' sizes and means, the spread of its weights, and its ICC."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from clusterate._design import Mask, Trial, divide_or_zero


@dataclass(frozen=True)
class ArmStatistics:
    """One arm's sizes, and its outcome's mean and SD: over rows, under the estimand's weights, and unadjusted."""

    n_clusters: int
    nobs: int
    smallest: int  # the rows of its smallest cluster
    largest: int
    mean: float
    sd: float
    n_ones: int | None = None  # the rows that are 1, if the outcome is 0/1

    @property
    def is_zero_one(self) -> bool:
        return self.n_ones is not None

    @property
    def sd_or_nan(self) -> float:
        """The standard deviation as a unit to divide by: NaN if it is only rounding error."""
        if self.sd > 1e-12 * abs(self.mean):
            return self.sd
        return np.nan


EMPTY_ARM = ArmStatistics(n_clusters=0, nobs=0, smallest=0, largest=0, mean=np.nan, sd=np.nan)


def arm_members(trial: Trial, arm: int) -> Mask:
    """Which clusters are in the arm and not empty."""
    members = trial.arm == arm
    members &= trial.moments.count > 0
    return members


def clusters_by_arm(trial: Trial) -> list[int]:
    """The number of clusters in each arm that are not empty."""
    return [int(by_block.sum()) for by_block in trial.occupancy.T]


def has_one_row_a_cluster(trial: Trial) -> bool:
    """Whether clusters were randomized, and the data has only one row for each."""
    return trial.is_clustered and trial.nobs == trial.n_clusters


def arm_statistics(trial: Trial, arm: int) -> ArmStatistics:
    """The sizes of one arm, and the mean and standard deviation of its outcome."""
    members = arm_members(trial, arm)
    sizes = trial.moments.count[members]
    if not len(sizes):
        return EMPTY_ARM
    nobs = int(sizes.sum())
    (mean,), (variance,) = trial.outcome.overall(members)
    sd = np.nan
    if nobs > 1:
        sd = float(np.sqrt(variance * nobs / (nobs - 1)))
    n_ones = None
    if trial.is_zero_one:
        n_ones = round(sizes @ trial.outcome.unweighted_mean[0][members])
    return ArmStatistics(len(sizes), nobs, int(sizes.min()), int(sizes.max()), float(mean), sd, n_ones)


def weight_cv(trial: Trial) -> float:
    """The coefficient of variation of the weights of the clusters that are not empty."""
    weight = trial.moments.weight[trial.moments.count > 0]
    return float(weight.std() / weight.mean())


class ICC(float):
    """An intraclass correlation: a number, with the limits of its interval as `ci_lower` and `ci_upper`."""

    ci_lower: float
    ci_upper: float

    def __repr__(self) -> str:
        return f"{float(self):.4g} [{self.ci_lower:.4g}, {self.ci_upper:.4g}]"


class _Anova(NamedTuple):
    """The mean squares of a one-way analysis of variance of the outcome by cluster, within arms, without weights."""

    between: float
    within: float
    between_df: int
    within_df: int
    typical_size: float  # the multiple of the variance between clusters that `between` has in expectation

    def correlation(self, f_quantile: float = 1.0) -> float:
        """The intraclass correlation or, given a quantile of the F distribution, a limit of its interval."""
        between = np.divide(self.between, f_quantile)
        total = between + (self.typical_size - 1) * self.within
        return float(divide_or_zero(between - self.within, total))


def _anova(trial: Trial) -> _Anova | None:
    """The outcome's mean squares. None if it does not vary, or has no degrees of freedom within or between clusters."""
    outcome = trial.outcome
    if outcome.covariances is None:
        return None
    nobs = trial.nobs
    n_clusters = trial.n_clusters
    size = outcome.count.astype(np.float64)
    arm_size = np.bincount(trial.arm, size)
    between_df = n_clusters - int(np.count_nonzero(arm_size))
    within_df = nobs - n_clusters
    if between_df <= 0 or within_df == 0 or not outcome.varies():
        return None

    mean = outcome.unweighted_mean[0]
    arm_mean = divide_or_zero(np.bincount(trial.arm, size * mean), arm_size)
    between = size @ (mean - arm_mean[trial.arm]) ** 2 / between_df
    unweighted = 1 if outcome.has_uneven_weights else 0  # its place in WEIGHT_POWERS
    within = size @ outcome.covariances[unweighted, :, 0, 0] / within_df
    size_of_a_rows_cluster = divide_or_zero(np.bincount(trial.arm, size**2), arm_size)
    typical_size = (nobs - size_of_a_rows_cluster.sum()) / between_df
    return _Anova(float(between), float(within), between_df, within_df, float(typical_size))


def icc_estimate(trial: Trial) -> float:
    """The outcome's intraclass correlation within arms, or NaN with one row a cluster."""
    anova = _anova(trial)
    return np.nan if anova is None else anova.correlation()


def intraclass_correlation(trial: Trial, alpha: float = 0.05) -> ICC:
    """`icc_estimate` with Searle's F interval."""
    anova = _anova(trial)
    if anova is None:
        icc = ICC(np.nan)
        icc.ci_lower = icc.ci_upper = np.nan
        return icc
    icc = ICC(anova.correlation())
    # Unequal sizes give the clusters' means unequal variances, which costs degrees of freedom.
    size = trial.moments.count[trial.moments.count > 0]
    design_effects = 1 + (size - 1) * max(float(icc), 0.0)
    df = anova.between_df * design_effects.mean() ** 2 / (design_effects**2).mean()
    icc.ci_lower = anova.correlation(special.fdtri(df, anova.within_df, 1 - alpha / 2))
    icc.ci_upper = anova.correlation(special.fdtri(df, anova.within_df, alpha / 2))
    return icc
