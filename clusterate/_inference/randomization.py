"""Studentized randomization tests (Bai et al., section 3.3; Su and Ding, section 8), and their intervals."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from clusterate._design import Floats, Mask, Sample
from clusterate._errors import check_alpha, check_choice
from clusterate._estimation import Fit
from clusterate._inference.assignments import Assignments, with_seed
from clusterate._inference.pivot import Pivot
from clusterate._inference.wald import check_null
from clusterate._plots import Axes, plot_null_distribution

Alternative = Literal["two-sided", "greater", "less"]

_TIE = 1e-8  # relative
_ROUNDING = 1e-13  # relative error of a statistic, for each unit of variance inflation
_FAR = 1e5  # standard errors from the estimate; a null that is accepted beyond this makes the limit infinite
_CHUNK = 1 << 16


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
    _observed: Pivot = field(repr=False)
    _draws: Pivot = field(repr=False)
    _estimate: float = field(repr=False)
    _std_err: float = field(repr=False)
    _tie: float = field(repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The least and the greatest constant effect that the same draws do not reject at level `alpha`.

        A limit is infinite where the design has too few assignments to reject, and on one side of a one-sided test.
        """
        check_alpha(alpha)
        n_draws = len(self.null_distribution)
        chunks = [Pivot(self._draws.terms[:, start : start + _CHUNK]) for start in range(0, n_draws, _CHUNK)]
        leftmost, points, steps = zip(*(self._changes(chunk) for chunk in chunks), strict=True)
        edges, which = np.unique(np.concatenate(points), return_inverse=True)
        hits = sum(leftmost) + np.cumsum([0, *np.bincount(which, np.concatenate(steps), minlength=len(edges))])
        edges = np.concatenate([[-np.inf], edges, [np.inf]])
        accepted = np.flatnonzero(permutation_pvalue(hits, n_draws, self.exact) > alpha)
        distances = (edges[accepted[0]], edges[accepted[-1] + 1]) if len(accepted) else (0.0, 0.0)
        lower, upper = (float(self._estimate + self._std_err * distance) for distance in distances)
        # With discrete outcomes, draws can tie at one null and on neither side of it.
        for null in (0.0, self.null):
            distance = (null - self._estimate) / self._std_err
            is_hit = as_extreme(self._draws(distance), self._observed(distance), self.alternative, self._tie)
            if permutation_pvalue(np.count_nonzero(is_hit), n_draws, self.exact) > alpha:
                lower, upper = min(lower, null), max(upper, null)
        return lower, upper

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the null distribution and the observed statistic, on `ax` or a new figure."""
        is_extreme = as_extreme(self.null_distribution, self.statistic, self.alternative)
        return plot_null_distribution(
            ax, self.null_distribution, is_extreme, self.statistic, self.null, self.pvalue, self.exact
        )

    def _changes(self, draws: Pivot) -> tuple[int, Floats, Floats]:
        """The hits at a far negative null, then the nulls at which a draw becomes (+1) or stops being (-1) a hit."""
        crossings = _crossings(self._observed, draws)
        ends = np.full((1, crossings.shape[1]), 2 * _FAR)
        edges = np.vstack([-ends, crossings, ends])
        # Probe each stretch near its end closer to the estimate, where the statistics are most precise.
        low, high = edges[:-1], edges[1:]
        inner = np.where(np.abs(low) < np.abs(high), low, high)
        probes = inner + np.clip((low + high) / 2 - inner, -1 - np.abs(inner), 1 + np.abs(inner))
        is_hit = as_extreme(draws(probes), self._observed(probes), self.alternative, self._tie).astype(np.float64)
        steps = np.diff(is_hit, axis=0)
        is_far_left = crossings <= -_FAR
        counts = (steps != 0) & (np.abs(crossings) < _FAR)
        # Ties are hits, so each draw's stretch of hits is closed, with room for the rounding of its ends.
        crossings = crossings - steps * self._tie * np.maximum(np.abs(crossings), 1.0)
        return int(is_hit[0].sum() + steps[is_far_left].sum()), crossings[counts], steps[counts]


def _crossings(observed: Pivot, draws: Pivot) -> Floats:
    """(4, draws) sorted nulls that include all those at which a draw's squared statistic equals the observed."""
    quartic = np.zeros((5, draws.terms.shape[1]))
    for power in range(3):
        quartic[power : power + 3] += observed.variance[power] * draws.squared_numerator
        quartic[power : power + 3] -= observed.squared_numerator[power] * draws.variance
    quartic = np.nan_to_num(quartic)
    floor = 1e-14 * np.abs(quartic).max(axis=0) + 1e-300
    leading = np.where(np.abs(quartic[0]) > floor, quartic[0], floor)
    companion = np.tile(np.eye(4, k=-1), (len(leading), 1, 1))
    companion[:, 0] = -(quartic[1:] / leading).T
    return np.clip(np.sort(np.linalg.eigvals(companion).real.T, axis=0), -_FAR, _FAR)


