"""The plain sandwich and its rescalings."""

import numpy as np

from clusterate._errors import DesignError
from clusterate._estimation.estimator import Estimator, Solution, Variance


def cr0(estimator: Estimator, solution: Solution) -> Variance:
    m = solution.n_occupied
    return Variance.of_scores(solution.regression.sandwich_scores[0], m - 1, "none")


def cr1(estimator: Estimator, solution: Solution) -> Variance:
    regression, plain = solution.regression, cr0(estimator, solution)
    n, k = int(regression.sample.moments.count.sum()), len(regression.groups) + regression.n_regressors
    n -= regression.sample.n_occupied - solution.n_occupied
    if n <= k:
        raise DesignError(f"CR1 needs more rows than its {k:,} coefficients, and has {n:,}.", "Use fewer covariates.")
    factor = (plain.df + 1) / plain.df * (n - 1) / (n - k)
    return Variance.of_scores(plain.scores * np.sqrt(factor), plain.df, f"m/(m-1) (n-1)/(n-k) = {factor:.3f}")


def pcve(estimator: Estimator, solution: Solution) -> Variance:
    """Bai et al. (18): the sandwich with each pair as one cluster."""
    regression = solution.regression
    return Variance.of_scores(regression.sample.blocks.sum(regression.sandwich_scores[0]), np.inf, "none")
