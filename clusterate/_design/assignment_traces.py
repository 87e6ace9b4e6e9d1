"""Find covariates and subgroups that the assignment made, such as another arm's dummy or treatment times period.

Such a column is constant throughout one arm. For a baseline trait, the chance of that follows from the design and the
trait's values. Only columns whose chances add up to at most 1% can be named, which bounds the false alarms.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.groups import divide_or_zero
from clusterate._design.moments import Column
from clusterate._design.trial import Trial
from clusterate._formula import quote
from clusterate._messages import Message, first_few, phrase, warning

_FALSE_ALARMS = 0.01
_SMALL_TRIAL = 500  # clusters; a larger one has evidence enough without counting the blocks that are reached
_GLANCE = 64  # clusters of each arm, enough to clear an ordinary covariate at once


def made_by_assignment(trial: Trial) -> Iterator[Message]:
    moments, v = trial.moments, len(trial.covariates)
    if not v and not trial.subgroups:
        return
    members = [np.flatnonzero((trial.arm == arm) & (moments.count > 0)) for arm in range(len(trial.arms.labels))]
    if not trial.subgroups and not any(_are_level(_values(trial, own[:_GLANCE])).any() for own in members):
        return
    clusters = np.concatenate(members)
    values, arm = _values(trial, clusters), trial.arm[clusters]
    is_level = np.array([_are_level(values[:, arm == each]) for each in range(len(members))]).T
    is_level[is_level.all(axis=1)] = False  # a constant, or the treatment itself: the fit deals with those
    if not is_level.any():
        return
    chance = np.array([_chances(column, trial.block[clusters], trial.occupancy) for column in values])
    ordered = np.sort(chance, axis=None)
    # Equal chances stand or fall together, so that the order of the columns does not matter.
    is_credible = np.cumsum(ordered)[np.searchsorted(ordered, chance, side="right") - 1] <= _FALSE_ALARMS
    suspects = dict(np.argwhere(is_level & is_credible)[::-1].tolist())  # each with an arm in which it is level
    if covariates := sorted(position for position in suspects if position < v):
        yield _of_covariates(trial, covariates, suspects[covariates[0]], values)
    if len(covariates) < len(suspects):
        yield _of_subgroups(trial)


def _values(trial: Trial, clusters: Ints) -> Floats:
    """(covariates and subgroups, clusters): the one value that a cluster's rows share, or NaN if they have several."""
    rows = [_shared_value(trial, position, clusters) for position in range(len(trial.covariates))]
    shares = (group.moments.count[clusters] / trial.moments.count[clusters] for group in trial.subgroups.values())
    return np.array([*rows, *(np.where(share % 1 == 0, share, np.nan) for share in shares)])


def _shared_value(trial: Trial, position: int, clusters: Ints) -> Floats:
    """Among the rows where it was observed, since an imputed mean would break the level."""
    moments, term = trial.moments, trial.covariates[position].term
    mean, variance = moments.mean[position, clusters], moments.variance[position, clusters]
    tolerance, is_unseen = 1e-20 * mean**2, np.zeros(len(clusters), dtype=bool)
    exponent = np.frexp(np.abs(mean).max())[1]
    factors = () if term is None else trial.request.covariates[term]
    for variable in [name for factor in factors for name in factor.columns if name in trial.tally.imputed][:1]:
        gap = trial.covariates.index(Column.indicator(variable))
        is_unseen = moments.mean[gap, clusters] > 1 - 1e-12
        if moments.covariance is not None:
            shared = moments.covariance[clusters, position, gap]
            slope, tolerance = divide_or_zero(shared, moments.variance[gap, clusters]), tolerance + 1e-12 * variance
            mean, variance = mean - slope * moments.mean[gap, clusters], variance - slope * shared
    # Nine digits hide the rounding of pooled means.
    values = np.where(variance <= tolerance, np.round(np.ldexp(mean, 30 - exponent)), np.nan)
    if is_unseen.any() and not is_unseen.all():
        distinct, uses = np.unique(values[~is_unseen], return_counts=True)
        values[is_unseen] = distinct[np.argmax(uses)]
    return values


