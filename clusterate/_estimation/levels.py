"""The blocks' levels, to which design_bm's working variance is proportional for a ratio.

A count's variance grows with its mean, so the blocks of high risk dominate a ratio's error, and equal working variances
would give it too many degrees of freedom.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clusterate._design import Floats, Groups, Ints, Mask, Moments, Trial, TwoArmSample, divide_or_zero

_LOWEST_LEVEL = 0.05


class RatioOfMeans(NamedTuple):
    """The adjusted means that a ratio compares."""

    control: float
    treated: float
    is_odds: bool


def levels_of_comparison(sample: TwoArmSample, ratio: RatioOfMeans) -> Floats | None:
    """Each slot's level. It is None with one block, where all would be equal."""
    design = sample.design
    if len(design.blocks) == 1:
        return None
    arm = design.treated.astype(np.intp)
    return _levels(design.blocks, sample.moments, arm, np.array([ratio.control, ratio.treated]), ratio.is_odds)


def levels_of_contrast(trial: Trial, ratios: Sequence[RatioOfMeans], is_compared: Mask) -> Floats:
    """The level of each of the trial's clusters, from the compared arms alone. `ratios` has one for each treated arm.

    With covariates the control has a mean in each comparison, and here takes their average.
    """
    control_means = np.array([ratio.control for ratio in ratios])
    means = np.array([control_means[is_compared[1:]].mean(), *(ratio.treated for ratio in ratios)])
    moments = trial.outcome.emptied(is_compared[trial.arm])
    # An arm that is not compared has no weight, so it may borrow another's place among the means.
    place = np.maximum(np.cumsum(is_compared) - 1, 0)
    return _levels(trial.design.blocks, moments, place[trial.arm], means[is_compared], ratios[0].is_odds)


def _levels(blocks: Groups, moments: Moments, arm: Ints, arm_means: Floats, is_odds: bool) -> Floats:
    """For each cluster, its block's weighted mean of the outcome over the arm's mean. Odds take the rarer outcome."""
    outcome = moments.mean[moments.positions("outcome")[0]]
    if is_odds and arm_means.mean() > 0.5:
        outcome = 1 - outcome
        arm_means = 1 - arm_means
    level = divide_or_zero(blocks.dot(outcome / arm_means[arm], moments.weight), blocks.sum(moments.weight))
    return blocks.expand(np.maximum(level, _LOWEST_LEVEL))
