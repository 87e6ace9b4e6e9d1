"""A part that cannot be estimated says why, and the rest stands."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.reference.compare import literal
from tests.trials import simulate

DESIGN = " | block / cluster"
INFERENCE = ["estimate", "std_err", "df"]
DATA = simulate([(2, 2, 2), (3, 2, 1), (2, 2, 3)]).assign(half=lambda d: d.groupby("cluster").cumcount() % 2)
ENGINES = [lambda data: data, lambda data: pl.from_pandas(data).lazy()]


def reference(data, arm):
    return literal("HajekATE", data, arm=arm).inference("design_bm")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (0.0, "same value"),
        (np.nan, "No complete row"),
        (DATA["y"].where(DATA["treat"] > 0), "Every row of arm '0'"),
        (DATA["y"].where((DATA["treat"] > 0) | (DATA["block"] > 0)), "incomplete_blocks='keep'"),
        (DATA["treat"] * 2.0, "No residual variation"),
    ],
)
def test_one_outcome_fails(values, words, engine):
    table = cl.impact_table("bad + y ~ treat" + DESIGN, engine(DATA.assign(bad=values)), by="half", adjust="holm")
    bad, good = (table.tidy().query("outcome == @name") for name in ("bad", "y"))
    assert len(bad) == len(good) == 6
    assert bad[INFERENCE].isna().all(axis=None)
    assert all(words in note for note in bad["note"])
    np.testing.assert_allclose(good[INFERENCE][:2], [reference(DATA, 1), reference(DATA, 2)])
    assert sum(words in note for note in table.notes) == 1
    assert table.as_text().count("not estimable") == 6
    assert table.subgroup_tests()["pvalue"].notna().tolist() == [False, False, True, True]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("lost", "kept"), [(1, 2), (2, 1)])
def test_an_outcome_that_one_arm_lacks(lost, kept, engine):
    data = DATA.assign(y=DATA["y"].mask(DATA["treat"] == lost))
    table = cl.impact_table("y ~ treat" + DESIGN, engine(data), by="half")
    rows = table.tidy().query("subgroup == 'All'").set_index("term")
    assert rows.loc[f"treat[T.{kept}]", INFERENCE].tolist() == pytest.approx(reference(data.dropna(), kept))
    assert f"Every row of arm '{lost}'" in rows.loc[f"treat[T.{lost}]", "note"]
    assert table.as_text().count("not estimable") == 3


def test_an_arm_of_one_cluster():
    data = simulate([(5, 4, 1)])
    rows = cl.impact_table("y ~ treat | cluster", data).tidy()
    assert rows.loc[0, INFERENCE].tolist() == pytest.approx(reference(data, 1))
    assert "1 treated" in rows.loc[1, "note"]
    report = cl.balance("y ~ treat + x | cluster", data, rng=0)
    assert report.tidy()["std_err"].notna().tolist() == [True, False]
    assert report.joint_test()["pvalue"].notna().all()


def test_bad_input_and_a_table_with_nothing_in_it_still_raise():
    with pytest.raises(cl.DataError, match="same value"):
        cl.impact_table("a + b ~ treat" + DESIGN, DATA.assign(a=1, b=2))
    with pytest.raises(cl.DataError, match=r"'bad'.*must be numeric"):
        cl.impact_table("y + bad ~ treat" + DESIGN, DATA.assign(bad="yes"))
    with pytest.raises(cl.DataError, match="missing='drop'"):
        cl.impact_table("y + bad ~ treat" + DESIGN, DATA.assign(bad=DATA["x"].mask(DATA.index == 0)), missing="raise")


def test_balance_of_a_column_that_one_arm_lacks():
    data = DATA.assign(x=DATA["x"].mask(DATA["treat"] == 1))
    first, second = cl.balance("y ~ treat + x" + DESIGN, data, n_resamples=9).tidy().to_dict("records")
    assert "Every row of arm '1'" in first["note"]
    assert [second[name] for name in INFERENCE] == pytest.approx(reference(data.assign(y=data["x"]).dropna(), 2))


def test_balance_shows_a_difference_that_has_no_standard_error():
    data = simulate([(3, 3)] * 3).assign(team=lambda d: np.where(d["treat"], "a", "b"), male=0)
    report = cl.balance("y ~ treat + team + male" + DESIGN, data, n_resamples=9)
    rows = report.tidy().set_index("variable")
    assert rows["estimate"].to_dict() == pytest.approx({"team = a": 1, "team = b": -1, "male": 0})
    assert rows[["std_err", "pvalue"]].isna().all(axis=None)
    assert "No standard error for 'team = a', 'team = b'" in " ".join(report.notes)
    assert "e+00" not in report.as_text()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("option", ["weights", "cluster_size"])
@pytest.mark.parametrize("none", [0.0, np.nan])
def test_attrition_where_only_respondents_have_a_weight(none, option, engine):
    is_lost = (DATA["treat"] == 1) & (DATA["half"] == 1)
    data = DATA.assign(y=DATA["y"].mask(is_lost), N=DATA["N"].mask(is_lost, none))
    with pytest.warns(cl.ClusterateWarning) if np.isnan(none) else np.errstate():
        report = cl.balance("y ~ treat + x" + DESIGN, engine(data), n_resamples=9, **{option: "N"})
    assert report.attrition()["n_missing"].tolist() == [0, is_lost.sum(), 0]
    assert report.attrition()["estimate"][1] == pytest.approx(reference(DATA.assign(y=is_lost), 1)[0])
    assert any("without weights" in note for note in report.notes)


def test_a_variance_that_cannot_be_computed_says_why_and_the_randomization_test_still_runs():
    data = simulate([(4, 4)], sizes=(40, 60)).assign(age=lambda d: d.index % 10)
    result = cl.ate("y ~ treat + C(age) | cluster", data)
    assert "design" not in result.compare_crse()["cov_type"].tolist()
    assert any("has no design error" in note for note in result.notes)
    dummies = pd.get_dummies(data["age"], prefix="age", drop_first=True)
    fit = literal("HajekATE", data.join(dummies), list(dummies))
    test = result.randomization_test()
    assert test.statistic == pytest.approx(fit.estimate / fit.inference()[1])
    assert (len(test.null_distribution), test.n_undefined) == (70, 0)


def test_a_randomization_test_where_schochets_denominator_is_not_positive():
    data = simulate([(2, 2), (8, 8)]).assign(big=lambda d: np.where(d["block"] == 0, 200, 1))
    model = cl.RatioATE("y ~ treat + z + wc + N" + DESIGN, data, weights="big")
    with pytest.raises(cl.DesignError, match="not positive"):
        model.fit()
    estimate, std_err, _ = literal("RatioATE", data, ["z", "wc", "N"], weights="big", covariate_df=0).inference()
    assert model.fit("CR1").randomization_test(n_resamples=9).statistic == pytest.approx(estimate / std_err)


@pytest.mark.parametrize("n_arms", [3, 4, 6])
def test_selected_covariates_can_be_fitted(n_arms):
    rng = np.random.default_rng(n_arms)
    data = pd.DataFrame(rng.normal(size=(36, 14))).add_prefix("x")
    formula = f"y ~ arm + {' + '.join(data)} | cluster"
    data = data.assign(y=data.sum(axis=1) + 0.1 * rng.normal(size=36), cluster=range(36), arm=np.arange(36) % n_arms)
    result = cl.ate(cl.select_covariates(formula, data), data)
    assert 0 < len(result.covariate_params) / (n_arms - 1) <= (72 // n_arms - 2) // 2
