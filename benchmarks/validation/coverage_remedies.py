"""Other analyses of the hardest cells: a small treated arm, very unequal sizes, and effects that grow with size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from assignments import assignments
from grid_populations import Cell, grid, make_population
from numpy.typing import NDArray
from population import Population
from recording import Row, generator, run
from replication import covers, replicate

import clusterate as cl


def trial(cell: Cell, population: Population, draws: Iterator[NDArray[np.int64]]) -> dict[str, float]:
    assignment, cluster = next(draws), population.columns["cluster"]
    sizes = np.bincount(cluster)
    cluster_effect = np.mean(np.bincount(cluster, population.treated - population.control) / sizes)
    data = population.observe(assignment).assign(size=sizes[cluster])
    default = cl.ate(cell.formula, data)
    return {
        "largest_treated": assignment[sizes.argmax()],
        "noted": any("effective" in note or "of the weight" in note for note in default.notes),
        "default": covers(default, population.effect),
        "size_covariate": covers(cl.ate("y ~ treat + size | block / cluster", data), population.effect),
        "calibrated": cl.HajekATE(cell.formula, data).fit().calibrated_test(population.effect).pvalue > 0.05,
        "cluster_estimand": covers(cl.ate(cell.formula, data, estimand="cluster"), cluster_effect),
    }


def measure(cell: Cell, trials: int) -> Row:
    population = make_population(cell, generator("population", cell))
    draws = list(assignments(cell.blocks, trials, generator("assignments", cell)))
    found = 100 * replicate(partial(trial, cell, population, iter(draws)), len(draws))
    is_treated = found.pop("largest_treated") > 0
    return {
        "layout": cell.layout,
        "clusters": cell.clusters,
        "trials": len(draws),
        "raised": len(draws) - len(found),
        **found.mean().to_dict(),
        "default_largest_treated": found["default"][is_treated].mean(),
        "default_largest_control": found["default"][~is_treated].mean(),
    }


def study(trials: int) -> Iterator[Row]:
    for cell in grid():
        if cell.clusters >= 24 and (cell.arms, cell.size_cv, cell.effect) == ("one in four", 1, "grows with size"):
            yield measure(cell, trials)


if __name__ == "__main__":
    run(study, "coverage_remedies", __doc__, trials=1000)
