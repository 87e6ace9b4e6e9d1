"""Small simulated trials, built without the package under test."""

import numpy as np
import pandas as pd

# Each block is its number of clusters in arm 0, arm 1, ...
DESIGNS = {
    "one_block": {"blocks": [(9, 6)]},
    "large_blocks": {"blocks": [(4, 6), (5, 3), (4, 4)]},
    "pairs": {"blocks": [(1, 1)] * 12},
    "odd_pairs": {"blocks": [(1, 1)] * 7},
    "mixed": {"blocks": [(1, 1), (2, 1), (1, 3), (2, 2), (4, 3), (1, 1)]},
    "tiny_clusters": {"blocks": [(5, 4), (4, 6)], "sizes": (1, 2)},
    "tiny_pairs": {"blocks": [(1, 1)] * 9, "sizes": (1, 2)},
    "rows": {"blocks": [(11, 8)], "sizes": (1, 1)},
    "blocked_rows": {"blocks": [(6, 4), (4, 7)], "sizes": (1, 1)},
    "paired_rows": {"blocks": [(1, 1)] * 10, "sizes": (1, 1)},
    "three_arms": {"blocks": [(8, 6, 7)]},
    "three_arms_blocked": {"blocks": [(5, 3, 4), (3, 4, 3)]},
    "three_arms_mixed": {"blocks": [(1, 1, 1), (2, 1, 2), (2, 3, 1), (3, 2, 2), (1, 2, 1)]},
    "three_arms_triples": {"blocks": [(1, 1, 1)] * 6},
}


def simulate(blocks, sizes=(2, 7), seed=0):
    """A trial with shuffled rows, and effects that vary with cluster size and covariates.

    Row-level columns: outcome y, potential outcomes y0, y1, ..., covariate x, weight w. Cluster-level columns:
    block, cluster, treat, covariate z, weight wc, population size N. `heavy` is w, times 1000 in one cluster;
    `x_first` is x in the first block and 0 elsewhere.
    """
    rng = np.random.default_rng(seed)
    block = np.repeat(np.arange(len(blocks)), [sum(counts) for counts in blocks])
    treat = np.concatenate([rng.permutation(np.repeat(np.arange(len(counts)), counts)) for counts in blocks])
    m = len(block)
    size = rng.integers(*sizes, size=m, endpoint=True)
    j = np.repeat(np.arange(m), size)
    n = len(j)
    z = rng.normal(size=m)[j] + 2
    x = rng.normal(size=m)[j] + rng.normal(size=n) - 1
    w = rng.uniform(0.5, 3, size=n)
    data = pd.DataFrame({"block": block[j], "cluster": j, "treat": treat[j], "x": x, "z": z, "w": w})
    data["wc"] = rng.uniform(0.5, 3, size=m)[j]
    data["heavy"] = np.where(j == 1, 1000 * w, w)
    data["x_first"] = x * (block[j] == 0)
    data["N"] = (size + rng.integers(0, 40, size=m))[j]
    base = 3 + rng.normal(size=len(blocks))[block[j]] + rng.normal(size=m)[j] + 0.8 * x - 0.5 * z
    for arm in range(len(blocks[0])):
        data[f"y{arm}"] = base + arm * (0.2 * size[j] + 0.3 * x) + rng.normal(size=n)
    return observe(data, data["treat"].to_numpy()).iloc[rng.permutation(n)].reset_index(drop=True)


def observe(data, treat):
    """The trial as it would be seen with each row in the given arm."""
    return data.assign(treat=treat, y=np.choose(treat, data.filter(regex=r"^y\d$").to_numpy().T))


def named(design):
    return simulate(**DESIGNS[design], seed=list(design.encode()))


def formula(data, covariates=()):
    """The shortest formula that states the design of a simulated trial."""
    unit = "1" if data["cluster"].is_unique else "cluster"
    bar = f" | block / {unit}" if data["block"].nunique() > 1 else f" | {unit}"
    return "y ~ " + " + ".join(["treat", *covariates]) + bar.removesuffix(" | 1")
