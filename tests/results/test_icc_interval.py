"""The ICC's interval: Searle's for a normal outcome, and wider for a skewed one. All data is simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import clusterate as cl

M = 40
N = 50
CLUSTER = np.repeat(np.arange(M), N)


def icc_of(y, alpha=0.05, engine=pd.DataFrame):
    rows = engine({"y": y, "treat": CLUSTER % 2, "cluster": CLUSTER})
    return cl.RatioATE("y ~ treat | cluster", rows).fit().icc(alpha)


def f_limits(y, df=M - 2):
    by_cluster = y.reshape(M, N)
    means = by_cluster.mean(axis=1).reshape(-1, 2)
    f = N * means.var(axis=0, ddof=1).mean() / by_cluster.var(axis=1, ddof=1).mean()
    ratios = f / stats.f.ppf([0.975, 0.025], df, M * (N - 1))
    return (ratios - 1) / (ratios + N - 1)


def events(rng, risk=0.03, icc=0.1):
    return rng.binomial(1, rng.beta(risk * (1 / icc - 1), (1 - risk) * (1 / icc - 1), M)[CLUSTER])


def counts(rng, rate=0.05, icc=0.1):
    scale = icc / (1 - icc)
    return rng.poisson(rng.gamma(rate / scale, scale, M)[CLUSTER])


@pytest.mark.parametrize("draw", [events, counts])
def test_the_interval_covers_where_the_f_interval_does_not(draw):
    rng = np.random.default_rng(0)
    outcomes = [draw(rng) for _ in range(120)]
    assert np.mean([icc.ci_lower <= 0.1 <= icc.ci_upper for icc in map(icc_of, outcomes)]) > 0.92
    assert np.mean([lower <= 0.1 <= upper for lower, upper in map(f_limits, outcomes)]) < 0.8


@pytest.mark.parametrize("seed", range(5))
def test_symmetric_outcomes_have_the_f_interval(seed):
    rng = np.random.default_rng(seed)
    y = 0.3 * rng.normal(size=M)[CLUSTER] + 0.2 * (CLUSTER % 2) + rng.normal(size=M * N)
    for outcome in (y, np.clip(np.round(y + 3), 1, 5), (y > 0) * 1.0):
        icc = icc_of(outcome)
        np.testing.assert_allclose([icc.ci_lower, icc.ci_upper], f_limits(outcome))


def test_the_upper_limit_has_the_degrees_of_freedom_of_a_beta_risk_at_that_limit():
    control = events(np.random.default_rng(1), risk=0.1).reshape(M, N)[::2]
    y = np.repeat(control, 2, axis=0).ravel()  # so that the arms have one risk
    upper = icc_of(y).ci_upper
    concentration = 1 / upper - 1
    kurtosis = stats.beta(y.mean() * concentration, (1 - y.mean()) * concentration).stats("k")
    excess = kurtosis / 6 * (3 - 1 / (1 + (N - 1) * upper)) / M
    assert upper == pytest.approx(f_limits(y, df=2 / (2 / (M - 2) + excess))[1])


@pytest.mark.parametrize("draw", [events, counts])
def test_the_interval_ignores_the_coding_and_the_engine_and_grows_with_the_level(draw):
    y = draw(np.random.default_rng(2))
    icc = icc_of(y)
    lazy = icc_of(y, engine=lambda columns: pl.DataFrame(columns).lazy())
    for other in (icc_of(1 - y), icc_of(100 * y), icc_of(y + 1), lazy):
        assert (other.ci_lower, other.ci_upper) == pytest.approx((icc.ci_lower, icc.ci_upper))
    narrow = icc_of(y, alpha=0.2)
    assert icc.ci_lower < narrow.ci_lower < icc < narrow.ci_upper < icc.ci_upper < 1
