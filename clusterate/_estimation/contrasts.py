"""The variances and covariances of weighted sums of several arms' effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clusterate._design import Floats, Mask, Trial, divide_or_zero
from clusterate._estimation.combination import Combination, Part
from clusterate._estimation.estimator import Variance
from clusterate._estimation.fit import Fit, no_degrees_of_freedom, no_residual_variation
from clusterate._estimation.variances import VARIANCES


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


def covariance_of_sums(trial: Trial, fits: Sequence[Fit], rows: Floats, cov_type: str, variances: Floats) -> Floats:
    """Each sum keeps its own variance, which has its own form and scale. The correlations are of one shared form."""
    if len(rows) == 1:
        return variances[None]
    arms = _compared_arms(fits, rows)
    scores = np.array([_of_sum(_combination(trial, fits, weights, arms), cov_type).scores for weights in rows])
    scores = divide_or_zero(scores, np.linalg.norm(scores, axis=1, keepdims=True)) * np.sqrt(variances)[:, None]
    covariance = scores @ scores.T
    np.fill_diagonal(covariance, variances)
    return covariance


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
