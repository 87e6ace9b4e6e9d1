"""Coverage of impact_table()'s subgroup intervals and size of its test of equal effects, over new populations."""

import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
from assignments import draw_assignment
from grid_populations import ALLOCATIONS, BLOCK_SD, EFFECT, ICC
from population import Population, cluster_sizes
from recording import Row, generator, run

import clusterate as cl

GROUP_SD = 0.2  # of each group's own level in each cluster, so that row-level groups are not perfectly correlated


@dataclass(frozen=True)
class Line:
    randomized: str  # "clusters" or "rows"
    units: int
    block_size: int
    allocation: str
    level: str  # whether the groups are of "rows" or of "clusters"
    groups: int = 2
    thin_share: float = 0.0  # of the last group; 0 for groups of equal size
    treated_sd: float = 1.0


def lines() -> Iterator[Line]:
    for clusters, size, level, groups in itertools.product((20, 60), (10, 2), ("rows", "clusters"), (2, 3)):
        yield Line("clusters", clusters, size, "balanced", level, groups)
    thin = [("clusters", 24, 12, allocation, "rows", 2, 0.05) for allocation in ALLOCATIONS]
    thin += [("clusters", 100, 20, "balanced", "rows", 2, 0.05)]
    thin += [("clusters", 100, 20, allocation, "clusters", 2, 0.15) for allocation in ALLOCATIONS]
    thin += [("rows", 400, 20, "balanced", "rows", 2, 0.05), ("rows", 400, 20, "unbalanced", "rows", 2, 0.15)]
    yield from (Line(*line, treated_sd) for line in thin for treated_sd in (1.0, 2.0))


def make_groups(line: Line, rng: np.random.Generator) -> Population:
    """Groups cut across blocks. Each has exactly the same average effect, so the null is true."""
    sizes = cluster_sizes(line.units, 0.5, rng) if line.randomized == "clusters" else 1
    cluster = np.repeat(np.arange(line.units), sizes)
    rank = rng.permutation(len(cluster)) if line.level == "rows" else rng.permutation(line.units)[cluster]
    group = (rank < round(line.thin_share * (rank.max() + 1))).astype(int) if line.thin_share else rank % line.groups
    block = cluster // line.block_size
    error = np.sqrt(ICC) * rng.normal(size=line.units)[cluster] + np.sqrt(1 - ICC) * rng.normal(size=len(cluster))
    error += GROUP_SD * rng.normal(size=(line.units, line.groups))[cluster, group]
    control = BLOCK_SD * rng.normal(size=block[-1] + 1)[block] + 0.5 * group + error
    spread = (line.treated_sd - 1) * (error - (np.bincount(group, error) / np.bincount(group))[group])
    return Population({"block": block, "cluster": cluster, "group": group}, control, control + EFFECT + spread)


def measure(line: Line, trials: int) -> Row:
    rng, size = generator("subgroups", line), line.block_size
    blocks = [(size, size // (2 if line.allocation == "balanced" else 4))] * (line.units // size)
    formula = "y ~ treat | block / cluster" if line.randomized == "clusters" else "y ~ treat | block / 1"
    pvalues, limits, raised = np.full(trials, np.nan), np.full((trials, line.groups, 2), np.nan), 0
    for trial in range(trials):
        try:
            table = cl.impact_table(formula, make_groups(line, rng).observe(draw_assignment(blocks, rng)), by="group")
        except cl.ClusterateError:
            raised += 1
            continue
        effects = table.tidy()  # the first row is for everyone
        limits[trial] = np.column_stack([effects["ci_lower"], effects["ci_upper"]])[1:]
        pvalues[trial] = table.subgroup_tests()["pvalue"].iloc[0]
    # A subgroup can fall in one arm alone. Rates are among the results shown, which are counted.
    tested, shown = ~np.isnan(pvalues), ~np.isnan(limits[..., 0])
    covered = (limits[..., 0] <= EFFECT) & (limits[..., 1] >= EFFECT)
    return asdict(line) | {
        "trials": trials,
        "raised": raised,
        "tests": int(tested.sum()),
        "size": 100 * np.mean(pvalues[tested] <= 0.05),
        "intervals": int(shown[:, -1].sum()),
        "coverage": 100 * covered[:, -1].sum() / shown[:, -1].sum(),
        "other_groups_coverage": 100 * covered[:, :-1].sum() / shown[:, :-1].sum(),
    }


def study(trials: int) -> Iterator[Row]:
    return (measure(line, trials) for line in lines())


if __name__ == "__main__":
    run(study, "subgroups", __doc__, trials=1000)
