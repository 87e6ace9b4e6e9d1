"""Every assignment that a design allows, and the randomization test as a refit of each."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np


def assignments(block, arm):
    """Each distinct rearrangement of the clusters' arms within blocks."""
    members = [np.flatnonzero(block == b) for b in np.unique(block)]
    for choice in product(*(sorted(set(permutations(arm[j].tolist()))) for j in members)):
        drawn = np.empty_like(arm)
        drawn[np.concatenate(members)] = np.concatenate(choice)
        yield drawn


def refit_all(estimator, d, null=0.0):
    """The observed studentized statistic, and that of every assignment: NaN where the fit is not identified."""

    def statistic(t):
        try:
            estimate, std_err, _ = estimator(replace(d, y=d.y - null * d.t, t=t)).inference()
        except np.linalg.LinAlgError:
            return np.nan
        return estimate / std_err

    return statistic(d.t), np.array([statistic(d.clusters @ t) for t in assignments(d.b_j, d.t_j)])


def hits(observed, draws, alternative="two-sided"):
    """How many draws are at least as extreme as the observed one. Ties and undefined draws count."""
    extremity = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    return int(np.sum(~(extremity(draws) < extremity(observed) - 1e-9 * abs(observed))))
