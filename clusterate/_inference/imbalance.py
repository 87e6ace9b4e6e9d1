"""A joint randomization test of the differences between arms in several baseline columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._design import TwoArmSample
from clusterate._estimation import Estimator
from clusterate._inference.assignments import Assignments
from clusterate._inference.resampling import as_extreme, permutation_pvalue
from clusterate._matching import whiten


def joint_test(estimator: Estimator, sample: TwoArmSample, n_resamples: int, rng: Any) -> dict[str, Any]:
    """The Mahalanobis length of the estimated differences in the sample's outcomes.

    Their covariance is taken over the draws and the observed assignment alike, which keeps the test exact.
    """
    n_columns = len(sample.moments.positions("outcome"))
    assignments = Assignments(sample.design.allocation, n_resamples, rng, values_kept=n_columns)
    observed = estimator.solve(sample).regression.effect
    batches = assignments.batches(n_columns * sample.design.n_clusters)
    draws = [estimator.solve(replace(sample, order=order)).regression.effect.T for order in batches]
    differences = np.vstack([observed, *draws])
    # A column that blocks hold level differs between draws by rounding alone.
    varies = np.ptp(differences, axis=0) > 1e-11 * np.abs(sample.mean).max(axis=1)
    whitened = whiten(differences[:, varies], reference=slice(1 if assignments.exact else 0, None))
    statistics = (whitened**2).sum(axis=1)
    hits = np.count_nonzero(as_extreme(statistics[1:], statistics[0], "greater"))
    return {
        "statistic": float(statistics[0]),
        "n_columns": whitened.shape[1],
        "pvalue": float(permutation_pvalue(hits, assignments.count, assignments.exact)),
        "exact": assignments.exact,
        "n_assignments": assignments.count,
    }
