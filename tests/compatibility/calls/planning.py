"""Before the trial: assignment, matching, constrained randomization, power and simulated data."""

import hashlib
from functools import partial

import numpy as np

import clusterate as cl
from tests.compatibility.calls.data import named_roster, roster, trial
from tests.compatibility.calls.figures import Printed

SEEDS = (0, 1, 2, 20240101)
IN_DISTRICTS = {"cluster": "id", "block": "district"}


def assigned(seed, options):
    """Return each school's arm."""
    return list(cl.assign(roster(), rng=seed, **options))


def assigned_by_seed(**options):
    """Return the schools' arms under each seed, and under a generator."""
    seeds = [*SEEDS, np.random.default_rng(5)]
    return [list(cl.assign(named_roster(), rng=seed, **options)) for seed in seeds]


def assign_calls():
    for options in [
        {},
        {"cluster": "id"},
        {"cluster": "id", "block": "district"},
        {"cluster": ["district", "id"], "block": "district", "arms": 3},
        {"block": "district", "arms": ["control", "a", "b"], "shares": [2, 1, 1]},
    ]:
        for seed in (0, 20240101):
            yield f"assign {options} {seed}", partial(assigned, seed, options)
    yield "assign people", lambda: list(cl.assign(trial("mixed"), cluster="cluster", block="block", rng=1))
    shares = {"east": [1, 1], "north": [2, 1], "south": [1, 3], "west": [3, 2]}
    crossed = {(district, kind): [1, 1] for district in shares for kind in ("town", "village", "city")}
    crossed["east", "town"] = [1, 2]
    for name, options in {
        "even leftovers": {"block": "district", "leftovers": "even"},
        "even leftovers of four arms": {"block": "district", "leftovers": "even", "arms": 4},
        "even leftovers of shares": {"block": "district", "leftovers": "even", "arms": 3, "shares": [3, 2, 1]},
        "even leftovers and no blocks": {"leftovers": "even", "arms": 4},
        "shares by block": {"block": "district", "shares": shares},
        "shares by block and even leftovers": {"block": "district", "shares": shares, "leftovers": "even"},
        "shares by crossed blocks": {"block": ["district", "kind"], "shares": crossed},
        "small blocks": {"block": "stratum"},
        "pooled blocks": {"block": "stratum", "small_blocks": "pool"},
        "pooled blocks and even leftovers": {"block": "stratum", "small_blocks": "pool", "leftovers": "even"},
    }.items():
        yield f"assign with {name}", partial(assigned_by_seed, cluster="id", **options)
    for options in [{"on": "a"}, {"on": ["a", "b"], "cluster": "id"}, {"on": ["a", "b"], "block": "district"}]:
        yield f"match {options}", lambda options=options: list(cl.match_pairs(roster(), **options))


def listed(frame):
    """Return a set's headings, its first rows, and a checksum of all its rows in their order."""
    rows = [",".join(map(str, row)) for row in frame.to_numpy().tolist()]
    checksum = hashlib.sha256("\n".join(rows).encode()).hexdigest()
    return {"headings": list(frame.columns), "n_rows": len(rows), "first": rows[:3], "checksum": checksum}


def constrained(data, design, **options):
    """Return a balanced set, its summary, and what each seed draws from the set and from its frame."""
    allowed = cl.balanced_assignments(data, **design, **options)
    frame = allowed.to_frame()
    return {
        "length": len(allowed),
        "cutoff": allowed.cutoff,
        "set": listed(frame),
        "summary": Printed(allowed.summary().as_csv()),
        "draws": [list(cl.assign(data, assignments=allowed, rng=seed, **design)) for seed in SEEDS],
        "draw from the frame": list(cl.assign(data, assignments=frame, rng=3, **design)),
    }


def constrained_schools(n_schools, design, **options):
    """Return those figures for the roster's first schools."""
    return constrained(named_roster().head(n_schools), design, **options)


def constrained_calls():
    alone = {"cluster": "id"}
    shares = {"east": [2, 1], "north": [1, 1], "south": [1, 2], "west": [1, 1]}
    for name, n_schools, design, options in [
        ("enumerated", 12, alone, {"on": ["a", "b"], "rng": 1}),
        ("enumerated in blocks", 16, IN_DISTRICTS, {"on": ["a", "kind"], "keep": 0.05, "rng": 2}),
        ("enumerated with ties", 10, alone, {"on": "kind", "keep": 0.2, "rng": 3}),
        ("enumerated with shares", 13, alone, {"on": "b", "arms": ["usual", "new"], "shares": [2, 1], "rng": 4}),
        ("sampled", 30, alone, {"on": ["a", "b"], "n_candidates": 500, "rng": 5}),
        ("sampled in blocks", 30, IN_DISTRICTS, {"on": ["a", "b", "kind"], "n_candidates": 500, "rng": 6}),
        ("sampled with shares", 30, IN_DISTRICTS, {"on": "a", "shares": shares, "n_candidates": 500, "rng": 7}),
        ("sampled by default", 30, IN_DISTRICTS, {"on": ["a", "b"], "keep": 0.002, "rng": 8}),
    ]:
        yield f"balanced {name}", partial(constrained_schools, n_schools, design, **options)
    design = {"cluster": "cluster", "block": "block"}
    options = {"on": ["x_gaps", "sex"], "n_candidates": 300}
    yield "balanced people", lambda: constrained(trial("mixed"), design, rng=np.random.default_rng(9), **options)


