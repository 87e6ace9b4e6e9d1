"""Ratios, contrasts of arms, the joint test, rare outcomes and the ICC: how often each interval or test is right."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from assignments import Blocks, block_labels, draw_assignment
from numpy.typing import NDArray
from population import cluster_sizes
from recording import Row, generator, run
from scipy import special

import clusterate as cl

FORMULA = "y ~ treat | block / cluster"
Findings = Iterator[tuple[str, bool]]


def layout(name: str, clusters: int, arms: int = 2) -> Blocks:
    small = {"pairs": (2, 1), "one of each arm": (arms, 1), "1 in 4 treated": (clusters, clusters // 4)}
    small["1 in 10 treated"] = (clusters, clusters // 10)
    size, treated = small.get(name, (clusters, clusters // arms))
    if name == "mixed":
        return [(arms, 1), (2 * arms, 2)] * (clusters // (3 * arms))
    return [(size, treated)] * (clusters // size)


def latent(blocks: Blocks, rng: np.random.Generator, cv: float, icc: float, arms: int = 2) -> pd.DataFrame:
    """A standard normal y, and each row's cluster size over the mean size."""
    block = block_labels(blocks)
    sizes = cluster_sizes(len(block), cv, rng)
    cluster = np.repeat(np.arange(len(block)), sizes)
    y = np.sqrt(icc) * rng.normal(size=len(block))[cluster] + np.sqrt(1 - icc) * rng.normal(size=len(cluster))
    columns = {"block": block, "treat": draw_assignment(blocks, rng, arms), "size": sizes / sizes.mean()}
    return pd.DataFrame({"cluster": cluster, "y": y, **{name: values[cluster] for name, values in columns.items()}})


def covers(rows: pd.DataFrame, truth: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    return ((rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"])).to_numpy()


def ratios(blocks: Blocks, rng: np.random.Generator, risk: float) -> Findings:
    data = latent(blocks, rng, cv=0.5, icc=0.1)
    control, treated = (data["y"] < special.ndtri(each) for each in (risk, 1.5 * risk))
    result = cl.ate(FORMULA, data.assign(y=1 * control.where(data["treat"] == 0, treated)))
    found = {scale: result.relative(scale).tidy() for scale in ("ratio", "odds_ratio")}
    ratio = treated.mean() / control.mean()
    yield "risk ratio", covers(found["ratio"], ratio)[0]
    yield "odds ratio", covers(found["odds_ratio"], ratio * (1 - control.mean()) / (1 - treated.mean()))[0]


def contrasts(blocks: Blocks, rng: np.random.Generator, arms: int, varies: bool) -> Findings:
    """Every average effect is zero. If effects vary, they are sloped on size, by a different amount in each arm."""
    data = latent(blocks, rng, cv=0.5, icc=0.15, arms=arms)
    data["y"] += varies * 0.3 * data["treat"] / (arms - 1) * (data["size"] - data["size"].mean())
    result = cl.ate(FORMULA, data)
    weights = {"two arms": [1, -1, 0][: arms - 1]}
    weights |= {"main effect": [0.5, -0.5, 0.5], "interaction": [-1, -1, 1]} if arms == 4 else {}
    yield from zip(weights, covers(result.t_test(list(weights.values())).tidy(), 0.0), strict=True)
    yield "joint test rejects", result.wald_test().pvalue <= 0.05


def rare_outcome(blocks: Blocks, rng: np.random.Generator, risk: float) -> Findings:
    data = latent(blocks, rng, cv=0.5, icc=0.1)
    result = cl.ate(FORMULA, data.assign(y=1 * (data["y"] < special.ndtri(risk))))
    default, drawn = result.pvalues.iloc[0], result.randomization_test(n_resamples=399, rng=rng).pvalue
    has_note = any("falsely significant" in note for note in result.notes)
    yield "default rejects", default <= 0.05
    yield "randomization rejects", drawn <= 0.05
    yield "has the note", has_note
    yield "following the note rejects", (drawn if has_note else default) <= 0.05


def icc_interval(blocks: Blocks, rng: np.random.Generator, cv: float, icc: float) -> Findings:
    found = cl.ate(FORMULA, latent(blocks, rng, cv, icc)).icc()
    yield "ICC", found.ci_lower <= icc <= found.ci_upper


def cells() -> Iterator[tuple[str, str, str, int, int, Callable[..., Findings]]]:
    for risk, name, m in itertools.product((0.02, 0.1, 0.4), ("one block", "pairs", "1 in 4 treated"), (12, 24, 48)):
        yield "ratios", f"risk {risk:.0%}", name, m, 2, partial(ratios, risk=risk)
    layouts = ("one block", "one of each arm", "mixed")
    for arms, varies, name, per_arm in itertools.product((3, 4), (False, True), layouts, (6, 15)):
        case = "effects vary with size" if varies else "no effect"
        yield "contrasts", case, name, arms * per_arm, arms, partial(contrasts, arms=arms, varies=varies)
    designs = [*itertools.product(("one block", "1 in 4 treated"), (24, 48)), ("1 in 10 treated", 100)]
    for risk, (name, m) in itertools.product((0.01, 0.03), designs):
        yield "rare outcome", f"risk {risk:.0%}", name, m, 2, partial(rare_outcome, risk=risk)
    for cv, icc, m in itertools.product((0.1, 1.0), (0.02, 0.2), (12, 48)):
        yield "ICC", f"CV {cv:g}, ICC {icc:g}", "one block", m, 2, partial(icc_interval, cv=cv, icc=icc)


def study(trials: int) -> Iterator[Row]:
    for *labels, findings in cells():
        cell = dict(zip(("part", "case", "layout", "clusters", "arms"), labels, strict=True))
        rng, blocks, found = generator(*labels), layout(*labels[2:]), defaultdict(list)
        for _ in range(trials):
            with suppress(cl.ClusterateError):
                for quantity, is_true in findings(blocks, rng):
                    found[quantity].append(is_true)
        for quantity, values in found.items():
            yield cell | {
                "quantity": quantity,
                "trials": trials,
                "defined": len(values),
                "percent": 100 * np.mean(values),
            }


if __name__ == "__main__":
    run(study, "effects", __doc__, trials=1000)
