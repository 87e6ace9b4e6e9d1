"""One treatment effect, fitted to the observed assignment."""

from dataclasses import dataclass, replace

import numpy as np

from clusterate._design import Floats, TwoArmSample
from clusterate._errors import ClusterateError, DataError, DesignError, check_choice
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.screening import check_identified
from clusterate._estimation.variances import VARIANCES
from clusterate._messages import first_few, phrase


@dataclass(frozen=True, eq=False)
class Fit:
    """If the sample has receipt, this is the complier effect, and its outcome is y - effect * receipt."""

    estimator: Estimator
    sample: TwoArmSample
    solution: Solution
    effect: float
    negligible: float  # a standard error this small is rounding error
    receipt_effect: float = 1.0

    @property
    def slopes(self) -> Floats:
        regression, slopes = self.solution.regression, self.solution.slopes
        return (regression.coefficients[int(regression.has_treatment) :] if slopes is None else slopes)[:, 0]

    def variance(self, cov_type: str) -> Variance:
        if cov_type not in self.estimator.available(self.sample):
            cause = f"{self.estimator.name} has no {cov_type} standard error on this design."
            raise DesignError(cause, phrase("Use {cov_type}.", cov_type="design"), kind="no_such_variance")
        variance = VARIANCES[cov_type].compute(self.estimator, self.solution)
        if not variance.df > 0:
            raise no_degrees_of_freedom(self.sample)
        if not variance.value > self.negligible**2:
            raise no_residual_variation(self.sample.design.noun)
        scale = abs(self.receipt_effect)
        return replace(variance, value=variance.value / scale**2, scores=variance.scores / self.receipt_effect)

    def null_sample(self) -> TwoArmSample:
        """Outcomes a and b such that a - (null - effect) * b is the outcome with the null effect taken out."""
        sample, outcome, receipt = self.sample, self.sample.unit("outcome"), self.sample.unit("receipt")
        scaled = sample.with_responses(outcome / self.receipt_effect, receipt / self.receipt_effect)
        if receipt.any():
            return scaled
        # Otherwise everyone receives what was assigned.
        shift = np.outer(scaled.unit("receipt") - self.effect * scaled.unit("outcome"), sample.design.treated)
        return replace(scaled, moments=scaled.moments.shift(shift))


def check_cov_type(estimator: Estimator, cov_type: str) -> None:
    if isinstance(cov_type, str) and cov_type in VARIANCES and cov_type not in estimator.cov_types:
        cause = phrase("{cov_type} is not defined for {}.", estimator.name, cov_type=cov_type)
        raise ClusterateError(cause, f"Choose from {first_few(estimator.cov_types, limit=12)}, or use another model.")
    check_choice("cov_type", cov_type, estimator.cov_types)


def fit_effect(estimator: Estimator, sample: TwoArmSample) -> Fit:
    """Fit a prepared sample."""
    solution = estimator.solve(sample)
    regression = solution.regression
    if solution.slopes is None:
        check_identified(regression, estimator.slope_names(sample))
    outcome = sample.moments.only("outcome")
    (mean,), (variance,) = outcome.overall()
    if not outcome.varies():
        cause = f"The outcome has the same value, {mean:.6g}, in every analysed row, so no standard error exists."
        raise DataError(cause, "Check its coding, or report it without a test.", kind="constant_outcome")
    negligible = (1e-9 * np.sqrt(variance) + 1e-14 * abs(mean)) / np.sqrt(sample.design.n_clusters)
    if not (receipt := sample.unit("receipt")).any():
        return Fit(estimator, sample, solution, float(regression.effect[0]), negligible)
    on_outcome, on_receipt = regression.effect
    if not abs(on_receipt) > 1e-10 * np.abs(receipt @ sample.mean).max():
        cause = "Assignment has no effect on receipt, so there are no compliers."
        raise DesignError(cause, "Check the received= column.", kind="no_compliers")
    effect = float(on_outcome / on_receipt)
    sample = sample.with_responses(sample.unit("outcome") - effect * receipt, receipt)
    return Fit(estimator, sample, estimator.solve(sample), effect, negligible, float(on_receipt))


def no_residual_variation(noun: str) -> DataError:
    cause = f"No residual variation is left between {noun}s, so the standard error would be zero."
    remedy = "Check that the outcome varies, and that the treatment, blocks and covariates do not determine it."
    return DataError(cause, remedy, kind="no_residual_variation")


def no_degrees_of_freedom(sample: TwoArmSample) -> DesignError:
    design = f"{sample.n_occupied:,} {sample.design.noun}s in {len(sample.design.blocks):,} block(s)"
    cause = f"No degrees of freedom are left: {design} cannot support {sample.n_slopes} covariate column(s)."
    return DesignError(cause, "Use fewer covariates.", kind="no_degrees_of_freedom")
