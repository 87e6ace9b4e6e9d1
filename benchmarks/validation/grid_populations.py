"""The cells of the coverage grid, and the simulated trials of each."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from assignments import Blocks, block_labels, draw_assignment
from numpy.typing import NDArray
from population import Population, cluster_sizes
from recording import generator

ICC = 0.15  # within blocks, whose own effects come on top
BLOCK_SD = 0.3
EFFECT = 0.3
CONSTANT, GROWS = "constant", "grows with size"
ALLOCATIONS = ("balanced", "unbalanced")

_DESIGNS = [
    (layout, allocation)
    for layout in ("one block", "large blocks", "blocks of 4", "pairs", "mixed")
    for allocation in ALLOCATIONS
    if (layout, allocation) != ("pairs", "unbalanced")
]
_LARGE_BLOCK_SIZE = {24: 12, 48: 16, 100: 20}
# Runs of 24 clusters, then a tail of four. The treated share differs between blocks, and is exact overall.
_MIXED = {
    "balanced": [(3, 1), (5, 3), (2, 1), (2, 1), (12, 6)] * 4 + [(2, 1), (2, 1)],
    "unbalanced": [(3, 1), (5, 1), (4, 1), (12, 3)] * 4 + [(4, 1)],
}


@dataclass(frozen=True)
class Cell:
    part: str
    layout: str  # "one block", "large blocks", "pairs", "mixed" or "blocks of <number>"
    allocation: str  # "unbalanced" treats one cluster in four, rounded down
    clusters: int
    size_cv: float
    effect: str
    outcome: str = "normal"  # or "covariates", "binary" or "skewed"
    arms: int = 2
    icc: float = ICC
    treated_sd: float = 1.0  # within blocks, where the controls' is 1

    @property
    def blocks(self) -> Blocks:
        if self.layout == "mixed":
            ends = list(itertools.accumulate(size for size, _ in _MIXED[self.allocation]))
            return _MIXED[self.allocation][: ends.index(self.clusters) + 1]
        named = {"one block": self.clusters, "large blocks": _LARGE_BLOCK_SIZE.get(self.clusters), "pairs": 2}
        size = named.get(self.layout) or int(self.layout.removeprefix("blocks of "))
        return [(size, size // (self.arms if self.allocation == "balanced" else 4))] * (self.clusters // size)

    @property
    def formula(self) -> str:
        return f"y ~ treat{' + x + z' if self.outcome == 'covariates' else ''} | block / cluster"


class Trial(NamedTuple):
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]  # for ate() and the classes alike
    effects: NDArray[np.float64]  # this population's average effect over rows, for each treatment arm


def _in_every_design(part: str, counts: tuple[int, ...], size_cv: float, effect: str, **rest: Any) -> Iterator[Cell]:
    for clusters, (layout, allocation) in itertools.product(counts, _DESIGNS):
        if layout != "large blocks" or clusters in _LARGE_BLOCK_SIZE:
            yield Cell(part, layout, allocation, clusters, size_cv, effect, **rest)


def grid() -> Iterator[Cell]:
    yield from _in_every_design("base", (8, 24), 0.1, CONSTANT)
    yield from _in_every_design("base", (12, 48), 0.5, CONSTANT)
    yield from _in_every_design("base", (8, 24, 100), 1.0, CONSTANT)
    yield from _in_every_design("base", (24,), 0.5, GROWS)
    yield from _in_every_design("base", (12, 24, 48, 100), 1.0, GROWS)
    yield from _in_every_design("ICC 0.02", (24,), 1.0, CONSTANT, icc=0.02)
    yield from _in_every_design("ICC 0.02", (24, 100), 1.0, GROWS, icc=0.02)
    for outcome in ("covariates", "binary", "skewed"):
        yield from _in_every_design("other outcomes", (24,), 0.5, CONSTANT, outcome=outcome)
    yield from _in_every_design("unequal variances", (24,), 0.1, CONSTANT, treated_sd=2.0)
    yield from _in_every_design("unequal variances", (48, 100), 0.5, CONSTANT, treated_sd=2.0)
    quieter = _in_every_design("unequal variances", (24,), 0.5, CONSTANT, treated_sd=0.5)
    yield from (cell for cell in quieter if cell.allocation == "unbalanced")
    for arms, clusters, case in itertools.product((3, 5), (30, 60), [(0.5, CONSTANT), (1.0, GROWS)]):
        for layout in ("one block", "blocks of 15", f"blocks of {arms}"):
            yield Cell("several arms", layout, "balanced", clusters, *case, arms=arms)
    shapes = [(20, 10), (20, 20), (60, 10), (200, 10), (200, 20)]
    cases = [(1.0, CONSTANT), (0.2, GROWS), (0.5, GROWS), (1.0, GROWS)]
    for (blocks, size), allocation, case in itertools.product(shapes, ALLOCATIONS, cases):
        if blocks == 20 or case[0] > 0.2:  # with 20 blocks, a CV of 0.2 is near where ate() changes its estimator
            yield Cell("many blocks", f"blocks of {size}", allocation, blocks * size, *case)


def make_population(cell: Cell, rng: np.random.Generator) -> Population:
    """All treatment arms share one potential outcome."""

    def noise(count: int) -> NDArray[np.float64]:
        draws = rng.normal(size=count)
        return (np.exp(draws) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e) if cell.outcome == "skewed" else draws

    def clustered_noise() -> NDArray[np.float64]:
        return np.sqrt(cell.icc) * noise(cell.clusters)[cluster] + np.sqrt(1 - cell.icc) * noise(len(cluster))

    sizes = cluster_sizes(cell.clusters, cell.size_cv, rng)
    cluster = np.repeat(np.arange(cell.clusters), sizes)
    block = block_labels(cell.blocks)[cluster]
    columns = {"block": block, "cluster": cluster}
    mean, error = BLOCK_SD * rng.normal(size=len(cell.blocks))[block], clustered_noise()
    if cell.outcome == "covariates":
        columns |= {"x": clustered_noise(), "z": noise(cell.clusters)[cluster]}
        mean += 0.7 * columns["x"] + 0.3 * columns["z"]
    # One error, rescaled, for both potential outcomes: independent ones would make every variance more conservative.
    control, treated = mean + error, mean + cell.treated_sd * error
    treated += EFFECT * (1 if cell.effect == CONSTANT else sizes[cluster] / sizes.mean())
    if cell.outcome == "binary":
        threshold = np.quantile(control, 0.8)
        control, treated = (control > threshold).astype(float), (treated > threshold).astype(float)
    return Population(columns, control, treated)


def simulate(cell: Cell, trials: int, rerun: bool = False) -> Iterator[Trial]:
    """A new population and assignment for each trial. Every study gets the same ones; `rerun` gives a second series."""
    rng = generator("rerun" if rerun else "first run", cell)
    for _ in range(trials):
        population = make_population(cell, rng)
        data = population.observe(draw_assignment(cell.blocks, rng, cell.arms))
        yield Trial(cell.formula, data, {}, np.full(cell.arms - 1, population.effect))
