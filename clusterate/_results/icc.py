"""The outcome's intraclass correlation, by one-way analysis of variance within arms, without weights."""

from typing import Any

import numpy as np
from scipy import special

from clusterate._design import Floats, Trial, divide_or_zero


class ICC(float):
    """An intraclass correlation: a number, with the limits of its interval as `ci_lower` and `ci_upper`."""

    ci_lower: float
    ci_upper: float

    def __repr__(self) -> str:
        return f"{float(self):.4g} [{self.ci_lower:.4g}, {self.ci_upper:.4g}]"


def intraclass_correlation(trial: Trial, alpha: float = 0.05) -> ICC:
    """NaN with one row a cluster."""
    estimate, lower, upper = _with_limits(trial, alpha)
    icc = ICC(estimate)
    icc.ci_lower, icc.ci_upper = float(lower), float(upper)
    return icc


def _with_limits(trial: Trial, alpha: float) -> Floats:
    moments, n, m = trial.outcome, trial.nobs, trial.n_clusters
    size, mean = moments.count.astype(np.float64), moments.unweighted_mean[0]
    arm_size = np.bincount(trial.arm, size)
    between_df = m - np.count_nonzero(arm_size)
    if moments.covariances is None or between_df <= 0 or n == m or not moments.varies():
        return np.full(3, np.nan)
    between = size @ (mean - divide_or_zero(np.bincount(trial.arm, size * mean), arm_size)[trial.arm]) ** 2 / between_df
    within = size @ moments.covariances[int(moments.has_uneven_weights), :, 0, 0] / (n - m)
    typical_size = (n - divide_or_zero(np.bincount(trial.arm, size**2), arm_size).sum()) / between_df

    def correlation(between: Any) -> Floats:
        return divide_or_zero(between - within, between + (typical_size - 1) * within)

    # Searle's F interval. Unequal sizes give the clusters' means unequal variances, which costs degrees of freedom.
    variances = 1 + (size[size > 0] - 1) * max(float(correlation(between)), 0.0)
    df = between_df * variances.mean() ** 2 / (variances**2).mean()
    return correlation(between / np.array([1, *special.fdtri(df, n - m, np.array([1 - alpha / 2, alpha / 2]))]))
