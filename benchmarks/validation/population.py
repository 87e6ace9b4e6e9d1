"""A simulated finite population of clusters."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

MEAN_SIZE = 20


@dataclass(frozen=True)
class Population:
    """Rows with both potential outcomes fixed, so that only the assignment is random."""

    columns: dict[str, NDArray[np.generic]]
    control: NDArray[np.float64]
    treated: NDArray[np.float64]

    @property
    def effect(self) -> float:
        return float(np.mean(self.treated - self.control))

    def observe(self, assignment: NDArray[np.int64]) -> pd.DataFrame:
        treat = assignment[self.columns["cluster"]]
        return pd.DataFrame({**self.columns, "treat": treat, "y": np.where(treat, self.treated, self.control)})


def cluster_sizes(clusters: int, cv: float, rng: np.random.Generator) -> NDArray[np.int64]:
    """Lognormal quantiles in random order. Random draws would give a few clusters much less than the stated CV."""
    return rng.permutation(_sorted_sizes(clusters, cv))


@cache
def _sorted_sizes(clusters: int, cv: float) -> NDArray[np.int64]:
    scores = special.ndtri((np.arange(clusters) + 0.5) / clusters)
    spread = optimize.brentq(lambda s: np.exp(s * scores).std() / np.exp(s * scores).mean() - cv, 0, 5)
    sizes = np.exp(spread * scores)
    return np.maximum(np.rint(MEAN_SIZE * sizes / sizes.mean()), 1).astype(np.int64)
