"""Coverage and length with adjust_size=True, on the coverage grid's own trials."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

import numpy as np
from coverage_grid import MANY_CLUSTERS, RERUN_BAND, RERUN_FACTOR, summarize
from grid_populations import Cell, grid, simulate
from recording import Row, run

import clusterate as cl


def measure(cell: Cell, trials: int, rerun: bool = False) -> Row:
    errors = np.full((trials, cell.arms - 1, 2), np.nan)
    for number, (formula, data, options, effects) in enumerate(simulate(cell, trials, rerun)):
        with suppress(cl.ClusterateError):
            errors[number] = cl.ate(formula, data, adjust_size=True, **options).conf_int().to_numpy() - effects[:, None]
    return {
        **asdict(cell),
        "trials": trials,
        **{f"adjusted_{name}": value for name, value in summarize(errors).items()},
    }


def study(trials: int) -> Iterator[Row]:
    for cell in (cell for cell in grid() if cell.clusters >= MANY_CLUSTERS):
        row = measure(cell, trials)
        is_doubtful = RERUN_BAND[0] <= row["adjusted_coverage"] < RERUN_BAND[1]
        yield measure(cell, RERUN_FACTOR * trials, rerun=True) if is_doubtful else row


if __name__ == "__main__":
    run(study, "size_adjustment", __doc__, trials=1000)
