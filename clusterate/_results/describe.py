"""Descriptive statistics of a trial, and its design in words."""

from dataclasses import dataclass

import numpy as np

from clusterate._errors import counted
from clusterate._reduction.groups import divide_or_zero
from clusterate._reduction.trial import Trial
from clusterate._reporting.numbers import span


@dataclass(frozen=True)
class ArmStatistics:
    """The mean and standard deviation are over rows, under the estimand's weights, and unadjusted."""

    n_clusters: int
    nobs: int
    smallest: int
    largest: int
    mean: float
    sd: float


def arm_statistics(trial: Trial, arm: int) -> ArmStatistics:
    moments = trial.moments
    members = (trial.arm == arm) & (moments.count > 0)
    sizes = moments.count[members]
    if not len(sizes):
        return ArmStatistics(0, 0, 0, 0, np.nan, np.nan)
    n = int(sizes.sum())
    mean, variance = moments.select([len(trial.covariates)]).overall(members)
    sd = np.sqrt(variance[0] * n / (n - 1)) if n > 1 else np.nan
    return ArmStatistics(len(sizes), n, int(sizes.min()), int(sizes.max()), float(mean[0]), float(sd))


def standardized(effect: float, control: ArmStatistics) -> float:
    """In control-group standard deviations; NaN if the control group does not vary."""
    return effect / control.sd if control.sd > 1e-12 * abs(control.mean) else np.nan


def intraclass_correlation(trial: Trial) -> float:
    """The one-way analysis-of-variance estimate for the outcome, within arms and without weights."""
    moments = trial.moments.select([len(trial.covariates)])
    n, m, n_arms = trial.nobs, trial.n_clusters, len(trial.arms.labels)
    if moments.covariances is None or m <= n_arms:
        return np.nan
    unweighted = int(moments.has_uneven_weights)
    size, mean = moments.count.astype(np.float64), moments.means[unweighted, 0]
    arm_size = np.bincount(trial.arm, size)
    between = size @ (mean - (np.bincount(trial.arm, size * mean) / arm_size)[trial.arm]) ** 2 / (m - n_arms)
    within = size @ moments.covariances[unweighted, :, 0, 0] / (n - m)
    typical_size = (n - np.sum(np.bincount(trial.arm, size**2) / arm_size)) / (m - n_arms)
    return float(divide_or_zero(between - within, between + (typical_size - 1) * within))


def labelled(trial: Trial, column: str) -> str:
    label = trial.variable_labels.get(column)
    return f"{column} ({label})" if label and label != column else column


def contrast_in_words(trial: Trial) -> str:
    arms = trial.arms
    others = ", ".join(map(arms.describe, range(1, len(arms.labels))))
    each = "each of " if len(arms.labels) > 2 else ""
    return f"{labelled(trial, arms.column)}: {each}{others} minus {arms.describe(0)}"


def estimand_in_words(trial: Trial) -> str:
    options = trial.request.options
    if options.cluster_size is not None:
        words = f"average effect with clusters weighted by {options.cluster_size}"
    elif options.estimand == "cluster":
        words = "average effect over clusters, each counting equally"
    elif options.estimand == "block":
        words = "average effect over blocks, each counting equally, as do its clusters"
    elif options.weights is None:
        return "average effect over individuals, each row counting equally"
    else:
        return f"average effect over individuals, with rows weighted by {options.weights}"
    return words if options.weights is None else f"{words}; within a cluster, rows are weighted by {options.weights}"


def design_in_words(trial: Trial) -> str:
    formula = trial.request.formula
    units = counted(trial.nobs, "row")
    if trial.is_clustered:
        units = f"{counted(trial.n_clusters, 'cluster')} ({':'.join(formula.cluster)})"
    if not trial.is_blocked:
        return f"{units} randomized {'' if trial.is_clustered else 'one by one, '}without blocks"
    sizes = np.bincount(trial.block)
    blocks = f"{counted(trial.n_blocks, 'block')} ({':'.join(formula.block)})"
    unit = "clusters" if trial.is_clustered else "rows"
    return f"{units} randomized within {blocks} of {span(sizes.min(), sizes.max())} {unit}"
