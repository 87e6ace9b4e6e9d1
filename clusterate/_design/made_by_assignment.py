"""Find covariates and subgroups that the assignment made, such as another arm's dummy or treatment times period.

Such a column is constant throughout one arm. For a baseline trait, the chance of that follows from the design and the
trait's values. Only columns whose chances add up to at most 1% can be named, which bounds the false alarms.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.groups import divide_or_zero
from clusterate._design.moments import Column
from clusterate._design.trial import Trial
from clusterate._formula import Expression, quote
from clusterate._messages import Message, first_few, phrase, warning

_FALSE_ALARMS = 0.01
_SMALL_TRIAL = 500  # clusters; a larger one has evidence enough without counting the blocks that are reached
_GLANCE = 256  # clusters, enough to clear an ordinary covariate at once


def made_by_assignment(trial: Trial, by: str, subgroup_rows: Sequence[Ints]) -> Iterator[Message]:
    """A warning for such covariates, and one for such subgroups of `by`, given each one's rows in each cluster."""
    n_covariates = len(trial.covariates)
    if not subgroup_rows and (not n_covariates or _vary_at_a_glance(trial)):
        return
    members = [np.flatnonzero((trial.arm == arm) & (trial.moments.count > 0)) for arm in range(len(trial.arms.labels))]
    clusters = np.concatenate(members)
    values = _shared_values(trial, subgroup_rows, clusters)
    arm_of_cluster = trial.arm[clusters]
    is_constant = np.array([_are_constant(values[:, arm_of_cluster == arm]) for arm in range(len(members))]).T
    is_constant[is_constant.all(axis=1)] = False  # a constant, or the treatment itself: the fit deals with those
    if not is_constant.any():
        return

    chance = np.array([_chances(column, trial.block[clusters], trial.occupancy) for column in values])
    is_suspect = is_constant & _within_false_alarm_rate(chance)
    covariates = np.flatnonzero(is_suspect[:n_covariates].any(axis=1)).tolist()
    if covariates:
        constant_arm = int(np.argmax(is_suspect[covariates[0]]))
        yield _covariate_warning(trial, covariates, constant_arm, values)
    if is_suspect[n_covariates:].any():
        yield _subgroup_warning(by)


