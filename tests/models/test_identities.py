"""Special cases in which an estimator must equal a textbook test, or another estimator."""

import numpy as np
import pytest
from scipy import stats

import clusterate as cl
from tests import trials
from tests.reference.compare import inference

MODELS = [
    ("RatioATE", "large_blocks", ["z"]),
    ("FixedEffectsATE", "mixed", ["z"]),
    ("HajekATE", "mixed", ["z"]),
    ("HorvitzThompsonATE", "mixed", []),
    ("MatchedPairsATE", "pairs", ["z"]),
    ("ModelAssistedATE", "one_block", ["z"]),
]


def fit(model, data, covariates=(), cov_type="design", **options):
    return getattr(cl, model)(trials.formula(data, covariates), data, **options).fit(cov_type=cov_type)


def same(result):
    return pytest.approx(inference(result), rel=1e-8)


def collapse(data):
    """One row per cluster, in the order of the blocks."""
    clusters = data.groupby(["block", "cluster", "treat"], as_index=False)
    return clusters.agg(y=("y", "mean"), x=("x", "mean"), z=("z", "first"), N=("N", "first"), size=("y", "size"))


def arm_means(data):
    means = collapse(data)
    return [means.loc[means["treat"] == arm, "y"].to_numpy() for arm in (1, 0)]


def assert_is_t_test(result, test):
    got = result.tvalues["treat"], result.pvalues["treat"], result.df_inference["treat"]
    assert got == pytest.approx((test.statistic, test.pvalue, test.df), rel=1e-8)
    np.testing.assert_allclose(result.conf_int(0.1).loc["treat"], test.confidence_interval(0.9), rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "cov_type"),
    [
        ("HajekATE", "design_bm"),
        ("FixedEffectsATE", "design_bm"),
        ("FixedEffectsATE", "design"),
        ("RatioATE", "design"),
    ],
)
@pytest.mark.parametrize("design", ["pairs", "paired_rows"])
def test_equally_weighted_pairs_give_the_paired_t_test(design, model, cov_type):
    data = trials.named(design)
    assert_is_t_test(fit(model, data, cov_type=cov_type, estimand="cluster"), stats.ttest_rel(*arm_means(data)))


@pytest.mark.parametrize("cov_type", ["design", "design_bm"])
@pytest.mark.parametrize("model", ["RatioATE", "FixedEffectsATE", "HajekATE"])
def test_one_balanced_block_gives_the_two_sample_t_test(model, cov_type):
    data = trials.simulate([(6, 6)])
    assert_is_t_test(fit(model, data, cov_type=cov_type, estimand="cluster"), stats.ttest_ind(*arm_means(data)))


@pytest.mark.parametrize(
    ("model", "cov_type"),
    [("RatioATE", "design"), ("RatioATE", "CR2"), ("HajekATE", "design"), ("HorvitzThompsonATE", "design")],
)
def test_one_unbalanced_block_gives_welchs_statistic(model, cov_type):
    data = trials.named("rows")
    welch = stats.ttest_ind(*arm_means(data), equal_var=False)
    assert fit(model, data, cov_type=cov_type).tvalues["treat"] == pytest.approx(welch.statistic, rel=1e-8)


@pytest.mark.parametrize(("model", "design", "covariates"), MODELS)
def test_one_weighted_row_per_cluster_stands_for_its_rows(model, design, covariates):
    data = trials.named(design)
    for cov_type in ["design", "CR0", *(["design_bm"] if model in ("RatioATE", "FixedEffectsATE", "HajekATE") else [])]:
        collapsed = fit(model, collapse(data), covariates, cov_type, weights="size")
        assert inference(collapsed) == same(fit(model, data, covariates, cov_type))


@pytest.mark.parametrize(("model", "design", "covariates"), MODELS)
@pytest.mark.parametrize(
    ("options", "weights"), [({}, "size"), ({"estimand": "cluster"}, None), ({"cluster_size": "N"}, "N")]
)
def test_aggregate_is_the_fit_to_cluster_means(model, design, covariates, options, weights):
    data, covariates = trials.named(design), covariates and ["x", *covariates]
    aggregated = fit(model, data, covariates, aggregate=True, **options)
    assert inference(aggregated) == same(fit(model, collapse(data), covariates, weights=weights))


