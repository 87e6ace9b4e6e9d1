"""One fitted model: the estimators, their options and inputs, and what a result offers."""

from functools import partial
from itertools import product

import duckdb
import numpy as np
import polars as pl

import clusterate as cl
from tests import trials
from tests.compatibility.calls.data import BLOCKED, DESIGNS, lacking_an_arm, trial
from tests.compatibility.calls.values import fitted, inferred, randomized

# Each model, and a design that suits it.
MODELS = {
    "RatioATE": "large_blocks",
    "FixedEffectsATE": "mixed",
    "HajekATE": "mixed",
    "HorvitzThompsonATE": "mixed",
    "MatchedPairsATE": "many_pairs",
    "ModelAssistedATE": "one_block",
}
OPTIONS = {
    "weights": {"weights": "w"},
    "cluster": {"estimand": "cluster"},
    "block": {"estimand": "block", "weights": "w"},
    "cluster_size": {"cluster_size": "N"},
    "aggregate": {"aggregate": True},
    "control": {"control": 1},
}
ENGINES = {
    "pandas": lambda data: data,
    "polars": pl.from_pandas,
    "duckdb": duckdb.from_df,
    "lazy polars": lambda data: pl.from_pandas(data).lazy(),
}


def model(name, design, covariates=(), fit=None, **options):
    """Return the named model's fit to a design."""
    data = trial(design)
    return getattr(cl, name)(trials.formula(data, covariates), data, **options).fit(**(fit or {}))


def model_figures(*arguments, **options):
    """Return the figures of that fit."""
    return fitted(model(*arguments, **options))


def model_draws(*arguments):
    """Return the figures of that fit's randomization test."""
    return randomized(model(*arguments).randomization_test(0.2, n_resamples=99, rng=7))


def ate(design, covariates="x", outcome="y", **options):
    """Return the recommended fit to a design."""
    data = trial(design)
    formula = outcome + trials.formula(data, covariates).removeprefix("y")
    return cl.ate(formula, data, **options)


def ate_figures(*arguments, **options):
    """Return the figures of that fit."""
    return fitted(ate(*arguments, **options))


def estimator_calls():
    for design in DESIGNS:
        yield f"ate {design}", partial(ate_figures, design, "xz")
    designs = ("one_block", "large_blocks", "pairs", "blocked_rows", "three_arms_mixed")
    for name, design, covariates in product(MODELS, designs, ("", "xz")):
        yield f"{name} {design} {covariates}", partial(model_figures, name, design, covariates)
    for name, design in MODELS.items():
        covariates = "" if name == "HorvitzThompsonATE" else "x"
        for key, options in OPTIONS.items():
            yield f"{name} {key}", partial(model_figures, name, design, covariates, **options)
        yield f"{name} draws", partial(model_draws, name, design, covariates)
    for name, design, options in [
        ("RatioATE", "large_blocks", {"fit": {"covariate_df": "all", "r2_adjust": False}}),
        ("RatioATE", "large_blocks", {"fit": {"heterogeneity_bound": True}}),
        ("FixedEffectsATE", "mixed", {"fit": {"covariate_df": 1.5}}),
        ("MatchedPairsATE", "many_pairs", {"order_by": "z"}),
        ("MatchedPairsATE", "many_pairs", {"order_by": ["wc", "N"], "fit": {"cov_type": "PCVE"}}),
        ("ModelAssistedATE", "one_block", {"level": "individual"}),
        ("ModelAssistedATE", "one_block", {"level": "average", "interact": False}),
        ("ModelAssistedATE", "one_block", {"adjust_size": False}),
    ]:
        yield f"{name} {options}", partial(model_figures, name, design, "xz", **options)


def slope_calls():
    for options in [{"interact": True}, {"adjust_size": True}, {"interact": True, "adjust_size": True, "weights": "w"}]:
        for name in ("RatioATE", "HajekATE"):
            yield f"{name} {options}", partial(model_figures, name, "two_of_twelve", "xz", **options)
        for design in ("many_pairs", "three_arms_large"):
            yield f"ate {design} {options}", partial(ate_figures, design, **options)
    yield "adjust_size by cluster_size", partial(ate_figures, "two_of_twelve", adjust_size=True, cluster_size="N")
    yield "test with slopes by arm", partial(draws, "two_of_twelve", {"interact": True, "adjust_size": True}, rng=6)


