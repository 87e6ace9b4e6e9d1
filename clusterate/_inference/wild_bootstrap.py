"""The wild cluster bootstrap, with the null imposed and random signs (Cameron, Gelbach and Miller 2008)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clusterate._design import Floats
from clusterate._errors import check_alpha, check_count
from clusterate._estimation import Fit, Regression
from clusterate._estimation.stand_in_rows import StandInRows
from clusterate._inference.assignments import make_generator, numbered_batches, with_seed
from clusterate._inference.pivot import Pivot
from clusterate._inference.randomization import in_value_order
from clusterate._inference.resampling import Resampled
from clusterate._inference.wald import check_null
from clusterate._limits import MAX_RESAMPLES


@dataclass(frozen=True, eq=False)
class WildBootstrapTest:
    """A two-sided test of the effect in the model's own regression.

    Attributes
    ----------
    null : float
        The effect that was tested.
    statistic : float
        The estimate less `null`, over its CR1 standard error.
    pvalue : float
        The share of draws with a statistic at least as far from zero.
    exact : bool
        Whether every pattern of signs was used.
    n_draws : int
        The patterns that were used.
    seed : int or None
        The `rng` that repeats the test. It is drawn if none was given, and is None for an exact test or a Generator.
    """

    null: float
    statistic: float
    pvalue: float
    exact: bool
    n_draws: int
    seed: int | None
    _resampled: Resampled = field(repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The least and the greatest effect that the same draws do not reject; infinite with too few clusters."""
        return self._resampled.interval(check_alpha(alpha), self.null)


def wild_bootstrap_test(fit: Fit, null: float, n_resamples: int, rng: Any) -> WildBootstrapTest:
    check_null(null)
    check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    std_err, (rng, seed) = float(np.sqrt(fit.variance("CR1").value)), with_seed(rng)
    regression = fit.estimator.solve(
        in_value_order(fit.sample) if fit.sample.design.noun == "row" else fit.sample
    ).regression
    flips, generator, is_flipped = _Flips(regression, std_err), make_generator(rng), regression.sample.moments.count > 0
    m = int(is_flipped.sum())
    exact = m < int(n_resamples).bit_length()
    terms = []
    for numbers in numbered_batches(2**m if exact else int(n_resamples), 2 * len(is_flipped)):
        signs = np.ones((len(numbers), len(is_flipped)))
        is_negative = numbers[:, None] >> np.arange(m) & 1 if exact else generator.random((len(numbers), m)) < 0.5
        signs[:, is_flipped] = 1 - 2.0 * is_negative
        terms.append(flips.pivot(signs).terms)
    observed, draws = Pivot(flips.pivot(np.ones((1, len(is_flipped)))).terms[:, 0]), Pivot(np.hstack(terms))
    found = Resampled(observed, draws, fit.effect, std_err, "two-sided", exact, regression.largest_inflation)
    statistic, n_draws = (fit.effect - null) / std_err, draws.terms.shape[1]
    return WildBootstrapTest(float(null), statistic, found.pvalue(null), exact, n_draws, None if exact else seed, found)


class _Flips:
    """Refits under flipped residuals, from each cluster's Z_j'u e_j and Z_j'u Z_j c, with Z'uZ = I.

    Imposing a null adds (estimate - null) Z c / c'c to the residuals, so everything is linear in the null.
    """

    def __init__(self, regression: Regression, std_err: float) -> None:
        rows, self.groups, self.std_err = StandInRows(regression), regression.groups, std_err
        along_residuals, self.leverage = np.empty((2, *rows.contrast.shape))
        for chunk in rows.chunks():
            z, weighted_z, residuals = rows.columns(chunk)
            along_residuals[chunk] = np.einsum("jrd,jr->jd", weighted_z, residuals)
            self.leverage[chunk] = np.einsum("jrd,jre,je->jd", weighted_z, z, rows.contrast[chunk], optimize=True)
        self.sums = np.stack([along_residuals, self.leverage / np.vdot(self.leverage, rows.contrast)])
        self.scores = np.einsum("kjd,jd->kj", self.sums, rows.contrast)
        self.to_cr1 = std_err / np.linalg.norm(self.scores[0])

    def pivot(self, signs: Floats) -> Pivot:
        flipped = signs * self.scores[:, None]
        intercepts = self.groups.expand(self.groups.sum(signs * self.sums[:, None, :, 0]))
        refitted = intercepts * self.leverage[:, 0] + signs @ self.sums[..., 1:] @ self.leverage[:, 1:].T
        return Pivot.of(flipped.sum(axis=-1), (flipped - refitted) * self.to_cr1, self.std_err)
