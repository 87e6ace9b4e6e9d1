"""Bell and McCaffrey's correction, applied to the design variance. docs/methods.md derives it."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from clusterate._design import Floats
from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import DIFFERENCE, Estimator, Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._estimation.structured import Structured
from clusterate._messages import equal_weights, phrase

_CORRECTION = "Bell-McCaffrey scale and df"


def design_bm(estimator: Estimator, solution: Solution) -> Variance:
    scores, df = corrected_scores(estimator, solution)
    return Variance.of_scores(scores[0], df, _CORRECTION)


def corrected_scores(estimator: Estimator, solution: Solution) -> tuple[Floats, float]:
    """For each outcome, and the degrees of freedom that they share. A ratio takes its scale from the difference."""
    difference, sample = _as_difference(estimator, solution), solution.regression.sample
    mixing = estimator.mixing(sample.design.allocation, np.ones(2, dtype=bool))
    weights, regression = estimator.residual_weights(difference), difference.regression
    maker = _residual_maker(regression, weights)
    scale, df = _scale_and_df(maker if mixing is None else mixing @ maker, regression.influence, sample.design.noun)
    weights = weights if solution is difference else estimator.residual_weights(solution)
    terms = scale * weights * solution.regression.residuals
    return terms if mixing is None else mixing.apply(terms), df


def design_bm_of_sum(combination: Combination) -> Variance:
    scale, df = _scale_and_df(_to_scores(combination), _influence(combination), combination.trial.noun)
    return Variance.of_scores(scale * _plain_scores(combination), df, _CORRECTION)


def design_bm_jointly(combine: Callable[[Floats], Combination], rows: Floats) -> tuple[Floats, float]:
    """Scores for several sums, whose products are unbiased under the working model, and their degrees of freedom.

    Those match a Wishart distribution's total variance (Tipton and Pustejovsky's HTZ), so any rows that state the same
    hypothesis give the same test.
    """
    influences = np.array([_influence(combine(row)) for row in rows])
    whiten = _inverse_root(influences @ influences.T)
    maps = [_to_scores(combine(row)) for row in whiten @ rows]
    expected = np.array([[(a.transposed() @ b).trace() for a in maps] for b in maps])
    if not np.linalg.eigvalsh(expected).min() > 1e-10:
        return influences, 0.0
    combinations = [combine(row) for row in _inverse_root(expected) @ whiten @ rows]
    maps, total, m = [_to_scores(each) for each in combinations], 0.0, influences.shape[1]
    for s, t in combinations_with_replacement(range(len(rows)), 2):
        # Off the diagonal the trace is zero, which symmetric_traces takes for rounding: so add I / m, and take it out.
        form = maps[s].transposed() @ maps[t] + Structured.from_diagonal(np.full(m, (s != t) / m))
        total += (form.symmetric_traces()[1] - 4 * (s != t) / m) / (1 + (s == t))
    scores: Any = np.linalg.solve(whiten, [_plain_scores(each) for each in combinations])
    return scores, len(rows) * (len(rows) + 1) / total


def _inverse_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def _influence(combination: Combination) -> Floats:
    differences = (_as_difference(combination.estimator, part.solution) for part in combination.parts)
    return combination.total(difference.regression.influence for difference in differences)


def _plain_scores(combination: Combination) -> Floats:
    weights_of, solutions = combination.estimator.residual_weights, (part.solution for part in combination.parts)
    return combination.mixed(combination.scores(weights_of(each) * each.regression.residuals[0] for each in solutions))


def _to_scores(combination: Combination) -> Structured:
    """From the clusters' errors."""
    total = Structured.from_diagonal(np.zeros(len(combination.trial.block)))
    for part in combination.parts:
        difference = _as_difference(combination.estimator, part.solution)
        own = _residual_maker(difference.regression, part.weight * combination.estimator.residual_weights(difference))
        place, sample = partial(combination.placed, part), difference.regression.sample
        maker = Structured.from_diagonal(place(own.diagonal)).plus(place(own.left), place(own.right))
        if own.groups is not None:
            # A term within the arms of blocks is two terms within blocks.
            arms = (
                np.stack([1 - sample.design.treated, sample.design.treated])
                if own.groups is sample.design.block_arms
                else 1.0
            )
            maker = maker.plus(place(own.local_left * arms), place(own.local_right * arms), combination.blocks)
        total += maker if (gathering := combination.gathering(part)) is None else gathering @ maker
    return total if combination.mixing is None else combination.mixing @ total


def _as_difference(estimator: Estimator, solution: Solution) -> Solution:
    return solution if solution.arm_weights == DIFFERENCE else estimator.solve(solution.regression.sample)


def _residual_maker(regression: Regression, weights: Floats) -> Structured:
    """R = I - Zbar A, which takes cluster-level errors to the residuals e, with its rows times `weights`."""
    groups, weight, regressors = regression.groups, regression.weight, regression.centred[: regression.n_regressors]
    to_slopes = -regression.bread @ regressors
    to_slopes *= weight
    return (
        Structured.from_diagonal(weights)
        .plus(weights[None], (weight / groups.expand(-regression.group_weight))[None], within=groups)
        .plus(regressors * weights, to_slopes)
    )


def _scale_and_df(to_scores: Structured, influence: Floats, noun: str) -> tuple[float, float]:
    # With K = G'G, (GR)(GR)' has the same non-zero eigenvalues as Q = R'KR.
    trace, trace_of_square = to_scores.half_of_square().symmetric_traces()
    unadjusted = influence @ influence
    if not trace > 1e-12 * unadjusted:
        raise DesignError(
            f"No degrees of freedom are left between {noun}s: there are too many {noun}-level covariates, or one "
            f"{noun} has nearly all of its arm's weight.",
            phrase("Use fewer covariates, or {}.", equal_weights(noun)),
            kind="no_degrees_of_freedom",
        )
    return float(np.sqrt(unadjusted / trace)), trace**2 / trace_of_square
