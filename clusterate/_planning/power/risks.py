"""Cluster means of a 0/1 outcome, as beta-binomial quantiles, so that every risk can share its random numbers."""

import numpy as np
from scipy import special

from clusterate._design import Floats, Groups

_LONGEST_TABLE = 10_000


class RiskTable:
    """Sizes are rounded to two digits, which keeps the tables short.

    Clusters beyond the longest table are taken as smaller ones with a higher risk, which have as many events.
    """

    def __init__(self, risk: float, icc: float, largest: float) -> None:
        self.sign, risk = (1, risk) if risk <= 0.5 else (-1, 1 - risk)
        self.shrink = max(min(largest / _LONGEST_TABLE, 0.05 / max(risk, 1e-12)), 1.0)
        self.risk, icc = max(risk * self.shrink, 1e-12), icc * self.shrink
        sizes = np.concatenate([np.arange(1, 100), np.arange(100, 1000, 10), np.arange(1000, _LONGEST_TABLE + 1, 100)])
        self.sizes, self.icc = sizes[: np.searchsorted(sizes, largest) + 1], float(np.clip(icc, 1e-7, 1 - 1e-7))
        self.tables = Groups(self.sizes + 1)
        n = self.tables.expand(self.sizes)
        k = np.arange(len(n)) - self.tables.expand(self.tables.starts)
        a, b = np.array([self.risk, 1 - self.risk]) * (1 / self.icc - 1)
        logs = special.betaln(k + a, n - k + b) - special.betaln(k + 1, n - k + 1)
        chances = np.exp(logs - self.tables.expand(np.maximum.reduceat(logs, self.tables.starts)))
        self.cumulative = np.cumsum(chances / self.tables.expand(self.tables.sum(chances)))
        self.means = k / n

    def draw(self, sizes: Floats, uniforms: Floats) -> Floats:
        """(clusters, draws) means, less the risk, over their SD."""
        table = np.minimum(np.searchsorted(self.sizes, sizes / self.shrink), len(self.sizes) - 1)[:, None]
        start, n = self.tables.starts[table], self.sizes[table]
        position = np.searchsorted(self.cumulative, table + (uniforms if self.sign > 0 else 1 - uniforms))
        variance = self.risk * (1 - self.risk) * (self.icc + (1 - self.icc) / n)
        return self.sign * (self.means[np.clip(position, start, start + n)] - self.risk) / np.sqrt(variance)