@pytest.mark.parametrize(("model", "design", "covariates"), MODELS)
def test_whole_number_weights_are_repeated_rows(model, design, covariates):
    data, covariates = trials.named(design), covariates and ["x", *covariates]
    data["copies"] = np.ceil(data["w"]).astype(int)
    repeated = data.loc[data.index.repeat(data["copies"])]
    assert inference(fit(model, data, covariates, weights="copies")) == same(fit(model, repeated, covariates))


@pytest.mark.parametrize("interact", [True, False])
@pytest.mark.parametrize("covariates", [[], ["z"]])
def test_su_ding_proposition_2(covariates, interact):
    data = trials.named("one_block")
    rows, averages = (
        fit("ModelAssistedATE", data, covariates, level=level, interact=interact) for level in ("individual", "average")
    )
    assert inference(rows) == same(averages)


def test_totals_are_averages_when_clusters_weigh_the_same():
    data = trials.named("one_block")
    totals, averages = (
        fit("ModelAssistedATE", data, ["x", "z"], level=level, estimand="cluster") for level in ("total", "average")
    )
    assert inference(totals) == same(averages)


def test_unadjusted_totals_are_horvitz_thompson():
    data = trials.named("one_block")
    totals = fit("ModelAssistedATE", data, cov_type="CR0", adjust_size=False)
    assert inference(totals) == same(fit("HorvitzThompsonATE", data, cov_type="CR0"))


@pytest.mark.parametrize("cov_type", ["CR0", "CR1", "CR2"])
def test_without_blocks_three_models_are_one_regression(cov_type):
    data, covariates = trials.named("one_block"), ["x", "z"]
    ratio = fit("RatioATE", data, covariates, cov_type, weights="w")
    ancova = fit("ModelAssistedATE", data, covariates, cov_type, weights="w", level="individual", interact=False)
    assert inference(ancova) == same(ratio)
    assert inference(fit("FixedEffectsATE", data, covariates, cov_type, weights="w")) == same(ratio)


def test_without_blocks_or_covariates_hajek_is_the_ratio_estimator():
    # Their design variances differ: one divides by each arm's weight, the other by its expectation.
    data = trials.named("one_block")
    hajek, ratio = (fit(model, data, cov_type="CR0", weights="w") for model in ("HajekATE", "RatioATE"))
    assert inference(hajek) == same(ratio)


@pytest.mark.parametrize("cov_type", ["CR0", "CR1", "CR2"])
def test_on_pairs_hajek_and_bai_are_one_regression(cov_type):
    data = trials.named("pairs")
    hajek, bai = (fit(model, data, cov_type=cov_type, weights="w") for model in ("HajekATE", "MatchedPairsATE"))
    assert inference(hajek) == same(bai)


def test_in_one_balanced_block_design_and_cr0_differ_by_schochets_factor():
    # His (10) and (11): the factor is m_t / (m_t - 1).
    data = trials.simulate([(6, 6)])
    design, cr0 = (fit("RatioATE", data, cov_type=c, weights="w").bse["treat"] for c in ("design", "CR0"))
    assert (design / cr0) ** 2 == pytest.approx(6 / 5)


def test_without_covariates_each_block_effect_is_that_blocks_own_fit():
    data = trials.named("large_blocks")
    table = fit("RatioATE", data, weights="w").block_effects().sort_values("block")
    alone = [inference(fit("RatioATE", rows, weights="w"))[:2] for _, rows in data.groupby("block")]
    np.testing.assert_allclose(table[["estimate", "std_err"]], alone, rtol=1e-8)


@pytest.mark.parametrize(("model", "design", "covariates"), MODELS)
def test_swapping_the_arms_changes_only_the_sign(model, design, covariates):
    data = trials.named(design)
    estimate, std_err, df = inference(fit(model, data.assign(treat=1 - data["treat"]), covariates, weights="w"))
    assert (-estimate, std_err, df) == same(fit(model, data, covariates, weights="w"))


@pytest.mark.parametrize(("model", "design", "covariates"), [m for m in MODELS if m[0] != "HorvitzThompsonATE"])
def test_adding_a_level_and_a_constant_effect_moves_only_the_estimate(model, design, covariates):
    data = trials.named(design)
    shifted = data.assign(y=data["y"] + 100 + 2.5 * data["treat"])
    estimate, std_err, df = inference(fit(model, shifted, covariates, weights="w"))
    assert (estimate - 2.5, std_err, df) == same(fit(model, data, covariates, weights="w"))
