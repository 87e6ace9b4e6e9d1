"""Size of impact_table()'s test of equal subgroup effects, and coverage of the subgroups' intervals."""

import itertools
from collections.abc import Iterator

import numpy as np
from assignments import assignments, count_assignments
from grid_populations import BLOCK_SD, EFFECT, ICC
from population import Population, cluster_sizes
from recording import Row, generator, run

import clusterate as cl

BLOCK_SIZES = {"blocks of ten": 10, "pairs": 2}
GROUP_SD = 0.2  # of each group's own level in each cluster, so that row-level groups are not perfectly correlated


def make_groups(clusters: int, block_size: int, level: str, groups: int, rng: np.random.Generator) -> Population:
    """Groups are equally likely and cut across blocks. Every row has the same effect, so the null is true."""
    cluster = np.repeat(np.arange(clusters), cluster_sizes(clusters, 0.5, rng))
    if level == "row":
        group = rng.integers(groups, size=len(cluster))
    else:
        group = rng.permutation(np.arange(clusters) % groups)[cluster]
    block = cluster // block_size
    control = BLOCK_SD * rng.normal(size=clusters // block_size)[block] + 0.5 * group
    control += np.sqrt(ICC) * rng.normal(size=clusters)[cluster] + np.sqrt(1 - ICC) * rng.normal(size=len(cluster))
    control += GROUP_SD * rng.normal(size=(clusters, groups))[cluster, group]
    return Population({"block": block, "cluster": cluster, "group": group}, control, control + EFFECT)


def measure(clusters: int, design: str, level: str, groups: int, trials: int) -> Row:
    cell: Row = {"clusters": clusters, "design": design, "level": level, "groups": groups}
    size, rng = BLOCK_SIZES[design], generator("subgroups", *cell.values())
    population = make_groups(clusters, size, level, groups, rng)
    blocks = [(size, size // 2)] * (clusters // size)
    draws = list(assignments(blocks, trials, rng))
    pvalues, limits, raised = np.full(len(draws), np.nan), np.full((len(draws), groups, 2), np.nan), 0
    for trial, assignment in enumerate(draws):
        try:
            table = cl.impact_table("y ~ treat | block / cluster", population.observe(assignment), by="group")
        except cl.ClusterateError:
            raised += 1
            continue
        effects = table.tidy()  # the first row is for everyone
        limits[trial] = np.column_stack([effects["ci_lower"], effects["ci_upper"]])[1:]
        pvalues[trial] = table.subgroup_tests()["pvalue"].iloc[0]
    # A subgroup can fall in one arm alone. Rates are among the results shown, and the rest are counted.
    tested, shown = ~np.isnan(pvalues), ~np.isnan(limits[..., 0])
    covered = (limits[..., 0] <= EFFECT) & (limits[..., 1] >= EFFECT)
    return cell | {
        "trials": len(draws),
        "exact": count_assignments(blocks) <= trials,
        "raised": raised,
        "no_test": int((~tested).sum()),
        "no_interval": int((~shown).sum()),
        "size": 100 * np.mean(pvalues[tested] <= 0.05),
        "coverage": 100 * covered.sum() / shown.sum(),
        "lowest_coverage": 100 * np.min(covered.sum(axis=0) / shown.sum(axis=0)),
    }


def study(trials: int) -> Iterator[Row]:
    return (measure(*cell, trials) for cell in itertools.product((20, 60), BLOCK_SIZES, ("row", "cluster"), (2, 3)))


if __name__ == "__main__":
    run(study, "subgroups", __doc__, trials=2000)