def draws(design, fit=None, n_resamples=99, **options):
    """Return the figures of the recommended fit's randomization test."""
    return randomized(ate(design, **(fit or {})).randomization_test(n_resamples=n_resamples, **options))


def result_calls():
    yield "compare_crse", lambda: ate("three_arms_large").compare_crse(0.1)
    yield "conf_int", lambda: ate("mixed").conf_int(0.1)
    yield "block_effects", lambda: ate("two_of_twelve").block_effects()
    yield "block_effects of three arms", lambda: ate("three_arms_large").block_effects()
    yield "calibrated", lambda: inferred(ate("many_pairs").calibrated_test(0.3))
    yield "exact test", partial(draws, "odd_pairs", n_resamples=9999, alternative="greater")
    yield "test of rows", partial(draws, "blocked_rows", rng=1)
    yield "test of an arm", partial(draws, "three_arms", rng=2, arm=2)
    yield "test from a generator", lambda: draws("one_block", rng=np.random.default_rng(3))
    # So many blocks are shuffled in another way.
    yield "test of thousands of pairs", partial(draws, "thousands_of_pairs", n_resamples=19, rng=8)
    yield "compare", lambda: cl.compare({"a": ate("mixed"), "b": ate("three_arms")}, crse="CR2").tidy()
    yield "maketables", maketables_protocol


def maketables_protocol():
    """Return what maketables reads from a result."""
    result = ate("three_arms_large")
    return {
        "table": result.__maketables_coef_table__,
        "outcome": result.__maketables_depvar__,
        "statistics": [result.__maketables_stat__(key) for key in ("N", "n_clusters", "se_type")],
    }


def error_calls():
    for name, design in MODELS.items():
        yield f"{name} CR3", partial(model_figures, name, design, fit={"cov_type": "CR3"})
    yield "ate CR3", partial(ate_figures, "three_arms_large", "xz", cov_type="CR3", weights="w")
    yield "chosen cov_types", lambda: ate("two_of_twelve").compare_crse(0.1, cov_types=["CR3", "design", "CR1"])
    for design, options in [
        ("two_of_twelve", {}),
        ("many_pairs", {"weights": "w"}),
        ("three_arms_large", {"outcome": "passed"}),
        ("tiny_clusters", {}),
    ]:
        yield f"icc {design} {options}", partial(icc, design, **options)
    for design, options in [
        ("two_of_twelve", {"rng": 1}),
        ("two_of_twelve", {"rng": 20240101, "null": 0.5}),
        ("many_pairs", {"rng": 2}),
        ("blocked_rows", {"rng": 3}),
        ("three_arms_large", {"rng": 4, "arm": 2}),
    ]:
        yield f"bootstrap {design} {options}", partial(bootstrap, design, n_resamples=199, **options)
    yield "bootstrap of every sign", partial(bootstrap, "odd_pairs", n_resamples=2**14)
    yield "bootstrap from a generator", lambda: bootstrap("one_block", rng=np.random.default_rng(5))


def icc(design, **options):
    """Return the ICC, and its limits at two levels."""
    result = ate(design, **options)
    return [[float(found), found.ci_lower, found.ci_upper] for found in (result.icc(), result.icc(0.2))]


def bootstrap(design, **options):
    """Return the figures of the wild cluster bootstrap."""
    test = ate(design).wild_bootstrap_test(**options)
    return inferred(test) | {"null": test.null, "exact": test.exact, "n_draws": test.n_draws, "seed": test.seed}


def relative(design, scale, **options):
    """Return the figures of a ratio, and the adjusted means that it divides."""
    difference = ate(design, **options)
    ratio = difference.relative(scale)
    return fitted(ratio) | {"means": difference.adjusted_means(), "covariance": ratio.cov_params()}


def ratio_calls():
    for design, scale in product(("two_of_twelve", "many_pairs", "three_arms_large"), ("ratio", "odds_ratio")):
        yield f"{scale} {design}", partial(relative, design, scale, outcome="passed")
    for options in [
        {"outcome": "I(passed / w)", "weights": "w"},
        {"outcome": "y", "interact": True, "adjust_size": True},
        {"outcome": "passed", "cov_type": "CR2", "estimand": "cluster"},
    ]:
        yield f"ratio {options}", partial(relative, "two_of_twelve", "ratio", **options)
    yield "ratio by default", lambda: ate("one_block", outcome="passed").relative().tidy()


