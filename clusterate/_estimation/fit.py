"""One treatment effect, fitted to the observed assignment."""

from dataclasses import dataclass, replace

import numpy as np

from clusterate._errors import ClusterateError, DataError, DesignError, check_choice
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.screening import check_identified
from clusterate._estimation.variances import VARIANCES
from clusterate._reduction.groups import Floats
from clusterate._reduction.moments import varies
from clusterate._reduction.sample import Sample


@dataclass(frozen=True, eq=False)
class Fit:
    """With receipt as a second outcome, this is the complier effect, and the first outcome is y - effect * receipt."""

    estimator: Estimator
    sample: Sample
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
            raise DesignError(
                f"{self.estimator.name} has no {cov_type} standard error on this design. "
                "Use cov_type='design', or HajekATE."
            )
        variance = VARIANCES[cov_type].compute(self.estimator, self.solution)
        if not variance.df > 0:
            raise no_degrees_of_freedom(self.sample)
        if not variance.value > self.negligible**2:
            raise DataError(
                f"No residual variation is left between clusters, so the {cov_type} standard error would be zero. "
                "Check that the outcome varies, and that the treatment, blocks and covariates do not determine it."
            )
        scale = abs(self.receipt_effect)
        return replace(variance, value=variance.value / scale**2, scores=variance.scores / self.receipt_effect)

    def null_sample(self) -> Sample:
        """Outcomes a and b such that a - (null - effect) * b is the outcome with the null effect taken out."""
        sample = self.sample
        if sample.n_outcomes == 2:
            return sample.with_outcomes(np.eye(2) / self.receipt_effect)
        padded = sample.with_outcomes(np.array([[1.0], [0.0]]))
        shift = np.zeros(padded.moments.mean.shape)
        shift[-2:] = np.outer([-self.effect, 1.0], sample.treated)
        return replace(padded, moments=padded.moments.shift(shift))


def check_cov_type(estimator: Estimator, cov_type: str) -> None:
    if isinstance(cov_type, str) and cov_type in VARIANCES and cov_type not in estimator.cov_types:
        raise ClusterateError(
            f"cov_type={cov_type!r} is not defined for {estimator.name}. "
            f"Choose from {', '.join(map(repr, estimator.cov_types))}, or use another model."
        )
    check_choice("cov_type", cov_type, estimator.cov_types)


def fit_effect(estimator: Estimator, sample: Sample) -> Fit:
    """Fit a prepared sample."""
    solution = estimator.solve(sample)
    regression = solution.regression
    if solution.slopes is None:
        check_identified(regression, estimator.slope_names(sample))
    mean, variance = (moment[0] for moment in sample.moments.select([sample.n_covariates]).overall())
    if not varies(mean, variance):
        raise DataError("The outcome has the same value in every analysed row, so no standard error exists. Check it.")
    negligible = (1e-9 * np.sqrt(variance) + 1e-14 * abs(mean)) / np.sqrt(sample.n_clusters)
    if sample.n_outcomes == 1:
        return Fit(estimator, sample, solution, float(regression.effect[0]), negligible)
    on_outcome, on_receipt = regression.effect
    if not abs(on_receipt) > 1e-10 * np.abs(sample.moments.mean[-1]).max():
        raise DesignError("Assignment has no effect on receipt, so there are no compliers. Check the received= column.")
    effect = float(on_outcome / on_receipt)
    sample = sample.with_outcomes(np.array([[1.0, -effect], [0.0, 1.0]]))
    return Fit(estimator, sample, estimator.solve(sample), effect, negligible, float(on_receipt))


def no_degrees_of_freedom(sample: Sample) -> DesignError:
    return DesignError(
        f"No degrees of freedom are left: {sample.n_clusters:,} clusters in {len(sample.blocks):,} block(s) cannot "
        f"support this model with {sample.n_covariates} covariate column(s). Use fewer covariates."
    )


def prepare_sample(estimator: Estimator, sample: Sample, notes: list[str]) -> Sample:
    occupied = sample.moments.count > 0
    n_treated = int(np.count_nonzero(occupied * sample.treated))
    n_control = int(np.count_nonzero(occupied)) - n_treated
    if min(n_treated, n_control) < 2:
        raise DesignError(
            f"A standard error needs at least two clusters in each arm, and there are {n_treated:,} treated and "
            f"{n_control:,} control. Check that the formula names the unit randomized, or merge thin groups."
        )
    return estimator.prepare(sample, notes)
