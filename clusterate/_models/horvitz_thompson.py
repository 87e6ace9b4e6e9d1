"""The Horvitz-Thompson estimator (Middleton and Aronow 2015), with Wang and Hansen's variance."""

from dataclasses import dataclass

import numpy as np

from clusterate._errors import DesignError
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._models.hajek import block_contrasts, describe_variance
from clusterate._models.model import Model
from clusterate._reduction.sample import Sample


def origin_notes(sample: Sample) -> list[str]:
    """For a difference of totals that is not adjusted for size."""
    if np.allclose(sample.weight, sample.population.mean_weight, rtol=1e-9, atol=0):
        return []
    return [
        "Cluster sizes differ, so this estimate changes if a constant is added to the outcome. "
        "HajekATE does not, and is usually more precise."
    ]


@dataclass(frozen=True)
class HorvitzThompson(Estimator):
    name = "HorvitzThompsonATE"

    def describe(self, sample: Sample) -> str:
        return "difference in inverse-probability weighted totals (Middleton and Aronow 2015)"

    def prepare(self, sample: Sample, notes: list[str]) -> Sample:
        if sample.n_covariates:
            raise DesignError("HorvitzThompsonATE takes no covariates. Remove them, or use HajekATE.")
        notes += origin_notes(sample)
        return sample.aggregated()

    def solve(self, sample: Sample) -> Solution:
        totals = sample.as_scaled_totals()
        regression = Regression(totals, sample.everyone, scale=1 / sample.probability)
        weighted_outcomes = totals.mean * sample.population.mean_weight
        return Solution(regression, block_contrasts(sample).apply(weighted_outcomes))  # (9) with r_0 = r_1 = 0

    def design_variance(self, solution: Solution) -> Variance:
        sample = solution.regression.sample
        return Variance.of_scores(solution.scores[0], sample.n_clusters - 2, describe_variance(sample))


class HorvitzThompsonATE(Model):
    """The difference of inverse-probability weighted totals, over the total weight.

    It is exactly unbiased on any design, but imprecise when cluster sizes vary, and it takes no covariates.
    The parameters are those of `ate`.
    """

    _default_estimator = HorvitzThompson()
