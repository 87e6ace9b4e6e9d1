"""Type I errors in tables B.1 and B.3 of Schochet, Pashley, Miratrix and Kautz's supplement."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from assignments import draw_assignment
from numpy.typing import NDArray
from recording import Row, generator, run
from replication import beside_published, covers, replicate

import clusterate as cl

CLUSTERS = (8, 10, 12, 16, 20, 50)
# Percent rejected, by covariates and distribution, for each number of clusters.
PUBLISHED = {
    ("none", "normal"): {
        "design": (5.15, 5.02, 5.10, 4.93, 4.92, 5.07),
        "CR1": (7.26, 6.49, 6.36, 5.81, 5.60, 5.29),
    },
    ("none", "bimodal"): {
        "design": (5.01, 5.44, 5.04, 5.22, 5.17, 5.03),
        "CR1": (7.16, 7.09, 6.32, 6.06, 5.80, 5.27),
    },
    ("none", "chi-square"): {
        "design": (4.37, 4.68, 4.63, 4.74, 4.98, 4.97),
        "CR1": (6.52, 6.15, 5.80, 5.61, 5.63, 5.20),
    },
    ("row-level", "normal"): {
        "design": (4.98, 4.98, 5.12, 4.98, 5.10, 5.11),
        "design, v* = 2": (1.31, 2.14, 2.84, 3.38, 3.79, 4.63),
        "CR1": (7.40, 6.45, 6.41, 5.85, 5.76, 5.32),
    },
    ("row-level", "chi-square"): {
        "design": (4.28, 4.49, 4.72, 4.84, 4.87, 5.06),
        "design, v* = 2": (1.37, 1.90, 2.50, 3.15, 3.60, 4.54),
        "CR1": (6.52, 5.93, 5.92, 5.65, 5.53, 5.31),
    },
    ("cluster-level", "normal"): {
        "design": (5.10, 4.80, 5.21, 5.16, 5.04, 5.20),
        "CR1": (17.92, 12.94, 11.61, 8.92, 7.95, 6.00),
    },
    ("cluster-level", "chi-square"): {
        "design": (5.26, 4.79, 4.81, 4.96, 5.02, 4.96),
        "CR1": (18.04, 12.20, 10.39, 8.52, 7.64, 5.76),
    },
}
HEADLINE_CELLS = {("none", "normal", 8), ("cluster-level", "normal", 8)}  # these get 20 times the trials


def standardized(distribution: str, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    if distribution == "chi-square":
        return (rng.chisquare(3, count) - 3) / np.sqrt(6)
    if distribution == "bimodal":
        return (rng.choice([-1, 1], count) + rng.normal(size=count)) / np.sqrt(2)
    return rng.normal(size=count)


def trial(covariates: str, distribution: str, clusters: int, rng: np.random.Generator) -> dict[str, float]:
    """One assignment of a new population, tested against that population's own effect.

    The paper averages 1,000 assignments over each of 100 populations. The expectation is the same,
    and independent trials make the Monte Carlo error binomial.
    """
    draw = partial(standardized, distribution, rng=rng)
    unexplained = 1.0 if covariates == "none" else 0.7
    level, slope = draw(clusters), draw(clusters)
    size_noise = 0.25 * level + 0.05 * slope + np.sqrt(1 - 0.25**2 - 0.05**2) * draw(clusters)
    cluster = np.repeat(np.arange(clusters), np.rint(100 + 10 * size_noise).astype(int))
    treat = draw_assignment([(clusters, clusters // 2)], rng)[cluster]
    effects = np.sqrt(0.01 * unexplained) * slope[cluster]
    y = np.sqrt(0.1 * unexplained) * level[cluster] + np.sqrt(0.9 * unexplained) * draw(len(cluster)) + treat * effects
    x = {
        name: np.sqrt(0.15) * (draw(len(cluster)) if covariates == "row-level" else draw(clusters)[cluster])
        for name in (() if covariates == "none" else ("x1", "x2"))
    }
    data = pd.DataFrame({"cluster": cluster, "treat": treat, "y": y + sum(x.values()), **x})
    model = cl.RatioATE(f"y ~ {' + '.join(['treat', *x])} | cluster", data)
    fits = {"design": model.fit(), "CR1": model.fit("CR1")}
    if covariates == "row-level":
        fits["design, v* = 2"] = model.fit(covariate_df="all")
    return {name: 100 * (not covers(results, effects.mean())) for name, results in fits.items()}


def study(trials: int) -> Iterator[Row]:
    for (covariates, distribution), table in PUBLISHED.items():
        for position, clusters in enumerate(CLUSTERS):
            key = (covariates, distribution, clusters)
            count = trials * (20 if key in HEADLINE_CELLS else 1)
            draws = replicate(partial(trial, *key, generator("schochet", *key)), count)
            cell: Row = {"covariates": covariates, "distribution": distribution, "clusters": clusters}
            yield from beside_published(cell, {name: row[position] for name, row in table.items()}, draws, count)


if __name__ == "__main__":
    run(study, "schochet", __doc__, trials=1000)
