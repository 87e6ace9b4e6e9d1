"""Each paper's variance as published, and with Bell and McCaffrey's correction, which docs/methods.md derives.

The correction's working model is independent cluster-level errors of equal variance or, for a ratio, of a variance
proportional to the block's level.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from clusterate._design import Floats
from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination, WeightedComparison
from clusterate._estimation.estimator import BOTH_ARMS, DIFFERENCE, Estimator, Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._estimation.structured import Structured
from clusterate._estimation.variances.equal_weights import Traces, design_bm_of_single_rows
from clusterate._messages import equal_weights, phrase

_CORRECTION = "Bell-McCaffrey scale and df"


def design(estimator: Estimator, solution: Solution) -> Variance:
    """The variance as its paper gives it."""
    return estimator.design_variance(solution)


def design_of_sum(combination: Combination) -> Variance:
    """Each arm's term times its squared weight, on the degrees of freedom that the arms would have by themselves."""
    terms = []
    df_spent = []
    for part in combination.parts:
        solution = part.solution
        unmixed = solution.scores if solution.unmixed is None else solution.unmixed
        terms.append(unmixed[0])
        df_left = design(combination.estimator, solution).df
        df_spent.append(solution.n_occupied + combination.n_further_parameters(part) - df_left)
    scores = combination.mixed(combination.scores(terms))
    return Variance.of_scores(scores, combination.n_clusters - max(df_spent), "")


def design_bm(estimator: Estimator, solution: Solution) -> Variance:
    """The design variance, rescaled to be unbiased under the working model, with Satterthwaite's df."""
    scores, df = corrected_scores(estimator, solution)
    return Variance.of_scores(scores[0], df, _CORRECTION)


def corrected_scores(estimator: Estimator, solution: Solution) -> tuple[Floats, float]:
    """design_bm's scores for each outcome, and the degrees of freedom that they share.

    A ratio takes both from the difference, under its own working variances.
    """
    two_arms = solution.regression.sample.design
    mixing = estimator.mixing(two_arms.allocation, BOTH_ARMS)
    difference = _as_difference(estimator, solution)
    weights = estimator.residual_weights(difference)
    traces, working_variance = _under_working_model(difference.regression, weights, mixing, solution.levels)
    scale = _unbiasing_scale(traces, working_variance, two_arms.noun)

    if solution is not difference:
        weights = estimator.residual_weights(solution)
    scores = solution.regression.residuals * weights
    scores *= scale
    if mixing is not None:
        scores = mixing.apply(scores)
    return scores, traces.df


def design_bm_of_sum(combination: Combination) -> Variance:
    """`design_bm` for a weighted sum of effects, with a scale and degrees of freedom of its own."""
    traces = _traces(_errors_to_scores(combination))
    influence = _influence(combination)
    scale = _unbiasing_scale(traces, float(influence @ influence), combination.trial.noun)
    return Variance.of_scores(scale * _plain_scores(combination), traces.df, _CORRECTION)


def design_bm_jointly(combine: Callable[[Floats], Combination], rows: Floats) -> tuple[Floats, float]:
    """Scores for several sums, whose products are unbiased under the working model, and their degrees of freedom.

    Those match a Wishart distribution's total variance (Tipton and Pustejovsky's HTZ), so any rows that state the same
    hypothesis give the same test. `combine` makes the sum that a row of weights states. The degrees of freedom are
    zero, and the scores of no use, if the residuals cannot tell the sums apart.
    """
    influences = np.array([_influence(combine(row)) for row in rows])
    whiten = _inverse_root(influences @ influences.T)
    expected = _expected_products([_errors_to_scores(combine(row)) for row in whiten @ rows])
    if not np.linalg.eigvalsh(expected).min() > 1e-10:
        return influences, 0.0

    # The products of these sums' scores have the identity for their expectation.
    standardized = [combine(row) for row in _inverse_root(expected) @ whiten @ rows]
    total_variance = _total_variance([_errors_to_scores(combination) for combination in standardized])
    scores: Any = np.linalg.solve(whiten, [_plain_scores(combination) for combination in standardized])
    return scores, len(rows) * (len(rows) + 1) / total_variance


def _expected_products(to_scores: list[Structured]) -> Floats:
    """The expected product of each two sums' scores, under the working model."""
    expected = np.empty((len(to_scores), len(to_scores)))
    for row, first in enumerate(to_scores):
        for column, second in enumerate(to_scores):
            expected[row, column] = (second.transposed() @ first).trace()
    return expected


def _total_variance(to_scores: list[Structured]) -> float:
    """The sum of the variances of all the products of standardized sums' scores, under the working model."""
    m = len(to_scores[0].diagonal)
    total = 0.0
    for first, second in combinations_with_replacement(to_scores, 2):
        form = first.transposed() @ second
        if first is second:
            _, trace_of_square = form.symmetric_traces()
            total += trace_of_square / 2
        else:
            # This trace is zero, which symmetric_traces takes for rounding: so add I / m, and take it out.
            _, trace_of_square = (form + Structured.from_diagonal(np.full(m, 1 / m))).symmetric_traces()
            total += trace_of_square - 4 / m
    return total


