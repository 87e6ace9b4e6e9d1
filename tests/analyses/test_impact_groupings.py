"""impact_table() with a formula for each outcome, several groupings, and differences between subgroups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import clusterate as cl
from tests import trials
from tests.reference.compare import literal

FORMULA, INFERENCE = "y ~ treat + x | block / cluster", ["estimate", "std_err", "df"]
DATA = trials.simulate([(6, 7), (7, 6)], sizes=(8, 12)).assign(
    y=lambda d: d["y"] + 10, sex=lambda d: np.where(d.index % 2, "f", "m"), old=lambda d: d["w"] > 1.7
)


def test_each_outcome_has_its_own_formula():
    formulas = [FORMULA, "y0 + y1 ~ treat + z | block / cluster"]
    alone = [cl.ate(f, DATA) for f in (FORMULA, *(f"{y} ~ treat + z | block / cluster" for y in ("y0", "y1")))]
    table = cl.impact_table(formulas, DATA).tidy()
    np.testing.assert_allclose(table[INFERENCE], pd.concat([each.tidy() for each in alone])[INFERENCE])
    np.testing.assert_allclose(table["icc"], [each.icc() for each in alone])
    with pytest.raises(cl.ClusterateError, match="share"):
        cl.impact_table([FORMULA, "y0 ~ treat | cluster"], DATA)


def test_groupings_in_turn_crossed_and_calculated():
    def subgroups(by, data=DATA):
        return cl.impact_table(FORMULA, data, by=by).tidy()[INFERENCE][1:]

    np.testing.assert_allclose(subgroups(["sex", "old"]), pd.concat([subgroups("sex"), subgroups("old")]))
    np.testing.assert_allclose(subgroups("w > 1.7"), subgroups("old"))
    np.testing.assert_allclose(
        subgroups("sex:old"), subgroups("both", DATA.assign(both=DATA["sex"] + DATA["old"].astype(str)))
    )


def test_a_calculation_on_a_missing_value_makes_no_subgroup():
    data = DATA.assign(w=DATA["w"].mask(DATA.index % 7 == 0))
    rows = cl.impact_table(FORMULA, data, by="w > 1.7").tidy()
    assert (rows["nobs_treated"] + rows["nobs_control"]).tolist() == [
        len(data),
        (data["w"] <= 1.7).sum(),
        (data["w"] > 1.7).sum(),
    ]


def test_a_difference_is_the_interaction_of_one_regression():
    clustered = {"groups": DATA["cluster"], "use_correction": False}
    ols = smf.ols("y ~ treat * sex", DATA).fit(cov_type="cluster", cov_kwds=clustered)
    table = cl.impact_table("y ~ treat | cluster", DATA, by="sex", cov_type="CR0")
    (row,) = table.subgroup_differences().to_dict("records")
    assert (row["subgroup"], row["reference"]) == ("m", "f")
    assert (row["estimate"], row["std_err"]) == pytest.approx((ols.params.iloc[-1], ols.bse.iloc[-1]))
    assert row["pvalue"] == pytest.approx(table.subgroup_tests().loc[0, "pvalue"])


def test_subgroups_ratios_are_compared_by_their_ratio():
    table = cl.impact_table(FORMULA, DATA, by="sex", scale="ratio")
    _, girls, boys = table.tidy()["estimate"]
    assert table.subgroup_differences().loc[0, "estimate"] == pytest.approx(boys / girls)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_a_pooled_cluster_level_covariate_leaves_cr2_alone(seed):
    data = trials.simulate([(8, 6), (6, 9)], sizes=(4, 8), seed=seed).assign(group=lambda d: d["x"] > -1)
    formula = "y ~ treat + x + z | block / cluster"
    table = cl.impact_table(formula, data, by="group", weights="w", cov_type="CR2", estimator="hajek").tidy()
    expected = literal("HajekATE", data, ["x", "z"], weights="w").inference("CR2")
    np.testing.assert_allclose(table.loc[0, INFERENCE].astype(float), expected, rtol=1e-8)


@pytest.mark.parametrize("cov_type", ["design", "PCVE"])
def test_matched_subgroups_stay_correlated_when_one_loses_a_pair(cov_type):
    data = trials.simulate([(1, 1)] * 60, sizes=(8, 8)).assign(s=lambda d: d.groupby("cluster").cumcount() % 2)
    options = {"by": "s", "estimator": "matched_pairs", "incomplete_blocks": "drop", "cov_type": cov_type}
    whole, short = (
        cl.impact_table("y ~ treat | block / cluster", rows, **options).subgroup_differences().loc[0, "std_err"]
        for rows in (data, data[(data["cluster"] != 1) | (data["s"] == 1)])
    )
    assert short == pytest.approx(whole, rel=0.12)
