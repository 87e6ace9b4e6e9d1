"""Every estimator that suits a design is fitted, and the others are left out with a reason."""

import pickle

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests.reference.compare import literal
from tests.reference.estimators import ESTIMATORS
from tests.trials import formula, named

INFERENCE = ["estimate", "std_err", "df"]


def arm_of(term):
    return 1 if term == "treat" else int(term[-2])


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


def test_comparison_of_estimators_shows_the_recommended_interval():
    arguments = ("water ~ treat | pair / site", cl.datasets.load_osnap())
    lower, upper = cl.ate(*arguments, weights="children").conf_int().iloc[0]
    lines = cl.compare_estimators(*arguments, weights="children").as_text().splitlines()
    assert any(line.startswith("Recommended ") and f"[{lower:.4f}, {upper:.4f}]" in line for line in lines)
