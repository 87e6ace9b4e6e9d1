"""Find covariates and subgroups that the assignment made, such as another arm's dummy or treatment times period.

Such a column is constant throughout one arm. For a baseline trait, the chance of that follows from the design and the
trait's values. Only columns whose chances add up to at most 1% can be named, which bounds the false alarms.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.trial import Trial
from clusterate._formula import quote
from clusterate._messages import Message, phrase, warning

_FALSE_ALARMS = 0.01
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
    told = set()
    for position, level_arm in np.argwhere(is_level & is_credible):
        if (source := trial.covariates[position].term if position < v else "by") not in told:
            told.add(source)
            yield _of_covariate(trial, position, level_arm, values[position]) if position < v else _of_subgroups(trial)


def _values(trial: Trial, clusters: Ints) -> Floats:
    """(covariates and subgroups, clusters): the one value that a cluster's rows share, or NaN if they have several."""
    v = len(trial.covariates)
    mean, variance = trial.moments.mean[:v, clusters], trial.moments.variance[:v, clusters]
    shares = [group.moments.count[clusters] / trial.moments.count[clusters] for group in trial.subgroups.values()]
    # Single precision hides the rounding of pooled means.
    mean = np.ldexp(mean, -np.frexp(np.abs(mean).max(axis=1, keepdims=True))[1]).astype(np.float32)
    is_shared = variance <= 1e-20 * trial.moments.mean[:v, clusters] ** 2
    return np.vstack(
        [np.where(is_shared, mean, np.nan), *(np.where(share % 1 == 0, share, np.nan) for share in shares)]
    )


def _are_level(values: Floats) -> Mask:
    return (values == values[:, :1]).all(axis=1)


def _chances(values: Floats, block: Ints, counts: Ints) -> Floats:
    """For each arm, the chance that a baseline trait with these values would be level throughout it."""
    found, sizes = np.zeros(counts.shape[1]), counts.sum(axis=1)
    distinct, uses = np.unique(values[~np.isnan(values)], return_counts=True)
    for value in distinct[(uses >= counts.sum(axis=0).min()) & (uses < len(values))]:
        others = np.bincount(block, values != value, minlength=len(counts))
        ways = _log_choose(sizes - counts.T, others).sum(axis=1)
        # An arm's dummy is also spread over the blocks in exact proportion, which a trait seldom is.
        is_even = (others * sizes.sum() == sizes * others.sum()).all()
        found += np.exp(
            ways - (_log_choose(sizes.sum(), others.sum()) if is_even else _log_choose(sizes, others).sum())
        )
    return found


def _log_choose(n: Any, k: Any) -> Floats:
    rest = np.maximum(n - k, 0)
    return np.where(k <= n, special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest + 1), -np.inf)


def _of_covariate(trial: Trial, position: int, arm: int, values: Floats) -> Message:
    column, treatment = trial.covariates[position], trial.request.treatment
    cause = (
        f"The covariate {column.name!r} has one value throughout arm {trial.arms.labels[arm]} but varies elsewhere, "
        "which randomization would hardly give. If the assignment made it, the effect and its tests are wrong."
    )
    example = ""
    if trial.arms.terms == (treatment.label,) and not column.is_category and not np.isnan(values).any():
        example = (
            f", as in I({quote(treatment.label) if treatment.code is None else treatment.name} + 2 * {column.name})"
        )
    remedy = phrase(
        "If it marks another arm, put all the arms in the first term{}. If it is treatment times period or a trait, "
        "remove it and use {subgroups}. If it was measured after assignment, remove it.",
        example,
    )
    return warning("made_by_assignment", cause, remedy, about=column.name)


def _of_subgroups(trial: Trial) -> Message:
    by = str(trial.request.options.by)
    cause = (
        f"A subgroup of {by!r} is absent from an arm, or fills it, which randomization would hardly give. "
        "If the assignment made the subgroups, their effects are wrong."
    )
    return warning("made_by_assignment", cause, "Name a baseline column. For the effect of receipt, use cace().", by)