def _inverse_root(matrix: Floats) -> Floats:
    """The symmetric inverse square root."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def _influence(combination: Combination) -> Floats:
    """How far the sum moves when every outcome in a cluster rises by the working SD of its error."""
    differences = [_as_difference(combination.estimator, part.solution) for part in combination.parts]
    influence = combination.total([difference.regression.influence for difference in differences])
    if combination.levels is None:
        return influence
    return influence * np.sqrt(combination.levels)


def _plain_scores(combination: Combination) -> Floats:
    """The sum's scores before they are rescaled."""
    estimator = combination.estimator
    terms = [estimator.residual_weights(part.solution) * part.regression.residuals[0] for part in combination.parts]
    return combination.mixed(combination.scores(terms))


def _errors_to_scores(combination: Combination) -> Structured:
    """The matrix that takes the standardized errors of all the trial's clusters to the sum's `_plain_scores`."""
    total = Structured.from_diagonal(np.zeros(combination.trial.design.n_clusters))
    for part in combination.parts:
        maker = _placed_residual_maker(combination, part)
        gathering = combination.gathering(part)
        if gathering is not None:
            maker = gathering @ maker
        total += maker
    total = _of_standardized_errors(total, combination.levels)
    if combination.mixing is None:
        return total
    return combination.mixing @ total


def _placed_residual_maker(combination: Combination, part: WeightedComparison) -> Structured:
    """One comparison's `_residual_maker`, times its weight in the sum and laid over all the trial's clusters."""
    difference = _as_difference(combination.estimator, part.solution)
    weights = part.weight * combination.estimator.residual_weights(difference)
    maker = _residual_maker(difference.regression, weights)
    two_arms = difference.regression.sample.design
    if maker.groups is two_arms.block_arms:
        # A term within the arms of blocks is two terms within blocks.
        left = maker.local_left * two_arms.arm_dummies
        right = maker.local_right * two_arms.arm_dummies
        maker = replace(maker, groups=two_arms.blocks, local_left=left, local_right=right)
    return maker.placed(two_arms.position, combination.blocks)


def _as_difference(estimator: Estimator, solution: Solution) -> Solution:
    """The solution for the difference of the same two arms, given one for any weighted sum of their means."""
    if solution.arm_weights == DIFFERENCE:
        return solution
    return estimator.solve(solution.regression.sample)


def _residual_maker(regression: Regression, weights: Floats) -> Structured:
    """R = I - Zbar A, which takes cluster-level errors to the residuals e, with its rows times `weights`."""
    groups = regression.groups
    to_intercepts = regression.weight / groups.expand(-regression.group_weight)
    to_slopes = -regression.bread @ regression.regressors
    to_slopes *= regression.weight
    maker = Structured.from_diagonal(weights).plus(weights[None], to_intercepts[None], within=groups)
    return maker.plus(regression.regressors * weights, to_slopes)


def _of_standardized_errors(of_errors: Structured, levels: Floats | None) -> Structured:
    """A matrix on the errors times V^(1/2), where V has the levels on its diagonal."""
    if levels is None:
        return of_errors
    return of_errors @ Structured.from_diagonal(np.sqrt(levels))


def _under_working_model(
    regression: Regression, weights: Floats, mixing: Structured | None, levels: Floats | None
) -> tuple[Traces, float]:
    """The traces of Q = V^(1/2) R'KR V^(1/2), and the effect's variance a'Va.

    e'Ke is the sum of squares of mixing(weights * e), and V has the levels on its diagonal, or else ones.
    """
    if mixing is None and levels is None:
        by_short_form = design_bm_of_single_rows(regression, weights)
        if by_short_form is not None:
            return by_short_form
    maker = _of_standardized_errors(_residual_maker(regression, weights), levels)
    influence = regression.influence
    if levels is not None:
        influence = influence * np.sqrt(levels)
    working_variance = float(influence @ influence)
    if mixing is None:
        return _traces(maker), working_variance
    by_block = mixing.half_of_square_by_group(maker)  # for pairs, which have one score to a block
    if by_block is not None:
        return Traces(*by_block.symmetric_traces()), working_variance
    return _traces(mixing @ maker), working_variance


def _traces(errors_to_scores: Structured) -> Traces:
    """The traces of Q = R'KR, from GR, where K = G'G. (GR)(GR)' has the same non-zero eigenvalues as Q."""
    return Traces(*errors_to_scores.half_of_square().symmetric_traces())


def _unbiasing_scale(traces: Traces, working_variance: float, noun: str) -> float:
    """The factor on the scores that makes their expected sum of squares the effect's variance, or a DesignError."""
    if not traces.trace > 1e-12 * working_variance:
        raise DesignError(
            f"No degrees of freedom are left between {noun}s: there are too many {noun}-level covariates, or one "
            f"{noun} has nearly all of its arm's weight.",
            phrase("Use fewer covariates, or {}.", equal_weights(noun)),
            kind="no_degrees_of_freedom",
        )
    return float(np.sqrt(working_variance / traces.trace))