def contrasts(result, hypotheses):
    """Return the covariance of a fit's effects, and each test of them."""
    each = result.t_test(hypotheses)
    return {
        "covariance": result.cov_params(),
        "each": each.tidy(0.1),
        "pvalue": each.pvalue,
        "joint": joint(result.wald_test(hypotheses)),
        "no effect": joint(result.wald_test()),
        "pairwise": {str(adjust): result.pairwise(adjust).tidy() for adjust in (None, "holm", "bh")},
    }


def joint(test):
    """Return a Wald test's figures. Its hypothesis is in words, so only that column's place is kept."""
    table = test.tidy()
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "columns": list(table.columns),
        "tidy": table.drop(columns="hypothesis"),
    }


def contrast_calls():
    text = "treat[T.1] - treat[T.2], (treat[T.1] + treat[T.2]) / 2 = 0.5"
    for form, hypotheses in {
        "text": text,
        "a list": ["treat[T.2] = 1", "2 * treat[T.1] - treat[T.2]"],
        "a matrix": [[1, -1]],
        "a matrix and values": ([[1, 0], [1, 1]], [0.2, 1]),
        "a dict": {"Gap": "treat[T.2] - treat[T.1]"},
    }.items():
        yield f"contrasts from {form}", lambda given=hypotheses: contrasts(ate("three_arms_large"), given)
    for cov_type in ("design", "CR1", "CR2", "CR3"):
        fit = partial(ate, "three_arms_large", cov_type=cov_type, weights="w")
        yield f"contrasts {cov_type}", lambda fit=fit: contrasts(fit(), text)
    for name, design in [
        ("HajekATE", "three_arms_mixed"),
        ("FixedEffectsATE", "three_arms_blocked"),
        ("HorvitzThompsonATE", "three_arms_blocked"),
        ("ModelAssistedATE", "three_arms"),
    ]:
        fit = partial(model, name, design)
        yield f"contrasts {name}", lambda fit=fit: contrasts(fit(), text)
    logs = "treat[T.1] - treat[T.2], treat[T.1] = log(1.1)"
    yield "contrasts of ratios", lambda: contrasts(ate("three_arms_large", outcome="passed").relative(), logs)
    yield "contrasts of one effect", lambda: contrasts(ate("many_pairs"), "treat = 0.1")


def from_engine(engine, missing):
    """Return the figures of a fit to a table with gaps, held by this engine."""
    data = ENGINES[engine](trial("two_of_twelve"))
    return fitted(cl.ate("y_gaps ~ arm + x_gaps + sex * z | block / cluster", data, missing=missing, weights="w"))


def incomplete(design, choice):
    """Return the figures of a fit to a trial in which one block lacks an arm."""
    return fitted(cl.ate(BLOCKED, lacking_an_arm(design), incomplete_blocks=choice))


def block_kept(design):
    """Return the figures of a fit by fixed effects that keeps such a block."""
    return fitted(cl.FixedEffectsATE(BLOCKED, lacking_an_arm(design), incomplete_blocks="keep").fit())


def input_calls():
    for formula in [
        "y ~ arm + sex * x + C(N > 20) | block / cluster",
        "I(y > 2) ~ I(arm == 'books') + np.log(w) + poly(x, 2) | block:region / cluster",
        "y ~ treat + sex:x + bs(w, df=4) + C(region, Treatment('south')) | cluster",
        "y ~ treat + x + I(2 * x) + block | block / cluster",
    ]:
        yield f"formula {formula}", lambda formula=formula: fitted(cl.ate(formula, trial("two_of_twelve")))
    for engine, missing in product(ENGINES, ("drop", "impute", "raise")):
        yield f"{engine} {missing}", partial(from_engine, engine, missing)
    for choice in ("raise", "drop"):
        yield f"incomplete {choice}", partial(incomplete, "mixed", choice)
    for design in ("mixed", "three_arms_mixed"):
        yield f"incomplete keep {design}", partial(block_kept, design)
    yield "incomplete keep of lost outcomes", lost_outcomes


def lost_outcomes():
    """Return the figures of a fit that keeps a block whose treated cluster has no outcomes."""
    data = trial("mixed")
    data["y"] = data["y"].mask((data["block"] == 0) & (data["treat"] == 1))
    result = cl.ate(BLOCKED, data, incomplete_blocks="keep")
    return fitted(result) | {"test": randomized(result.randomization_test(n_resamples=99, rng=1))}


def calls():
    yield from estimator_calls()
    yield from slope_calls()
    yield from result_calls()
    yield from error_calls()
    yield from ratio_calls()
    yield from contrast_calls()
    yield from input_calls()
