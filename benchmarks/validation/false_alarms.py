"""How often ate() warns that the assignment made a covariate, when every covariate is a true baseline trait."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from grid_populations import CONSTANT, Cell, simulate
from numpy.typing import NDArray
from recording import Row, generator, run
from scipy import special

import clusterate as cl

WARNING = "has one value throughout arm"
DESIGNS = [
    Cell("warning", layout, allocation, clusters, 0.5, CONSTANT, arms=arms)
    for layout, allocation, clusters, arms in [
        ("pairs", "balanced", 12, 2),
        ("blocks of 4", "unbalanced", 24, 2),
        ("blocks of 3", "balanced", 30, 3),
        ("blocks of 20", "balanced", 100, 2),
    ]
]
_TEN = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
# What has the trait, and the prevalence of each covariate.
TRAITS = [
    *(("clusters", (share,)) for share in (0.01, 0.1, 0.5)),
    ("rows", (0.01,)),
    ("clusters, alike within blocks", (0.2,)),
    *((kind, _TEN) for kind in ("clusters", "rows")),
    ("one cluster of every block", (np.nan,)),
]


def draw_trait(kind: str, share: float, data: pd.DataFrame, rng: np.random.Generator) -> NDArray[np.bool_]:
    cluster, block = data["cluster"].to_numpy(), data["block"].to_numpy()
    if kind == "rows":
        return rng.random(len(cluster)) < share
    score = rng.normal(size=cluster[-1] + 1)[cluster]
    if kind == "one cluster of every block":
        return score == np.maximum.reduceat(score, np.flatnonzero(np.diff(block, prepend=-1)))[block]
    if kind == "clusters, alike within blocks":  # with a latent correlation of 0.5
        score = (score + rng.normal(size=block[-1] + 1)[block]) / np.sqrt(2)
    return score < special.ndtri(share)


def count_warnings(terms: str, tables: Iterable[pd.DataFrame]) -> Row:
    """A fit that raises may have warned first, so it stays in the count."""
    warned, raised = [], 0
    for data in tables:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                cl.ate(f"y ~ {terms} | block / cluster", data)
            except cl.ClusterateError:
                raised += 1
        warned.append(any(WARNING in str(each.message) for each in caught))
    return {"trials": len(warned), "raised": raised, "warned": 100 * float(np.mean(warned))}


def measure(cell: Cell, kind: str, shares: tuple[float, ...], trials: int) -> Row:
    rng, names = generator("false alarms", cell, kind, shares), [f"x{number}" for number in range(len(shares))]

    def with_traits(data: pd.DataFrame) -> pd.DataFrame:
        traits = np.column_stack([draw_trait(kind, share, data, rng) for share in shares])
        return pd.concat([data, pd.DataFrame(traits, columns=names, dtype=float)], axis=1)

    design = {name: getattr(cell, name) for name in ("clusters", "layout", "allocation", "arms")}
    trait = {"trait_of": kind, "covariates": len(shares), "lowest_share": shares[0], "highest_share": shares[-1]}
    tables = (with_traits(trial.data) for trial in simulate(cell, trials))
    return design | trait | count_warnings(" + ".join(["treat", *names]), tables)


def study(trials: int) -> Iterator[Row]:
    return (measure(cell, *trait, trials) for cell in DESIGNS for trait in TRAITS)


if __name__ == "__main__":
    run(study, "false_alarms", __doc__, trials=1000)
