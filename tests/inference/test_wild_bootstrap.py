"""The wild cluster bootstrap, against a refit of the rows under every pattern of signs."""

from itertools import product

import numpy as np
import pytest

import clusterate as cl
from tests import trials
from tests.reference.assignments import hits
from tests.reference.compare import literal
from tests.reference.regression import Regression

FORMULA = "y ~ treat + x | block / cluster"


def refit_all(reg, null):
    others = np.linalg.svd(reg.c[None])[2][1:].T  # the directions that the null leaves free
    offset = reg.z @ reg.c * null / (reg.c @ reg.c)
    residuals = Regression(reg.y - offset, [reg.z @ others], reg.u).residuals

    def statistic(y):
        refit = Regression(y, [reg.z], reg.u, reg.clusters, reg.c)
        return (refit.estimate - null) / np.sqrt(refit.cr1()[0])

    patterns = product((1, -1), repeat=reg.clusters.shape[1])
    return statistic(reg.y), np.array([statistic(reg.y + (reg.clusters @ s - 1) * residuals) for s in patterns])


@pytest.mark.parametrize(
    ("model", "options"),
    [("FixedEffectsATE", {}), ("HajekATE", {"weights": "w", "interact": True}), ("RatioATE", {"estimand": "cluster"})],
)
def test_against_every_refit(model, options):
    data = trials.simulate([(2, 3), (2, 2)])
    test = getattr(cl, model)(FORMULA, data, **options).fit().wild_bootstrap_test(0.3)
    observed, draws = refit_all(literal(model, data, ["x"], **options).regression, 0.3)
    assert (test.exact, test.n_draws, test.seed) == (True, 512, None)
    assert (test.statistic, test.pvalue) == pytest.approx((observed, hits(observed, draws) / 512))


def test_the_interval_inverts_the_test():
    result = cl.FixedEffectsATE(FORMULA, trials.named("large_blocks")).fit()
    lower, upper = result.wild_bootstrap_test(n_resamples=399, rng=1).conf_int(0.1)
    nulls = (lower - 1e-5, lower + 1e-5, upper - 1e-5, upper + 1e-5)
    accepted = [result.wild_bootstrap_test(null, n_resamples=399, rng=1).pvalue > 0.1 for null in nulls]
    assert accepted == [False, True, True, False]


def test_an_unseeded_test_can_be_repeated():
    result = cl.ate(FORMULA, trials.named("large_blocks"))
    first = result.wild_bootstrap_test(n_resamples=99)
    assert result.wild_bootstrap_test(n_resamples=99, rng=first.seed).conf_int() == first.conf_int()
