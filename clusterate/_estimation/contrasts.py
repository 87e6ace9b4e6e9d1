"""The variances and covariances of weighted sums of several arms' effects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from clusterate._design import Floats, Mask, Trial
from clusterate._estimation.combination import Combination, Part
from clusterate._estimation.estimator import Variance
from clusterate._estimation.fit import Fit, no_degrees_of_freedom, no_residual_variation
from clusterate._estimation.variances import VARIANCES
from clusterate._estimation.variances.design_bm import design_bm_jointly

_AMPLE_DF, _MOST_ROWS = 200, 7  # past either, a joint test's own degrees of freedom are not worth their cost


def variance_of_sum(trial: Trial, fits: Sequence[Fit], weights: Floats, cov_type: str) -> Variance:
    used = np.flatnonzero(weights).tolist()
    if len(used) == 1:
        variance = fits[used[0]].variance(cov_type)
        return replace(variance, value=variance.value * weights[used[0]] ** 2)
    variance = _of_sum(_combination(trial, fits, weights, _compared_arms(fits, weights[None])), cov_type)
    if not variance.df > 0:
        raise no_degrees_of_freedom(fits[used[0]].sample)
    if not variance.value > sum((weights[i] * fits[i].negligible / fits[i].receipt_effect) ** 2 for i in used):
        raise no_residual_variation(trial.noun)
    return variance


def covariance_of_effects(trial: Trial, fits: Sequence[Fit], cov_type: str) -> Floats:
    """The matrix that gives each effect, and each difference of two, its own variance."""
    variances, units = np.array([fit.variance(cov_type).value for fit in fits]), np.eye(len(fits))
    covariance, norms = np.diag(variances), np.sqrt(np.outer(variances, variances))
    for a, b in combinations(range(len(fits)), 2):
        gap = units[a] - units[b]
        of_gap = _of_sum(_combination(trial, fits, gap, _compared_arms(fits, gap[None])), cov_type).value
        covariance[a, b] = covariance[b, a] = (variances[a] + variances[b] - of_gap) / 2
    values, vectors = np.linalg.eigh(covariance / norms)
    if values.min() >= 0:
        return covariance
    # The variances have forms and scales of their own, so with few clusters they can contradict each other.
    factor = vectors * np.sqrt(np.maximum(values, 0))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T * norms


def joint_covariance(trial: Trial, fits: Sequence[Fit], rows: Floats, cov_type: str) -> tuple[Floats, float]:
    """Of several sums, in one form that all their arms share; and its degrees of freedom."""
    if len(rows) == 1:
        variance = variance_of_sum(trial, fits, rows[0], cov_type)
        return np.array([[variance.value]]), variance.df
    combine = partial(_combination, trial, fits, arms=_compared_arms(fits, rows))
    variances = [_of_sum(combine(row), cov_type) for row in rows]
    scores, df = np.array([each.scores for each in variances]), min(each.df for each in variances)
    if cov_type == "design_bm" and df < _AMPLE_DF and len(rows) <= _MOST_ROWS:
        scores, df = design_bm_jointly(combine, rows)
    return scores @ scores.T, df


def _of_sum(combination: Combination, cov_type: str) -> Variance:
    compute = VARIANCES[cov_type].of_sum
    assert compute is not None, "an estimator for several arms lists only variances that have contrasts"
    return compute(combination)


def _compared_arms(fits: Sequence[Fit], rows: Floats) -> Mask:
    drops_out = fits[0].estimator.shares_control and not fits[0].sample.unit("receipt").any()
    has_control = not drops_out or (np.abs(rows.sum(axis=1)) > 1e-12 * np.abs(rows).sum(axis=1)).any()
    return np.array([has_control, *(rows != 0).any(axis=0)])


def _combination(trial: Trial, fits: Sequence[Fit], weights: Floats, arms: Mask) -> Combination:
    parts = [Part(fits[i].solution, weights[i] / fits[i].receipt_effect) for i in np.flatnonzero(weights).tolist()]
    return Combination(trial, fits[0].estimator, parts, arms)
