"""The regression that most analysts run: the outcome on every arm's dummy, the covariates and block dummies."""

from dataclasses import replace

import numpy as np

from clusterate._design import Column, Trial, make_sample
from clusterate._estimation.estimator import Solution
from clusterate._estimation.regression import Regression
from clusterate._estimation.screening import check_identified, screen


def usual_solution(trial: Trial, arm: int) -> Solution:
    """With `arm` as the treatment. It has no design scores, so only the cluster-robust variances apply."""
    others = [other for other in range(1, len(trial.arms.labels)) if other != arm]
    dummies = (trial.arm == np.array(others, dtype=np.intp)[:, None]) * 1.0
    moments = trial.moments.with_covariates([Column("covariate", f"arm {other}") for other in others], dummies)
    order = np.argsort(2 * trial.block + (trial.arm == arm), kind="stable")
    options = replace(trial.request.options, interact=False, adjust_size=False)
    pooled = replace(
        trial,
        request=replace(trial.request, options=options),
        arms=trial.arms.take(np.array([0, arm])),
        arm=(trial.arm == arm)[order].astype(np.intp),
        moments=moments.take(order),
    )
    sample = screen(make_sample(pooled, 1).without_empty_clusters(), True, [])
    regression = Regression(sample, sample.blocks)
    check_identified(regression, tuple(column.name for column in sample.covariates))
    return Solution(regression, np.empty(0))