def _vary_at_a_glance(trial: Trial) -> bool:
    """Whether a few clusters, spread over the design, already show every covariate varying in every arm."""
    n_arms = len(trial.arms.labels)
    n_clusters = trial.design.n_clusters
    # A step of one more than a multiple of the arms reaches all of them, even where blocks hold one cluster of each.
    step = 1 + n_arms * (n_clusters // (_GLANCE * n_arms))
    clusters = np.arange(0, n_clusters, step)
    if trial.has_lost_clusters:
        clusters = clusters[trial.moments.count[clusters] > 0]
    if not len(clusters):
        return False
    arm = (trial.design.block_arms.starts.searchsorted(clusters, side="right") - 1) % n_arms
    if trial.tally.imputed:
        # A cluster with no observed value takes the commonest among those given, which must be its own arm's.
        by_arm = [clusters[arm == each] for each in range(n_arms)]
        return all(len(own) and not _are_constant(_covariate_values(trial, own)).any() for own in by_arm)
    values = _covariate_values(trial, clusters)
    return not any(_are_constant(values[:, arm == each]).any() for each in range(n_arms))


def _within_false_alarm_rate(chance: Floats) -> Mask:
    """The least chances that add up to no more than the rate. Equal ones stand or fall together."""
    ordered = np.sort(chance, axis=None)
    last_equal = np.searchsorted(ordered, chance, side="right") - 1
    return np.cumsum(ordered)[last_equal] <= _FALSE_ALARMS


def _shared_values(trial: Trial, subgroup_rows: Sequence[Ints], clusters: Ints) -> Floats:
    """(covariates and subgroups, clusters): the one value that a cluster's rows share, or NaN if they have several."""
    values = list(_covariate_values(trial, clusters))
    for n_rows in subgroup_rows:
        share = n_rows[clusters] / trial.moments.count[clusters]
        values.append(np.where(share % 1 == 0, share, np.nan))
    return np.array(values)


def _covariate_values(trial: Trial, clusters: Ints) -> Floats:
    """(covariates, clusters): the value that a cluster's rows share, to nine digits, or NaN if they have several."""
    n_covariates = len(trial.covariates)
    mean = trial.moments.mean[:n_covariates, clusters]
    variance = trial.moments.variance[:n_covariates, clusters]
    exponent = np.frexp(np.abs(mean).max(axis=1, keepdims=True))[1]
    values = _rounded(mean, exponent, variance <= 1e-20 * mean**2)
    if trial.tally.imputed:
        for position, column in enumerate(trial.covariates):
            indicator = _indicator_of(trial, column)
            if indicator is not None:
                values[position] = _observed_values(trial, position, indicator, clusters, exponent[position])
    return values


def _rounded(mean: Floats, exponent: Any, is_shared: Mask) -> Floats:
    """Whole numbers of nine digits, which hide the rounding of pooled means; NaN where no value is shared."""
    return np.where(is_shared, np.rint(np.ldexp(mean, 30 - exponent)), np.nan)


def _indicator_of(trial: Trial, column: Column) -> int | None:
    """The position of the missing-value indicator of a covariate's first imputed variable, if it has one."""
    if column.term is None:
        return None
    for factor in trial.request.covariates[column.term]:
        for variable in factor.columns:
            if variable in trial.tally.imputed:
                return trial.covariates.index(Column.indicator(variable))
    return None


def _observed_values(trial: Trial, position: int, indicator: int, clusters: Ints, exponent: Any) -> Floats:
    """A covariate's shared values among the rows where it was observed, since an imputed mean would make it vary."""
    moments = trial.moments
    mean = moments.mean[position, clusters]
    variance = moments.variance[position, clusters]
    share_missing = moments.mean[indicator, clusters]
    tolerance = 1e-20 * mean**2
    if moments.covariance is not None:
        # Within a cluster, the regression on the indicator has the observed rows' mean as its intercept.
        covariance = moments.covariance[clusters, position, indicator]
        slope = divide_or_zero(covariance, moments.variance[indicator, clusters])
        tolerance = tolerance + 1e-12 * variance
        mean = mean - slope * share_missing
        variance = variance - slope * covariance
    values = _rounded(mean, exponent, variance <= tolerance)

    is_unseen = share_missing > 1 - 1e-12
    if is_unseen.any() and not is_unseen.all():
        distinct, uses = np.unique(values[~is_unseen], return_counts=True)
        values[is_unseen] = distinct[np.argmax(uses)]
    return values


def _are_constant(values: Floats) -> Mask:
    """For each row of values, whether all are equal. NaN equals nothing."""
    return np.asarray((values == values[:, :1]).all(axis=1))


def _chances(values: Floats, block: Ints, occupancy: Ints) -> Floats:
    """For each arm, the chance that a baseline trait with these values would be constant throughout it."""
    block_sizes = occupancy.sum(axis=1)
    n_clusters = block_sizes.sum()
    smallest_arm = occupancy.sum(axis=0).min()
    outside_arm = block_sizes - occupancy.T  # (arms, blocks)
    total = np.zeros(occupancy.shape[1])
    distinct, uses = np.unique(values[~np.isnan(values)], return_counts=True)
    for value in distinct[(uses >= smallest_arm) & (uses < len(values))]:
        # An arm is constant at this value if the carriers, the clusters with any other value, all fall outside it.
        carriers = np.bincount(block, values != value, minlength=len(occupancy))
        n_carriers = carriers.sum()
        log_ways = _log_choose(outside_arm, carriers).sum(axis=1)
        chance = np.exp(log_ways - _log_choose(block_sizes, carriers).sum())
        # An arm's dummy is of an arm's size, and reaches every block, often in exact proportion. A trait seldom does.
        is_arm_sized = 3 * n_carriers > smallest_arm
        if is_arm_sized and (carriers * n_clusters == block_sizes * n_carriers).all():
            chance = np.exp(log_ways - _log_choose(n_clusters, n_carriers))
        elif is_arm_sized and carriers.all() and n_clusters <= _SMALL_TRIAL:
            reaching = [_in_every_block(outside, int(n_carriers), n_clusters) for outside in outside_arm]
            chance = np.minimum(chance, reaching)
        total += chance
    return total


def _in_every_block(outside: Ints, n_carriers: int, n_clusters: int) -> float:
    """The chance that carriers drawn from all the clusters are all outside an arm, and that no block has none."""
    ways = np.ones(1)
    for size in outside:
        ways = np.convolve(ways, np.append(0.0, special.comb(size, np.arange(1, size + 1))))
    if n_carriers >= len(ways):
        return 0.0
    return float(ways[n_carriers] / special.comb(n_clusters, n_carriers))


def _log_choose(n: Any, k: Any) -> Floats:
    rest = np.maximum(n - k, 0)
    return np.where(k <= n, special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest + 1), -np.inf)


def _covariate_warning(trial: Trial, positions: list[int], arm: int, values: Floats) -> Message:
    first, *others = (trial.covariates[position].name for position in positions)
    cause = (
        f"The covariate {first!r} has one value throughout arm {trial.arms.labels[arm]} but varies elsewhere, which "
        "randomization would hardly give."
    )
    if others:
        cause += f" So it is with {first_few(others)}."
    cause += " If the assignment made such a column, the effect and its tests are wrong."
    remedy = phrase(
        "If it marks another arm, put all the arms in the first term{}. If it is treatment times period or a trait, "
        "remove it and use {subgroups}. If it was measured after assignment, remove it.",
        _example_of_arms(trial, positions, values),
    )
    return warning("made_by_assignment", cause, remedy, about=first)


def _example_of_arms(trial: Trial, positions: list[int], values: Floats) -> str:
    """A clause that shows how to number the arms, if the treatment and these covariates are all dummies."""
    factors = [trial.request.treatment]
    if trial.arms.terms != (factors[0].label,):
        return ""
    for position in positions:
        column = trial.covariates[position]
        if column.term is None or column.is_category:
            return ""
        term = trial.request.covariates[column.term]
        if len(term) > 1 or len(set(values[position])) != 2:
            return ""
        factors += term
    first, *others = map(_as_written, factors)
    numbered = [f"{number} * {name}" for number, name in enumerate(others, start=2)]
    return f", as in I({' + '.join([first, *numbered])})"


def _as_written(factor: Expression) -> str:
    return quote(factor.label) if factor.code is None else factor.name


def _subgroup_warning(by: str) -> Message:
    cause = (
        f"A subgroup of {by!r} is absent from an arm, or fills it, which randomization would hardly give. "
        "If the assignment made the subgroups, their effects are wrong."
    )
    remedy = phrase("Name a baseline column. For the effect of receipt, use {cace}.")
    return warning("made_by_assignment", cause, remedy, by)
