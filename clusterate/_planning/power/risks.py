"""The risks of a 0/1 outcome in blocks that differ: within 0 and 1, and changed by one ratio."""

from typing import NamedTuple

import numpy as np
from scipy import special

from clusterate._design import Floats, Ints

# The beta distribution is cut at these quantiles, which are closer in its tails, where the riskiest blocks are.
_CUTS = special.ndtr(np.linspace(-3, 3.5, 23))
_LARGEST_SHAPE = 1e6  # blocks this alike are as good as equal, and the quantiles lose their precision beyond it
_LEAST_RISK = 1e-12


class BlockRisks(NamedTuple):
    """A few kinds of block, with the chance of each and its risk in each arm."""

    chance: Floats
    risks: Floats  # (2, kinds) of the control and the treated arm

    def kinds(self, normals: Floats) -> Ints:
        """The kind of block at the quantile of each standard normal number."""
        return np.searchsorted(np.cumsum(self.chance)[:-1], special.ndtr(normals))

    def iccs(self, pooled_icc: float) -> Floats:
        """(2, kinds) ICCs, which pool to this one in each arm.

        As in a logistic model, clusters vary alike in every block on the scale of log odds. To first order, a block's
        ICC is then proportional to its risk times one less its risk.
        """
        variances = np.maximum(self.risks * (1 - self.risks), _LEAST_RISK)
        return np.array([_scaled_to_mean(own, self.chance * own, pooled_icc) for own in variances])


def block_risks(control_rate: float, block_sd: float, effect: float) -> BlockRisks:
    """Blocks whose control risks are beta distributed, and whose risks differ by `effect` on average.

    Treatment multiplies the risk of the control arm's rarer outcome by one ratio in every block, up to a risk of 1.
    """
    if control_rate > 0.5:
        chance, of_non_events = block_risks(1 - control_rate, block_sd, -effect)
        return BlockRisks(chance, 1 - of_non_events)
    chance, control = _beta_in_slices(control_rate, block_sd)
    treated = _scaled_to_mean(control, chance, control_rate + effect)
    return BlockRisks(chance, np.stack([control, treated]))


def _beta_in_slices(mean: float, sd: float) -> tuple[Floats, Floats]:
    """The probability and the mean of each slice of a beta distribution, from the lowest risks to the highest."""
    sd = max(sd, mean / np.sqrt(_LARGEST_SHAPE))
    concentration = mean * (1 - mean) / sd**2 - 1
    a = mean * concentration
    b = (1 - mean) * concentration
    edges = np.concatenate([[0], special.betaincinv(a, b, _CUTS), [1]])
    chance = np.diff(special.betainc(a, b, edges))
    share_of_mean = np.diff(special.betainc(a + 1, b, edges))
    is_possible = chance > 0  # edges coincide where most blocks have a risk of nearly 0 or 1
    means = mean * share_of_mean[is_possible] / chance[is_possible]
    return chance[is_possible], np.clip(means, _LEAST_RISK, 1)


def _scaled_to_mean(values: Floats, weights: Floats, mean: float) -> Floats:
    """Positive values times the one factor that gives them this weighted mean, once they are capped at 1."""
    # The mean is linear in the factor, between those at which another value reaches 1.
    factors = np.concatenate([[0], np.sort(1 / values)])
    means = np.average(np.minimum(np.outer(factors, values), 1), axis=1, weights=weights)
    return np.minimum(np.interp(mean, means, factors) * values, 1)
