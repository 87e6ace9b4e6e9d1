"""Promised power against that of ate(), for a 0/1 outcome with one risk ratio in blocks of different risk.

The risks are made here, with no code of power(), and in two ways that both differ from its own.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from assignments import block_labels, draw_assignment
from numpy.typing import NDArray
from recording import Row, generator, run
from scipy import special

import clusterate as cl

SIZE = 500
LAYOUTS = {"8 pairs": (8, 2), "20 pairs": (20, 2), "5 of 4": (5, 4)}
MODELS = ("logistic", "one ICC")
ICC = 0.003  # within every block, in the second model
CASES = ((0.4, "fall"), (0.8, "fall"), (1.2, "fall"), (0.8, "rise"))  # the SD of the blocks' log odds, and the effect


def draw_risks(
    model: str, logit_sd: float, shape: tuple[int, int], ratio: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """(arms, blocks, clusters) risks. Blocks are normal on the log odds; clusters are too, or else are beta."""
    log_odds = -2.5 + logit_sd * rng.normal(size=(shape[0], 1))
    ratios = np.array([1, ratio])[:, None, None]
    if model == "logistic":
        return np.minimum(ratios * special.expit(log_odds + 0.15 * rng.normal(size=shape)), 1)
    means = np.minimum(ratios * special.expit(log_odds), 0.999)
    return rng.beta(means * (1 / ICC - 1), (1 - means) * (1 / ICC - 1), (2, *shape))


def inputs(model: str, logit_sd: float) -> dict[str, Any]:
    """The control arm's risk, the SD between its blocks and its ICC within them, from many pairs."""
    risks = draw_risks(model, logit_sd, (500_000, 2), 1, generator(model, logit_sd))[0]
    rate = risks.mean()
    within = risks.var(axis=1, ddof=1).mean()
    between = risks.var() - within
    return {"control_rate": rate, "block_sd": np.sqrt(between), "icc": within / (rate * (1 - rate) - between)}


def is_detected(risks: NDArray[np.float64], rng: np.random.Generator) -> bool:
    _, n_blocks, block_size = risks.shape
    blocks = [(block_size, block_size // 2)] * n_blocks
    treat = draw_assignment(blocks, rng)
    y = rng.binomial(SIZE, np.where(treat, risks[1].ravel(), risks[0].ravel())) / SIZE
    data = pd.DataFrame({"block": block_labels(blocks), "treat": treat, "y": y})
    with suppress(cl.ClusterateError):
        return bool(cl.ate("y ~ treat | block / 1", data).pvalues["treat"] <= 0.05)
    return False


def study(trials: int) -> Iterator[Row]:
    for model, (logit_sd, change), layout in itertools.product(MODELS, CASES, LAYOUTS):
        n_blocks, block_size = LAYOUTS[layout]
        design = inputs(model, logit_sd)
        design |= {"n_clusters": n_blocks * block_size, "clusters_per_block": block_size, "mean_size": SIZE}
        side = "less" if change == "fall" else "greater"
        effect = cl.power(power=0.8, method="formula", alternative=side, alpha=0.025, **design).effect
        promised = cl.power(effect=effect, **design)

        rng = generator(model, logit_sd, change, layout)
        ratio = 1 + effect / design["control_rate"]
        risks = (draw_risks(model, logit_sd, LAYOUTS[layout], ratio, rng) for _ in range(trials))
        achieved = np.mean([is_detected(each, rng) for each in risks])
        yield {
            "model": model,
            "logit_sd": logit_sd,
            "change": change,
            "layout": layout,
            "block_cv": design["block_sd"] / design["control_rate"],
            "ratio": ratio,
            "trials": trials,
            "promised": 100 * promised.power,
            "achieved": 100 * achieved,
            "mc_error": 100 * np.hypot(promised.mc_error, np.sqrt(achieved * (1 - achieved) / trials)),
        }


if __name__ == "__main__":
    run(study, "power_in_blocks", __doc__, trials=1000)
