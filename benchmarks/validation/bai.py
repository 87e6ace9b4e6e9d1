"""One cell each of tables 1, 2, 3, 5 and 7 of Bai, Liu, Shaikh and Tabord-Meehan: sizes from 451 to 500."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import rustworkx
from assignments import draw_assignment
from numpy.typing import NDArray
from recording import Row, generator, run
from replication import beside_published, replicate
from scipy.spatial.distance import pdist
from scipy.special import ndtri

import clusterate as cl

SIZE_RANGE, SMALLEST = 49, 451
BETA_VARIANCE = 2 / 63  # of Beta(2, 4), whose mean is 1/3
# Size-weighted, so each differs from the model's constant by the covariance of size with the effect.
EFFECTS = {
    "1": 0.0,
    "2": 2 + 6 * SIZE_RANGE * BETA_VARIANCE / (SMALLEST + SIZE_RANGE / 3),
    "adjusted": 25 - 6 * SIZE_RANGE * BETA_VARIANCE / (SMALLEST + SIZE_RANGE * 2 / 3),
}
FORMULA = "y ~ treat | pair / cluster"


def mahalanobis_order(points: NDArray[np.float64]) -> NDArray[np.int64]:
    """The clusters, listed pair by pair, in the matching with the least total distance."""
    distances = pdist(points, "mahalanobis")
    closeness = np.rint(1e6 * (distances.max() - distances)).astype(int).tolist()  # rustworkx wants integers
    graph = rustworkx.PyGraph()
    edges = itertools.combinations(range(len(points)), 2)
    graph.extend_from_weighted_edge_list([(*edge, weight) for edge, weight in zip(edges, closeness, strict=True)])
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.ravel(sorted(sorted(pair) for pair in matching))


def simulate(model: str, pairs: int, match_on: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """A row for each cluster, with its mean outcome: every statistic here depends on the rows through that alone."""
    first, second = rng.beta(2, 4, (2, 2 * pairs))
    x = rng.random(2 * pairs) if model == "adjusted" else first
    size = SMALLEST + rng.binomial(SIZE_RANGE, 1 - second if model == "adjusted" else second)
    order = np.argsort(x) if match_on == ["x"] else mahalanobis_order(np.column_stack([x, size]))
    pair, treat = np.empty((2, 2 * pairs), dtype=int)
    pair[order], treat[order] = np.arange(2 * pairs) // 2, draw_assignment([(2, 1)] * pairs, rng)
    if model == "1":
        mean = 10 * (first - 1 / 3) + 6 * (second - 1 / 3) + 2
    else:
        mean = treat * (10 * (first**2 - 1 / 7) + 6 * (second - 1 / 3) + (2 if model == "2" else 25))
    y = mean + 2 * rng.normal(size=2 * pairs) / np.sqrt(size)
    columns = {"pair": pair, "treat": treat, "size": size, "x": x, "c1": first, "c2": second, "y": y}
    return pd.DataFrame({"cluster": np.arange(2 * pairs), **columns})


def interval(name: str, results: cl.Results, effect: float) -> dict[str, float]:
    """The paper gives every variance a normal reference, where the package gives CR0 a t."""
    half = ndtri(0.975) * results.bse.iloc[0]
    return {f"{name} coverage": 100 * (abs(results.params.iloc[0] - effect) <= half), f"{name} length": 2 * half}


def variances_trial(model: str, pairs: int, match_on: list[str], rng: np.random.Generator) -> dict[str, float]:
    fitted = cl.MatchedPairsATE(FORMULA, simulate(model, pairs, match_on, rng), weights="size", order_by=match_on)
    found = {}
    for cov_type in ("design", "CR0", "PCVE"):
        found |= interval(cov_type, fitted.fit(cov_type), EFFECTS[model])
    return found


def randomization_trial(rng: np.random.Generator) -> dict[str, float]:
    model = cl.MatchedPairsATE(FORMULA, simulate("1", 12, ["x"], rng), weights="size", order_by="x")
    fits = {cov_type: model.fit(cov_type) for cov_type in ("design", "CR0", "PCVE")}
    found = {}
    for rate, null in {"size": 0.0, "power": 0.25}.items():
        found[f"randomization {rate}"] = 100 * (fits["design"].randomization_test(null).pvalue <= 0.05)
        for name in ("CR0", "PCVE"):
            found[f"{name} {rate}"] = 100 - interval(name, fits[name], null)[f"{name} coverage"]
    return found


def adjustment_trial(rng: np.random.Generator) -> dict[str, float]:
    data, found = simulate("adjusted", 100, ["x"], rng), {}
    for name, formula in {"unadjusted": FORMULA, "adjusted": "y ~ treat + c1 + c2 | pair / cluster"}.items():
        results = cl.MatchedPairsATE(formula, data, weights="size", order_by="x").fit()
        found |= interval(name, results, EFFECTS["adjusted"])
    return found


INTERVALS = ("coverage", "length")
# Table, pairs, the trial, and the published figures. Rates are percentages.
CELLS = [
    (1, 100, partial(variances_trial, "1", 100, ["x"]), INTERVALS,
     {"design": (94.65, 0.59830), "CR0": (100.0, 1.15015), "PCVE": (94.05, 0.59746)}),
    (2, 50, partial(variances_trial, "1", 50, ["x", "size"]), INTERVALS,
     {"design": (93.45, 0.39514), "CR0": (100.0, 1.62079), "PCVE": (93.60, 0.39376)}),
    (3, 100, partial(variances_trial, "2", 100, ["x"]), INTERVALS,
     {"design": (94.20, 0.57317), "CR0": (97.90, 0.68747), "PCVE": (97.85, 0.68752)}),
    (5, 12, randomization_trial, ("size", "power"),
     {"randomization": (3.95, 7.55), "CR0": (0.15, 0.95), "PCVE": (7.70, 11.95)}),
    (7, 100, adjustment_trial, INTERVALS,
     {"unadjusted": (93.95, 0.68388), "adjusted": (94.10, 0.49245)}),
]  # fmt: skip


def study(trials: int) -> Iterator[Row]:
    for table, pairs, trial, measures, figures in CELLS:
        published = {
            f"{method} {measure}": value
            for method, values in figures.items()
            for measure, value in zip(measures, values, strict=True)
        }
        draws = replicate(partial(trial, generator("bai", table)), trials)
        yield from beside_published({"table": table, "pairs": pairs}, published, draws, trials)


if __name__ == "__main__":
    run(study, "bai", __doc__, trials=2000)
