"""Wang and Hansen's Hajek estimator, for blocks of any sizes."""

from dataclasses import dataclass

import numpy as np

from clusterate._design import Floats, Sample, divide_or_zero
from clusterate._estimation import CLUSTER_ROBUST, Estimator, Regression, Solution, Structured, Variance, screen
from clusterate._messages import Message
from clusterate._models.model import Model


def block_contrasts(sample: Sample) -> Structured:
    """The matrix that takes each cluster's w_j e_j to terms whose squares add up to (9).

    A block with two clusters in each arm gives the deviations of gamma within arms, (7). Any other gives the
    difference of the arms' mean gamma, which is (8), spread evenly over its slots.
    """
    counts, block_arms, treated = sample.allocation, sample.block_arms, sample.treated
    is_large = (counts.min(axis=1) >= 2)[:, None]
    to_gamma = sample.population.block_size[:, None] / sample.population.block_weight.sum()
    deviation = np.where(is_large, to_gamma / np.sqrt(counts * np.maximum(counts - 1, 1)), 0.0)
    difference = [1.0, -1.0] * to_gamma / np.sqrt(counts.sum(axis=1, keepdims=True))
    contrasts = Structured.from_diagonal(block_arms.expand(deviation.ravel()))
    right = block_arms.expand((-np.where(is_large, deviation, difference) / counts).ravel())
    if not is_large.any():
        return contrasts.plus(np.ones((1, len(right))), right[None], within=sample.blocks)
    arms = np.stack([1 - treated, treated])
    left = np.where(sample.blocks.expand(is_large[:, 0]), arms, 1.0)
    return contrasts.plus(left, right * arms, within=sample.blocks)


def _score_weight(sample: Sample) -> Floats:
    """w_j. With empty clusters an arm's own total replaces W, since by chance it can be far smaller."""
    if sample.n_occupied == sample.n_clusters:
        return sample.weight
    arms = np.stack([1 - sample.treated, sample.treated])
    own_total = (sample.weight / sample.probability) @ arms.T @ arms
    return divide_or_zero(sample.weight * sample.population.block_weight.sum(), own_total)


def describe_variance(sample: Sample) -> str:
    is_large = sample.allocation.min(axis=1) >= 2
    return f"Wang-Hansen {'(7)' if is_large.all() else '(7) and (8)' if is_large.any() else '(8)'}"


@dataclass(frozen=True)
class Hajek(Estimator):
    name = "HajekATE"
    cov_types = ("design", "design_bm", *CLUSTER_ROBUST)
    keeps_empty_clusters = True

    def describe(self, sample: Sample) -> str:
        return "difference in inverse-probability weighted means (Wang and Hansen)"

    def prepare(self, sample: Sample, notes: list[Message]) -> Sample:
        return screen(sample, sample.everyone, notes)

    def solve(self, sample: Sample) -> Solution:
        regression = Regression(sample, sample.everyone, scale=1 / sample.probability)  # (11)
        return Solution(regression, block_contrasts(sample).apply(regression.residuals * _score_weight(sample)))

    def design_variance(self, solution: Solution) -> Variance:
        sample = solution.regression.sample
        df = sample.n_occupied - 2 - sample.n_covariates
        return Variance.of_scores(solution.scores[0], df, describe_variance(sample))

    def design_form(self, solution: Solution) -> Structured:
        sample = solution.regression.sample
        return block_contrasts(sample) @ Structured.from_diagonal(_score_weight(sample))

    def calibrated_scores(self, sample: Sample) -> Floats:
        # Section 4.4: no treatment term, which would undo the calibration, and no inverse probabilities.
        under_null = Regression(sample, sample.everyone, has_treatment=False)
        return block_contrasts(sample).apply(under_null.residuals * _score_weight(sample))


class HajekATE(Model):
    """The difference of the arms' means, weighted by size and inverse assignment probability (Wang and Hansen).

    It takes any mix of block sizes, pairs included. `cov_type` may also be "design_bm", and its results have
    `calibrated_test()`. The parameters are those of `ate`.
    """

    _default_estimator = Hajek()
