"""Every `cov_type`. An estimator lists those that apply to it."""

from collections.abc import Callable
from typing import NamedTuple

from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.variances.cr2 import cr2
from clusterate._estimation.variances.design_bm import design_bm
from clusterate._estimation.variances.sandwich import cr0, cr1, pcve


class Method(NamedTuple):
    compute: Callable[[Estimator, Solution], Variance]
    family: str
    variant: str


VARIANCES = {
    "design": Method(lambda estimator, solution: estimator.design_variance(solution), "design-based", "as published"),
    "design_bm": Method(design_bm, "design-based", "small-sample"),
    "CR0": Method(cr0, "cluster-robust", "uncorrected"),
    "CR1": Method(cr1, "cluster-robust", "as in Stata"),
    "CR2": Method(cr2, "cluster-robust", "bias-reduced"),
    "PCVE": Method(pcve, "cluster-robust", "clustered on pairs"),
}
