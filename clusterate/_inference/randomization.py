"""Studentized randomization tests (Bai et al., section 3.3; Su and Ding, section 8), and their intervals."""

from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from clusterate._design import Floats, Mask, TwoArmSample
from clusterate._errors import check_alpha, check_choice
from clusterate._estimation import Fit
from clusterate._inference.assignments import Assignments, ListedAssignments, with_seed
from clusterate._inference.pivot import Pivot
from clusterate._inference.resampling import Alternative, Resampled, as_extreme
from clusterate._inference.wald import check_null
from clusterate._plots import Axes, plot_null_distribution


@dataclass(frozen=True, eq=False)
class RandomizationTest:
    """A test of the sharp null that treatment adds `null` to every outcome.

    Attributes
    ----------
    null : float
        The effect that was tested.
    alternative : str
        "two-sided", "greater" or "less".
    statistic : float
        The observed estimate, with the null effect taken out, over its design standard error.
    pvalue : float
        The share of assignments with a statistic at least as extreme.
    null_distribution : numpy.ndarray
        The statistic under each assignment, and NaN where it is undefined.
    exact : bool
        Whether every possible assignment was used.
    n_undefined : int
        Assignments with no defined statistic. They count as extreme, which can only raise the p-value.
    seed : int or None
        The `rng` that repeats the test. It is drawn if none was given, and is None for an exact test or a Generator.
    """

    null: float
    alternative: Alternative
    statistic: float
    pvalue: float
    exact: bool
    n_undefined: int
    seed: int | None
    null_distribution: Floats = field(repr=False)
    _resampled: Resampled = field(repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The least and the greatest constant effect that the same draws do not reject at level `alpha`.

        A limit is infinite where the design has too few assignments to reject, and on one side of a one-sided test.
        """
        return self._resampled.interval(check_alpha(alpha), self.null)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the null distribution and the observed statistic, on `ax` or a new figure."""
        is_extreme = as_extreme(self.null_distribution, self.statistic, self.alternative)
        return plot_null_distribution(
            ax, self.null_distribution, is_extreme, self.statistic, self.null, self.pvalue, self.exact
        )


def randomization_test(
    fit: Fit,
    std_err: float,
    null: float,
    n_resamples: int,
    alternative: Alternative,
    rng: Any,
    listed: Mask | None = None,
) -> RandomizationTest:
    """`std_err` is only the unit in which nulls are measured. `listed` has a restricted design's treated slots."""
    check_null(null)
    check_choice("alternative", alternative, get_args(Alternative))
    estimator, (rng, seed) = fit.estimator.for_randomization(fit.solution), with_seed(rng)
    assignments = (
        Assignments(fit.sample.design.allocation, n_resamples, rng)
        if listed is None
        else ListedAssignments(listed, fit.sample.design.blocks, n_resamples, rng)
    )
    sample = in_value_order(fit.null_sample()) if fit.sample.design.noun == "row" else fit.null_sample()

    def pivot(assigned: TwoArmSample) -> Pivot:
        with np.errstate(divide="ignore", invalid="ignore"):  # a draw can leave an arm with only empty clusters
            solution = estimator.solve(assigned)
        return Pivot.of(solution.regression.effect, solution.scores, std_err)

    observed = pivot(sample)
    width = len(sample.moments.mean) + 1
    batches = assignments.batches(width * max(sample.design.n_clusters, width))
    draws = Pivot(np.hstack([pivot(replace(sample, order=order)).terms for order in batches]))
    inflation = fit.solution.regression.largest_inflation
    resampled = Resampled(observed, draws, fit.effect, std_err, alternative, assignments.exact, inflation)
    statistic, distribution = resampled.statistics(null)
    distribution.flags.writeable = False
    return RandomizationTest(
        null=float(null),
        alternative=alternative,
        statistic=statistic,
        pvalue=resampled.pvalue(null),
        exact=assignments.exact,
        n_undefined=int(np.isnan(distribution).sum()),
        seed=None if assignments.exact else seed,
        null_distribution=distribution,
        _resampled=resampled,
    )


def in_value_order(sample: TwoArmSample) -> TwoArmSample:
    """Rows have no labels to be sorted by, so their values fix their order and a seed gives the same draws."""
    block_arm = sample.design.block_arms.expand(np.arange(len(sample.design.block_arms)))
    return sample.take(np.lexsort((*sample.mean, sample.weight, block_arm)), np.arange(len(sample.design.blocks)))
