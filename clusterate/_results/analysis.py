"""A fitted analysis, and the numbers that are derived from it on demand."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._design import Floats, Trial
from clusterate._errors import ClusterateError
from clusterate._estimation import Estimator, Fit, Variance
from clusterate._inference import wald_row
from clusterate._messages import Message, first_few


@dataclass(frozen=True, eq=False)
class Analysis:
    """`fits` and `variances` have one entry for each of `terms`."""

    trial: Trial
    terms: tuple[str, ...]
    fits: tuple[Fit, ...]
    cov_type: str
    variances: tuple[Variance, ...]
    model_notes: tuple[Message, ...]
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

    def rows(self, alpha: float) -> list[dict[str, float]]:
        return [self.row(position, self.cov_type, alpha) for position in range(len(self.terms))]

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

    def std_err(self, position: int, cov_type: str) -> float:
        variance = self.variance(position, cov_type)
        return np.nan if variance is None else float(np.sqrt(variance.value))

    def row(self, position: int, cov_type: str, alpha: float) -> dict[str, float]:
        """The numbers of tidy() for one effect, with NaN where the design does not allow this variance."""
        variance = self.variance(position, cov_type)
        df = np.nan if variance is None else variance.df
        return wald_row(self.fits[position].effect, self.std_err(position, cov_type), df, alpha)

    def comparison(self, alpha: float) -> list[dict[str, Any]]:
        """The rows of compare_crse()."""
        rows = []
        for position, term in enumerate(self.terms):
            for cov_type in self.estimator.cov_types:
                if (variance := self.variance(position, cov_type)) is not None:
                    row = self.row(position, cov_type, alpha)
                    ratio = row["std_err"] / self.std_err(position, "design")
                    rows.append({"term": term, **row, "cov_type": cov_type, "correction": variance.correction})
                    rows[-1]["se_ratio"] = ratio
        return rows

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
            cause = f"arm= must name the arm to compare with control, not {arm!r}."
            raise ClusterateError(cause, f"Choose from {choices}.")
        return found - 1
