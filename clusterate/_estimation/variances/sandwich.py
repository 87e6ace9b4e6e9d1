"""The plain sandwich and its rescalings."""

import numpy as np

from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import Solution, Variance


def cr0(solution: Solution) -> Variance:
    m = solution.n_occupied
    return Variance.of_scores(solution.regression.sandwich_scores[0], m - 1, "none")


def cr0_of_sum(combination: Combination) -> Variance:
    scores = combination.scores(part.solution.regression.sandwich_scores[0] for part in combination.parts)
    return Variance.of_scores(scores, combination.n_clusters - 1, "none")


def cr1(solution: Solution) -> Variance:
    regression = solution.regression
    n = int(regression.sample.moments.count.sum()) - (regression.sample.n_occupied - solution.n_occupied)
    return _with_statas_factor(cr0(solution), n, len(regression.groups) + regression.n_regressors)


def cr1_of_sum(combination: Combination) -> Variance:
    rows, k = np.zeros(len(combination.trial.block)), 0
    for part in combination.parts:
        regression = part.solution.regression
        rows = np.maximum(rows, combination.placed(part, regression.sample.moments.count.astype(float)))
        k = max(k, len(regression.groups) + regression.n_regressors + combination.n_further_parameters(part))
    is_counted = combination.is_compared[combination.trial.arm] & (combination.trial.moments.count > 0)
    return _with_statas_factor(cr0_of_sum(combination), int(rows @ is_counted), k)


def _with_statas_factor(plain: Variance, n: int, k: int) -> Variance:
    if n <= k:
        raise DesignError(f"CR1 needs more rows than its {k:,} coefficients, and has {n:,}.", "Use fewer covariates.")
    factor = (plain.df + 1) / plain.df * (n - 1) / (n - k)
    return Variance.of_scores(plain.scores * np.sqrt(factor), plain.df, f"m/(m-1) (n-1)/(n-k) = {factor:.3f}")


def pcve(solution: Solution) -> Variance:
    """Bai et al. (18): the sandwich with each pair as one cluster."""
    regression = solution.regression
    return Variance.of_scores(regression.sample.design.blocks.sum(regression.sandwich_scores[0]), np.inf, "none")
