"""Wang and Hansen's Hajek estimator, for blocks of any sizes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clusterate._citations import WANG_HANSEN
from clusterate._design import Floats, Groups, Ints, Mask, Trial, TwoArmSample
from clusterate._design.rules import DROP_BLOCKS
from clusterate._estimation import CLUSTER_ROBUST, Estimator, Regression, Solution, Structured, Variance, screen
from clusterate._estimation.estimator import DIFFERENCE
from clusterate._messages import Message, phrase
from clusterate._models.model import ModelWithSlopesByArm


def block_contrasts(allocation: Ints, is_compared: Mask) -> Structured:
    """The matrix that takes each cluster's gamma / W, times its arm's weight, to terms whose squares add up to (9).

    A block with two clusters in each compared arm gives the deviations within arms, (7). Any other gives the sum of
    the arms' means, which is (8), spread evenly over its slots. A lone control that only the slopes bring into a
    contrast keeps its whole term.
    """
    block_arms, blocks, counts = Groups(allocation.ravel()), Groups(allocation.sum(axis=1)), np.maximum(allocation, 1)
    is_large = (allocation[:, is_compared].min(axis=1) >= 2)[:, None]
    deviation = is_large / np.sqrt(counts * np.maximum(counts - 1, 1))
    contrasts = Structured.from_diagonal(block_arms.expand(deviation.ravel()))
    right = block_arms.expand(
        (np.where(is_large, -deviation * (counts > 1), blocks.sizes[:, None] ** -0.5) / counts).ravel()
    )
    if not is_large.any():
        return contrasts.plus(np.ones((1, len(right))), right[None], within=blocks)
    arms = block_arms.expand(np.tile(np.eye(allocation.shape[1]), len(allocation)))
    return contrasts.plus(np.where(blocks.expand(is_large[:, 0]), arms, 1.0), right * arms, within=blocks)


def mixed(sample: TwoArmSample, terms: Floats) -> Floats:
    return block_contrasts(sample.design.allocation, np.ones(2, dtype=bool)).apply(terms)


def gamma_factor(sample: TwoArmSample, arm_weights: tuple[float, float] = DIFFERENCE) -> Floats:
    """m_b / W times the weight of each slot's arm."""
    population = sample.population
    return sample.design.block_arms.expand(
        np.outer(population.block_size / population.block_weight.sum(), arm_weights).ravel()
    )


def _residual_weights(sample: TwoArmSample, arm_weights: tuple[float, float]) -> Floats:
    """With empty clusters an arm's own total replaces W, since by chance it can be far smaller."""
    weights = sample.weight * gamma_factor(sample, arm_weights)
    if not sample.population.has_empty_clusters:
        return weights
    arms = np.stack([1 - sample.design.treated, sample.design.treated])
    own_total = (sample.weight / sample.probability) @ arms.T @ arms
    return weights * sample.population.block_weight.sum() / np.where(own_total > 0, own_total, np.inf)


def describe_variance(sample: TwoArmSample) -> str:
    is_large = sample.design.allocation.min(axis=1) >= 2
    return f"Wang-Hansen {'(7)' if is_large.all() else '(7) and (8)' if is_large.any() else '(8)'}"


@dataclass(frozen=True)
class Hajek(Estimator):
    name = "HajekATE"
    in_words = "the Hájek estimator"
    citation = WANG_HANSEN
    cov_types = ("design", "design_bm", *CLUSTER_ROBUST)
    keeps_empty_clusters = has_arm_means = True

    def describe(self, sample: TwoArmSample) -> str:
        return "difference in inverse-probability weighted means (Wang and Hansen)"

    def is_usual(self, sample: TwoArmSample) -> bool:
        return len(sample.design.blocks) == 1 and not sample.n_covariates

    def cautions(self, trial: Trial) -> Iterator[Message]:
        if trial.has_lost_clusters:
            # (7) centres each arm of a block, which hides the level of one that has nothing to be compared with.
            exposed = np.flatnonzero(~trial.occupancy.all(axis=1) & (trial.allocation.min(axis=1) > 1))
            if len(exposed):
                cause = (
                    f"An arm of several {trial.noun}s is wholly lost in blocks {trial.block_names.first_few(exposed)}. "
                    "If those blocks' outcomes run high or low, that moves the estimate, and its interval is too short."
                )
                remedy = phrase("Compare with {}.", DROP_BLOCKS) if trial.occupancy.all(axis=1).any() else ""
                yield Message("unpaired_level", cause, remedy)

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        return screen(sample, False, notes)

    def solve(self, sample: TwoArmSample) -> Solution:
        return self.combine(sample, DIFFERENCE)

    def combine(self, sample: TwoArmSample, arm_weights: tuple[float, float]) -> Solution:
        intercept = np.array([sum(arm_weights)]) if sum(arm_weights) else None
        regression = Regression(  # (11)
            sample,
            sample.design.everyone,
            1 / sample.probability,
            intercept,
            treatment_contrast=arm_weights[1],
            interact=True,
        )
        terms = regression.residuals * _residual_weights(sample, arm_weights)
        return Solution(regression, mixed(sample, terms), unmixed=terms, arm_weights=arm_weights)

    def design_variance(self, solution: Solution) -> Variance:
        sample = solution.regression.sample
        df = sample.n_occupied - 2 - sample.n_slopes
        return Variance.of_scores(solution.scores[0], df, describe_variance(sample))

    def residual_weights(self, solution: Solution) -> Floats:
        return _residual_weights(solution.regression.sample, solution.arm_weights)

    def mixing(self, allocation: Ints, is_compared: Mask) -> Structured:
        return block_contrasts(allocation, is_compared)

    def calibrated_scores(self, sample: TwoArmSample) -> Floats:
        # Section 4.4: no treatment term, which would undo the calibration, and no inverse probabilities.
        under_null = Regression(sample, sample.design.everyone, has_treatment=False)
        return mixed(sample, under_null.residuals * _residual_weights(sample, DIFFERENCE))


class HajekATE(ModelWithSlopesByArm):
    """The difference of the arms' means, weighted by size and inverse assignment probability (Wang and Hansen).

    It takes any mix of block sizes, pairs included. `cov_type` may also be "design_bm", and its results have
    `calibrated_test()`. The parameters are those of `ate`.
    """

    _default_estimator = Hajek()
