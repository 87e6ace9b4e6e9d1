"""The wild cluster bootstrap, with the null imposed and random signs (Cameron, Gelbach and Miller 2008)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._design.draws import make_generator, numbered_batches, with_seed
from clusterate._errors import check_alpha, check_count
from clusterate._estimation import Fit, Regression
from clusterate._estimation.stand_in_rows import StandInRows
from clusterate._inference.randomization import in_fixed_order
from clusterate._inference.resampling import Pivot, Resampled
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
    """The test of `null`, from every pattern of the clusters' signs if there are at most `n_resamples`."""
    check_null(null)
    check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    std_err = float(np.sqrt(fit.variance("CR1").value))
    rng, seed = with_seed(rng)
    regression = fit.estimator.solve(in_fixed_order(fit.sample)).regression
    refits = _FlippedRefits(regression, std_err)
    generator = make_generator(rng)
    has_rows = regression.sample.moments.count > 0
    m = int(has_rows.sum())
    n_draws = int(n_resamples)
    exact = m < n_draws.bit_length()  # 2**m <= n_draws, without making a huge number
    if exact:
        n_draws = 2**m
        seed = None

    terms = []
    for numbers in numbered_batches(n_draws, 2 * len(has_rows)):
        signs = np.ones((len(numbers), len(has_rows)))
        if exact:
            signs[:, has_rows] = _numbered_signs(numbers, m)
        else:
            signs[:, has_rows] = np.where(generator.random((len(numbers), m)) < 0.5, -1.0, 1.0)
        terms.append(refits.pivot(signs).terms)
    observed = Pivot(refits.pivot(np.ones((1, len(has_rows)))).terms[:, 0])
    draws = Pivot(np.hstack(terms))
    resampled = Resampled(observed, draws, fit.effect, std_err, "two-sided", exact, regression.largest_inflation)
    return WildBootstrapTest(
        null=float(null),
        statistic=(fit.effect - null) / std_err,
        pvalue=resampled.pvalue(null),
        exact=exact,
        n_draws=n_draws,
        seed=seed,
        _resampled=resampled,
    )


def _numbered_signs(numbers: Ints, m: int) -> Floats:
    """(draws, m) signs: negative where a draw's number has a one among its binary digits."""
    digits = (numbers[:, None] >> np.arange(m)) & 1
    return 1 - 2.0 * digits


class _FlippedRefits:
    """Refits under flipped residuals, from each cluster's Z_j'u e_j and Z_j'u Z_j c, with Z'uZ = I.

    Imposing a null adds (estimate - null) Z c / c'c to the residuals, so everything is linear in the null.
    """

    def __init__(self, regression: Regression, std_err: float) -> None:
        self.groups = regression.groups
        self.std_err = std_err
        rows = StandInRows(regression)
        along_residuals = np.empty(rows.contrast.shape)
        self.leverage = np.empty(rows.contrast.shape)
        for chunk in rows.chunks():
            z, weighted_z, residuals = rows.columns(chunk)
            along_residuals[chunk] = np.einsum("jrd,jr->jd", weighted_z, residuals)
            self.leverage[chunk] = np.einsum("jrd,jre,je->jd", weighted_z, z, rows.contrast[chunk], optimize=True)
        self.sums = np.stack([along_residuals, self.leverage / np.vdot(self.leverage, rows.contrast)])
        self.scores = np.einsum("kjd,jd->kj", self.sums, rows.contrast)
        self.to_cr1 = std_err / np.linalg.norm(self.scores[0])

    def pivot(self, signs: Floats) -> Pivot:
        """The statistic of the refit under each row of (draws, clusters) signs."""
        flipped = signs * self.scores[:, None]
        intercepts = self.groups.expand(self.groups.sum(signs * self.sums[:, None, :, 0]))
        refitted = intercepts * self.leverage[:, 0] + signs @ self.sums[..., 1:] @ self.leverage[:, 1:].T
        return Pivot.of(flipped.sum(axis=-1), (flipped - refitted) * self.to_cr1, self.std_err)
