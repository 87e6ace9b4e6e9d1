"""The arms' adjusted means, and their ratio or odds ratio by the delta method."""

from dataclasses import replace
from typing import Literal

import numpy as np

from clusterate._design import Floats, TwoArmSample
from clusterate._errors import DataError, DesignError
from clusterate._estimation.estimator import Estimator
from clusterate._estimation.fit import Fit
from clusterate._messages import phrase, use

EffectScale = Literal["difference", "ratio", "odds_ratio"]


def check_arm_means(estimator: Estimator, wanted: str) -> None:
    if not estimator.has_arm_means:
        cause = f"{estimator.name} has no adjusted mean for each arm, so it gives no {wanted}."
        raise DesignError(cause, use("HajekATE"), kind="unsuited_estimator")


def adjusted_means(fit: Fit) -> tuple[float, float]:
    """Of the control and the treated arm, at the whole design's mean covariates."""
    control, treated = (fit.estimator.combine(fit.sample, arms).regression.effect[0] for arms in ((1, 0), (0, 1)))
    return float(control), float(treated)


def on_scale(fit: Fit, scale: EffectScale) -> Fit:
    """A fit whose effect is the log of the ratio."""
    if scale == "difference":
        return fit
    check_arm_means(fit.estimator, "ratio")
    means = np.array(adjusted_means(fit))
    _check_domain(fit.sample, means, scale)
    rest = 1 - means if scale == "odds_ratio" else np.ones(2)
    slopes, logs = 1 / (means * rest), np.log(means / rest)
    solution = fit.estimator.combine(fit.sample, (-slopes[0], slopes[1]))
    return replace(fit, solution=solution, effect=float(logs[1] - logs[0]), negligible=fit.negligible * slopes.min())


def _check_domain(sample: TwoArmSample, adjusted: Floats, scale: EffectScale) -> None:
    outcome, is_odds = sample.moments.only("outcome"), scale == "odds_ratio"
    values, name = outcome.mean[0, outcome.count > 0], scale.replace("_", " ")
    # Values from 0 to 1 have a variance of at most p (1 - p).
    if is_odds and (outcome.variance[0, outcome.count > 0] > values * (1 - values) + 1e-10).any():
        cause = "An odds ratio needs an outcome from 0 to 1."
        raise DataError(cause, phrase("Code it as 0 and 1, or use {scale}.", scale="ratio"), kind="outside_domain")
    margin = 1e-10 * np.abs(values).max()
    for arm, members, mean in zip(
        ("control", "treated"), (1 - sample.design.treated, sample.design.treated), adjusted, strict=True
    ):
        # Adjustment can move the mean of an arm with no events off zero.
        for kind, value in (("mean", outcome.overall(members)[0][0]), ("adjusted mean", mean)):
            if value <= margin or (is_odds and value >= 1 - margin):
                cause = f"The {arm} arm's {kind} is {round(value, 10) + 0:.3g}, so there is no {name}."
                raise DataError(cause, "Report the difference instead.", kind="outside_domain")
