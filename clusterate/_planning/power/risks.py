"""Cluster means of a 0/1 outcome, as beta-binomial quantiles, so that every risk can share its random numbers."""

import numpy as np
from scipy import special

from clusterate._design import Floats, Groups

_LONGEST_TABLE = 10_000


class RiskTable:
    """For sizes rounded to two digits, which keeps the tables short. The caller matches the variance."""

    def __init__(self, risk: float, icc: float, largest: float) -> None:
        sizes = np.concatenate([np.arange(1, 100), np.arange(100, 1000, 10), np.arange(1000, _LONGEST_TABLE + 1, 100)])
        self.sizes, self.icc = sizes[: np.searchsorted(sizes, largest) + 1], float(np.clip(icc, 1e-7, 1 - 1e-7))
        self.tables = Groups(self.sizes + 1)
        n = self.tables.expand(self.sizes)
        k = np.arange(len(n)) - self.tables.expand(self.tables.starts)
        a, b = np.clip([risk, 1 - risk], 1e-12, 1) * (1 / self.icc - 1)
        logs = special.betaln(k + a, n - k + b) - special.betaln(k + 1, n - k + 1)
        chances = np.exp(logs - self.tables.expand(np.maximum.reduceat(logs, self.tables.starts)))
        self.cumulative = np.cumsum(chances / self.tables.expand(self.tables.sum(chances)))
        self.means = k / n

    def draw(self, sizes: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """(clusters, draws) means, and each cluster's variance over that of a row."""
        table = np.minimum(np.searchsorted(self.sizes, sizes), len(self.sizes) - 1)[:, None]
        start, n = self.tables.starts[table], self.sizes[table]
        position = np.clip(np.searchsorted(self.cumulative, table + uniforms), start, start + n)
        return self.means[position], self.icc + (1 - self.icc) / n
