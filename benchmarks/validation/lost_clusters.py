"""Bias and size of incomplete_blocks="keep" and "drop" when whole clusters are lost. There is no effect."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from assignments import Blocks, block_labels, draw_assignment
from numpy.typing import NDArray
from population import cluster_sizes
from recording import Row, generator, run

import clusterate as cl

LAYOUTS = {
    "30 pairs": [(2, 1)] * 30,
    "12 of 3, 1 treated": [(3, 1)] * 12,
    "90 of 3, 1 treated": [(3, 1)] * 90,
    "20 of 6, 2 treated": [(6, 2)] * 20,
    "8 of 18, 6 treated": [(18, 6)] * 8,
}
LOSSES = {  # what the loss depends on, and the layouts that it is tried in
    "block": tuple(LAYOUTS),
    "own outcome": ("90 of 3, 1 treated", "8 of 18, 6 treated"),
    "arm": ("90 of 3, 1 treated", "8 of 18, 6 treated"),
    "block, an arm at a time": ("20 of 6, 2 treated",),
    "arm and block": ("30 pairs", "90 of 3, 1 treated", "8 of 18, 6 treated"),
}
CLUSTER_SD = 0.5  # within blocks; poor blocks lie 1 below the others


def draw_losses(
    loss: str, clusters: pd.DataFrame, is_poor: NDArray[np.bool_], rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Whether each cluster is lost. Two in five of those at risk are."""
    draws = rng.random(len(clusters))
    is_control = clusters["treat"].to_numpy() == 0
    if loss == "block, an arm at a time":
        draws = draws[2 * clusters["block"].to_numpy() + is_control]
    at_risk = {"own outcome": clusters["y"].to_numpy() < -0.5, "arm": is_control, "arm and block": is_control & is_poor}
    return at_risk.get(loss, is_poor) & (draws < 0.4)


def simulate(blocks: Blocks, loss: str, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each cluster, with its size and its mean outcome."""
    block = block_labels(blocks)
    is_poor = block % 2 == 0
    clusters = pd.DataFrame({"block": block, "cluster": np.arange(len(block)), "treat": draw_assignment(blocks, rng)})
    clusters["size"] = cluster_sizes(len(block), 0.5, rng)
    clusters["y"] = CLUSTER_SD * rng.normal(size=len(block)) - is_poor
    return clusters.assign(y=clusters["y"].mask(draw_losses(loss, clusters, is_poor, rng)))


def analyse(data: pd.DataFrame, rule: str) -> cl.Results:
    """Only HajekATE keeps lost clusters. Where no block lacks an arm, "drop" is ate()'s default analysis."""
    formula = "y ~ treat | block / cluster"
    if rule == "keep":
        return cl.HajekATE(formula, data, weights="size", incomplete_blocks="keep").fit("design_bm")
    return cl.ate(formula, data, weights="size", incomplete_blocks="drop")


def study(trials: int) -> Iterator[Row]:
    for loss, layout in ((loss, layout) for loss, layouts in LOSSES.items() for layout in layouts):
        rng = generator("lost clusters", loss, layout)
        found: dict[str, list[tuple[float, bool]]] = {"keep": [], "drop": []}
        n_complete = 0
        for _ in range(trials):
            data = simulate(LAYOUTS[layout], loss, rng)
            cells = 2 * data["block"] + data["treat"]
            n_complete += cells[data["y"].notna()].nunique() == cells.nunique()
            for rule, fits in found.items():
                with suppress(cl.ClusterateError):
                    fit = analyse(data, rule)
                    fits.append((fit.params["treat"], fit.pvalues["treat"] <= 0.05))
        for rule, fits in found.items():
            estimates, rejections = np.array(fits).T
            yield {
                "loss": loss,
                "layout": layout,
                "rule": rule,
                "trials": trials,
                "all_blocks_complete": n_complete,
                "defined": len(fits),
                "bias": estimates.mean(),
                "sd": estimates.std(ddof=1),
                "size": 100 * rejections.mean(),
            }


if __name__ == "__main__":
    run(study, "lost_clusters", __doc__, trials=1000)