def _are_level(values: Floats) -> Mask:
    return (values == values[:, :1]).all(axis=1)


def _chances(values: Floats, block: Ints, counts: Ints) -> Floats:
    """For each arm, the chance that a baseline trait with these values would be level throughout it."""
    found, sizes = np.zeros(counts.shape[1]), counts.sum(axis=1)
    distinct, uses = np.unique(values[~np.isnan(values)], return_counts=True)
    for value in distinct[(uses >= counts.sum(axis=0).min()) & (uses < len(values))]:
        others = np.bincount(block, values != value, minlength=len(counts))
        ways = _log_choose(sizes - counts.T, others).sum(axis=1)
        chance = np.exp(ways - _log_choose(sizes, others).sum())
        # An arm's dummy is of an arm's size, and reaches every block, often in exact proportion. A trait seldom does.
        is_arm_sized = 3 * others.sum() > counts.sum(axis=0).min()
        if is_arm_sized and (others * sizes.sum() == sizes * others.sum()).all():
            chance = np.exp(ways - _log_choose(sizes.sum(), others.sum()))
        elif is_arm_sized and others.all() and sizes.sum() <= _SMALL_TRIAL:
            reaching = [_in_every_block(sizes - own, int(others.sum()), sizes.sum()) for own in counts.T]
            chance = np.minimum(chance, reaching)
        found += chance
    return found


def _in_every_block(outside: Ints, n_carriers: int, n_clusters: int) -> float:
    """The chance that carriers drawn from all the clusters are all outside an arm, and that no block has none."""
    ways = np.ones(1)
    for size in outside:
        ways = np.convolve(ways, np.append(0.0, special.comb(size, np.arange(1, size + 1))))
    return float(ways[n_carriers] / special.comb(n_clusters, n_carriers)) if n_carriers < len(ways) else 0.0


def _log_choose(n: Any, k: Any) -> Floats:
    rest = np.maximum(n - k, 0)
    return np.where(k <= n, special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest + 1), -np.inf)


def _of_covariates(trial: Trial, positions: list[int], arm: int, values: Floats) -> Message:
    columns, treatment = [trial.covariates[position] for position in positions], trial.request.treatment
    first, *others = (column.name for column in columns)
    cause = (
        f"The covariate {first!r} has one value throughout arm {trial.arms.labels[arm]} but varies elsewhere, which "
        f"randomization would hardly give.{f' So it is with {first_few(others)}.' * bool(others)} "
        "If the assignment made such a column, the effect and its tests are wrong."
    )
    example = ""
    terms = [() if c.term is None or c.is_category else trial.request.covariates[c.term] for c in columns]
    are_dummies = all(len(term) == 1 for term in terms) and all(
        len(set(values[position])) == 2 for position in positions
    )
    if trial.arms.terms == (treatment.label,) and are_dummies:
        factors = [treatment, *(factor for term in terms for factor in term)]
        names = [quote(factor.label) if factor.code is None else factor.name for factor in factors]
        example = f", as in I({' + '.join(f'{n} * ' * (n > 1) + name for n, name in enumerate(names, start=1))})"
    remedy = phrase(
        "If it marks another arm, put all the arms in the first term{}. If it is treatment times period or a trait, "
        "remove it and use {subgroups}. If it was measured after assignment, remove it.",
        example,
    )
    return warning("made_by_assignment", cause, remedy, about=first)


def _of_subgroups(trial: Trial) -> Message:
    by = str(trial.request.options.by)
    cause = (
        f"A subgroup of {by!r} is absent from an arm, or fills it, which randomization would hardly give. "
        "If the assignment made the subgroups, their effects are wrong."
    )
    remedy = phrase("Name a baseline column. For the effect of receipt, use {cace}.")
    return warning("made_by_assignment", cause, remedy, by)
