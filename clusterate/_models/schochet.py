"""The options that Schochet et al.'s two variances share."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Literal, Self

import numpy as np

from clusterate._design import TwoArmSample
from clusterate._errors import ClusterateError, check_flag
from clusterate._estimation import CLUSTER_ROBUST, Estimator, Solution
from clusterate._messages import Setting, phrase

CovariateDf = Literal["cluster", "all"] | float


@dataclass(frozen=True)
class SchochetEstimator(Estimator):
    covariate_df: CovariateDf = "cluster"
    r2_adjust: bool = True

    cov_types = ("design", "design_bm", *CLUSTER_ROBUST)

    def __post_init__(self) -> None:
        check_flag("r2_adjust", self.r2_adjust)
        value = self.covariate_df
        is_count = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < float("inf")
        if not is_count and value not in ("cluster", "all"):
            raise ClusterateError(f"covariate_df must be 'cluster', 'all' or a number from 0, not {value!r}.")

    def changed_options(self) -> list[Setting]:
        return [Setting(o.name, value) for o in fields(self) if (value := getattr(self, o.name)) != o.default]

    def check_options_apply(self, cov_type: str) -> None:
        if cov_type != "design" and self.changed_options():
            raise ClusterateError(
                phrase("{} can change only the published variance.", self.changed_options()[0]),
                phrase("Leave that out, or use {cov_type}.", cov_type="design"),
            )

    def for_randomization(self, solution: Solution) -> Self:
        """Where v* leaves no degrees of freedom, the statistic is studentized without it."""
        return replace(self, covariate_df=0) if np.isnan(solution.scores).any() else self

    def covariate_cost(self, sample: TwoArmSample) -> float:
        """v*, the degrees of freedom that the covariates use (section 4.2)."""
        if isinstance(self.covariate_df, str):
            return sample.n_slopes if self.covariate_df == "all" else sample.n_cluster_level
        return self.covariate_df

    def correction(self, sample: TwoArmSample, factor: str) -> str:
        if not sample.n_covariates and not self.covariate_cost(sample):
            return factor
        return f"{factor}, v*={self.covariate_cost(sample):g}{', R2' if self.r2_adjust else ''}"
