"""Simulated trials for the speed benchmarks: shuffled rows, gamma-distributed sizes, one cluster-level covariate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Workload:
    rows: int
    clusters: int  # 0 randomizes rows one by one
    blocks: int
    covariates: int = 5
    text_ids: bool = False
    weighted: bool = False
    missing: float = 0.0  # share of rows that lack the outcome or x1
    categories: int = 0  # of a further, categorical covariate
    outcomes: int = 1
    lost: float = 0.0  # share of rows that lack each outcome, independently of the others

    @property
    def terms(self) -> str:
        names = [f"x{number}" for number in range(1, self.covariates + 1)]
        if self.categories:
            names.append("C(g)")
        return f"y ~ treat + {' + '.join(names)}"

    @property
    def formula(self) -> str:
        return f"{self.terms} | block / {'cluster' if self.clusters else 1}"

    @property
    def outcome_names(self) -> list[str]:
        return ["y", *(f"y{number}" for number in range(2, self.outcomes + 1))]

    @property
    def formula_of_all_outcomes(self) -> str:
        return " + ".join(self.outcome_names) + self.formula.removeprefix("y")

    @property
    def weights(self) -> str | None:
        return "w" if self.weighted else None

    def simulate(self) -> pd.DataFrame:
        rng = np.random.default_rng(0)
        m = self.clusters or self.rows
        relative_size = rng.gamma(4.0, size=m)
        sizes = 1 + rng.multinomial(self.rows - m, relative_size / relative_size.sum())
        cluster = rng.permutation(np.repeat(np.arange(m), sizes))
        columns = {"block": cluster // (m // self.blocks), "cluster": cluster, "treat": cluster % 2}
        y = 0.2 * columns["treat"] + 0.3 * rng.normal(size=m)[cluster] + rng.normal(size=self.rows)
        for number in range(1, self.covariates + 1):
            columns[f"x{number}"] = rng.normal(size=m)[cluster] if number == 2 else rng.normal(size=self.rows)
            y += 0.2 * columns[f"x{number}"]
        columns["y"] = y
        if self.missing:
            for name in ("y", "x1"):
                columns[name][rng.random(self.rows) < self.missing / 2] = np.nan
        if self.weighted:
            columns["w"] = rng.uniform(0.5, 2.0, self.rows)
        if self.categories:
            columns["g"] = rng.integers(self.categories, size=self.rows)
        for name in self.outcome_names[1:]:
            columns[name] = y + rng.normal(size=self.rows)
        if self.lost:
            for name in self.outcome_names:
                columns[name][rng.random(self.rows) < self.lost] = np.nan
        if self.text_ids:
            for name in ("block", "cluster"):
                columns[name] = np.array([f"{name} {label}" for label in range(m)], dtype=object)[columns[name]]
        return pd.DataFrame(columns)
