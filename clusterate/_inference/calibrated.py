"""Wang and Hansen's z-test with the variance calibrated to the null (their section 4.4)."""

from dataclasses import dataclass, field

import numpy as np

from clusterate._errors import check_alpha
from clusterate._estimation import Fit
from clusterate._inference.resampling import Pivot
from clusterate._inference.wald import check_null, critical_value, two_sided_pvalue


@dataclass(frozen=True, eq=False)
class CalibratedTest:
    """A two-sided z-test whose variance is computed under the null.

    Attributes
    ----------
    null : float
        The effect that was tested.
    statistic : float
        The z statistic.
    pvalue : float
        From the normal distribution.
    """

    null: float
    statistic: float
    pvalue: float
    _pivot: Pivot = field(repr=False)
    _estimate: float = field(repr=False)
    _std_err: float = field(repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The effects that the test does not reject at level `alpha`; infinite limits if they are unbounded."""
        check_alpha(alpha)
        # A null is accepted where a d² + b d + c is not positive, with d its distance from the estimate.
        a, b, c = self._pivot.squared_numerator - critical_value(np.inf, alpha) ** 2 * self._pivot.variance
        if a <= 0:
            return -np.inf, np.inf
        distances = (-b + np.array([-1, 1]) * np.sqrt(b * b - 4 * a * c)) / (2 * a)
        lower, upper = self._estimate + self._std_err * distances
        return float(lower), float(upper)


def calibrated_test(fit: Fit, std_err: float, null: float) -> CalibratedTest:
    """The test of `null`. `std_err` is only the unit in which nulls are measured."""
    check_null(null)
    sample = fit.null_sample()
    scores = fit.estimator.calibrated_scores(sample)
    pivot = Pivot.of(fit.estimator.solve(sample).regression.effect, scores, std_err)
    statistic = float(pivot((null - fit.effect) / std_err))
    pvalue = float(two_sided_pvalue(statistic, np.inf))
    return CalibratedTest(float(null), statistic, pvalue, pivot, fit.effect, std_err)
