"""A fitted analysis, and the numbers that are derived from it on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._design import Floats, Trial
from clusterate._errors import ClusterateError, DesignError, message_of
from clusterate._estimation import Estimator, Fit, Variance, fit_effect, prepare_sample
from clusterate._inference import wald_row
from clusterate._messages import Message, first_few
from clusterate._results.describe import shown_terms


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
    block_estimator: Estimator | None = None  # gives the blocks' effects, if the fits' own estimator does not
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

    def as_shown(self) -> "Analysis":
        """With the effects in the order that reports show them."""
        order = [self.terms.index(term) for term in shown_terms(self.trial) if term in self.terms]
        if order == sorted(order):
            return self
        fits, variances = tuple(self.fits[i] for i in order), tuple(self.variances[i] for i in order)
        receipt = self.receipt and self.receipt.as_shown()
        return replace(self, terms=tuple(self.terms[i] for i in order), fits=fits, variances=variances, receipt=receipt)

    def block_fit(self, position: int) -> Fit:
        if self.receipt is not None:
            raise DesignError("Complier effects are not estimated for each block.", "Use those of cl.ate() instead.")
        if self.block_estimator is None:
            return self.fits[position]
        arm = self.trial.arms.terms.index(self.terms[position]) + 1
        return fit_effect(self.block_estimator, prepare_sample(self.block_estimator, self.trial, arm, []))

    def rows(self, alpha: float) -> list[dict[str, float]]:
        return [self.row(position, self.cov_type, alpha) for position in range(len(self.terms))]

    @cached_property
    def _known(self) -> dict[tuple[int, str], Variance | Message]:
        return {(position, self.cov_type): variance for position, variance in enumerate(self.variances)}

    def attempt(self, position: int, cov_type: str) -> Variance | Message:
        """Another variance for the same fit, or why the design does not allow it."""
        if (position, cov_type) not in self._known:
            try:
                self._known[position, cov_type] = self.fits[position].variance(cov_type)
            except ClusterateError as error:
                self._known[position, cov_type] = message_of(error)
        return self._known[position, cov_type]

    def variance(self, position: int, cov_type: str) -> Variance | None:
        found = self.attempt(position, cov_type)
        return found if isinstance(found, Variance) else None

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
