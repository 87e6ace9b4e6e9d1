"""A test that several effects are equal, when they may share clusters."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from clusterate._errors import DesignError
from clusterate._estimation import Fit, Variance
from clusterate._estimation.screening import independent_columns


def equal_effects_test(fits: Sequence[Fit], variances: Sequence[Variance]) -> dict[str, float]:
    """Wald's statistic on the variance's bilinear form, referred to Hotelling's T² with the smallest of the dfs."""
    if len(fits) < 2:
        raise DesignError("Fewer than two subgroups have an estimate.", kind="too_few_subgroups")
    scores = np.zeros((len(fits), 1 + max(fit.sample.position.max() for fit in fits)))
    for row, fit, variance in zip(scores, fits, variances, strict=True):
        row[fit.sample.position[: len(variance.scores)]] = variance.scores
    gaps, gap_scores = np.diff([fit.effect for fit in fits]), np.diff(scores, axis=0)
    covariance, n_gaps = gap_scores @ gap_scores.T, len(gaps)
    df = min(variance.df for variance in variances)
    yardstick = np.array([variance.value for variance in variances[1:]])
    if df <= n_gaps - 1 or not independent_columns(covariance, yardstick).all():
        raise DesignError(
            f"There are too few {fits[0].sample.noun}s to compare {len(fits)} subgroups.", "Merge some of them."
        )
    wald = float(gaps @ np.linalg.solve(covariance, gaps))
    statistic = wald / n_gaps * (1 - (n_gaps - 1) / df)
    pvalue = special.chdtrc(n_gaps, wald) if np.isinf(df) else special.fdtrc(n_gaps, df - n_gaps + 1, statistic)
    return {"statistic": statistic, "df_num": n_gaps, "df_denom": df - n_gaps + 1, "pvalue": float(pvalue)}
