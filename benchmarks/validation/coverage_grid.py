"""Coverage and length of 95% intervals, with a new population and assignment for each trial."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import cache

import numpy as np
from grid_populations import Cell, Trial, grid, simulate
from numpy.typing import NDArray
from recording import Row, run

import clusterate as cl

ANALYSES = ("design_bm", "design", "fe_CR1", "fe_CR2", "ratio")
MANY_CLUSTERS = 24
# A cell with that many clusters whose default coverage falls in this band is measured again, on more trials. The new
# trials replace the first, which would carry the luck that selected the cell.
RERUN_BAND, RERUN_FACTOR = (91, 94), 3


def analyses(cell: Cell, trial: Trial) -> dict[str, Callable[[], cl.Results]]:
    formula, data, options, _ = trial
    default = cache(lambda: cl.ate(formula, data, **options))
    fixed_effects = cache(lambda: cl.FixedEffectsATE(formula, data, **options))
    fits = {
        "design_bm": default,
        "design": lambda: default().model.fit("design"),
        "fe_CR1": lambda: fixed_effects().fit("CR1"),
        "fe_CR2": lambda: fixed_effects().fit("CR2"),
    }
    if cell.part == "many blocks":
        fits["ratio"] = lambda: cl.RatioATE(formula, data, **options).fit("design_bm")
    return fits


def summarize(errors: NDArray[np.float64]) -> dict[str, float]:
    """From (trials, arms, 2) limits less the true effects. NaN, from a fit that raised, does not cover."""
    lower, upper = errors[..., 0], errors[..., 1]
    covered = 100 * ((lower <= 0) & (upper >= 0)).mean(axis=1)  # by trial, because arms share their controls
    centre = (lower + upper) / 2
    return {
        "coverage": float(covered.mean()),
        "mc_error": float(covered.std() / np.sqrt(len(covered))),
        "length": float(np.nanmean(upper - lower)),
        "bias": float(np.nanmean(centre)),
        "sd": float(np.nanstd(centre)),
        "undefined": int(np.isnan(lower).any(axis=1).sum()),
    }


def measure(cell: Cell, trials: int, rerun: bool = False) -> Row:
    errors: dict[str, NDArray[np.float64]] = {}
    chose_ratio = 0
    for number, trial in enumerate(simulate(cell, trials, rerun)):
        for name, fit in analyses(cell, trial).items():
            if name not in errors:
                errors[name] = np.full((trials, cell.arms - 1, 2), np.nan)
            with suppress(cl.ClusterateError):
                results = fit()
                errors[name][number] = results.conf_int().to_numpy() - trial.effects[:, None]
                chose_ratio += name == "design_bm" and isinstance(results.model, cl.RatioATE)
    row: Row = {**asdict(cell), "trials": trials, "rerun": rerun, "chose_ratio": 100 * chose_ratio / trials}
    found = {name: summarize(values) for name, values in errors.items()}
    for name in ANALYSES:
        row |= {f"{name}_{figure}": found.get(name, {}).get(figure) for figure in found["design_bm"]}
    return row


def study(trials: int) -> Iterator[Row]:
    for cell in grid():
        row = measure(cell, trials)
        first = row["design_bm_coverage"]
        if cell.clusters >= MANY_CLUSTERS and RERUN_BAND[0] <= first < RERUN_BAND[1]:
            row = measure(cell, RERUN_FACTOR * trials, rerun=True)
        yield row | {"first_coverage": first}


if __name__ == "__main__":
    run(study, "coverage_grid", __doc__, trials=1000)
