"""A studentized statistic against its draws: the p-value of any null, and the interval that inverts the test."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from clusterate._design import Floats, Mask
from clusterate._inference.pivot import Pivot

Alternative = Literal["two-sided", "greater", "less"]

TIE = 1e-8  # relative
_ROUNDING = 1e-13  # relative error of a statistic, for each unit of variance inflation
_FAR = 1e5  # standard errors from the estimate; a null that is accepted beyond this makes the limit infinite
_CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class Resampled:
    observed: Pivot
    draws: Pivot
    estimate: float
    std_err: float  # the unit in which the pivots measure nulls
    alternative: Alternative
    exact: bool
    inflation: float  # the largest of the regression's variance inflation factors

    @property
    def tie(self) -> float:
        """Nearly collinear regressors blur the statistic, and a tie that was missed would make p too small."""
        return max(TIE, _ROUNDING * self.inflation)

    def statistics(self, null: float) -> tuple[float, Floats]:
        """The observed one, and each draw's."""
        distance = (null - self.estimate) / self.std_err
        return float(self.observed(distance)), self.draws(distance)

    def pvalue(self, null: float) -> float:
        observed, draws = self.statistics(null)
        hits = np.count_nonzero(as_extreme(draws, observed, self.alternative, self.tie))
        return float(permutation_pvalue(hits, len(draws), self.exact))

    def interval(self, alpha: float, tested: float) -> tuple[float, float]:
        n_draws = self.draws.terms.shape[1]
        chunks = [Pivot(self.draws.terms[:, start : start + _CHUNK]) for start in range(0, n_draws, _CHUNK)]
        leftmost, points, steps = zip(*(self._changes(chunk) for chunk in chunks), strict=True)
        edges, which = np.unique(np.concatenate(points), return_inverse=True)
        hits = sum(leftmost) + np.cumsum([0, *np.bincount(which, np.concatenate(steps), minlength=len(edges))])
        edges = np.concatenate([[-np.inf], edges, [np.inf]])
        accepted = np.flatnonzero(permutation_pvalue(hits, n_draws, self.exact) > alpha)
        distances = (edges[accepted[0]], edges[accepted[-1] + 1]) if len(accepted) else (0.0, 0.0)
        lower, upper = (float(self.estimate + self.std_err * distance) for distance in distances)
        # With discrete outcomes, draws can tie at one null and on neither side of it.
        for null in (0.0, tested):
            if self.pvalue(null) > alpha:
                lower, upper = min(lower, null), max(upper, null)
        return lower, upper

    def _changes(self, draws: Pivot) -> tuple[int, Floats, Floats]:
        """The hits at a far negative null, then the nulls at which a draw becomes (+1) or stops being (-1) a hit."""
        crossings = _crossings(self.observed, draws)
        ends = np.full((1, crossings.shape[1]), 2 * _FAR)
        edges = np.vstack([-ends, crossings, ends])
        # Probe each stretch near its end closer to the estimate, where the statistics are most precise.
        low, high = edges[:-1], edges[1:]
        inner = np.where(np.abs(low) < np.abs(high), low, high)
        probes = inner + np.clip((low + high) / 2 - inner, -1 - np.abs(inner), 1 + np.abs(inner))
        is_hit = as_extreme(draws(probes), self.observed(probes), self.alternative, self.tie).astype(np.float64)
        steps = np.diff(is_hit, axis=0)
        is_far_left = crossings <= -_FAR
        counts = (steps != 0) & (np.abs(crossings) < _FAR)
        # Ties are hits, so each draw's stretch of hits is closed, with room for the rounding of its ends.
        crossings = crossings - steps * self.tie * np.maximum(np.abs(crossings), 1.0)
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


def as_extreme(draws: Floats, observed: Any, alternative: Alternative, tie: float = TIE) -> Mask:
    """Ties and undefined statistics count."""
    if alternative == "two-sided":
        draws, observed = np.abs(draws), np.abs(observed)
    elif alternative == "less":
        draws, observed = -draws, -observed
    return ~(draws < observed - tie * np.maximum(np.abs(observed), 1.0))


def permutation_pvalue(hits: Any, n_draws: int, exact: bool) -> Any:
    return hits / n_draws if exact else (1 + hits) / (1 + n_draws)
