"""The Horvitz-Thompson estimator (Middleton and Aronow 2015), with Wang and Hansen's variance."""

from dataclasses import dataclass

import numpy as np

from clusterate._citations import MIDDLETON_ARONOW
from clusterate._design import Ints, Mask, Trial, TwoArmSample
from clusterate._errors import DesignError
from clusterate._estimation import Estimator, Regression, Solution, Structured, Variance
from clusterate._messages import Message, phrase, use
from clusterate._models.hajek import block_contrasts, comparison_scores, describe_variance, gamma_factor
from clusterate._models.model import Model


def origin_notes(sample: TwoArmSample) -> list[Message]:
    """The note that a difference of totals, unadjusted for size, depends on the outcome's origin if sizes differ."""
    if np.allclose(sample.weight, sample.population.mean_weight, rtol=1e-9, atol=0):
        return []
    sizes = "Cluster sizes" if sample.design.noun == "cluster" else "Weights"
    cause = f"{sizes} differ, so this estimate changes if a constant is added to the outcome."
    return [Message("depends_on_origin", cause, use("HajekATE", ", which does not and is usually more precise"))]


@dataclass(frozen=True)
class HorvitzThompson(Estimator):
    """The formulas of `HorvitzThompsonATE`. Its regression is of the clusters' scaled totals."""

    name = "HorvitzThompsonATE"
    in_words = "the Horvitz-Thompson estimator"
    citation = MIDDLETON_ARONOW
    keeps_empty_clusters = True
    prefers_own_errors = True  # its regression of totals ignores the blocks, and CR2 can then be far too short

    def describe(self, sample: TwoArmSample) -> str:
        return "difference in inverse-probability weighted totals (Middleton and Aronow 2015)"

    def check(self, trial: Trial) -> None:
        full_sample = trial.full_sample or trial
        if trial.has_lost_clusters and not full_sample.occupancy.all():
            cause = f"HorvitzThompsonATE would count the lost {trial.noun}s of a kept block as outcomes of zero."
            raise DesignError(cause, use("HajekATE"), kind="unsuited_estimator")

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        if sample.n_covariates:
            remedy = phrase("Remove them, or use {model}.", model="HajekATE")
            raise DesignError("HorvitzThompsonATE takes no covariates.", remedy, kind="unsuited_estimator")
        notes += origin_notes(sample)
        return sample.aggregated()

    def solve(self, sample: TwoArmSample) -> Solution:
        totals = sample.as_scaled_totals()
        regression = Regression(totals, sample.design.everyone, scale=1 / sample.probability)
        terms = totals.mean * (sample.population.mean_weight * gamma_factor(sample))  # (9) with r_0 = r_1 = 0
        scores = comparison_scores(sample, terms)
        return Solution(regression, scores, is_occupied=sample.moments.count > 0, unmixed=terms)

    def mixing(self, allocation: Ints, is_compared: Mask) -> Structured:
        return block_contrasts(allocation, is_compared)

    def design_variance(self, solution: Solution) -> Variance:
        sample = solution.regression.sample
        return Variance.of_scores(solution.scores[0], solution.n_occupied - 2, describe_variance(sample))


class HorvitzThompsonATE(Model):
    """The difference of inverse-probability weighted totals, over the total weight.

    It is exactly unbiased on any design, but imprecise when cluster sizes vary, and it takes no covariates.
    The parameters are those of `ate`.
    """

    _default_estimator = HorvitzThompson()
