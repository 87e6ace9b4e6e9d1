"""Every `cov_type`. An estimator lists those that apply to it."""

from collections.abc import Callable
from typing import NamedTuple

from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.variances.design import design, design_of_sum
from clusterate._estimation.variances.design_bm import design_bm, design_bm_of_sum
from clusterate._estimation.variances.leverage import cr2, cr2_of_sum, cr3, cr3_of_sum
from clusterate._estimation.variances.sandwich import cr0, cr0_of_sum, cr1, cr1_of_sum, pcve


class Method(NamedTuple):
    compute: Callable[[Estimator, Solution], Variance]
    of_sum: Callable[[Combination], Variance] | None  # None if it is only for two arms
    family: str
    variant: str
    is_compared: bool = True  # by default, in compare_crse() and the summary


def _of_regression(compute: Callable[[Solution], Variance]) -> Callable[[Estimator, Solution], Variance]:
    """A cluster-robust variance depends on the regression alone, whichever estimator set it up."""
    return lambda estimator, solution: compute(solution)


VARIANCES = {
    "design": Method(design, design_of_sum, "design-based", "as published"),
    "design_bm": Method(design_bm, design_bm_of_sum, "design-based", "small-sample"),
    "CR0": Method(_of_regression(cr0), cr0_of_sum, "cluster-robust", "uncorrected"),
    "CR1": Method(_of_regression(cr1), cr1_of_sum, "cluster-robust", "Stata's factor"),
    "CR2": Method(_of_regression(cr2), cr2_of_sum, "cluster-robust", "bias-reduced"),
    "CR3": Method(_of_regression(cr3), cr3_of_sum, "cluster-robust", "jackknife", is_compared=False),
    "PCVE": Method(_of_regression(pcve), None, "cluster-robust", "clustered on pairs"),
}
