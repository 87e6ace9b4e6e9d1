"""Bell and McCaffrey's correction, applied to the design variance. docs/methods.md derives it."""

import numpy as np

from clusterate._errors import DesignError
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.structured import Structured
from clusterate._messages import equal_weights, phrase


def design_bm(estimator: Estimator, solution: Solution) -> Variance:
    regression = solution.regression
    groups, weight, regressors = regression.groups, regression.weight, regression.centred[: regression.n_regressors]
    ones = np.ones(len(weight))
    # R = I - Zbar A takes cluster-level errors to the residuals e.
    residual_maker = (
        Structured.from_diagonal(ones)
        .plus(ones[None], -(weight / groups.expand(regression.group_weight))[None], within=groups)
        .plus(regressors, -(regression.bread @ regressors) * weight)
    )
    form = estimator.design_form(solution)
    # (GR)(GR)' has the same non-zero eigenvalues as Q = R'KR.
    trace, trace_of_square = (form @ residual_maker).half_of_square().symmetric_traces()
    unadjusted = regression.influence @ regression.influence
    if not trace > 1e-12 * unadjusted:
        noun = regression.sample.noun
        raise DesignError(
            f"No degrees of freedom are left between {noun}s: there are too many {noun}-level covariates, or one "
            f"{noun} has nearly all of its arm's weight.",
            phrase("Use fewer covariates, or {}.", equal_weights(noun)),
            kind="no_degrees_of_freedom",
        )
    scores = form.apply(regression.residuals[0]) * np.sqrt(unadjusted / trace)
    return Variance.of_scores(scores, trace**2 / trace_of_square, "Bell-McCaffrey scale and df")
