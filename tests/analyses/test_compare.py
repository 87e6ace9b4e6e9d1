import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterate as cl
from tests.reference.compare import literal
from tests.reference.estimators import ESTIMATORS
from tests.trials import formula, named

INFERENCE = ["estimate", "std_err", "df"]


def arm_of(term):
    return 1 if term == "treat" else int(term[-2])


@pytest.mark.parametrize("crse", ["CR0", "CR1", "CR2"])
def test_each_result_has_a_design_based_and_a_cluster_robust_row(crse):
    data = named("three_arms_blocked")
    text = formula(data, ["x"])
    results = {
        "bm": cl.ate(text, data),
        "published": cl.RatioATE(text, data).fit(r2_adjust=False),
        "robust": cl.FixedEffectsATE(text, data, estimand="cluster").fit("CR2"),
    }
    options = {"bm": {}, "published": {"r2_adjust": False}, "robust": {"estimand": "cluster"}}
    table = cl.compare(results, crse=crse).tidy(alpha=0.2)
    assert table.groupby("model")["cov_type"].agg(list).to_dict() == {
        "bm": ["design_bm", crse] * 2,
        "published": ["design", crse] * 2,
        "robust": ["design", "CR2"] * 2,
    }
    for row in table.to_dict("records"):
        fit = literal(row["estimator"], data, ["x"], arm=arm_of(row["term"]), **options[row["model"]])
        estimate, std_err, df = fit.inference(row["cov_type"])
        assert [row[name] for name in INFERENCE] == pytest.approx([estimate, std_err, df])
        assert (row["ci_lower"], row["ci_upper"]) == pytest.approx(stats.t.interval(0.8, df, estimate, std_err))


def test_a_variance_that_the_design_lacks_is_missing_and_other_outcomes_may_join():
    data = named("pairs")
    data["d"] = data["treat"] * (data.index % 6 > 0)
    results = [
        cl.RatioATE(formula(data), data).fit(),
        cl.MatchedPairsATE("x ~ treat | block / cluster", data).fit("PCVE"),
        cl.cace(formula(data), data, received="d"),
    ]
    comparison = cl.compare(results)
    table = comparison.tidy()
    assert table["outcome"].tolist() == list("yyxxyy")
    assert table["std_err"].isna().tolist() == [False, True, False, False, False, False]
    assert table["estimate"].tolist() == [result.params["treat"] for result in results for _ in range(2)]
    assert table.loc[[0, 3, 4], "std_err"].tolist() == [result.bse["treat"] for result in results]
    assert "complier" in str(comparison.summary())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(comparison)).tidy(), table)


def test_compare_takes_only_fitted_results():
    model = cl.HajekATE("y ~ treat | block / cluster", named("pairs"))
    for results in ([], [model], model.fit(), "results", {"a": None}):
        with pytest.raises(cl.ClusterateError, match="list or dict of fitted results"):
            cl.compare(results)
    with pytest.raises(cl.ClusterateError, match="crse='design'"):
        cl.compare([model.fit()], crse="design")


@pytest.mark.parametrize(
    ("design", "covariates", "options", "left_out"),
    [
        ("one_block", [], {}, {"MatchedPairs"}),
        ("rows", ["x"], {"weights": "w"}, {"MatchedPairs", "HorvitzThompson"}),
        ("pairs", [], {"estimand": "cluster"}, {"ModelAssisted"}),
        ("pairs", ["x"], {"aggregate": True}, {"Ratio", "HorvitzThompson", "ModelAssisted"}),
        ("pairs", [], {"cov_type": "design_bm"}, {"Ratio", "HorvitzThompson", "MatchedPairs", "ModelAssisted"}),
        ("mixed", [], {"cov_type": "CR2"}, {"Ratio", "MatchedPairs", "ModelAssisted"}),
        ("three_arms_blocked", [], {"cluster_size": "N"}, {"MatchedPairs", "ModelAssisted"}),
    ],
)
def test_every_estimator_is_fitted_or_left_out_with_a_reason(design, covariates, options, left_out):
    data = named(design)
    comparison = cl.compare_estimators(formula(data, covariates), data, **options)
    left_out, table = {f"{name}ATE" for name in left_out}, comparison.tidy()
    assert {name for name, reason in comparison.excluded.items() if reason} == left_out
    assert set(table["estimator"]) == set(comparison.results) == set(ESTIMATORS) - left_out
    assert set(table["cov_type"]) == {options.get("cov_type", "design")}
    weighting = {name: value for name, value in options.items() if name != "cov_type"}
    for row in [*table.to_dict("records"), *comparison.compare_crse().to_dict("records")]:
        fit = literal(row["estimator"], data, covariates, arm=arm_of(row["term"]), **weighting)
        assert [row[name] for name in INFERENCE] == pytest.approx(fit.inference(row["cov_type"]))


def test_fixed_effects_are_said_to_have_their_own_estimand():
    data = named("large_blocks")
    comparison = pickle.loads(pickle.dumps(cl.compare_estimators(formula(data), data)))
    table = comparison.tidy()
    assert table["estimator"][table["estimand"].str.contains("precision")].tolist() == ["FixedEffectsATE"]


def test_order_by_reaches_matched_pairs_alone():
    data = named("pairs")
    plain, ordered = (cl.compare_estimators(formula(data), data, order_by=name) for name in (None, "z"))
    order = np.argsort(data.groupby(["block", "cluster"])["z"].mean().groupby("block").mean().to_numpy())
    expected = literal("MatchedPairsATE", data, order=order).inference()[1]
    assert ordered.results["MatchedPairsATE"].bse["treat"] == pytest.approx(expected)
    pd.testing.assert_frame_equal(*(c.tidy().query("estimator != 'MatchedPairsATE'") for c in (plain, ordered)))
    with pytest.raises(cl.DesignError, match="order_by= is for MatchedPairsATE alone"):
        cl.compare_estimators(formula(data), named("mixed"), order_by="z")


def test_when_no_estimator_fits_the_recommended_one_says_why():
    data = named("mixed").assign(y=1.0)
    with pytest.raises(cl.DataError, match="same value"):
        cl.compare_estimators(formula(data), data)
