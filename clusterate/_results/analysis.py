"""A fitted analysis, and the numbers that are derived from it on demand."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._errors import ClusterateError, first_few
from clusterate._estimation.estimator import Estimator, Variance
from clusterate._estimation.fit import Fit
from clusterate._inference.wald import wald_columns
from clusterate._reduction.groups import Floats
from clusterate._reduction.trial import Trial


@dataclass(frozen=True, eq=False)
class Analysis:
    """`fits` and `variances` have one entry for each of `terms`."""

    trial: Trial
    terms: tuple[str, ...]
    fits: tuple[Fit, ...]
    cov_type: str
    variances: tuple[Variance, ...]
    model_notes: tuple[str, ...]
    reason: str | None = None  # why the estimator was recommended
    receipt: "Analysis | None" = None  # the effect on receipt, when `fits` are complier effects

    @property
    def estimator(self) -> Estimator:
        return self.fits[0].estimator

    @property
    def estimates(self) -> Floats:
        return np.array([fit.effect for fit in self.fits])

    @property
    def std_errs(self) -> Floats:
        return np.sqrt([variance.value for variance in self.variances])

    @property
    def dfs(self) -> Floats:
        return np.array([variance.df for variance in self.variances], dtype=np.float64)

    def only(self, position: int) -> "Analysis":
        one = slice(position, position + 1)
        return replace(self, terms=self.terms[one], fits=self.fits[one], variances=self.variances[one])

    def wald(self, alpha: float) -> dict[str, Floats]:
        return wald_columns(self.estimates, self.std_errs, self.dfs, alpha)

    @cached_property
    def _known(self) -> dict[tuple[int, str], Variance | None]:
        return {(position, self.cov_type): variance for position, variance in enumerate(self.variances)}

    def variance(self, position: int, cov_type: str) -> Variance | None:
        """Another variance for the same fit, or None where the design does not allow it."""
        if (position, cov_type) not in self._known:
            found = None
            with suppress(ClusterateError):
                found = self.fits[position].variance(cov_type)
            self._known[position, cov_type] = found
        return self._known[position, cov_type]

    def comparison(self, alpha: float) -> dict[str, Any]:
        """The columns of compare_crse()."""
        found = [
            (position, cov_type, variance)
            for position in range(len(self.fits))
            for cov_type in self.estimator.cov_types
            if (variance := self.variance(position, cov_type)) is not None
        ]
        positions, cov_types, variances = zip(*found, strict=True)
        std_err, df = np.sqrt([v.value for v in variances]), np.array([v.df for v in variances], dtype=np.float64)
        design = [self.variance(position, "design") for position in positions]
        return {
            "term": [self.terms[position] for position in positions],
            **wald_columns(self.estimates[list(positions)], std_err, df, alpha),
            "cov_type": list(cov_types),
            "correction": [variance.correction for variance in variances],
            "se_ratio": std_err / np.sqrt([np.nan if variance is None else variance.value for variance in design]),
        }

    def position(self, arm: object) -> int:
        """Of the fit for an arm, named by its label or its term."""
        arms = self.trial.arms
        if arm is None and len(self.fits) == 1:
            return 0
        if isinstance(arm, str) and arm in self.terms:
            return self.terms.index(arm)
        found = None if arm is None else arms.find(arm)
        if not found:
            choices = first_few(arms.labels[1:], limit=len(arms.labels))
            raise ClusterateError(
                f"arm= must name the arm to compare with control, not {arm!r}. Choose from {choices}."
            )
        return found - 1