def power(**options):
    """Return the solution, each method's row, and the printed figures."""
    plan = cl.power(**options)
    return {
        "solution": [plan.effect, plan.n_clusters, plan.power, plan.mc_error],
        "tidy": plan.tidy(),
        "summary": Printed(plan.summary().as_csv()),
    }


def formula_calls():
    for name, plan in {
        "means": {"mean_size": 20},
        "unequal arms": {"mean_size": 20, "size_cv": 0.6, "treated_share": 1 / 3, "sd": 0.5, "alpha": 0.1},
        "covariates": {"mean_size": 20, "r2_within": 0.3, "r2_between": 0.5, "n_cluster_covariates": 2},
        "pairs": {"mean_size": 20, "clusters_per_block": 2, "alternative": "greater"},
        "blocks": {"mean_size": 20, "clusters_per_block": 6, "size_cv": 0.5, "block_sd": 0.4},
        "risks": {"mean_size": 30, "control_rate": 0.3},
        "risks in blocks": {"mean_size": 30, "control_rate": 0.3, "clusters_per_block": 4, "block_sd": 0.1},
    }.items():
        for unknown in ("effect", "n_clusters", "power"):
            given = {"effect": 0.2, "n_clusters": 24, "power": 0.8}
            del given[unknown]
            yield f"power formula: {unknown} for {name}", partial(power, method="formula", icc=0.1, **plan, **given)
    fall = {"n_clusters": 30, "power": 0.9, "mean_size": 25, "control_rate": 0.4, "alternative": "less"}
    yield "power formula: a fall", partial(power, method="formula", icc=0.05, **fall)
    yield "power formula: sizes", partial(power, method="formula", icc=0.05, power=0.8, sizes=[9, 14, 30, 22, 41, 17])


def simulation_calls():
    covariates = {"r2_within": 0.3, "r2_between": 0.4, "n_cluster_covariates": 1}
    pairs = {"clusters_per_block": 2, "size_cv": 0.6, "block_sd": 0.5}
    risks = {"mean_size": 20, "control_rate": 0.3}
    blocks = [[9, 14, 30, 22], [41, 17, 12, 25, 8], [19, 33, 11]]
    for name, options in {
        "power": {"effect": 0.6, "n_clusters": 12, "mean_size": 15.5, "size_cv": 0.5, "treated_share": 1 / 3},
        "effect in pairs": {"power": 0.8, "n_clusters": 16, "mean_size": 20, "rng": 1, **pairs, **covariates},
        "n_clusters": {"effect": 1.6, "sd": 2, "power": 0.8, "mean_size": 20, "alpha": 0.1, "rng": 20240101},
        "power for a fall": {"effect": -0.15, "n_clusters": 16, "alternative": "less", "size_cv": 0.4, **risks},
        "effect on risks": {"power": 0.8, "n_clusters": 20, "rng": 2, **risks},
        "sizes in blocks": {"effect": 0.7, "sizes": blocks, "block_sd": 0.3, "rng": 3},
    }.items():
        yield f"power simulation: {name}", partial(power, icc=0.1, **options)
    known = {"power": 0.8, "icc": 0.05, "sizes": [9, 14, 30, 22, 41, 17, 12, 25]}
    yield "power simulation: sizes and a generator", lambda: power(rng=np.random.default_rng(4), **known)


def power_inputs(design, **options):
    """Return the estimated arguments of power, with their names in a list so that none can be added."""
    inputs = cl.power_inputs(trial(design), cluster="cluster", **options)
    return {"names": sorted(inputs), "inputs": inputs}


def input_calls():
    for design, options in [
        ("mixed", {}),
        ("mixed", {"block": "block", "same_clusters": True}),
        ("one_block", {"outcome": "y", "same_clusters": True}),
        ("two_of_twelve", {"outcome": "y_gaps", "covariates": ["x_gaps", "z", "sex"], "treatment": "treat"}),
        ("many_pairs", {"outcome": "y", "block": "block", "covariates": "x"}),
        ("three_arms_large", {"outcome": "passed", "block": "block", "treatment": "arm", "control": "cash"}),
    ]:
        yield f"power_inputs {design} {options}", partial(power_inputs, design, **options)


def calls():
    yield from assign_calls()
    yield from constrained_calls()
    yield from formula_calls()
    yield from simulation_calls()
    yield from input_calls()
    yield "osnap", cl.datasets.load_osnap
    yield "simulated", lambda: cl.datasets.simulate_trial().iloc[::200]
    yield "simulated small", lambda: cl.datasets.simulate_trial(n_blocks=2, clusters_per_block=3, mean_size=2, rng=9)
