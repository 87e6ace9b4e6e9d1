"""Promised power against that of ate() on simulated rows. The rows are made here, with no code of power()."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from assignments import block_labels, draw_assignment
from recording import Row, generator, run

import clusterate as cl

LAYOUTS = {
    "no blocks": {},
    "pairs": {"clusters_per_block": 2, "block_sd": 0.3},
    "blocks of 12": {"clusters_per_block": 12, "block_sd": 0.3},
    "1 in 4 treated": {"treated_share": 0.25},
}
OUTCOMES = {
    "continuous": {"icc": 0.1},
    "covariates": {"icc": 0.2, "r2_within": 0.4, "r2_between": 0.5, "n_cluster_covariates": 1},
    "0/1": {"icc": 0.05, "control_rate": 0.25},
    "0/1, covariate": {"icc": 0.05, "control_rate": 0.25, "r2_between": 0.4, "n_cluster_covariates": 1},
}


def simulate(design: dict[str, Any], effect: float, rng: np.random.Generator) -> pd.DataFrame:
    m, icc = design["n_clusters"], design["icc"]
    size = design.get("clusters_per_block", m)
    blocks = [(size, round(size * design.get("treated_share", 0.5)))] * (m // size)
    spread = np.sqrt(np.log(1 + design["size_cv"] ** 2))
    sizes = np.rint(rng.lognormal(np.log(design["mean_size"]) - spread**2 / 2, spread, m)).clip(1).astype(int)
    cluster, block, treat = np.repeat(np.arange(m), sizes), block_labels(blocks), draw_assignment(blocks, rng)
    between, within = design.get("r2_between", 0), design.get("r2_within", 0)
    z, x = rng.normal(size=m), rng.normal(size=len(cluster))
    block_level = design.get("block_sd", 0) * rng.normal(size=len(blocks))[block]
    if "control_rate" in design:
        risk = (design["control_rate"] + block_level) * (1 + treat * effect / design["control_rate"])
        mean = (risk + np.sqrt(icc * between * (risk * (1 - risk)).clip(0)) * z).clip(0.001, 0.999)
        total = 1 / (icc * (1 - between)) - 1
        y = 1 * (rng.random(len(cluster)) < rng.beta(mean * total, (1 - mean) * total)[cluster])
    else:
        level = effect * treat + block_level
        level += np.sqrt(icc) * (np.sqrt(between) * z + np.sqrt(1 - between) * rng.normal(size=m))
        y = level[cluster] + np.sqrt(1 - icc) * (np.sqrt(within) * x + np.sqrt(1 - within) * rng.normal(size=len(x)))
    return pd.DataFrame(
        {"y": y, "x": x, "z": z[cluster], "treat": treat[cluster], "block": block[cluster], "cluster": cluster}
    )


def study(trials: int) -> Iterator[Row]:
    for outcome, layout, (m, cv) in itertools.product(OUTCOMES, LAYOUTS, [(12, 0.4), (48, 0.8)]):
        design: dict[str, Any] = {
            "n_clusters": m,
            "mean_size": 30,
            "size_cv": cv,
            **OUTCOMES[outcome],
            **LAYOUTS[layout],
        }
        if "control_rate" in design and "block_sd" in design:
            design["block_sd"] = 0.05
        effect = cl.power(power=0.8, method="formula", **design).effect
        promised, rng, rejected = cl.power(effect=effect, **design), generator(outcome, layout, m), 0
        formula = f"y ~ treat{' + z' * ('r2_between' in design)}{' + x' * ('r2_within' in design)} | block / cluster"
        for _ in range(trials):
            with suppress(cl.ClusterateError):
                rejected += cl.ate(formula, simulate(design, effect, rng)).pvalues["treat"] <= 0.05
        achieved = rejected / trials
        error = np.hypot(promised.mc_error, np.sqrt(achieved * (1 - achieved) / trials))
        figures = {"promised": 100 * promised.power, "achieved": 100 * achieved, "mc_error": 100 * error}
        yield {"outcome": outcome, "layout": layout, "clusters": m, "size_cv": cv, "trials": trials, **figures}


if __name__ == "__main__":
    run(study, "planning", __doc__, trials=2000)
