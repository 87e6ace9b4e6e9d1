"""Tests of several effects at once, and of the gaps between subgroups that may share clusters."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from clusterate._design import Floats
from clusterate._errors import DesignError
from clusterate._estimation import Fit, Variance
from clusterate._estimation.screening import independent_columns


def joint_f_test(gaps: Floats, covariance: Floats, df: float, yardstick: Floats) -> dict[str, float] | None:
    """Wald's statistic, referred to Hotelling's T². None if the degrees of freedom or the covariance fall short."""
    q = len(gaps)
    if not df > q - 1 or not independent_columns(covariance, yardstick).all():
        return None
    wald = float(gaps @ np.linalg.solve(covariance, gaps))
    statistic = wald / q * (1 - (q - 1) / df)
    pvalue = special.chdtrc(q, wald) if np.isinf(df) else special.fdtrc(q, df - q + 1, statistic)
    return {"statistic": statistic, "df_num": q, "df_denom": df - q + 1, "pvalue": float(pvalue)}


def subgroup_scores(fits: Sequence[Fit], variances: Sequence[Variance]) -> Floats:
    """(subgroups, clusters): their products give the variance's bilinear form."""
    scores = np.zeros((len(fits), 1 + max(fit.sample.design.position.max() for fit in fits)))
    are_alike = all(np.array_equal(fit.sample.design.position, fits[0].sample.design.position) for fit in fits)
    for row, fit, variance in zip(scores, fits, variances, strict=True):
        position, blocks = fit.sample.design.position, fit.sample.design.blocks
        if are_alike or fit.estimator.has_cluster_scores:
            row[position[: len(variance.scores)]] = variance.scores
        else:  # the subgroups have different pairs, and so different neighbours: correlate them pair by pair
            by_pair = blocks.sum(fit.solution.regression.sandwich_scores[0])
            row[position[blocks.starts]] = by_pair * np.sqrt(variance.value) / np.linalg.norm(by_pair)
    return scores


def equal_effects_test(fits: Sequence[Fit], variances: Sequence[Variance]) -> dict[str, float]:
    if len(fits) < 2:
        raise DesignError("Fewer than two subgroups have an estimate.", kind="too_few_subgroups")
    gaps, scores = np.diff([fit.effect for fit in fits]), np.diff(subgroup_scores(fits, variances), axis=0)
    df, yardstick = min(variance.df for variance in variances), np.array([each.value for each in variances[1:]])
    if (test := joint_f_test(gaps, scores @ scores.T, df, yardstick)) is None:
        cause = f"There are too few {fits[0].sample.design.noun}s to compare {len(fits)} subgroups."
        raise DesignError(cause, "Merge some of them.", kind="too_few_clusters")
    return test
