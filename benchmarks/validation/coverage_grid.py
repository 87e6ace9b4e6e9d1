"""Coverage and length of ate()'s 95% intervals, over the assignments of one fixed population a cell."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from assignments import assignments, count_assignments
from grid_populations import Cell, grid, make_population
from recording import Row, generator, run

import clusterate as cl

COV_TYPES = ("design", "design_bm", "CR1", "CR2")


def measure(cell: Cell, trials: int) -> Row:
    population = make_population(cell, generator("population", cell))
    draws = list(assignments(cell.blocks, trials, generator("assignments", cell)))
    # A fit that raises, or a variance that is missing, leaves NaN: it is counted, and does not cover.
    limits = np.full((len(COV_TYPES), len(draws), 2), np.nan)
    estimates, model = np.full(len(draws), np.nan), ""
    for trial, assignment in enumerate(draws):
        try:
            results = cl.ate(cell.formula, population.observe(assignment))
        except cl.ClusterateError:
            continue
        table = results.compare_crse()
        estimates[trial], model = table["estimate"].iloc[0], type(results.model).__name__
        for cov_type, *interval in zip(table["cov_type"], table["ci_lower"], table["ci_upper"], strict=True):
            if cov_type in COV_TYPES:
                limits[COV_TYPES.index(cov_type), trial] = interval
    row: Row = {
        **asdict(cell),
        "model": model,
        "trials": len(draws),
        "exact": count_assignments(cell.blocks) <= trials,
        "raised": int(np.isnan(estimates).sum()),
        "bias": float(np.nanmean(estimates) - population.effect),
        "sd": float(np.nanstd(estimates)),
    }
    for cov_type, (lower, upper) in zip(COV_TYPES, limits.swapaxes(1, 2), strict=True):
        row[f"{cov_type}_coverage"] = float(100 * np.mean((lower <= population.effect) & (population.effect <= upper)))
        row[f"{cov_type}_length"] = float(np.nanmean(upper - lower))
        row[f"{cov_type}_undefined"] = int(np.isnan(lower).sum())
    return row


def study(trials: int) -> Iterator[Row]:
    return (measure(cell, trials) for cell in grid())


if __name__ == "__main__":
    run(study, "coverage_grid", __doc__, trials=2000)
