"""From a trial and an estimator to a fitted analysis, and the numbers that are derived from it on demand.

Every effect that the package reports is fitted by `prepare_trial(...).analyse(...)`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._design import Floats, Trial, TwoArmSample
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DesignError, headed, message_of
from clusterate._estimation import (
    VARIANCES,
    EffectScale,
    Estimator,
    Fit,
    Variance,
    check_cov_type,
    fit_effect,
    on_scale,
    prepare_sample,
)
from clusterate._inference import Alternative, RandomizationTest, randomization_test, wald_row
from clusterate._messages import Message, first_few
from clusterate._results.describe import shown_terms


def prepare_trial(trial: Trial, estimator: Estimator, arms: Sequence[int] | None = None) -> "PreparedTrial":
    """Check that the estimator suits each comparison with control, and screen its covariates.

    `arms` are the arms to compare, by default all. Where there are several, an error says which it concerns.
    """
    if arms is None:
        arms = range(1, len(trial.arms.labels))
    samples = []
    notes: list[Message] = []
    for arm in arms:
        try:
            samples.append(prepare_sample(estimator, trial, arm, notes))
        except DesignError as error:
            if len(arms) == 1:
                raise
            raise headed(error, f"For arm {trial.arms.labels[arm]!r} against control: ") from None
    terms = tuple(trial.arms.terms[arm - 1] for arm in arms)
    return PreparedTrial(trial, estimator, terms, tuple(samples), tuple(notes))


@dataclass(frozen=True, eq=False)
class PreparedTrial:
    """A trial's comparisons with control, ready to be fitted. `samples` has one for each of `terms`."""

    trial: Trial
    estimator: Estimator
    terms: tuple[str, ...]
    samples: tuple[TwoArmSample, ...]
    notes: tuple[Message, ...]

    @cached_property
    def fits(self) -> tuple[Fit, ...]:
        """The differences, which can exist where no standard error or ratio does."""
        return tuple(fit_effect(self.estimator, sample) for sample in self.samples)

    def analyse(self, cov_type: str, scale: EffectScale = "difference", reason: str | None = None) -> "Analysis":
        """The effects on this scale, with their variances. `reason` says why the estimator was recommended."""
        check_cov_type(self.estimator, cov_type)
        fits = tuple(on_scale(fit, scale) for fit in self.fits)
        variances = tuple(fit.variance(cov_type) for fit in fits)
        return Analysis(self.trial, self.terms, fits, cov_type, variances, self.notes, reason, scale=scale)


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
    scale: EffectScale = "difference"  # for a ratio, `fits` and `variances` are of its log

    @property
    def estimator(self) -> Estimator:
        return self.fits[0].estimator

    @property
    def is_ratio(self) -> bool:
        return self.scale != "difference"

    @property
    def estimates(self) -> Floats:
        """As reported, so ratios and not their logs; and so with `std_errs`."""
        effects = np.array([fit.effect for fit in self.fits])
        return np.exp(effects) if self.is_ratio else effects

    @property
    def std_errs(self) -> Floats:
        return np.sqrt([variance.value for variance in self.variances]) * (self.estimates if self.is_ratio else 1.0)

    @property
    def compared_cov_types(self) -> list[str]:
        own = self.estimator.available(self.fits[0].sample)
        return [cov_type for cov_type in own if VARIANCES[cov_type].is_compared or cov_type == self.cov_type]

    def on_scale(self, scale: EffectScale) -> "Analysis":
        self.check_plain("A ratio")
        fits = tuple(on_scale(fit, scale) for fit in self.fits)
        return replace(self, fits=fits, variances=tuple(fit.variance(self.cov_type) for fit in fits), scale=scale)

    def check_plain(self, wanted: str, allows_compliers: bool = False) -> None:
        """For what is defined only on a difference, and perhaps only for the effect of assignment."""
        if self.is_ratio:
            raise ClusterateError(
                f"{wanted} needs a difference, and these results are ratios.",
                "Call it on the results that relative() came from.",
            )
        if self.receipt is not None and not allows_compliers:
            raise DesignError(f"{wanted} is not estimated for compliers.", "Use that of cl.ate() instead.")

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

    def only(self, position: int) -> "Analysis":
        one = slice(position, position + 1)
        receipt = self.receipt and self.receipt.only(position)
        return replace(self, terms=self.terms[one], fits=self.fits[one], variances=self.variances[one], receipt=receipt)

    def arm(self, term: str) -> int:
        return self.trial.arms.terms.index(term) + 1

    def randomization_test(
        self, position: int, null: float, n_resamples: int, alternative: Alternative, rng: Any, assignments: Any = None
    ) -> RandomizationTest:
        self.check_plain("The randomization test", allows_compliers=True)
        fit = self.fits[position]
        variance = self.variance(position, "design") or fit.variance(self.cov_type)
        listed = None
        if assignments is not None:
            formula = self.trial.request.formula
            assignment_set = AssignmentSet.read(assignments)
            listed = assignment_set.comparable(self.trial.design, fit.sample.design, formula.block + formula.cluster)
        return randomization_test(fit, float(np.sqrt(variance.value)), null, n_resamples, alternative, rng, listed)

    def block_fit(self, position: int) -> Fit:
        self.check_plain("The effect for each block")
        if self.block_estimator is None:
            return self.fits[position]
        arm = self.arm(self.terms[position])
        return prepare_trial(self.trial, self.block_estimator, [arm]).fits[0]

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
        return self.row(position, cov_type, 0.05)["std_err"]

    def row(self, position: int, cov_type: str, alpha: float) -> dict[str, float]:
        """The numbers of tidy() for one effect, with NaN where the design does not allow this variance."""
        variance = self.variance(position, cov_type)
        std_err, df = (np.nan, np.nan) if variance is None else (float(np.sqrt(variance.value)), variance.df)
        return wald_row(self.fits[position].effect, std_err, df, alpha, self.is_ratio)

    def comparison(self, alpha: float, cov_types: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """The rows of compare_crse()."""
        rows = []
        for position, term in enumerate(self.terms):
            design = self.std_err(position, "design")
            for cov_type in self.compared_cov_types if cov_types is None else cov_types:
                if (variance := self.variance(position, cov_type)) is not None:
                    row = self.row(position, cov_type, alpha)
                    method = {"cov_type": cov_type, "correction": variance.correction}
                    rows.append({"term": term, **row, **method, "se_ratio": row["std_err"] / design})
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
