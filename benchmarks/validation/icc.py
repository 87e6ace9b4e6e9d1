"""The ICC's interval for events, counts and skewed outcomes: how often it covers, beside Searle's F interval."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from recording import Row, generator, run
from scipy import optimize, special, stats

import clusterate as cl

MEAN_SIZE = 30
SIZE_CV = 0.6
RISK_RATIO = 0.7
LEAST_ICC = 1e-9  # stands for zero in distributions that need some spread

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# Each takes a generator, each row's cluster, each cluster's arm, and the ICC that both arms have.
Outcome = Callable[[np.random.Generator, Ints, Ints, float], Floats]


def beta_events(rng: np.random.Generator, cluster: Ints, arm: Ints, icc: float, risk: float) -> Floats:
    mean = risk * RISK_RATIO**arm
    risks = rng.beta(mean * (1 / icc - 1), (1 - mean) * (1 / icc - 1))
    return rng.binomial(1, risks[cluster]).astype(float)


@cache
def probit_correlation(risk: float, icc: float) -> float:
    """The correlation of two normal variables whose events, of this risk, have this correlation."""
    threshold = special.ndtri(risk)

    def gap(correlation: float) -> float:
        both = risk - 2 * special.owens_t(threshold, np.sqrt((1 - correlation) / (1 + correlation)))
        return (both - risk**2) / (risk * (1 - risk)) - icc

    return optimize.brentq(gap, 0, 1)


def probit_events(rng: np.random.Generator, cluster: Ints, arm: Ints, icc: float, risk: float) -> Floats:
    correlation = np.array([probit_correlation(risk, icc), probit_correlation(risk * RISK_RATIO, icc)])[arm]
    threshold = special.ndtri(risk * RISK_RATIO**arm)
    risks = special.ndtr((threshold + np.sqrt(correlation) * rng.normal(size=len(arm))) / np.sqrt(1 - correlation))
    return rng.binomial(1, risks[cluster]).astype(float)


def counts(rng: np.random.Generator, cluster: Ints, arm: Ints, icc: float, rate: float) -> Floats:
    scale = icc / (1 - icc)
    return rng.poisson(rng.gamma(rate * RISK_RATIO**arm / scale, scale)[cluster]).astype(float)


def lognormal(rng: np.random.Generator, cluster: Ints, arm: Ints, icc: float) -> Floats:
    """With a variance of 1 on the log scale."""
    between = np.log1p(icc * (np.e - 1))
    effects = np.sqrt(between) * rng.normal(size=len(arm)) + np.log(RISK_RATIO) * arm
    return np.exp(effects[cluster] + np.sqrt(1 - between) * rng.normal(size=len(cluster)))


def additive(rng: np.random.Generator, cluster: Ints, arm: Ints, icc: float, distribution: str) -> Floats:
    """A cluster's effect plus an error, both from one of the generator's distributions."""
    draw = getattr(rng, distribution)
    effects = np.sqrt(icc) * draw(size=len(arm)) + 0.3 * arm
    return effects[cluster] + np.sqrt(1 - icc) * draw(size=len(cluster))


OUTCOMES: dict[str, Outcome] = {
    "normal": partial(additive, distribution="normal"),
    "risk 50%": partial(beta_events, risk=0.5),
    "risk 20%": partial(beta_events, risk=0.2),
    "risk 5%": partial(beta_events, risk=0.05),
    "risk 2%": partial(beta_events, risk=0.02),
    "risk 5%, probit": partial(probit_events, risk=0.05),
    "counts, mean 0.3": partial(counts, rate=0.3),
    "lognormal": lognormal,
    "exponential cluster effects": partial(additive, distribution="exponential"),
}


def searle_limits(y: Floats, cluster: Ints, arm: Ints) -> Floats:
    """The F interval for a normal outcome, with the degrees of freedom for unequal sizes."""
    size = np.bincount(cluster)
    mean = np.bincount(cluster, y) / size
    arm_size = np.bincount(arm, size)
    between_df = len(size) - 2
    within_df = len(y) - len(size)
    between = size @ (mean - (np.bincount(arm, size * mean) / arm_size)[arm]) ** 2 / between_df
    within = ((y - mean[cluster]) ** 2).sum() / within_df
    typical_size = (len(y) - (np.bincount(arm, size**2) / arm_size).sum()) / between_df
    design_effects = 1 + (size - 1) * max((between - within) / (between + (typical_size - 1) * within), 0)
    df = between_df * design_effects.mean() ** 2 / (design_effects**2).mean()
    bounds = between / stats.f.ppf([0.975, 0.025], df, within_df)
    return (bounds - within) / (bounds + (typical_size - 1) * within)


def measure(name: str, icc: float, n_clusters: int, trials: int) -> Row:
    """One cell's figures, over the trials that have an estimate."""
    rng = generator("icc", name, icc, n_clusters)
    arm = np.arange(n_clusters) % 2
    limits = []
    for _ in range(trials):
        size = np.rint(rng.gamma(SIZE_CV**-2, MEAN_SIZE * SIZE_CV**2, n_clusters))
        cluster = np.repeat(np.arange(n_clusters), np.maximum(size, 2).astype(int))
        y = OUTCOMES[name](rng, cluster, arm, max(icc, LEAST_ICC))
        rows = pd.DataFrame({"y": y, "treat": arm[cluster], "cluster": cluster})
        with suppress(cl.ClusterateError):  # no events at all
            found = cl.RatioATE("y ~ treat | cluster", rows).fit().icc()
            limits.append([found.ci_lower, found.ci_upper, *searle_limits(y, cluster, arm)])
    lower, upper, searle_lower, searle_upper = np.transpose(limits)
    return {
        "defined": len(limits),
        "coverage": 100 * np.mean((lower <= icc) & (icc <= upper)),
        "too_low": 100 * np.mean(upper < icc),
        "median_length": float(np.median(upper - lower)),
        "searle_coverage": 100 * np.mean((searle_lower <= icc) & (icc <= searle_upper)),
        "searle_median_length": float(np.median(searle_upper - searle_lower)),
        "same_as_searle": 100 * np.mean(np.isclose(lower, searle_lower) & np.isclose(upper, searle_upper)),
    }


def study(trials: int) -> Iterator[Row]:
    for name, icc, n_clusters in itertools.product(OUTCOMES, (0.0, 0.01, 0.05, 0.2), (8, 30, 100)):
        cell: Row = {"outcome": name, "icc": icc, "clusters": n_clusters, "trials": trials}
        yield cell | measure(name, icc, n_clusters, trials)


if __name__ == "__main__":
    run(study, "icc", __doc__, trials=400)
