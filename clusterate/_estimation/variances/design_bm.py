"""Bell and McCaffrey's correction, applied to the design variance. docs/methods.md derives it."""

from dataclasses import replace
from functools import partial

import numpy as np

from clusterate._design import Floats, Groups
from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import DIFFERENCE, Estimator, Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._estimation.structured import Structured
from clusterate._messages import equal_weights, phrase

_CORRECTION = "Bell-McCaffrey scale and df"


def design_bm(estimator: Estimator, solution: Solution) -> Variance:
    """A ratio takes its scale and degrees of freedom from the difference."""
    difference, sample = _as_difference(estimator, solution), solution.regression.sample
    mixing, weights = (
        estimator.mixing(sample.allocation, np.ones(2, dtype=bool)),
        estimator.residual_weights(difference),
    )
    form = Structured.from_diagonal(weights) if mixing is None else mixing.times_diagonal(weights)
    scale, df = _scale_and_df(
        form @ _residual_maker(difference.regression), difference.regression.influence, sample.noun
    )
    terms = (
        weights if solution is difference else estimator.residual_weights(solution)
    ) * solution.regression.residuals[0]
    return Variance.of_scores(scale * (terms if mixing is None else mixing.apply(terms)), df, _CORRECTION)


def design_bm_of_sum(combination: Combination) -> Variance:
    estimator, trial, parts = combination.estimator, combination.trial, combination.parts
    differences = [_as_difference(estimator, part.solution) for part in parts]
    blocks, maker = Groups.of_sorted(trial.block), Structured.from_diagonal(np.zeros(len(trial.block)))
    for part, difference in zip(parts, differences, strict=True):
        own, sample = _residual_maker(difference.regression), difference.regression.sample
        place, weights = partial(combination.placed, part), part.weight * estimator.residual_weights(difference)
        maker = replace(maker, diagonal=maker.diagonal + place(weights)).plus(
            place(own.left * weights), place(own.right)
        )
        if own.groups is not None:
            # A term within the arms of blocks is two terms within blocks.
            arms = np.stack([1 - sample.treated, sample.treated]) if own.groups is sample.block_arms else 1.0
            maker = maker.plus(place(own.local_left * arms * weights), place(own.local_right * arms), within=blocks)
    influence = combination.total(difference.regression.influence for difference in differences)
    scale, df = _scale_and_df(
        maker if combination.mixing is None else combination.mixing @ maker, influence, trial.noun
    )
    terms = combination.total(
        estimator.residual_weights(p.solution) * p.solution.regression.residuals[0] for p in parts
    )
    return Variance.of_scores(scale * combination.mixed(terms), df, _CORRECTION)


def _as_difference(estimator: Estimator, solution: Solution) -> Solution:
    return solution if solution.arm_weights == DIFFERENCE else estimator.solve(solution.regression.sample)


def _residual_maker(regression: Regression) -> Structured:
    """R = I - Zbar A, which takes cluster-level errors to the residuals e."""
    groups, weight, regressors = regression.groups, regression.weight, regression.centred[: regression.n_regressors]
    ones = np.ones(len(weight))
    return (
        Structured.from_diagonal(ones)
        .plus(ones[None], -(weight / groups.expand(regression.group_weight))[None], within=groups)
        .plus(regressors, -(regression.bread @ regressors) * weight)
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
