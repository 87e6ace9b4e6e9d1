"""Coverage of ratios, and the size of their tests, where blocks differ widely in risk."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from assignments import Blocks, block_labels, draw_assignment
from recording import Row, generator, run
from replication import covers

import clusterate as cl

FORMULA = "I(events / n) ~ treat | block / cluster"
RATIO = 0.7
LAYOUTS = {
    "6 pairs": [(2, 1)] * 6,
    "12 pairs": [(2, 1)] * 12,
    "30 pairs": [(2, 1)] * 30,
    "8 of 4, 1 treated": [(4, 1)] * 8,
    "4 of 10": [(10, 5)] * 4,
    "12 of 3 arms": [(3, 1)] * 12,
}
LOG_SDS = (1.0, 1.5)
Findings = Iterator[tuple[str, bool]]


def clusters(blocks: Blocks, log_sd: float, rng: np.random.Generator, arms: int = 2) -> pd.DataFrame:
    """A row for each cluster. Its control rate averages 0.05, is lognormal over blocks, and has a CV of 0.2 in them."""
    block = block_labels(blocks)
    m = len(block)
    rate = 0.05 * rng.lognormal(-(log_sd**2) / 2, log_sd, len(blocks))[block] * rng.gamma(25, 1 / 25, m)
    treat = draw_assignment(blocks, rng, arms)
    return pd.DataFrame({"block": block, "cluster": np.arange(m), "treat": treat, "n": 2000, "rate": rate})


def with_events(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return data.assign(events=rng.poisson(data["n"] * data["rate"] * np.where(data["treat"] > 0, RATIO, 1)))


def rates(blocks: Blocks, log_sd: float, rng: np.random.Generator) -> Findings:
    result = cl.ate(FORMULA, with_events(clusters(blocks, log_sd, rng), rng), weights="n")
    yield "rate ratio", covers(result.relative(), RATIO)


def common_outcome(blocks: Blocks, log_sd: float, rng: np.random.Generator) -> Findings:
    """The rates are the odds against the event. The truth is the marginal odds ratio of these clusters."""
    data = clusters(blocks, log_sd, rng)
    control = 1 / (1 + data["rate"])
    treated = 1 / (1 + RATIO * data["rate"])
    data["events"] = rng.binomial(data["n"], treated.where(data["treat"] == 1, control))
    truth = treated.mean() / (1 - treated.mean()) * (1 - control.mean()) / control.mean()
    yield "odds ratio, common outcome", covers(cl.ate(FORMULA, data, weights="n").relative("odds_ratio"), truth)


def three_arms(blocks: Blocks, log_sd: float, rng: np.random.Generator) -> Findings:
    ratios = cl.ate(FORMULA, with_events(clusters(blocks, log_sd, rng, arms=3), rng), weights="n").relative()
    yield "ratio of two arms", ratios.t_test([1, -1]).tidy()["pvalue"][0] > 0.05
    yield "joint test accepts", ratios.wald_test((np.eye(2), np.log([RATIO, RATIO]))).pvalue > 0.05


def subgroups(blocks: Blocks, log_sd: float, rng: np.random.Generator) -> Findings:
    """Each cluster has two groups, and the second has half the rate of the first."""
    data = clusters(blocks, log_sd, rng)
    both = pd.concat([data.assign(group=0), data.assign(group=1, rate=data["rate"] / 2)])
    table = cl.impact_table(FORMULA, with_events(both, rng), by="group", weights="n", scale="ratio")
    yield "test of equal ratios accepts", table.subgroup_tests()["pvalue"][0] > 0.05


def cells() -> Iterator[tuple[Callable[[Blocks, float, np.random.Generator], Findings], str]]:
    for layout in list(LAYOUTS)[:-1]:
        yield rates, layout
    yield common_outcome, "12 pairs"
    yield subgroups, "12 pairs"
    yield three_arms, "12 of 3 arms"


def study(trials: int) -> Iterator[Row]:
    for (findings, layout), log_sd in itertools.product(cells(), LOG_SDS):
        rng = generator(findings.__name__, layout, log_sd)
        found = defaultdict(list)
        for _ in range(trials):
            with suppress(cl.ClusterateError):
                for quantity, is_right in findings(LAYOUTS[layout], log_sd, rng):
                    found[quantity].append(is_right)
        for quantity, values in found.items():
            cell = {"quantity": quantity, "layout": layout, "log_sd": log_sd, "trials": trials}
            yield cell | {"defined": len(values), "percent": 100 * np.mean(values)}


if __name__ == "__main__":
    run(study, "ratios_in_blocks", __doc__, trials=1000)
