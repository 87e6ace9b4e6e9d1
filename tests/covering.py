"""A few cases in which every level of each option meets every level of each other option."""

from itertools import combinations, product

import numpy as np


def pairs_of(case):
    return set(combinations(case.items(), 2))


def all_pairs(options):
    return [
        ((first, a), (second, b))
        for first, second in combinations(options, 2)
        for a, b in product(options[first], options[second])
    ]


def cover(options, cost, costly, seed=0, n_tries=30):
    """Greedily meet each pair of levels in a case of the lowest cost that the pair allows.

    `cost` takes a case, and reads only the options in `costly`. Only their levels are crossed in full.
    """
    rng = np.random.default_rng(seed)
    names = [name for name in options if name in costly]
    cores = [dict(zip(names, levels, strict=True)) for levels in product(*(options[name] for name in names))]
    costs = np.array([cost(core) for core in cores])
    has = {
        (name, level): np.array([core.get(name, level) == level for core in cores])
        for name, levels in options.items()
        for level in levels
    }
    lowest = {(a, b): costs[has[a] & has[b]].min() for a, b in all_pairs(options)}
    left, cases = dict(lowest), []

    def newly_met(case):
        price = cost(case)
        return [pair for pair in pairs_of(case) if left.get(pair) == price]

    def draw(pair):
        a, b = pair
        core = cores[rng.choice(np.flatnonzero(has[a] & has[b] & (costs == lowest[pair])))]
        return {name: levels[rng.integers(len(levels))] for name, levels in options.items()} | core | dict(pair)

    while left:
        cases.append(max((draw(next(iter(left))) for _ in range(n_tries)), key=lambda case: len(newly_met(case))))
        for pair in newly_met(cases[-1]):
            del left[pair]
    return cases
