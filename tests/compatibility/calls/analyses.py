"""Analyses of a whole trial: tables of impacts, balance, compliers, and the choice of estimator and covariates."""

from functools import partial

import numpy as np

import clusterate as cl
from tests.compatibility.calls.data import lacking_an_arm, trial
from tests.compatibility.calls.values import fitted, randomized


def impacts(design, formula="y_gaps + passed ~ treat + x | block / cluster", **options):
    """Return an impact table's effects and standard errors, and how any subgroups differ."""
    table = cl.impact_table(formula, trial(design), **options)
    has_subgroups = "by" in options
    return {
        "tidy": table.tidy(),
        "tests": table.subgroup_tests() if has_subgroups else None,
        "differences": table.subgroup_differences(0.1) if has_subgroups else None,
        "errors": table.compare_crse()[["subgroup", "cov_type", "std_err"]],
    }


def impact_calls():
    yield "impacts", partial(impacts, "three_arms_large", adjust="bh", weights="w")
    yield "impacts by row", partial(impacts, "two_of_twelve", by="sex", adjust="holm", estimand="cluster")
    yield "impacts by cluster", partial(impacts, "two_of_twelve", by="region")
    yield "impacts of pairs", partial(impacts, "many_pairs", by="sex", estimator="matched_pairs")
    yield "impacts by fixed effects", partial(impacts, "mixed", by="sex", estimator="fixed_effects", cov_type="CR1")
    formulas = ["y_gaps ~ treat + x | block / cluster", "passed ~ treat + z | block / cluster"]
    yield "impacts of formulas", partial(impacts, "two_of_twelve", formulas, adjust="holm")
    passed = "passed ~ treat + x | block / cluster"
    for design, options in [
        ("two_of_twelve", {"scale": "ratio", "by": "sex"}),
        ("three_arms_large", {"scale": "odds_ratio", "adjust": "bh"}),
        ("two_of_twelve", {"by": ["sex", "x > -1"], "adjust": "bh"}),
        ("two_of_twelve", {"by": "sex:I(w > 1.5)"}),
        ("two_of_twelve", {"by": "pd.qcut(w, 3, labels=False)"}),
        ("three_arms_large", {"by": "sex", "interact": True, "adjust_size": True}),
        ("two_of_twelve", {"by": "region", "weights": "w", "cov_type": "CR2"}),
        ("two_of_twelve", {"by": "sex", "cov_type": "CR3"}),
        ("many_pairs", {"by": "sex", "estimator": "matched_pairs", "order_by": "z"}),
        ("many_pairs", {"by": "N > 15", "estimator": "fixed_effects", "incomplete_blocks": "drop"}),
        ("many_pairs", {"by": "N > 15", "estimator": "fixed_effects", "incomplete_blocks": "keep"}),
    ]:
        yield f"impacts {design} {options}", partial(impacts, design, passed, **options)


def balanced(data, formula, **options):
    """Return a balance table's differences, joint test and attrition."""
    table = cl.balance(formula, data(), n_resamples=199, rng=5, **options)
    return {"tidy": table.tidy(), "joint": table.joint_test(), "attrition": table.attrition()}


def balance_calls():
    for name, design, formula, options in [
        ("balance", "two_of_twelve", "y_gaps ~ treat + x_gaps + z + sex + x:z | block / cluster", {}),
        ("balance of arms", "three_arms_mixed", "x + C(region) ~ arm | block / cluster", {"weights": "w"}),
        ("balance of rows", "blocked_rows", "y ~ treat + x + z | block / 1", {}),
    ]:
        yield name, partial(balanced, partial(trial, design), formula, **options)
    lacking = partial(lacking_an_arm, "mixed")
    formula = "y_gaps ~ treat + x | block / cluster"
    yield "balance with a block kept", partial(balanced, lacking, formula, incomplete_blocks="keep")


def compliers(design, **options):
    """Return the complier effect, the effect on receipt, and the tests of the first."""
    result = cl.cace("y ~ treat + x | block / cluster", trial(design), received="took", **options)
    return {
        "effect": fitted(result),
        "receipt": fitted(result.receipt),
        "test": randomized(result.randomization_test(n_resamples=99, rng=4)),
        "covariance": result.cov_params(),
        "contrast": result.t_test("treat = 1").tidy(),
        "joint": result.wald_test().pvalue,
        "pairwise": result.pairwise().tidy(),
        "icc": float(result.icc()),
    }


def estimators(design, **options):
    """Return each estimator's effect, and the names of those left out."""
    table = cl.compare_estimators("y ~ treat | block / cluster", trial(design), **options)
    return {"tidy": table.tidy().drop(columns="estimand"), "excluded": list(table.excluded)}


def lasso(**options):
    """Return the formula that the lasso chooses."""
    wide = cl.datasets.simulate_trial(n_covariates=6, mean_size=8, icc=0.4, rng=1)
    wide["g"] = np.array(["a", "b", "c"])[wide["cluster"] % 3]
    wide["x3"] = wide["x3"].mask(wide.index % 9 == 0)
    wide["y"] += (wide["g"] == "b") + wide["x2"].where(wide["g"] == "c", 0)
    return cl.select_covariates("y ~ treat + x1 + x2 + x3 + x4 + g + x5:x6 | block / cluster", wide, **options)


def lasso_by_seed(n_blocks, clusters_per_block):
    """Return the formula that each seed chooses among weak predictors, where the folds decide the choice."""
    design = {"n_blocks": n_blocks, "clusters_per_block": clusters_per_block}
    data = cl.datasets.simulate_trial(n_covariates=6, mean_size=4, icc=0.4, rng=2, **design)
    data["y"] += 0.3 * (data["x3"] + data["x4"] + data["x5"] + data["x6"])
    formula = "y ~ treat + x1 + x2 + x3 + x4 + x5 + x6 | block / cluster"
    return [cl.select_covariates(formula, data, n_folds=3, rng=seed) for seed in range(5)]


def calls():
    yield "lasso in folds of blocks", partial(lasso_by_seed, 10, 4)
    yield "lasso in folds of clusters", partial(lasso_by_seed, 2, 20)
    yield from impact_calls()
    yield from balance_calls()
    yield "cace", partial(compliers, "two_of_twelve")
    yield "cace of pairs", partial(compliers, "many_pairs", estimator="matched_pairs", order_by="z")
    yield "cace by hajek", partial(compliers, "mixed", weights="w", cov_type="CR2")
    yield "estimators of pairs", partial(estimators, "many_pairs", order_by="z")
    yield "estimators of one block", partial(estimators, "one_block", cov_type="CR2")
    for options in ({}, {"interactions": True, "rng": 3}, {"missing": "impute", "n_folds": 3}):
        yield f"lasso {options}", partial(lasso, **options)