def as_extreme(draws: Floats, observed: Any, alternative: Alternative, tie: float = _TIE) -> Mask:
    """Ties and undefined statistics count."""
    if alternative == "two-sided":
        draws, observed = np.abs(draws), np.abs(observed)
    elif alternative == "less":
        draws, observed = -draws, -observed
    return ~(draws < observed - tie * np.maximum(np.abs(observed), 1.0))


def permutation_pvalue(hits: Any, n_draws: int, exact: bool) -> Any:
    return hits / n_draws if exact else (1 + hits) / (1 + n_draws)


def randomization_test(
    fit: Fit, std_err: float, null: float, n_resamples: int, alternative: Alternative, rng: Any
) -> RandomizationTest:
    """`std_err` is only the unit in which nulls are measured."""
    check_null(null)
    check_choice("alternative", alternative, get_args(Alternative))
    estimator, (rng, seed) = fit.estimator.for_randomization(fit.solution), with_seed(rng)
    assignments = Assignments(fit.sample.allocation, n_resamples, rng)
    sample = in_value_order(fit.null_sample()) if fit.sample.noun == "row" else fit.null_sample()

    def pivot(assigned: Sample) -> Pivot:
        with np.errstate(divide="ignore", invalid="ignore"):  # a draw can leave an arm with only empty clusters
            solution = estimator.solve(assigned)
        return Pivot.of(solution.regression.effect, solution.scores, std_err)

    observed = pivot(sample)
    width = len(sample.moments.mean) + 1
    batches = assignments.batches(width * max(sample.n_clusters, width))
    draws = Pivot(np.hstack([pivot(replace(sample, order=order)).terms for order in batches]))
    distance = (null - fit.effect) / std_err
    statistic, distribution = float(observed(distance)), draws(distance)
    distribution.flags.writeable = False
    # Nearly collinear regressors blur the statistic, and a tie that was missed would make the p-value too small.
    tie = max(_TIE, _ROUNDING * fit.solution.regression.largest_inflation)
    hits = np.count_nonzero(as_extreme(distribution, statistic, alternative, tie))
    return RandomizationTest(
        null=float(null),
        alternative=alternative,
        statistic=statistic,
        pvalue=float(permutation_pvalue(hits, assignments.count, assignments.exact)),
        exact=assignments.exact,
        n_undefined=int(np.isnan(distribution).sum()),
        seed=None if assignments.exact else seed,
        null_distribution=distribution,
        _observed=observed,
        _draws=draws,
        _estimate=fit.effect,
        _std_err=std_err,
        _tie=tie,
    )


def in_value_order(sample: Sample) -> Sample:
    """Rows have no labels to be sorted by, so their values fix their order and a seed gives the same draws."""
    block_arm = sample.block_arms.expand(np.arange(len(sample.block_arms)))
    return sample.take(np.lexsort((*sample.mean, sample.weight, block_arm)), np.arange(len(sample.blocks)))
