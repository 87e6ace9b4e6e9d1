"""The interval of an intraclass correlation: Searle's, with fewer degrees of freedom for an outcome that is not normal.

For a normal outcome, the log of the mean squares' ratio has a variance of about 2 / df between clusters. Any excess
over that is taken out of the df. The excess that a trial shows is too low just when its ICC is, since both miss the
rare high cluster. So each limit also allows for the excess that the outcome's skewness implies at that very limit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from clusterate._design import Floats, divide_or_zero
from clusterate._results.anova import Anova

_CLEAR_Z = 3.5  # evidence that an outcome is not normal
_NEGLIGIBLE = 0.2  # an excess, as a share of 2 / df
_OBSERVED_MARGIN = 2  # on the excess that a trial shows; chosen by simulation, as _FEWEST_DF is
_FEWEST_DF = 2
_MAX_STEPS = 200


def icc_limits(anova: Anova, alpha: float, two_values: tuple[int, int] | None) -> tuple[float, float]:
    """The limits at level 1 - `alpha`. `two_values` are the outcome's, if it marks an event.

    They are Searle's unless the outcome is clearly not normal, in a way that matters. Then they are wider.
    """
    # Unequal sizes give the clusters' means unequal variances, which costs degrees of freedom.
    design_effects = _design_effects(anova, anova.correlation())
    df = anova.between_df * design_effects.mean() ** 2 / (design_effects**2).mean()
    lower = _limit(anova, df, 1 - alpha / 2)
    upper = _limit(anova, df, alpha / 2)
    if not (anova.within > 0 and anova.between > 0):
        return lower, upper

    shape = _Shape(anova, two_values)
    if two_values is None and shape.may_be_normal:
        return lower, upper
    if max(shape.excess(lower), shape.excess(upper)) <= _NEGLIGIBLE * 2 / df:
        return lower, upper
    return _widened_limit(shape, df, 1 - alpha / 2), _widened_limit(shape, df, alpha / 2)


def _design_effects(anova: Anova, icc: float) -> Floats:
    """The variance of each cluster's mean, over what it would be with an ICC of zero."""
    return 1 + (anova.size - 1) * max(icc, 0.0)


def _limit(anova: Anova, between_df: float, probability: float) -> float:
    return anova.correlation(float(special.fdtri(between_df, anova.within_df, probability)))


def _widened_limit(shape: "_Shape", normal_df: float, probability: float) -> float:
    """The limit whose degrees of freedom are those of an ICC at that limit, found by stepping out from Searle's."""
    fewest_df = min(normal_df, _FEWEST_DF)
    limit = _limit(shape.anova, normal_df, probability)
    for _ in range(_MAX_STEPS):
        df = 2 / (2 / normal_df + shape.excess(limit))
        step = _limit(shape.anova, max(df, fewest_df), probability) - limit
        if abs(step) < 1e-10:
            break
        limit += step / 2  # whole steps can swing about a lower limit
    return limit


@dataclass(frozen=True, eq=False)
class _Shape:
    """What the clusters' means and variances show of an outcome's distribution."""

    anova: Anova
    two_values: tuple[int, int] | None

    def excess(self, icc: float) -> float:
        """The variance of the log of the mean squares' ratio, beyond a normal outcome's, if this is the true ICC."""
        return max(self._implied_excess(max(icc, 0.0)), _OBSERVED_MARGIN * self._observed_excess, 0.0)

    @cached_property
    def may_be_normal(self) -> bool:
        """Whether four z-tests all pass a normal outcome.

        They are of the means' skewness and kurtosis, the variances' spread, and the variances' trend in the means.
        """
        anova = self.anova
        m = len(anova.size)
        means = anova.residual * np.sqrt(anova.size / _design_effects(anova, anova.correlation()))
        means /= np.sqrt(np.mean(means**2))
        df = anova.size - 1
        variances = divide_or_zero(self._surplus_squares, self._arm_variance * np.sqrt(2 * df))

        skewness = np.mean(means**3) / np.sqrt(6 / m)
        kurtosis = (np.mean(means**4) - 3) / np.sqrt(24 / m)
        spread = (np.mean(variances**2) - 1) / np.sqrt(np.mean(2 + 12 / np.maximum(df, 1)) / m)
        trend = means @ variances / np.sqrt(m)
        return bool(max(abs(skewness), kurtosis, spread, abs(trend)) < _CLEAR_Z)

    @cached_property
    def _arm_variance(self) -> Floats:
        """For each cluster, the pooled variance within the clusters of its arm."""
        anova = self.anova
        squares = np.bincount(anova.arm, anova.size * anova.variance)
        return divide_or_zero(squares, np.bincount(anova.arm, anova.size - 1))[anova.arm]

    @cached_property
    def _surplus_squares(self) -> Floats:
        """Each cluster's sum of squares about its mean, less what its arm's variance would give it."""
        return self.anova.size * self.anova.variance - (self.anova.size - 1) * self._arm_variance

    @cached_property
    def _squared_skewness(self) -> float:
        """That of an individual's outcome: from the arms' risks, or else from the variances' slope on the means.

        For events, counts and gamma outcomes, skewness is that slope over the standard deviation.
        """
        anova = self.anova
        if self.two_values is None:
            slope = divide_or_zero(self._surplus_squares @ anova.residual, (anova.size - 1) @ anova.residual**2)
            return float(slope**2 / anova.within)
        low, high = self.two_values
        risk = (anova.arm_means(anova.mean) - low) / (high - low)
        variance = risk * (1 - risk)
        share = anova.arm_size / anova.arm_size.sum()
        return float(share @ (variance * (1 - 2 * risk) ** 2) / (share @ variance) ** 2)

    def _implied_excess(self, icc: float) -> float:
        """The excess that this ICC implies, if the clusters' true means are gamma or, for events, beta.

        By the delta method, a negative binomial count with design effect d adds skewness² ICC (3 - 1 / d).
        A beta distribution's kurtosis gives the terms in 1 + ICC.
        """
        squared_skewness = self._squared_skewness
        if self.two_values is not None:
            squared_skewness -= 1 + icc
        design_effects = _design_effects(self.anova, icc)
        kurtosis = squared_skewness * icc * (3 - 1 / design_effects) / ((1 + icc) * (1 + 2 * icc))
        return float(kurtosis @ design_effects**2 / design_effects.sum() ** 2)

    @cached_property
    def _observed_excess(self) -> float:
        """The sandwich variance over clusters, less a normal outcome's. Zero if the difference may be chance."""
        if self.may_be_normal:
            return 0.0
        anova = self.anova
        m = len(anova.size)
        between = anova.size * anova.residual**2
        expected = _design_effects(anova, anova.correlation())
        expected /= expected.sum()
        scores = between / between.sum() - expected - self._surplus_squares / (anova.within * anova.within_df)
        sandwich = scores @ scores * m / max(anova.between_df - 1, 1)
        normal = 2 * (expected @ expected) * m / anova.between_df + 2 / anova.within_df
        return float(sandwich - normal)
