"""Under "keep", HajekATE has every cluster that was randomized, and the other estimators those with data."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.analyses.test_impact_table import hajek_subgroup
from tests.reference.compare import inference, literal
from tests.trials import formula, simulate

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")

FORMULA = "y ~ treat + x | block / cluster"
KEEP = {"incomplete_blocks": "keep"}
INFERENCE = ["estimate", "std_err", "df"]
WEIGHTINGS = [{}, {"weights": "w"}, {"estimand": "cluster"}, {"estimand": "block"}, {"cluster_size": "N"}]


def first_clusters(data, cells):
    """Whether each row is in the first cluster of one of these (block, arm) cells."""
    first = data.groupby(["block", "treat"])["cluster"].min()
    return data["cluster"].isin(first.loc[cells])


def without_outcomes(data, is_lost):
    return data.assign(y=data["y"].mask(is_lost))


def in_duckdb(data):
    return pytest.importorskip("duckdb").from_df(data)


WHOLE = simulate([(2, 1)] * 6 + [(3, 2), (1, 3), (1, 1)])
IN_COMPLETE_BLOCKS = first_clusters(WHOLE, [(0, 0), (1, 0), (6, 1), (7, 1)])
IS_LOST = IN_COMPLETE_BLOCKS | first_clusters(WHOLE, [(2, 1), (8, 0)])
LOST = without_outcomes(WHOLE, IS_LOST)


def test_the_arms_totals_are_unbiased_over_all_assignments():
    """One block in two loses a cluster, and has the outcome 1. Over the assignments, each arm has its true share."""
    block = np.repeat(np.arange(4), 3)
    is_lost = np.isin(np.arange(12), [0, 3])
    y = np.where(is_lost, np.nan, block < 2)
    means = []
    for slots in itertools.product(range(3), range(3)):
        treat = np.isin(np.arange(12), [slots[0], 3 + slots[1], 6, 9]) * 1
        data = pd.DataFrame({"block": block, "treat": treat, "y": y})
        result = cl.ate("y ~ treat | block / 1", data, cov_type="CR0", **KEEP)
        means.append(result.adjusted_means()[["control_mean", "treated_mean"]].iloc[0])
    # The complete blocks have a total weight of 6 in each arm, and the outcome 0.
    totals = 6 * np.array(means) / (1 - np.array(means))
    assert totals.mean(axis=0) == pytest.approx([4, 4])


@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR1", "CR2"])
@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("is_lost", [IS_LOST, IN_COMPLETE_BLOCKS], ids=["some incomplete", "all complete"])
def test_hajek_has_the_probabilities_of_the_design(cov_type, weighting, is_lost):
    result = cl.ate(FORMULA, without_outcomes(WHOLE, is_lost), cov_type=cov_type, **KEEP, **weighting)
    estimate, variance, df, *_ = hajek_subgroup(WHOLE, ~is_lost, ["x"], cov_type, **weighting)
    assert inference(result) == pytest.approx((estimate, np.sqrt(variance), df))
    assert (result.nobs, result.n_clusters) == ((~is_lost).sum(), WHOLE["cluster"][~is_lost].nunique())


def test_cr3_leaves_out_each_cluster_at_the_probabilities_of_the_design():
    weightless = WHOLE.assign(w=np.where(IS_LOST, 1e-13, 1))
    _, std_err, _ = literal("HajekATE", weightless, ["x"], weights="w").inference("CR3")
    assert cl.ate(FORMULA, LOST, cov_type="CR3", **KEEP).bse["treat"] == pytest.approx(std_err)


@pytest.mark.parametrize("engine", [pd.DataFrame, lambda data: pl.from_pandas(data).lazy(), in_duckdb])
@pytest.mark.parametrize(
    ("option", "column", "value"), [("weights", "w", 0), ("weights", "w", np.nan), ("cluster_size", "N", np.nan)]
)
@pytest.mark.parametrize("data", [WHOLE, LOST], ids=["with outcomes", "without"])
def test_a_cluster_without_weight_was_randomized_too(engine, option, column, value, data):
    data = data.assign(**{column: data[column].mask(IS_LOST, value)})
    result = cl.ate(FORMULA, engine(data), **KEEP, **{option: column})
    estimate, variance, df, *_ = hajek_subgroup(WHOLE, ~IS_LOST, ["x"], "design_bm", **{option: column})
    assert inference(result) == pytest.approx((estimate, np.sqrt(variance), df))
    assert result.n_clusters == 23


def test_a_row_without_weight_was_randomized_too():
    whole = simulate([(2, 1)] * 8, sizes=(1, 1))
    is_lost = first_clusters(whole, [(0, 0), (1, 1), (2, 0)])
    result = cl.ate(formula(whole), whole.assign(w=whole["w"].mask(is_lost, 0)), weights="w", **KEEP)
    estimate, variance, df, *_ = hajek_subgroup(whole, ~is_lost, [], "design_bm", weights="w")
    assert inference(result) == pytest.approx((estimate, np.sqrt(variance), df))


@pytest.mark.parametrize("engine", [pd.DataFrame, lambda data: pl.from_pandas(data).lazy()])
@pytest.mark.parametrize("column", ["y", "w"])
def test_subgroups_of_several_arms(engine, column):
    whole = simulate([(2, 1, 1)] * 7 + [(3, 2, 2)], sizes=(3, 7))
    whole["half"] = whole.groupby("cluster").cumcount() % 2
    is_lost = first_clusters(whole, [(0, 0), (1, 0), (2, 1), (3, 2), (7, 2)])
    data = whole.assign(**{column: whole[column].mask(is_lost)})
    found = cl.impact_table(FORMULA, engine(data), by="half", weights="w", **KEEP).tidy()
    for row in found.itertuples():
        is_member = ~is_lost
        if row.subgroup in ("0", "1"):
            is_member &= whole["half"] == int(row.subgroup)
        arm = int(row.term[-2])
        estimate, variance, df, *_ = hajek_subgroup(whole, is_member, ["x"], "design_bm", arm=arm, weights="w")
        assert (row.estimate, row.std_err, row.df) == pytest.approx((estimate, np.sqrt(variance), df))
        assert row.n_clusters_treated == whole["cluster"][is_member & (whole["treat"] == arm)].nunique()
    assert len(found) == 6


@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR1"])
def test_a_contrast_of_two_arms_is_a_change_of_control(cov_type):
    whole = simulate([(1, 2, 1)] * 7 + [(2, 3, 2)])
    is_lost = first_clusters(whole, [(0, 0), (1, 1), (2, 1), (3, 2), (7, 2)])
    result = cl.ate(formula(whole), without_outcomes(whole, is_lost), cov_type=cov_type, **KEEP)
    relabelled = whole.assign(treat=whole["treat"].map({1: 0, 2: 1, 0: 2}))
    estimate, variance, df, *_ = hajek_subgroup(relabelled, ~is_lost, [], cov_type)
    found = result.t_test([-1, 1]).tidy().loc[0, INFERENCE]
    assert found.tolist() == pytest.approx([estimate, np.sqrt(variance), df])


def test_compliers_ratios_and_balance():
    whole = WHOLE.assign(took=WHOLE["treat"] * (WHOLE["w"] > 0.9))
    data = without_outcomes(whole, IS_LOST)

    def effect_on(column, covariates):
        return hajek_subgroup(whole.assign(y=whole[column]), ~IS_LOST, covariates, "design")[0]

    compliers = cl.cace(FORMULA, data, received="took", **KEEP)
    assert compliers.params["treat"] == pytest.approx(effect_on("y", ["x"]) / effect_on("took", ["x"]))

    weightless = whole.assign(w=np.where(IS_LOST, 1e-13, 1), y=whole["y"] + 10)
    ratio = cl.ate(FORMULA, data.assign(y=data["y"] + 10), **KEEP).relative()
    expected = literal("HajekATE", weightless, ["x"], weights="w", scale="ratio")
    assert ratio.params["treat"] == pytest.approx(np.exp(expected.estimate))

    balance = cl.balance(FORMULA, whole.assign(x=whole["x"].mask(IS_LOST)), n_resamples=9, rng=0, **KEEP)
    assert balance.tidy()["estimate"][0] == pytest.approx(effect_on("x", []))


def test_the_randomization_test_moves_lost_clusters_too():
    whole = simulate([(2, 1)] * 4)
    is_lost = first_clusters(whole, [(0, 0), (1, 1)])
    statistics = []
    for treated in itertools.product(*(range(3 * block, 3 * block + 3) for block in range(4))):
        drawn = whole.assign(treat=whole["cluster"].isin(treated) * 1)
        estimate, variance, *_ = hajek_subgroup(drawn, ~is_lost, [], "design")
        statistics.append(estimate / np.sqrt(variance))
    test = cl.ate(formula(whole), without_outcomes(whole, is_lost), **KEEP).randomization_test()
    assert np.sort(test.null_distribution) == pytest.approx(np.sort(statistics))


def test_the_printed_counts_are_of_clusters_with_data():
    summary = " ".join(cl.ate(FORMULA, LOST, **KEEP).summary().as_text().split())
    for arm, rows in LOST.dropna().groupby("treat"):
        assert f"{arm}{' (control)' if arm == 0 else ''} {rows['cluster'].nunique()} {len(rows)} " in summary
    assert "29 clusters (cluster) randomized" in summary
    assert "Lost clusters stay in the design. That biases the estimate if one arm lost more" in summary
    report = " ".join(cl.report(FORMULA, LOST, **KEEP).as_text().split())
    assert "The data hold 29 clusters" in report
    assert "; 23 were analysed" in report


@pytest.mark.parametrize("weighting", [{}, {"estimand": "block"}])
@pytest.mark.parametrize(
    ("model", "blocks", "covariates"),
    [
        ("RatioATE", [(4, 3, 3), (3, 4, 3)], ["x"]),
        ("RatioATE", [(2, 1, 1), (1, 2, 1)] + [(1, 1, 1)] * 5, []),
        ("FixedEffectsATE", [(2, 1, 1), (3, 4, 3), (1, 1, 2)], ["x"]),
        ("HorvitzThompsonATE", [(2, 1, 1), (3, 4, 3), (1, 1, 2)], []),
        ("MatchedPairsATE", [(2, 1), (1, 2)] + [(1, 1)] * 5, ["x"]),
        ("ModelAssistedATE", [(8, 8, 7)], ["x"]),
    ],
)
def test_the_other_estimators_fit_the_clusters_with_data(model, blocks, covariates, weighting):
    whole = simulate(blocks)
    is_lost = first_clusters(whole, [(0, 0), (min(1, len(blocks) - 1), 1)])
    written = f"y ~ {' + '.join(['treat', *covariates])} | block / cluster"
    kept = getattr(cl, model)(written, without_outcomes(whole, is_lost), **KEEP, **weighting)
    deleted = getattr(cl, model)(written, whole[~is_lost], **weighting)
    expected = literal(model, whole[~is_lost], covariates, **weighting).inference()
    assert kept.fit().tidy().loc[0, INFERENCE].tolist() == pytest.approx(expected)
    for cov_type in deleted.fit().compare_crse()["cov_type"].unique():
        pd.testing.assert_frame_equal(kept.fit(cov_type).pairwise().tidy(), deleted.fit(cov_type).pairwise().tidy())
    tests = [each.fit().randomization_test(arm=1, n_resamples=99, rng=0) for each in (kept, deleted)]
    assert tests[0].null_distribution == pytest.approx(tests[1].null_distribution)
    assert "nan" not in kept.fit().summary().as_text()


def test_the_model_assisted_estimator_does_not_fit_the_one_complete_block_alone():
    whole = simulate([(8, 8), (2, 2)])
    data = without_outcomes(whole, (whole["block"] == 1) & (whole["treat"] == 1))
    with pytest.raises(cl.DesignError, match="HajekATE"):
        cl.ModelAssistedATE(FORMULA, data, **KEEP)


@pytest.mark.parametrize("blocks", [[(9, 8)], [(7, 6), (6, 6)]])
def test_large_blocks_that_stay_complete_are_fitted_as_without_keep(blocks):
    whole = simulate(blocks, sizes=(4, 6))
    whole["half"] = whole.groupby("cluster").cumcount() % 2
    data = whole.assign(w=whole["w"].mask(whole["cluster"] == 0))
    for analyse, options in [(cl.ate, {}), (cl.impact_table, {"by": "half"}), (cl.balance, {"rng": 0})]:
        kept = analyse(FORMULA, data, weights="w", **options, **KEEP)
        default = analyse(FORMULA, data, weights="w", **options)
        pd.testing.assert_frame_equal(kept.tidy(), default.tidy())
    pd.testing.assert_frame_equal(kept.joint_test(), default.joint_test())
