"""Blocks that lack an arm: dropped, or kept as far as each estimator can keep them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import clusterate as cl
from clusterate._results import notes_for
from tests.analyses.test_impact_table import hajek_subgroup
from tests.reference.compare import inference, literal
from tests.reference.regression import Regression
from tests.trials import formula, simulate

FORMULA = "y ~ treat + x | block / cluster"
INFERENCE = ["estimate", "std_err", "df"]
NEVER_HAD = simulate([(3, 2), (2, 0), (1, 1), (0, 3), (4, 3), (1, 0), (2, 2)])
WHOLE = simulate([(1, 1)] * 8 + [(2, 1), (3, 3)])
IS_LOST = WHOLE["block"].isin([0, 3]) & (WHOLE["treat"] == 0) | WHOLE["block"].isin([5, 8]) & (WHOLE["treat"] == 1)
LOST = WHOLE.assign(y=WHOLE["y"].mask(IS_LOST))


@pytest.mark.parametrize("data", [NEVER_HAD, LOST])
def test_fixed_effects_keep_them_as_the_usual_regression_does(data):
    model, rows = cl.FixedEffectsATE(FORMULA, data, weights="w", incomplete_blocks="keep"), data.dropna(subset="y")
    usual = smf.wls("y ~ treat + x + C(block)", rows, weights=rows["w"])
    fit = usual.fit(cov_type="cluster", cov_kwds={"groups": rows["cluster"]})
    result = model.fit("CR1")
    assert inference(result)[:2] == pytest.approx((fit.params["treat"], fit.bse["treat"]))
    assert (result.nobs, result.n_clusters) == (len(rows), rows["cluster"].nunique())
    for cov_type in ("design", "design_bm", "CR2"):
        expected = literal("FixedEffectsATE", rows, "x", weights="w").inference(cov_type)
        assert inference(model.fit(cov_type)) == pytest.approx(expected)
    assert any("Kept" in note for note in result.notes)


def test_sites_that_offer_different_arms():
    data = simulate([(3, 3, 0), (2, 3, 0), (3, 0, 3), (3, 0, 2), (0, 2, 2), (0, 0, 2)])
    result = cl.FixedEffectsATE(FORMULA, data, incomplete_blocks="keep").fit("CR0")
    for arm in (1, 2):
        rows = data[data["treat"].isin([0, arm])]
        columns = [rows["treat"] == arm, rows["x"], pd.get_dummies(rows["block"])]
        fit = Regression(rows["y"].to_numpy(), [np.asarray(c, dtype=float) for c in columns], np.ones(len(rows)))
        assert result.params.iloc[arm - 1] == pytest.approx(fit.estimate)
    assert result.randomization_test(arm=1).null_distribution.shape == (20 * 10,)


@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR1", "CR2"])
@pytest.mark.parametrize("weighting", [{}, {"weights": "w"}, {"estimand": "block"}, {"cluster_size": "N"}])
@pytest.mark.parametrize("engine", [lambda data: data, lambda data: pl.from_pandas(data).lazy()])
def test_hajek_keeps_lost_clusters_as_a_subgroups_memberless_ones(cov_type, weighting, engine):
    result = cl.ate(FORMULA, engine(LOST), incomplete_blocks="keep", cov_type=cov_type, **weighting)
    estimate, variance, df, *_ = hajek_subgroup(WHOLE, ~IS_LOST, ["x"], cov_type, **weighting)
    assert inference(result) == pytest.approx((estimate, np.sqrt(variance), df))
    assert (result.nobs, result.n_clusters) == ((~IS_LOST).sum(), WHOLE["cluster"][~IS_LOST].nunique())


def test_keep_changes_nothing_where_only_rows_and_whole_blocks_are_lost():
    data = simulate([(3, 3)] * 4)
    data["y"] = data["y"].mask((data["block"] == 0) | (data.groupby("cluster").cumcount() == 1))
    assert cl.ate(FORMULA, data, incomplete_blocks="keep").tidy().equals(cl.ate(FORMULA, data.dropna()).tidy())


@pytest.mark.parametrize("data", [LOST, NEVER_HAD])
def test_every_function_and_display_takes_kept_blocks(data):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    data = data.assign(took=data["treat"] * (data["w"] > 0.7), half=data.index % 2)
    keep, named = {"incomplete_blocks": "keep"}, {"estimator": "hajek" if data["y"].hasnans else "fixed_effects"}
    estimators = cl.compare_estimators(FORMULA, data, **keep)
    result = estimators.results["HajekATE" if data["y"].hasnans else "FixedEffectsATE"]
    compliers = cl.cace(FORMULA, data, received="took", **keep, **named)
    assert compliers.params.iloc[0] * compliers.receipt.params.iloc[0] == pytest.approx(result.params.iloc[0])
    table = cl.impact_table(FORMULA, data, by="half", **keep, **named)
    assert table.tidy()["estimate"][0] == pytest.approx(result.params.iloc[0])
    report = cl.balance(FORMULA, data, n_resamples=19, rng=0, **keep)
    for shown in (result.summary(), compliers.summary(), estimators, table, report):
        assert "nan" not in shown.as_text()
    assert "without both arms" in result.plot_blocks().get_xlabel()
    assert (
        sum(len(dots.get_xdata()) for dots in result.plot_clusters().lines if dots.get_linestyle() == "None")
        == result.n_clusters
    )
    assert 0 < result.randomization_test(n_resamples=99, rng=0).pvalue <= 1
    assert cl.select_covariates(FORMULA, data, n_folds=2, **keep).startswith("y ~ treat")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("estimator", "model", "blocks", "rule"),
    [
        ("fixed_effects", "FixedEffectsATE", [(4, 4)] * 4, "keep"),
        ("fixed_effects", "FixedEffectsATE", [(4, 4)] * 4, "drop"),
        ("ratio", "RatioATE", [(4, 4)] * 4, "drop"),
        ("matched_pairs", "MatchedPairsATE", [(1, 1)] * 12, "drop"),
    ],
)
def test_the_option_reaches_subgroups(estimator, model, blocks, rule):
    data = simulate(blocks)
    data["group"] = np.where(data.groupby("cluster").cumcount() % 2, "a", "b")
    data.loc[(data["block"] == 1) & (data["treat"] == 1), "group"] = "b"
    refused = cl.impact_table(FORMULA, data, by="group", estimator=estimator).tidy()
    assert f"incomplete_blocks='{rule}'" in refused["note"][1]
    table = cl.impact_table(FORMULA, data, by="group", estimator=estimator, cov_type="design", incomplete_blocks=rule)
    rows = data[(data["group"] == "a") & ((data["block"] != 1) | (rule == "keep"))]
    assert table.tidy().loc[1, INFERENCE].tolist() == pytest.approx(literal(model, rows, "x").inference())
    assert any("Dropped 1 block" in note for note in table.notes) == (rule == "drop")


def test_rows_that_were_randomized_one_by_one():
    whole = simulate([(2, 2)] * 6, sizes=(1, 1))
    is_lost = (whole["block"] == 2) & (whole["treat"] == 1)
    result = cl.ate(formula(whole), whole.assign(y=whole["y"].mask(is_lost)), incomplete_blocks="keep")
    estimate, variance, df, *_ = hajek_subgroup(whole, ~is_lost, [], "design_bm")
    assert inference(result) == pytest.approx((estimate, np.sqrt(variance), df))


def test_three_arms_with_lost_clusters_have_the_estimates_of_weightless_ones():
    data = simulate([(1, 1, 1)] * 9)
    is_lost = data["cluster"].isin([0, 4, 8])
    result = cl.ate(FORMULA, data.assign(y=data["y"].mask(is_lost)), incomplete_blocks="keep")
    limit = data.assign(w=np.where(is_lost, 1e-13, 1))
    assert result.params.tolist() == pytest.approx(
        [literal("HajekATE", limit, "x", arm=a, weights="w").estimate for a in (1, 2)]
    )
    assert np.isfinite(result.pairwise().tidy()["std_err"]).all()
    assert result.n_clusters == 24


def test_horvitz_thompson_refuses_to_count_lost_clusters_as_zero():
    with pytest.raises(cl.DesignError, match="HajekATE"):
        cl.HorvitzThompsonATE("y ~ treat | block / cluster", LOST, incomplete_blocks="keep").fit()


def test_a_kept_block_that_lost_an_arm_of_several_clusters_gets_a_caution():
    def kinds(blocks):
        data = simulate(blocks)
        lossy = data.assign(y=data["y"].mask((data["block"] == 0) & (data["treat"] == 1)))
        return {note.kind for note in notes_for(cl.ate(FORMULA, lossy, incomplete_blocks="keep")._analysis)}

    assert len(kinds([(3, 3)] * 6) - kinds([(1, 1)] * 18)) == 1
