"""For each grid cell under the target: coverage over new populations, and that of the randomization test."""

from collections.abc import Iterator
from dataclasses import asdict, fields

import numpy as np
import pandas as pd
from assignments import assignments, draw_assignment
from grid_populations import Cell, make_population
from recording import RESULTS, Row, generator, run
from replication import covers, replicate

import clusterate as cl

TARGET = 93


def missed_cells() -> list[Cell]:
    grid = pd.read_csv(RESULTS / "coverage_grid.csv")
    missed = grid.loc[grid["design_bm_coverage"] < TARGET, [field.name for field in fields(Cell)]]
    return [Cell(**record) for record in missed.to_dict("records")]


def new_population_trial(cell: Cell, rng: np.random.Generator) -> dict[str, float]:
    population = make_population(cell, rng)
    results = cl.ate(cell.formula, population.observe(draw_assignment(cell.blocks, rng)))
    return {"covered": covers(results, population.effect)}


def measure(cell: Cell, trials: int) -> Row:
    population, rng = make_population(cell, generator("population", cell)), generator("misses", cell)
    draws = list(assignments(cell.blocks, trials, generator("assignments", cell)))
    remaining = iter(draws)

    def randomization_trial() -> dict[str, float]:
        # The interval inverts the test, so it covers when the true effect is not rejected.
        results = cl.ate(cell.formula, population.observe(next(remaining)))
        return {"covered": results.randomization_test(population.effect, n_resamples=199, rng=rng).pvalue > 0.05}

    fresh = replicate(lambda: new_population_trial(cell, rng), trials)
    tested = replicate(randomization_trial, len(draws))
    return {
        **asdict(cell),
        "new_populations": trials,
        "new_populations_coverage": 100 * fresh["covered"].sum() / trials,
        "randomization_trials": len(draws),
        "randomization_coverage": 100 * tested["covered"].sum() / len(draws),
        "raised": trials + len(draws) - len(fresh) - len(tested),
    }


def study(trials: int) -> Iterator[Row]:
    return (measure(cell, trials) for cell in missed_cells())


if __name__ == "__main__":
    run(study, "coverage_misses", __doc__, trials=1000)
