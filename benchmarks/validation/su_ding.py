"""Bias, spread and coverage of the regression estimators in sections 6.1 and 6.3 of Su and Ding."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from assignments import draw_assignment
from population import Population
from recording import Row, generator, run
from replication import covers, replicate

import clusterate as cl

PLAIN, ADJUSTED = "y ~ treat | cluster", "y ~ treat + x | cluster"
ESTIMATORS: dict[str, tuple[str, dict[str, Any]]] = {
    "rows": (PLAIN, {"level": "individual"}),
    "rows + x": (ADJUSTED, {"level": "individual"}),
    "totals": (PLAIN, {"adjust_size": False}),
    "totals + size": (PLAIN, {}),
    "totals + size + x": (ADJUSTED, {}),
    "unweighted means": (PLAIN, {"level": "average", "estimand": "cluster"}),
    "unweighted means + x": (ADJUSTED, {"level": "average", "estimand": "cluster"}),
}


def nonlinear_population(rng: np.random.Generator) -> Population:
    clusters = 160
    sizes = np.rint(3000 / clusters * rng.uniform(0.6, 1.4, clusters)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    rank = (cluster + 1) / clusters
    x = rank + rng.uniform(-1, 1, len(cluster))
    control = rng.normal(rank + (x - x.mean()) ** 2)
    treated = rng.normal(2 * sizes[cluster] / sizes.mean() + (x - x.mean()) ** 3)
    return Population({"cluster": cluster, "x": x}, control, treated)


def counterexample_population() -> Population:
    cluster = np.repeat(np.arange(100), np.tile([20, 20, 30, 10], 25))
    x, treated = np.array([[-5.0, -5, 4, 8], [-1, 0, -1, 5]])[:, cluster % 4]
    return Population({"cluster": cluster, "x": x}, np.zeros(len(cluster)), treated)


def trial(population: Population, n_treated: int, estimator: str, rng: np.random.Generator) -> dict[str, float]:
    formula, options = ESTIMATORS[estimator]
    data = population.observe(draw_assignment([(population.columns["cluster"].max() + 1, n_treated)], rng))
    results = cl.ModelAssistedATE(formula, data, **options).fit()
    return {"error": results.params.iloc[0] - population.effect, "covered": 100 * covers(results, population.effect)}


def summarize(draws: pd.DataFrame) -> Row:
    errors = draws["error"]
    squares = (errors - errors.mean()) ** 2
    return {
        "bias": errors.mean(),
        "bias_mc_error": errors.sem(),
        "sd": errors.std(),
        "sd_mc_error": squares.sem() / (2 * errors.std()),  # delta method, since the errors need not be normal
        "coverage": draws["covered"].mean(),
        "coverage_mc_error": draws["covered"].sem(),
    }


def study(trials: int) -> Iterator[Row]:
    for section, population, n_treated, estimators in [
        ("6.1", nonlinear_population(generator("su_ding", "population")), 48, list(ESTIMATORS)),
        ("6.3", counterexample_population(), 50, list(ESTIMATORS)[:5]),
    ]:
        for estimator in estimators:
            # One seed a section, so that its estimators see the same assignments.
            draws = replicate(partial(trial, population, n_treated, estimator, generator("su_ding", section)), trials)
            counts = {"trials": trials, "raised": trials - len(draws)}
            yield {"section": section, "estimator": estimator, **summarize(draws), **counts}


if __name__ == "__main__":
    run(study, "su_ding", __doc__, trials=1000)
