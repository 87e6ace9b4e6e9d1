"""The cells of the coverage grid, and the simulated population behind each."""

import itertools
from dataclasses import dataclass

import numpy as np
from assignments import Blocks, block_labels
from numpy.typing import NDArray
from population import Population, cluster_sizes

ICC = 0.15  # within blocks, whose own effects come on top
BLOCK_SD = 0.3
EFFECT = 0.3

DESIGNS = [
    (layout, arms)
    for layout in ("one block", "large blocks", "blocks of four", "pairs", "mixed")
    for arms in ("balanced", "one in four")
    if (layout, arms) != ("pairs", "one in four")
]
_LARGE_BLOCK_SIZE = {24: 12, 48: 16, 100: 20}
# Runs of 24 clusters, then a tail of four. The treated share differs between blocks, and is exact overall.
_MIXED = {
    "balanced": [(3, 1), (5, 3), (2, 1), (2, 1), (12, 6)] * 4 + [(2, 1), (2, 1)],
    "one in four": [(3, 1), (5, 1), (4, 1), (12, 3)] * 4 + [(4, 1)],
}


@dataclass(frozen=True)
class Cell:
    layout: str
    arms: str
    clusters: int
    size_cv: float
    effect: str  # "constant" or "grows with size"
    outcome: str  # "normal", "covariates", "binary" or "skewed"

    @property
    def blocks(self) -> Blocks:
        if self.layout == "mixed":
            ends = list(itertools.accumulate(size for size, _ in _MIXED[self.arms]))
            return _MIXED[self.arms][: ends.index(self.clusters) + 1]
        if self.layout == "large blocks":
            size = _LARGE_BLOCK_SIZE[self.clusters]
        else:
            size = {"one block": self.clusters, "blocks of four": 4, "pairs": 2}[self.layout]
        return [(size, size // (2 if self.arms == "balanced" else 4))] * (self.clusters // size)

    @property
    def formula(self) -> str:
        return f"y ~ treat{' + x + z' if self.outcome == 'covariates' else ''} | block / cluster"


def grid() -> list[Cell]:
    crossed = itertools.product((8, 12, 24, 48, 100), (0.1, 0.5, 1.0), ("constant", "grows with size"), ["normal"])
    other_outcomes = itertools.product((12, 48), [0.5], ["constant"], ("covariates", "binary", "skewed"))
    cells = [Cell(*design, *rest) for rest in (*crossed, *other_outcomes) for design in DESIGNS]
    return [cell for cell in cells if cell.layout != "large blocks" or cell.clusters in _LARGE_BLOCK_SIZE]


def make_population(cell: Cell, rng: np.random.Generator) -> Population:
    def noise(count: int) -> NDArray[np.float64]:
        draws = rng.normal(size=count)
        return (np.exp(draws) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e) if cell.outcome == "skewed" else draws

    sizes = cluster_sizes(cell.clusters, cell.size_cv, rng)
    cluster = np.repeat(np.arange(cell.clusters), sizes)
    block = block_labels(cell.blocks)[cluster]
    columns = {"block": block, "cluster": cluster}
    control = BLOCK_SD * rng.normal(size=len(cell.blocks))[block]
    control += np.sqrt(ICC) * noise(cell.clusters)[cluster] + np.sqrt(1 - ICC) * noise(len(cluster))
    if cell.outcome == "covariates":
        x = np.sqrt(ICC) * noise(cell.clusters)[cluster] + np.sqrt(1 - ICC) * noise(len(cluster))
        z = noise(cell.clusters)[cluster]
        columns |= {"x": x, "z": z}
        control += 0.7 * x + 0.3 * z
    treated = control + EFFECT * (1 if cell.effect == "constant" else sizes[cluster] / sizes.mean())
    if cell.outcome == "binary":
        threshold = np.quantile(control, 0.8)
        control, treated = (control > threshold).astype(float), (treated > threshold).astype(float)
    return Population(columns, control, treated)
